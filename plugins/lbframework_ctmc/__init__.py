"""Markov chains: Zhang and Li's method, their baseline, and recursions on the same chains."""

from lbframework import hookimpl

from .engine import CTMCEngine
from .finite_difference import FiniteDifferenceEngine
from .transform import ChainTransformEngine

__all__ = ["CTMCEngine", "ChainTransformEngine", "FiniteDifferenceEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [CTMCEngine, ChainTransformEngine, FiniteDifferenceEngine]
