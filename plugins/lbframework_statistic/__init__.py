"""Backward induction on the spot and one statistic, for early exercise of any contract."""

from lbframework import hookimpl

from .boundary import ExerciseRegion
from .engine import StatisticPDEEngine

__all__ = ["ExerciseRegion", "StatisticPDEEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [StatisticPDEEngine]
