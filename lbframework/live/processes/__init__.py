"""Live processes: QuantLib handles that freeze into a model."""
