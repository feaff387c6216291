"""A contract's terms in QuantLib's dates and quotes."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypedDict, TypeVar, final

import QuantLib as ql

from ... import checks
from ...contracts import Contract, EarlyExercise, Lookback, PathOption
from ...errors import InputError, UnsupportedError
from ...models import BlackScholes
from ...subclasses import Extensible
from ..markets.closes import Closes, closes_of
from ..markets.dates import AsOf, Timeline, is_quote, iso, number, serial

F = TypeVar("F", bound=Callable[..., None])

# In days: a time in years that misses expiry by less than this misses it by rounding alone.
_ROUNDING = 1e-8


class Settlement(TypedDict, total=False):
    """The keywords that every call or put takes."""

    cap: float | None
    paymentDate: Any


SETTLEMENT = tuple(Settlement.__annotations__)


def takes_settlement(constructor: F) -> F:
    """Show the `Settlement` keywords in a signature, before the `**` that gathers them."""
    *named, rest = inspect.signature(constructor).parameters.values()
    named += [inspect.Parameter(name, rest.KEYWORD_ONLY, default=None) for name in SETTLEMENT]
    shown = inspect.Signature(named + [rest] * (rest.name != "settlement"))
    constructor.__signature__ = shown  # type: ignore[attr-defined]
    return constructor


@final
class Later(tuple[float, ...]):
    """Fixings that have no dates and no past: increasing times after today, in years."""


class Exercise(NamedTuple):
    """What a `ql.Exercise` says: its type, and its days, of which expiry is the last."""

    style: int
    days: Sequence[int]

    def type(self) -> int:
        return self.style


class Terms(Extensible, ABC):
    """What an instrument knows of itself. It freezes into a contract as of any day."""

    def __init__(self, exercise: Any) -> None:
        if isinstance(exercise, Exercise):
            self._exercise_days = list(exercise.days)
        elif isinstance(exercise, ql.Exercise):
            self._exercise_days = [date.serialNumber() for date in exercise.dates()]
        else:
            raise InputError(f"exercise must be a ql.Exercise, not {exercise!r}")
        self.exercise: Any = exercise
        self._exercise_type = exercise.type()
        self.expiry: int = self._exercise_days[-1]
        self.days: list[int] = list(self._exercise_days)
        """Serial numbers of every date whose time `freeze` will ask for."""
        self.observables: list[Any] = []
        """Quotes and indices that `freeze` reads."""
        self.path_between_dates = True
        """False if the payoff depends on the path at `days` alone."""
        self.index: Any = None
        """The index that holds past prices, if there is one."""
        self.cap: float | None = None
        self.payment: int | None = None

    @abstractmethod
    def freeze(self, timeline: Timeline) -> Contract:
        """The contract as of `timeline.today`."""

    def native(self) -> Any:
        """QuantLib's own instrument with these terms, or None if it has none."""
        return None

    def notes(self, today: int) -> tuple[str, ...]:
        """What a result should say of terms that the frozen contract no longer shows."""
        return ()

    def date(self, name: str, date: Any) -> int:
        """Check one of the contract's dates and add it to `days`."""
        day = serial(name, date)
        if day > self.expiry + _ROUNDING:
            raise InputError(f"{name} {iso(day)} is after exercise on {iso(self.expiry)}")
        self.days.append(day)
        return day

    def quoted(self, name: str, source: Any) -> Any:
        """Check an argument that may be a number, a quote, a quote handle or None."""
        if is_quote(source):
            self.observables.append(source)
        elif source is not None:
            return checks.non_negative(name, source)
        return source

    def present(self, name: str, source: Any) -> float | None:
        """The present value of an argument that passed `quoted`."""
        return None if source is None else checks.non_negative(name, number(name, source))

    def read_from(self, index: Any) -> Any:
        """Check the index that holds past prices, or None."""
        if index is not None and not isinstance(index, ql.Index | Closes):
            raise InputError(f"index must be a ql.Index, not {index!r}")
        self.index = index
        self.observables += [] if index is None else [index]
        return index

    def fixing_dates(
        self, dates: Iterable[Any], index: Any = None, *, repeats: bool = False
    ) -> FixingDates:
        """Check the contract's fixing dates and add them to `days`. An `index` holds the past.

        A date given twice is an error, unless the contract can count such `repeats`.
        """
        fixings = FixingDates(self, dates, index)
        if not repeats and (twice := [day for day, n in fixings.counts.items() if n > 1]):
            raise InputError(f"the fixing date {iso(twice[0])} is given twice")
        return fixings

    def settle(self, cap: float | None = None, paymentDate: Any = None) -> None:
        """Check the keywords that every call or put takes."""
        self.cap = None if cap is None else checks.positive("cap", cap)
        day = self.expiry if paymentDate is None else serial("paymentDate", paymentDate)
        if abs(day - self.expiry) <= _ROUNDING:
            return
        if day < self.expiry:
            raise InputError(f"paymentDate {iso(day)} is before exercise on {iso(self.expiry)}")
        if self._exercise_type != ql.Exercise.European:
            raise InputError("early exercise pays at once, so there can be no paymentDate")
        self.payment = day
        self.days.append(day)

    def settlement(self, timeline: AsOf, notional: float = 1.0) -> dict[str, Any]:
        """The frozen `cap` and `payment`, for a contract on so many units."""
        cap, day = self.cap, self.payment
        return {"cap": cap and cap / notional, "payment": day and timeline.time(day)}

    @property
    def last_day(self) -> int:
        """The day after which it is worth nothing."""
        return self.payment or self.expiry

    def frozen(self, timeline: Timeline) -> Contract:
        """`freeze`, refusing a contract that has lost its right to early exercise."""
        contract = self.freeze(timeline)
        if self.early_exercise(timeline) and contract.describes_itself:
            raise UnsupportedError(f"a {type(contract).__name__} cannot be exercised early")
        if not self.expiry <= timeline.today <= self.last_day:
            return contract
        final = _final_price(self, contract, timeline.today)
        if final is None and self.expiry == timeline.today:
            return contract
        if self.last_day > timeline.today:
            timeline.notes += (f"fixed on {iso(self.expiry)}, and pays on {iso(self.last_day)}",)
        return _owed(contract, final or 1.0, timeline.time(self.last_day))

    def early_exercise(self, timeline: AsOf) -> EarlyExercise | None:
        """The exercise as a frozen contract states it; None if it is European."""
        if self._exercise_type == ql.Exercise.European:
            return None
        if self._exercise_type == ql.Exercise.American:
            if self._pays_at_expiry:
                raise UnsupportedError(
                    "payoffAtExpiry is set, but early exercise here pays at once"
                )
            return EarlyExercise(start=timeline.time(self._exercise_days[0]))
        ahead = {timeline.time(day) for day in self._exercise_days[:-1] if day >= timeline.today}
        return EarlyExercise(times=tuple(sorted(ahead))) if ahead else None

    @cached_property
    def _pays_at_expiry(self) -> bool:
        """The bindings hide the flag. A digital that is already in the money shows it."""
        if isinstance(self.exercise, Exercise):
            return False
        start, days = ql.Date(self._exercise_days[0]), ql.Actual365Fixed()
        rates = ql.YieldTermStructureHandle(ql.FlatForward(start, 0.05, days))
        volatility = ql.BlackConstantVol(start, ql.NullCalendar(), 0.3, days)
        process = ql.BlackScholesProcess(
            ql.QuoteHandle(ql.SimpleQuote(2.0)), rates, ql.BlackVolTermStructureHandle(volatility)
        )
        digital = ql.VanillaOption(ql.CashOrNothingPayoff(ql.Option.Call, 1.0, 1.0), self.exercise)
        digital.setPricingEngine(ql.AnalyticDigitalAmericanEngine(process))
        return self._exercise_days[0] < self.expiry and 0 < digital.NPV() < 1 - 1e-9


