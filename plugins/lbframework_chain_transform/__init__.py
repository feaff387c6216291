"""Transform methods for a volatility that follows a Markov process: regimes, and Heston."""

from lbframework import hookimpl

from .engine import ChainTransformEngine

__all__ = ["ChainTransformEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [ChainTransformEngine]
