"""Live instruments: QuantLib instruments whose terms freeze into a contract."""
