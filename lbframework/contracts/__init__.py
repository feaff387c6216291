"""Frozen contracts: plain numbers, with times in years from today."""

from .asians import Asian
from .averages import Average
from .barriers import BARRIER_TYPES, Barrier
from .base import Contract, Leg
from .continuous_asians import ContinuousAsian
from .events import Event
from .exercise import EarlyExercise
from .extrema import Extremum
from .lookbacks import Lookback
from .monitoring import Fixings, Monitoring, Window
from .options import PathOption
from .payoffs import PayoffLookback
from .statistics import FinalPrice, Kink, Simulation, Statistic
from .two_windows import TwoWindow

__all__ = [
    "BARRIER_TYPES",
    "Asian",
    "Average",
    "Barrier",
    "ContinuousAsian",
    "Contract",
    "EarlyExercise",
    "Event",
    "Extremum",
    "FinalPrice",
    "Fixings",
    "Kink",
    "Leg",
    "Lookback",
    "Monitoring",
    "PathOption",
    "PayoffLookback",
    "Simulation",
    "Statistic",
    "TwoWindow",
    "Window",
]
