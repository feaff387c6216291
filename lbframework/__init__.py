"""Lookback and discrete Asian options for QuantLib, with engines as plugins."""

from . import models
from .book.pricing import price_book
from .contracts import Asian, Barrier, Contract, EarlyExercise, Lookback, PayoffLookback
from .curves import Curve
from .engine import Coverage, PricingEngine, Request
from .errors import (
    AccuracyWarning,
    FlattenedMarketWarning,
    InputError,
    LookbackError,
    PluginError,
    PluginWarning,
    UnsupportedError,
)
from .files.reading import read_book
from .hooks import hookimpl
from .live.asians import DiscreteAveragingAsianOption
from .live.barriers import BarrierLookbackOption
from .live.bridge import attach
from .live.instrument import LookbackInstrument
from .live.jumps import (
    CGMYProcess,
    HyperExponentialProcess,
    KoBoLProcess,
    KouProcess,
    Merton76Process,
    NIGProcess,
    VarianceGammaProcess,
)
from .live.lookbacks import (
    ContinuousFixedLookbackOption,
    ContinuousFloatingLookbackOption,
    ContinuousPartialFixedLookbackOption,
    ContinuousPartialFloatingLookbackOption,
    DiscreteFixedLookbackOption,
    DiscreteFloatingLookbackOption,
)
from .live.markov import (
    CEVProcess,
    HestonSLVProcess,
    LocalVolatilityProcess,
    RegimeSwitchingProcess,
)
from .live.payoffs import PayoffLookbackOption, TwoAssetLookbackOption, TwoAssetProcess
from .live.processes import StochasticProcess
from .live.terms import Terms
from .registry import available_engines, available_instruments, available_processes, make_engine
from .results import Result
from .validation import cross_validate

__all__ = [
    "AccuracyWarning",
    "Asian",
    "Barrier",
    "BarrierLookbackOption",
    "CEVProcess",
    "CGMYProcess",
    "ContinuousFixedLookbackOption",
    "ContinuousFloatingLookbackOption",
    "ContinuousPartialFixedLookbackOption",
    "ContinuousPartialFloatingLookbackOption",
    "Contract",
    "Coverage",
    "Curve",
    "DiscreteAveragingAsianOption",
    "DiscreteFixedLookbackOption",
    "DiscreteFloatingLookbackOption",
    "EarlyExercise",
    "FlattenedMarketWarning",
    "HestonSLVProcess",
    "HyperExponentialProcess",
    "InputError",
    "KoBoLProcess",
    "KouProcess",
    "LocalVolatilityProcess",
    "Lookback",
    "LookbackError",
    "LookbackInstrument",
    "Merton76Process",
    "NIGProcess",
    "PayoffLookback",
    "PayoffLookbackOption",
    "PluginError",
    "PluginWarning",
    "PricingEngine",
    "RegimeSwitchingProcess",
    "Request",
    "Result",
    "StochasticProcess",
    "Terms",
    "TwoAssetLookbackOption",
    "TwoAssetProcess",
    "UnsupportedError",
    "VarianceGammaProcess",
    "attach",
    "available_engines",
    "available_instruments",
    "available_processes",
    "cross_validate",
    "hookimpl",
    "make_engine",
    "models",
    "price_book",
    "read_book",
]
