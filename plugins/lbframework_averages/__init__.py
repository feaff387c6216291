"""Geometric averages by their transform, and continuous averages as a limit of fixings."""

from lbframework import hookimpl

from .geometric import GeometricEngine
from .limit import FixingLimitEngine

__all__ = ["FixingLimitEngine", "GeometricEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [FixingLimitEngine, GeometricEngine]
