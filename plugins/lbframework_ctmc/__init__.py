"""Zhang and Li's Markov chain method, and their baseline. Start reading at `algorithm`."""

from lbframework import hookimpl

from .chain_transform import __getattr__ as __getattr__
from .engine import CTMCEngine
from .finite_difference import FiniteDifferenceEngine

__all__ = ["CTMCEngine", "FiniteDifferenceEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [CTMCEngine, FiniteDifferenceEngine]