def has_settlement(terms: Terms) -> bool:
    """Whether they were given any of the `Settlement` keywords, which QuantLib's options lack."""
    return bool(terms.cap or terms.payment)


def _final_price(terms: Terms, contract: Contract, today: int) -> float | None:
    """The close that has set a floating strike. On the day of expiry there may be none yet."""
    if not getattr(contract, "floating", False):
        return None
    closes = closes_of(terms.index)
    if terms.expiry == today:
        return closes.get(today) if closes and isinstance(contract, PathOption) else None
    if closes is None:
        raise InputError(
            f"the price on {iso(terms.expiry)} sets the floating strike, and is missing: "
            "give an index that has it"
        )
    return closes.on(terms.expiry)


def _owed(contract: Contract, final: float, due: float) -> Contract:
    """Once it has fixed on the `final` price, it is a known sum that is `due` at that time."""
    still = BlackScholes(spot=final, rate=0.0, sigma=0.0)
    at_once: dict[str, Any] = {"payment": None}
    unit = replace(contract, **at_once).observed(final).known_value(still)
    if unit is None:
        raise UnsupportedError(f"a {type(contract).__name__} has expired, and has no known value")
    owed = contract.notional * unit
    return Lookback(
        kind="fixed", option_type="call", expiry=due, strike=0, fixings=(), extremum=owed
    )


