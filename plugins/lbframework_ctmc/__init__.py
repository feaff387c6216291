"""Zhang and Li's Markov-chain method, and the finite-difference scheme that they
compare it with.
"""

from lbframework import hookimpl

from .engine import CTMCEngine
from .finite_difference import FiniteDifferenceEngine

__all__ = ["CTMCEngine", "FiniteDifferenceEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [CTMCEngine, FiniteDifferenceEngine]
