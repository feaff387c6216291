"""QuantLib's own instruments: their engines, and recovering the terms that they do not expose."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import QuantLib as ql

from .. import checks
from ..errors import InputError, UnsupportedError
from .instruments import lookbacks
from .instruments.asians import DiscreteAveragingAsianOption
from .instruments.base import LookbackInstrument
from .markets.dates import number, serial
from .markets.observing import evaluation_date

# Subclasses come before their bases.
_ENGINES = {
    ql.ContinuousPartialFloatingLookbackOption: ql.AnalyticContinuousPartialFloatingLookbackEngine,
    ql.ContinuousPartialFixedLookbackOption: ql.AnalyticContinuousPartialFixedLookbackEngine,
    ql.ContinuousFloatingLookbackOption: ql.AnalyticContinuousFloatingLookbackEngine,
    ql.ContinuousFixedLookbackOption: ql.AnalyticContinuousFixedLookbackEngine,
    # Not the option's value, but positive whatever has been fixed, which is all the bridge needs.
    ql.DiscreteAveragingAsianOption: ql.AnalyticDiscreteGeometricAveragePriceAsianEngine,
}

TWIN = "_lbframework_twin"
"""The attribute in which an attached option keeps its twin, and so the terms given to `attach`."""

BRIDGE = "_lbframework_bridge"
"""The attribute in which it keeps its native engine on the private market."""

_ASIAN_READINGS = ("averageStrike", "index")

# Private markets start on this day, so that no contract date and no evaluation date precedes them.
_DAWN = ql.Date.minDate()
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


def private_years(option: Any) -> float:
    return float(_DAYS.yearFraction(_DAWN, option.exercise().lastDate()))


def private_engine(
    option: Any, spot: float, carry: float, deviation: float, extra: Any = None, engine: Any = None
) -> Any:
    """The option's native engine on a market of our own; the numbers are totals to expiry.

    `extra` is a quote handle added to both rates, which scales every price by exp(-extra T).
    """
    years = private_years(option)

    def curve(rate: float) -> Any:
        flat = ql.YieldTermStructureHandle(ql.FlatForward(_DAWN, rate, _DAYS))
        if extra is None:
            return flat
        return ql.YieldTermStructureHandle(ql.ZeroSpreadedTermStructure(flat, extra))

    volatility = ql.BlackConstantVol(_DAWN, ql.NullCalendar(), deviation / years**0.5, _DAYS)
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


def twin_of(option: Any, restore: bool = True, /, **given: Any) -> LookbackInstrument:
    """Our instrument with the terms of a native one; `given` supplies those that stay hidden.

    Unless told not to `restore` it, the option keeps its engine.
    """
    if isinstance(option, LookbackInstrument) and not given:
        return option
    native_engine(option)
    if (attached := vars(option).get(TWIN)) and not given:
        twin: Any = object.__new__(type(attached))
        LookbackInstrument.__init__(twin, attached.terms)
        return twin
    ours, first = {}, None
    if isinstance(option, ql.DiscreteAveragingAsianOption):
        ours = {name: given.pop(name) for name in _ASIAN_READINGS if name in given}
        if ours.get("index") is not None and "runningAccumulator" not in given:
            # QuantLib will not price it without the past fixings that the index is to supply.
            days = [serial("fixing date", date) for date in given.get("fixingDates", ())]
            first = ql.Date(min(days)) if days else None
    with borrowed(option, restore, first):
        try:
            twin = _rebuilt(option, given)
            _check(option, twin, given)
        except RuntimeError as cause:
            if isinstance(cause, InputError):
                raise
            raise InputError(f"QuantLib refuses this {type(option).__name__}: {cause}") from cause
    return _as_read(twin, given, **ours) if isinstance(twin, DiscreteAveragingAsianOption) else twin


def _as_read(
    literal: DiscreteAveragingAsianOption,
    given: dict[str, Any],
    averageStrike: bool | None = None,
    index: Any = None,
) -> DiscreteAveragingAsianOption:
    """A native Asian does not know whether it is average-strike: QuantLib's engine decides that."""
    checks.one_of("averageStrike", averageStrike, (None, True, False))
    payoff = literal.payoff()
    reading = "average-price; give averageStrike=True if its engine was an average-strike one"
    if averageStrike:
        payoff = ql.FloatingTypePayoff(payoff.optionType())
        reading = "average-strike, so its payoff's strike is unused"
    elif averageStrike is not None:
        reading = "average-price"
    twin = DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, payoff=payoff, exercise=literal.exercise(), index=index, **given
    )
    twin.terms.remarks = (f"the native Asian is read as {reading}",)
    twin.terms.literal = literal.terms
    return twin


