"""Markets as they are quoted: downloads, chains, forwards, futures, deltas and par yields."""
