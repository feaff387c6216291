"""Live processes: QuantLib handles that freeze into a model."""

from .base import StochasticProcess

__all__ = ["StochasticProcess"]
