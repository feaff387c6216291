"""Markov chains: Zhang and Li's method, their baseline, and recursions on the same chains."""

from lbframework import hookimpl

from .engine import CTMCEngine
from .finite_difference import FiniteDifferenceEngine
from .recursion import ChainRecursionEngine

__all__ = ["CTMCEngine", "ChainRecursionEngine", "FiniteDifferenceEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [CTMCEngine, ChainRecursionEngine, FiniteDifferenceEngine]
