"""Options on the range of a price: its maximum less its minimum."""

import lbframework as lb

from .contract import Range
from .engine import CorridorEngine
from .instrument import RangeOption

__all__ = ["CorridorEngine", "Range", "RangeOption"]


@lb.hookimpl
def lookback_instruments() -> list[type[lb.LookbackInstrument]]:
    return [RangeOption]


@lb.hookimpl
def lookback_engines() -> list[type[lb.PricingEngine]]:
    return [CorridorEngine]
