"""Lookback and discrete Asian options for QuantLib, with engines as plugins."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _command as _command
from . import _moved, contracts, models
from .contracts import (
    Asian,
    Barrier,
    ContinuousAsian,
    Contract,
    EarlyExercise,
    Lookback,
    PayoffLookback,
    TwoWindow,
)
from .curves import Curve
from .errors import (
    AccuracyWarning,
    BookNotice,
    FlattenedMarketWarning,
    InputError,
    LookbackError,
    PluginError,
    PluginWarning,
    SmileFitWarning,
    UnsupportedError,
)
from .live.barriers import BarrierLookbackOption
from .live.bridge import attach
from .live.instruments.asians import DiscreteAveragingAsianOption
from .live.instruments.base import LookbackInstrument
from .live.instruments.continuous_asians import ContinuousAveragingAsianOption
from .live.instruments.lookbacks import (
    ContinuousFixedLookbackOption,
    ContinuousFloatingLookbackOption,
    ContinuousPartialFixedLookbackOption,
    ContinuousPartialFloatingLookbackOption,
    DiscreteFixedLookbackOption,
    DiscreteFloatingLookbackOption,
)
from .live.instruments.payoffs import PayoffLookbackOption, TwoAssetLookbackOption
from .live.instruments.row import Row
from .live.instruments.terms import FixingDates, Terms
from .live.instruments.two_windows import TwoWindowOption
from .live.markets.dates import Timeline
from .live.processes.base import StochasticProcess
from .live.processes.black_scholes import SmileProcess
from .live.processes.dividends import DividendProcess
from .live.processes.heston import HestonSLVProcess
from .live.processes.jumps import (
    CGMYProcess,
    HyperExponentialProcess,
    KoBoLProcess,
    KouProcess,
    Merton76Process,
    NIGProcess,
    VarianceGammaProcess,
)
from .live.processes.markov import (
    CEVKouProcess,
    CEVMertonProcess,
    CEVProcess,
    LocalVolatilityProcess,
    RegimeSwitchingProcess,
)
from .live.processes.quanto import QuantoProcess
from .live.processes.two_assets import TwoAssetProcess
from .live.registry import available_instruments, available_processes
from .pricing.coverage import Coverage
from .pricing.engine import PricingEngine
from .pricing.method import Problem, Request
from .pricing.registry import available_engines, make_engine
from .results import Result

if TYPE_CHECKING:
    from .book.files.reading import read_book
    from .book.live_market import read_market
    from .book.pricing import price_book
    from .book.scenarios import price_scenarios
    from .hooks import hookimpl
    from .live.buckets import buckets
    from .live.calibration import calibrate
    from .live.validation import cross_validate

__version__ = "0.1.0"

_moved.install()

# These bring in pluggy and the file readers, so they wait until they are used.
_ON_DEMAND = {
    "hookimpl": "hooks",
    "buckets": "live.buckets",
    "calibrate": "live.calibration",
    "price_book": "book.pricing",
    "price_scenarios": "book.scenarios",
    "read_book": "book.files.reading",
    "read_market": "book.live_market",
    "cross_validate": "live.validation",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_ON_DEMAND[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_ON_DEMAND})


__all__ = [
    "AccuracyWarning",
    "Asian",
    "Barrier",
    "BarrierLookbackOption",
    "BookNotice",
    "CEVKouProcess",
    "CEVMertonProcess",
    "CEVProcess",
    "CGMYProcess",
    "ContinuousAsian",
    "ContinuousAveragingAsianOption",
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
    "DividendProcess",
    "EarlyExercise",
    "FixingDates",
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
    "Problem",
    "QuantoProcess",
    "RegimeSwitchingProcess",
    "Request",
    "Result",
    "Row",
    "SmileFitWarning",
    "SmileProcess",
    "StochasticProcess",
    "Terms",
    "Timeline",
    "TwoAssetLookbackOption",
    "TwoAssetProcess",
    "TwoWindow",
    "TwoWindowOption",
    "UnsupportedError",
    "VarianceGammaProcess",
    "attach",
    "available_engines",
    "available_instruments",
    "available_processes",
    "buckets",
    "calibrate",
    "contracts",
    "cross_validate",
    "hookimpl",
    "make_engine",
    "models",
    "price_book",
    "price_scenarios",
    "read_book",
    "read_market",
]
