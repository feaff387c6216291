"""The QuantLib side: observable instruments and processes that freeze into contracts and models."""