def _rebuilt(option: Any, given: dict[str, Any]) -> LookbackInstrument:
    exercise, payoff = option.exercise(), ql.as_plain_vanilla_payoff(option.payoff())
    if isinstance(option, ql.ContinuousPartialFloatingLookbackOption):
        _accept(given, option, required=("minmax", "lambda_parameter", "lookbackPeriodEnd"))
        # Far above the extremum a call is worth nearly the spot, and a put is not.
        is_call = private_price(option, 1e12, 0.01, 0.1) > 0.5e12
        return lookbacks.ContinuousPartialFloatingLookbackOption(
            payoff=_floating(is_call), exercise=exercise, **given
        )
    if isinstance(option, ql.ContinuousFloatingLookbackOption):
        _accept(given, option, optional=("minmax",))
        # At a spot of almost 0 a put is worth its maximum. The call's formula, whatever it may mean
        # there, gives S (m / S)**x / x with x = 2 carry / deviation**2.
        minmax = private_price(option, 1e-20, 0.125, 0.5)
        is_call = private_price(option, 1e-20, 0.0625, 0.5) < 0.5 * minmax
        minmax = given.get("minmax", _tidy(minmax))
        return lookbacks.ContinuousFloatingLookbackOption(minmax, _floating(is_call), exercise)
    if payoff is None:
        raise InputError("the option's payoff must be a ql.PlainVanillaPayoff")
    if isinstance(option, ql.DiscreteAveragingAsianOption):
        past = "runningAccumulator", "pastFixings", "allPastFixings"
        _accept(given, option, ("fixingDates",), (*past, *_ASIAN_READINGS))
        return DiscreteAveragingAsianOption(
            ql.Average.Arithmetic, payoff=payoff, exercise=exercise, **given
        )
    strike, sign = payoff.strike(), payoff.optionType()
    if isinstance(option, ql.ContinuousPartialFixedLookbackOption):
        _accept(given, option, optional=("lookbackPeriodStart", "minmax"))
        start = given.get("lookbackPeriodStart") or _window_start(option, payoff)
        return lookbacks.ContinuousPartialFixedLookbackOption(
            start, payoff, exercise, minmax=given.get("minmax")
        )
    _accept(given, option, optional=("minmax",))
    # With the spot out of reach the option is worth what is locked in. An extremum short of the
    # strike leaves no trace, and has no effect on the price either.
    locked = private_price(option, (strike or 1e-6) * 1e9**-sign, 0.125, 0.5)
    minmax = given.get("minmax", _tidy(strike + sign * locked))
    return lookbacks.ContinuousFixedLookbackOption(minmax, payoff, exercise)


def _floating(is_call: bool) -> Any:
    return ql.FloatingTypePayoff(ql.Option.Call if is_call else ql.Option.Put)


def _tidy(recovered: float) -> float:
    """Drop the rounding of the recovery, so that a spot quoted on the extremum sits on it."""
    return float(f"{recovered:.13g}")


def _accept(
    given: dict[str, Any],
    option: Any,
    required: tuple[str, ...] = (),
    optional: tuple[str, ...] = (),
) -> None:
    name = type(option).__name__
    if unknown := [key for key in given if key not in required + optional]:
        raise InputError(
            f"a {name} has no {unknown[0]!r}; it takes {', '.join(required + optional)}"
        )
    if missing := [key for key in required if key not in given]:
        raise InputError(
            f"a native {name} does not reveal {', '.join(missing)}: give them as keywords"
        )


def _window_start(option: Any, payoff: Any) -> Any:
    """Find the date by bisection: the later the window opens, the less the option is worth."""
    market = (payoff.strike() or 1.0, 0.01, 0.5)
    target = private_price(option, *market) * (1 + 1e-9)

    def late_enough(day: int) -> bool:
        trial = ql.ContinuousPartialFixedLookbackOption(ql.Date(day), payoff, option.exercise())
        return private_price(trial, *market) <= target

    days = range(_DAWN.serialNumber() + 1, option.exercise().lastDate().serialNumber())
    return ql.Date(days.start + bisect_left(days, True, key=late_enough))


def price_scale(twin: LookbackInstrument) -> float:
    """A spot at which the option is neither worthless nor all intrinsic value."""
    terms: Any = getattr(twin.terms, "literal", None) or twin.terms
    return float(terms.fields["strike"] or number("minmax", getattr(terms, "minmax", None)) or 1.0)


def _check(option: Any, twin: Any, given: dict[str, Any]) -> None:
    """Reprice the option and its reconstruction with the native engine, on two markets."""
    terms = twin.terms
    if isinstance(option, ql.ContinuousPartialFixedLookbackOption):  # it never had a minmax
        replica = type(option)(ql.Date(terms.start), terms.payoff, terms.exercise)
    else:
        replica = terms.native()
    scale = price_scale(twin)
    # Turnbull and Wakeman's engine sees the past fixings, and refuses a geometric average.
    engine = (
        ql.TurnbullWakemanAsianEngine if isinstance(twin, DiscreteAveragingAsianOption) else None
    )
    for market in ((scale, 0.3, 0.4, engine), (1.1 * scale, -0.2, 0.7, engine)):
        theirs = private_price(option, *market)
        ours = math.nan if replica is None else private_price(replica, *market)
        if not math.isclose(theirs, ours, rel_tol=1e-9, abs_tol=1e-11 * scale):
            stated = ", ".join(f"{key}={value!r}" for key, value in given.items())
            raise InputError(
                f"the terms given ({stated[:300]}) are not this option's: their prices differ"
                if given
                else "the option's minmax cannot be recovered; use the lb class of the same name"
            )
