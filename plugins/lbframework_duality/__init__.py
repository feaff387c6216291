"""AitSahlia and Lai's random-walk duality, and the continuity corrections beside it."""

from lbframework import hookimpl

from .correction import ContinuityCorrectionEngine
from .engine import DualityEngine

__all__ = ["ContinuityCorrectionEngine", "DualityEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [ContinuityCorrectionEngine, DualityEngine]
