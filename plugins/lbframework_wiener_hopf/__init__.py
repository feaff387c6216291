"""Continuous lookbacks and barrier-lookbacks under Lévy models, by Wiener-Hopf factorisation."""

from lbframework import hookimpl

from .contour import ContourEngine
from .fast import WienerHopfEngine

__all__ = ["ContourEngine", "WienerHopfEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [ContourEngine, WienerHopfEngine]
