"""Markov chains: Zhang and Li's method, their baseline, and recursions on the same chains."""

from lbframework import hookimpl

from .chain_transform import ChainTransformEngine
from .engine import CTMCEngine
from .finite_difference import FiniteDifferenceEngine

__all__ = ["CTMCEngine", "ChainTransformEngine", "FiniteDifferenceEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [CTMCEngine, ChainTransformEngine, FiniteDifferenceEngine]
