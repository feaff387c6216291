"""Recovering the terms that QuantLib's own instruments do not expose."""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import Any

import QuantLib as ql

from .. import checks
from ..errors import InputError, LookbackError, UnsupportedError
from .instruments import lookbacks
from .instruments.asians import DiscreteAveragingAsianOption
from .instruments.base import LookbackInstrument
from .instruments.continuous_asians import ContinuousAveragingAsianOption
from .markets.dates import number, serial
from .private_markets import DAWN, TWIN, borrowed, levy_engine, native_engine, private_price

_ASIAN_READINGS = ("averageStrike", "index")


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
    if isinstance(option, ql.ContinuousAveragingAsianOption):
        with borrowed(option, restore):
            return _continuous_asian(option, given)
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
            if isinstance(cause, LookbackError):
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
        int(literal.terms.fields["geometric"]),
        payoff=payoff,
        exercise=literal.exercise(),
        index=index,
        **given,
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
        geometric = _refuses(option, _arithmetic_engine(option), "Arithmetic")
        return DiscreteAveragingAsianOption(
            int(geometric), payoff=payoff, exercise=exercise, **given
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


def _refuses(option: Any, engine: Any, word: str) -> bool:
    """Whether `engine` refuses the option with this `word`. That shows which average it has."""
    try:
        private_price(option, 1.0, 0.1, 0.4, engine)
    except RuntimeError as refusal:
        return word.lower() in str(refusal).lower()
    return False


def _arithmetic_engine(option: Any) -> Any:
    """An engine that sees a discrete Asian's past fixings, and refuses a geometric average.

    Turnbull and Wakeman's kills the interpreter if no fixing is left. The option's usual engine
    only fails then, so it goes first.
    """
    if not _refuses(option, None, "nan"):
        return ql.TurnbullWakemanAsianEngine
    # The coarsest of grids gives no true price, but the same one for the same terms.
    return getattr(ql, "ChoiAsianEngine", lambda p: ql.FdBlackScholesAsianEngine(p, 3, 4, 4))


def _continuous_asian(option: Any, given: dict[str, Any]) -> LookbackInstrument:
    _accept(given, option, optional=("startDate", "currentAverage"))
    payoff, exercise = ql.as_plain_vanilla_payoff(option.payoff()), option.exercise()
    if payoff is None:
        raise InputError("the option's payoff must be a ql.PlainVanillaPayoff")
    geometric = _refuses(option, levy_engine, "not an arithmetic")
    if geometric and _refuses(option, None, "seasoned"):
        raise UnsupportedError(
            "no QuantLib engine runs on a geometric average with a start date, so its terms cannot "
            "be read: use lb.ContinuousAveragingAsianOption"
        )
    start = None if geometric else _averaging_start(option, payoff)
    if start and given.setdefault("startDate", start) != start:
        raise InputError(f"startDate is not this option's, which is {start.ISO()}")
    return ContinuousAveragingAsianOption(int(geometric), payoff=payoff, exercise=exercise, **given)


def _averaging_start(option: Any, payoff: Any) -> Any:
    """The option's own start date, or None. The later it is, the more the last day counts."""
    market = (payoff.strike() or 1.0, 0.01, 0.5, levy_engine)
    target, exercise = private_price(option, *market), option.exercise()

    def price(*start: Any) -> float:
        return private_price(
            ql.ContinuousAveragingAsianOption(0, *start, payoff, exercise), *market
        )

    if math.isclose(target, price(), rel_tol=1e-12):
        return None
    days = range(DAWN.serialNumber(), exercise.lastDate().serialNumber())
    sign = math.copysign(1.0, price(ql.Date(days[-1])) - price())
    late = bisect_left(days, True, key=lambda day: sign * (price(ql.Date(day)) - target) >= 0)
    return ql.Date(days[late])


def bridging_engine(twin: LookbackInstrument) -> Any:
    """The native engine that runs on the twin's option; None for that of its class."""
    arithmetic = (
        isinstance(twin, ContinuousAveragingAsianOption) and not twin.terms.fields["geometric"]
    )
    return levy_engine if arithmetic else None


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

    days = range(DAWN.serialNumber() + 1, option.exercise().lastDate().serialNumber())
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
    arithmetic = isinstance(twin, DiscreteAveragingAsianOption) and not terms.fields["geometric"]
    their_engine, our_engine = (
        _arithmetic_engine(each) if arithmetic and each is not None else None
        for each in (option, replica)
    )
    for market in ((scale, 0.3, 0.4), (1.1 * scale, -0.2, 0.7)):
        theirs = private_price(option, *market, their_engine)
        ours = math.nan if replica is None else private_price(replica, *market, our_engine)
        if not math.isclose(theirs, ours, rel_tol=1e-9, abs_tol=1e-11 * scale):
            stated = ", ".join(f"{key}={value!r}" for key, value in given.items())
            raise InputError(
                f"the terms given ({stated[:300]}) are not this option's: their prices differ"
                if given
                else "the option's minmax cannot be recovered; use the lb class of the same name"
            )
