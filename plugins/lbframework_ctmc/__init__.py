"""Zhang and Li's Markov chain method, and their baseline. Start reading at `algorithm`."""

from typing import Any

from lbframework import available_engines, hookimpl

from .engine import CTMCEngine
from .finite_difference import FiniteDifferenceEngine

__all__ = ["CTMCEngine", "FiniteDifferenceEngine"]


def __getattr__(name: str) -> Any:
    """`ChainTransformEngine` was released from this package."""
    if name == "ChainTransformEngine":
        return available_engines()["chain_transform"]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


@hookimpl
def lookback_engines() -> list[type]:
    return [CTMCEngine, FiniteDifferenceEngine]
