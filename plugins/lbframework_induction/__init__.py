"""One backward induction, with spectral elements or finite differences as its parts."""

from lbframework import hookimpl

from .differences.engine import StatisticPDEEngine
from .elements.engine import SpectralElementEngine

__all__ = ["SpectralElementEngine", "StatisticPDEEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [SpectralElementEngine, StatisticPDEEngine]
