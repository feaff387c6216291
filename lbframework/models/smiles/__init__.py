"""A smile as a model: its quotes, the local volatility fitted to them, and how well it fits."""
