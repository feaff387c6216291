"""A contract's terms in QuantLib's dates and quotes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, final

import QuantLib as ql

from ... import checks
from ...contracts import Contract, EarlyExercise, Lookback
from ...errors import InputError, UnsupportedError
from ...models import BlackScholes
from ...subclasses import Extensible
from ..markets.dates import Timeline, is_quote, iso, number, serial


class Terms(Extensible, ABC):
    """What an instrument knows of itself. It freezes into a contract as of any day."""

    def __init__(self, exercise: Any) -> None:
        if not isinstance(exercise, ql.Exercise):
            raise InputError(f"exercise must be a ql.Exercise, not {exercise!r}")
        self.exercise = exercise
        self._exercise_type = exercise.type()
        self._exercise_days = [date.serialNumber() for date in exercise.dates()]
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
        if day > self.expiry:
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
        if index is not None and not isinstance(index, ql.Index):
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

    def settle(self, cap: float | None, paymentDate: Any) -> None:
        """Check the keywords that every call or put takes."""
        self.cap = None if cap is None else checks.positive("cap", cap)
        if paymentDate is None or (day := serial("paymentDate", paymentDate)) == self.expiry:
            return
        if day < self.expiry:
            raise InputError(f"paymentDate {iso(day)} is before exercise on {iso(self.expiry)}")
        if self._exercise_type != ql.Exercise.European:
            raise InputError("early exercise pays at once, so there can be no paymentDate")
        self.payment = day
        self.days.append(day)

    def settlement(self, timeline: Timeline, notional: float = 1.0) -> dict[str, Any]:
        """The frozen `cap` and `payment`, for a contract on so many units."""
        cap, day = self.cap, self.payment
        return {"cap": cap and cap / notional, "payment": day and timeline.time(day)}

    @property
    def last_day(self) -> int:
        """The day after which it is worth nothing."""
        return self.payment or self.expiry

    def _owed(self, contract: Contract, timeline: Timeline) -> Contract:
        """Between exercise and payment it is a known sum."""
        final = 1.0
        if getattr(contract, "floating", False):
            expiry = ql.Date(self.expiry)
            if self.index is None or not self.index.hasHistoricalFixing(expiry):
                raise InputError(
                    f"the price on {iso(self.expiry)} sets the floating strike, and is missing: "
                    "give an index that has it"
                )
            final = self.index.fixing(expiry)
        due: dict[str, Any] = {"payment": None}
        contract, still = replace(contract, **due), BlackScholes(spot=final, rate=0.0, sigma=0.0)
        owed = contract.notional * (contract.observed(final).known_value(still) or 0.0)
        sum_due: dict[str, Any] = {"strike": 0.0, "fixings": (), "extremum": owed}
        return Lookback(
            kind="fixed", option_type="call", expiry=timeline.time(self.last_day), **sum_due
        )

    def frozen(self, timeline: Timeline) -> Contract:
        """`freeze`, refusing a contract that has lost its right to early exercise."""
        contract = self.freeze(timeline)
        if self.early_exercise(timeline) and contract.describes_itself:
            raise UnsupportedError(f"a {type(contract).__name__} cannot be exercised early")
        return (
            self._owed(contract, timeline)
            if self.expiry < timeline.today <= self.last_day
            else contract
        )

    def early_exercise(self, timeline: Timeline) -> EarlyExercise | None:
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
        start, days = ql.Date(self._exercise_days[0]), ql.Actual365Fixed()
        rates = ql.YieldTermStructureHandle(ql.FlatForward(start, 0.05, days))
        volatility = ql.BlackConstantVol(start, ql.NullCalendar(), 0.3, days)
        process = ql.BlackScholesProcess(
            ql.QuoteHandle(ql.SimpleQuote(2.0)), rates, ql.BlackVolTermStructureHandle(volatility)
        )
        digital = ql.VanillaOption(ql.CashOrNothingPayoff(ql.Option.Call, 1.0, 1.0), self.exercise)
        digital.setPricingEngine(ql.AnalyticDigitalAmericanEngine(process))
        return self._exercise_days[0] < self.expiry and 0 < digital.NPV() < 1 - 1e-9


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
        try:
            dates = list(dates)
        except TypeError:
            raise InputError(f"{name} must be a list of dates, not {dates!r}") from None
        checks.whole(f"the number of {name}", len(dates), high=checks.MAX_FIXINGS)
        self.listed = sorted(terms.date(name.replace("Dates", " date"), date) for date in dates)
        """Every fixing's day, in order, as often as it was given."""
        self.counts = Counter(self.listed)
        self.days = list(self.counts)
        self.index = terms.read_from(index)
        self.given: dict[int, float] = {}
        """Values that came with the contract, by day; they take precedence over the index."""
        terms.path_between_dates = terms.exercise.type() == ql.Exercise.American

    def split(self, timeline: Timeline) -> tuple[dict[int, float | None], dict[float, int]]:
        """Past dates with the index's value or None, and the count of fixings at each later time.

        Today is past if the index has its fixing; otherwise the spot stands in for it.
        """
        cut = bisect_left(self.days, timeline.today)
        if timeline.today in self.days[cut : cut + 1] and self._stored(timeline.today) is not None:
            cut += 1
        ahead: Counter[float] = Counter()
        for day in self.days[cut:]:
            ahead[timeline.time(day)] += self.counts[day]
        return {day: self._stored(day) for day in self.days[:cut]}, ahead

    def furthest(
        self, timeline: Timeline, side: int, minmax: float | None
    ) -> tuple[float | None, tuple[float, ...]]:
        """The maximum (`side` +1) or minimum of `minmax` and the past, and the times to come."""
        past, times = self.split(timeline)
        known = [] if minmax is None else [minmax]
        if self.index is not None or minmax is None:
            known += self.values(past, "give minmax or an index")
        return (max if side > 0 else min)(known, default=None), tuple(times)

    def _stored(self, day: int) -> float | None:
        if day in self.given:
            return self.given[day]
        if self.index is None or not self.index.hasHistoricalFixing(ql.Date(day)):
            return None
        read = getattr(self.index, "pastFixing", self.index.fixing)  # the first is newer
        return checks.positive(f"the fixing of {iso(day)}", read(ql.Date(day)))

    def values(self, past: dict[int, float | None], remedy: str) -> list[float]:
        """The values of `past`, or an error that names the first date without one."""
        for day, value in past.items():
            if value is None:
                fix = remedy if self.index is None else f"add it to the index {self.index.name()}"
                raise InputError(f"the past fixing of {iso(day)} is missing: {fix}")
        return [value for value in past.values() if value is not None]
