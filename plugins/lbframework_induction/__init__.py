"""One backward induction, with spectral elements, differences or Fourier steps as its parts."""

from lbframework import hookimpl

from .differences.engine import StatisticPDEEngine
from .elements.engine import SpectralElementEngine
from .fourier.engine import FourierStepsEngine

__all__ = ["FourierStepsEngine", "SpectralElementEngine", "StatisticPDEEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [FourierStepsEngine, SpectralElementEngine, StatisticPDEEngine]