def payoff_terms(payoff: Any, floating: bool) -> dict[str, Any]:
    """The `option_type` and `strike` of a QuantLib payoff."""
    wanted = ql.FloatingTypePayoff if floating else ql.PlainVanillaPayoff
    if not isinstance(payoff, wanted):
        raise InputError(f"payoff must be a ql.{wanted.__name__}, not {type(payoff).__name__}")
    return {
        "option_type": "call" if payoff.optionType() == ql.Option.Call else "put",
        "strike": None if floating else checks.non_negative("strike", payoff.strike()),
    }


@final
class FixingDates:
    """Fixing dates, and the index that may hold their past values."""

    def __init__(
        self, terms: Terms, dates: Iterable[Any], index: Any, name: str = "fixingDates"
    ) -> None:
        self._later = dates if isinstance(dates, Later) else ()
        try:
            dates = [] if self._later else list(dates)
        except TypeError:
            raise InputError(f"{name} must be a list of dates, not {dates!r}") from None
        checks.whole(f"the number of {name}", len(dates), high=checks.MAX_FIXINGS)
        each = name.replace("Dates", " date")
        self.listed = sorted(terms.date(each, date) for date in dates)
        """Every fixing's day, in order, as often as it was given."""
        self.counts = Counter(self.listed)
        self.days = list(self.counts)
        self.index = terms.read_from(index)
        self.closes = closes_of(index)
        self.given: dict[int, float] = {}
        """Values that came with the contract, by day; they take precedence over the index."""
        terms.path_between_dates = terms.exercise.type() == ql.Exercise.American

    def split(self, timeline: AsOf) -> tuple[dict[int, float | None], dict[float, int]]:
        """Past dates with the index's value or None, and the count of fixings at each later time.

        Today is past if the index has its fixing; otherwise the spot stands in for it.
        """
        past, ahead = self.divided(timeline)
        return {day: self.stored(day) for day in past}, ahead

    def divided(self, timeline: AsOf) -> tuple[list[int], dict[float, int]]:
        """`split`, without reading the values."""
        cut = bisect_left(self.days, timeline.today)
        if timeline.today in self.days[cut : cut + 1] and self.stored(timeline.today) is not None:
            cut += 1
        return self.days[:cut], self.by_time(timeline, self.days[cut:], self.counts)

    def by_time(
        self, timeline: AsOf, days: list[int], weights: Mapping[int, Any]
    ) -> dict[float, Any]:
        """The `weights` of these days to come. Days may share a time, within a settlement lag."""
        totals: Counter[float] = Counter(self._later)
        for day in days:
            totals[timeline.time(day)] += weights[day]
        return totals

    def furthest(
        self,
        timeline: AsOf,
        side: int,
        minmax: float | None,
        remedy: str = "give minmax or an index",
    ) -> tuple[float | None, tuple[float, ...]]:
        """The maximum (`side` +1) or minimum of `minmax` and the past, and the times to come."""
        past, times = self.split(timeline)
        if minmax is None or (self.closes and self.closes.is_whole):
            self.values(past, remedy)
        seen = {day: value for day, value in past.items() if value is not None}
        return further_record(timeline, side, minmax, seen), tuple(times)

    def stored(self, day: int) -> float | None:
        """The value of one day, if it is known."""
        return self.given.get(day) or (self.closes.get(day) if self.closes else None)

    def values(self, past: dict[int, float | None], remedy: str) -> list[float]:
        """The values of `past`, or an error that names the first date without one."""
        for day, value in past.items():
            if value is None and self.closes:
                raise self.closes.lacks(day)
            if value is None:
                raise InputError(f"the past fixing of {iso(day)} is missing: {remedy}")
        return [value for value in past.values() if value is not None]


def further_record(
    timeline: AsOf, side: int, stated: float | None, closes: dict[int, float]
) -> float | None:
    """The maximum (`side` +1) or minimum of a `stated` record and the `closes`, by day."""
    if not closes:
        return stated
    day = max(closes, key=lambda day: side * closes[day])
    if stated is not None and side * (closes[day] - stated) <= 0:
        return stated
    if stated and day < timeline.today:
        timeline.notes += (
            f"the close of {closes[day]:g} on {iso(day)} is past the stated extremum of "
            f"{stated:g}, and takes its place",
        )
    return closes[day]
