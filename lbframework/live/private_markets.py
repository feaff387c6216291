"""Pricing QuantLib's own instruments on markets of our own, which nobody else can see."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import QuantLib as ql

from ..errors import InputError, UnsupportedError
from .markets.observing import evaluation_date

# Subclasses come before their bases.
_ENGINES = {
    ql.ContinuousPartialFloatingLookbackOption: ql.AnalyticContinuousPartialFloatingLookbackEngine,
    ql.ContinuousPartialFixedLookbackOption: ql.AnalyticContinuousPartialFixedLookbackEngine,
    ql.ContinuousFloatingLookbackOption: ql.AnalyticContinuousFloatingLookbackEngine,
    ql.ContinuousFixedLookbackOption: ql.AnalyticContinuousFixedLookbackEngine,
    # Not the option's value, but positive whatever has been fixed, which is all the bridge needs.
    ql.DiscreteAveragingAsianOption: ql.AnalyticDiscreteGeometricAveragePriceAsianEngine,
    ql.ContinuousAveragingAsianOption: ql.AnalyticContinuousGeometricAveragePriceAsianEngine,
}

TWIN = "_lbframework_twin"
"""The attribute in which an attached option keeps its twin, and so the terms given to `attach`."""

BRIDGE = "_lbframework_bridge"
"""The attribute in which it keeps its native engine on the private market."""

# Private markets start on this day, so that no contract date and no evaluation date precedes them.
DAWN = ql.Date.minDate()
_DAYS = ql.Actual365Fixed()


def native_engine(option: Any) -> Any:
    """The class of QuantLib's analytic engine for one of its own options."""
    for cls, engine in _ENGINES.items():
        if isinstance(option, cls):
            return engine
    raise InputError(
        f"cannot read a {type(option).__name__}; expected one of QuantLib's "
        f"{', '.join(cls.__name__ for cls in _ENGINES)}"
    )


def levy_engine(process: Any) -> Any:
    """QuantLib's engine for a continuous arithmetic average, with the spot as the mean so far."""
    return ql.ContinuousArithmeticAsianLevyEngine(process, process.stateVariable(), DAWN)


def _first_day(option: Any, engine: Any) -> Any:
    """Levy's engine wants a market that starts once the averaging has."""
    return option.exercise().lastDate() - 1 if engine is levy_engine else DAWN


def private_years(option: Any, engine: Any = None) -> float:
    return float(_DAYS.yearFraction(_first_day(option, engine), option.exercise().lastDate()))


def private_engine(
    option: Any, spot: float, carry: float, deviation: float, extra: Any = None, engine: Any = None
) -> Any:
    """The option's native engine on a market of our own; the numbers are totals to expiry.

    `extra` is a quote handle added to both rates, which scales every price by exp(-extra T).
    """
    years, first = private_years(option, engine), _first_day(option, engine)

    def curve(rate: float) -> Any:
        flat = ql.YieldTermStructureHandle(ql.FlatForward(first, rate, _DAYS))
        if extra is None:
            return flat
        return ql.YieldTermStructureHandle(ql.ZeroSpreadedTermStructure(flat, extra))

    volatility = ql.BlackConstantVol(first, ql.NullCalendar(), deviation / years**0.5, _DAYS)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        curve(-carry / years),
        curve(0.0),
        ql.BlackVolTermStructureHandle(volatility),
    )
    return (engine or native_engine(option))(process)


def private_price(
    option: Any, spot: float, carry: float, deviation: float, engine: Any = None
) -> float:
    ql.Instrument.setPricingEngine(
        option, private_engine(option, spot, carry, deviation, engine=engine)
    )
    return float(ql.Instrument.NPV(option))


@contextmanager
def borrowed(option: Any, restore: bool = True, before: Any = None) -> Iterator[None]:
    """Let `option` be priced on private markets, as of a day `before` if that has passed, and even
    if it has expired. Leave every setting as it was, and its engine; where that cannot be read
    back, it is an error unless there is no need to `restore` it."""
    try:
        engine = _engine_of(option)
    except UnsupportedError:
        if restore:
            raise
        engine = None
    before = before or (option.exercise().lastDate() if option.isExpired() else None)
    try:
        with _evaluated_before(before):
            yield
    finally:
        ql.Instrument.setPricingEngine(option, engine)


def _engine_of(option: Any) -> Any:
    if BRIDGE in vars(option):
        return vars(option)[BRIDGE]
    if hasattr(ql.Instrument, "pricingEngine"):
        return ql.Instrument.pricingEngine(option)
    try:
        ql.Instrument.NPV(option)
    except RuntimeError as error:
        if "null pricing engine" in str(error):
            return None
    raise UnsupportedError(
        f"reading a native option replaces its engine, which QuantLib {ql.__version__} cannot give "
        "back: use 1.44 or later, attach one of ours first, or use the lb class of the same name"
    )


@contextmanager
def _evaluated_before(date: Any) -> Iterator[None]:
    settings = ql.Settings.instance()
    today = settings.evaluationDate
    if date is None or date > today:
        yield
        return
    # A date that was never set follows the clock. Setting it to today then counts as a change.
    changes: list[bool] = []
    observer = ql.Observer(lambda: changes.append(True))
    observer.registerWith(evaluation_date())
    settings.evaluationDate = today
    original = ql.Date() if changes and today == ql.Date.todaysDate() else today
    settings.evaluationDate = date - 1
    try:
        yield
    finally:
        settings.evaluationDate = original
