"""Reading QuantLib's dates and quotes into plain numbers."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Collection, Iterable
from functools import cached_property, lru_cache
from typing import Any, Protocol, cast, final

import numpy as np
import QuantLib as ql

from ...errors import InputError
from ...numerics import Array

_EVEN_COUNTERS = {"Actual/360": 360.0, "Actual/365 (Fixed)": 365.0}
# A book has a timeline for each underlying and expiry, and each has a date for every day.
_date = lru_cache(maxsize=16_384)(ql.Date)


@final
class Day(int):
    """A serial number that has been read from a book, and needs no further check."""


@final
class Undated(float):
    """A time that a book gives in `years`. It sorts among the serial numbers of the row's dates."""

    years: float

    def __new__(cls, place: float, years: float = 0.0) -> Undated:
        day = super().__new__(cls, place)
        day.years = years
        return day


def serial(name: str, date: Any) -> int:
    """The serial number of a QuantLib or a Python date."""
    if type(date) in (Day, Undated):
        return cast(int, date)
    if hasattr(date, "toordinal"):
        date = ql.Date(date.day, date.month, date.year)
    if not isinstance(date, ql.Date) or not date.serialNumber():
        raise InputError(f"{name} must be a date, not {date!r}")
    return int(date.serialNumber())


def iso(day: float) -> str:
    return f"{day.years:g}" if isinstance(day, Undated) else str(ql.Date(int(day)).ISO())


def is_quote(value: Any) -> bool:
    return isinstance(value, ql.Quote | ql.QuoteHandle)


def number(name: str, source: Any) -> Any:
    """The present value of a quote or a quote handle; anything else as it is."""
    if not is_quote(source):
        return source
    try:
        return source.value()
    except RuntimeError as cause:
        raise InputError(f"{name} has no value: {cause}") from cause


def _days_a_year(origin: int, days: Iterable[int], counter: Any) -> float:
    """The calendar days in a year, if all are equally long; else 0, and `counter` is asked.

    Where the day counter gives two of a contract's `days` one time, as 30/360 does at month ends,
    the years to the last of them are spread evenly over the calendar.
    """
    if even := _EVEN_COUNTERS.get(counter.name()):
        return even
    ahead = sorted({day for day in days if day > origin})
    times = [0.0, *(counter.yearFraction(ql.Date(origin), ql.Date(day)) for day in ahead)]
    if all(before < after for before, after in itertools.pairwise(times)):
        return 0.0
    return (ahead[-1] - origin) / times[-1] if times[-1] else 365.0


@final
class Clock:
    """The one rule for time, for instruments and book rows alike: years after the day `origin`, by
    a day `counter`, made distinct for a contract's `days`."""

    def __init__(self, origin: int, days: Iterable[int], counter: Any) -> None:
        self.origin, self._counter = origin, counter
        self._days = [] if counter.name() in _EVEN_COUNTERS else sorted(set(days))
        self._year = _days_a_year(origin, self._days, counter)

    def years(self, day: int) -> float:
        """Negative for a day in the past."""
        if self._year or day < self.origin:
            return (day - self.origin) / (self._year or 365.0)
        return float(self._counter.yearFraction(ql.Date(self.origin), ql.Date(day)))

    def place_of(self, years: float) -> float:
        """The inverse of `years`, between the contract's days."""
        if self._year or years <= 0:
            return self.origin + years * (self._year or 365.0)
        days = [self.origin, *(day for day in self._days if day > self.origin)]
        times = [self.years(day) for day in days]
        return float(np.interp(years, times, days)) + 365 * max(years - times[-1], 0.0)

    def times(self, days: Array) -> Array:
        if self._year:
            return (days - self.origin) / self._year
        return np.array([self.years(day) for day in days.tolist()])

    def years_since(self, day: int) -> float:
        """From a day in the past to the origin."""
        return float(self._counter.yearFraction(ql.Date(day), ql.Date(self.origin))) or 1 / 365


class AsOf(Protocol):
    """What terms need in order to freeze: a live market's `Timeline`, or a book's row."""

    today: int
    notes: tuple[str, ...]
    """What freezing found that a reader of the price should know."""
    assumptions: tuple[str, ...]
    """Likewise, but routine: a book says each of these once."""

    def time(self, day: int) -> float: ...

    def years_since(self, day: int) -> float: ...


@final
class Timeline:
    """A contract's dates as years on the day counter of the risk-free curve.

    Time starts on the day that the market `opens`, if a settlement lag puts that after today, as it
    does in QuantLib's engines. Until then the price stands still, so earlier dates have time 0.
    """

    def __init__(self, today: int, days: Collection[int], opens: int, counter: Any) -> None:
        self.today, self.origin = today, max(today, opens)
        self.days = np.array(sorted({day for day in days if day > self.origin}), dtype=int)
        self.last = int(self.days[-1]) if self.days.size else self.origin
        self.start, self.end = ql.Date(self.origin), ql.Date(self.last)
        self._clock = Clock(self.origin, self.days.tolist(), counter)
        self.times = self._clock.times
        self._counter = counter
        self._times = dict(zip(self.days.tolist(), self.times(self.days).tolist()))
        self.span = self.time(self.last)
        self.own_days: Collection[int] = ()
        self._to_expiry: Timeline | None = None
        self.notes: tuple[str, ...] = ()
        self.assumptions: tuple[str, ...] = ()
        if any(today < day <= self.origin for day in days):
            self.notes = (
                f"the curves start on {iso(self.origin)}; dates up to it see today's spot",
            )

    def expires_on(self, day: int, own_days: Collection[int]) -> None:
        """Say that the price does not matter after `day`, though the contract may be paid later,
        and which of the days are the contract's and not its market's."""
        self.own_days = own_days
        if self.origin < day < self.last:
            short = self._to_expiry = copy.copy(self)
            short.days, short.last, short.end = self.days[self.days <= day], day, ql.Date(day)
            short.span = self.time(day)
            for cached in ("probes", "events", "daily"):
                vars(short).pop(cached, None)

    @property
    def to_expiry(self) -> Timeline:
        """The same clock, without a payment date that follows expiry."""
        return self._to_expiry or self

    def counts_by(self, counter: Any) -> bool:
        """Whether its years are those of this day counter."""
        return bool(counter.name() == self._counter.name())

    def time(self, day: int) -> float:
        """The time of one of the contract's dates; 0 for today and the past."""
        return self._times[day] if day > self.origin else 0.0

    def years_since(self, day: int) -> float:
        """From a day in the past to the start of the clock."""
        return self._clock.years_since(day)

    def _sample(self, days: Array) -> tuple[Array, list[Any]]:
        times = self.times(days)
        distinct = (np.diff(times, append=math.inf) > 0) & (times > 0)
        return times[distinct], list(map(_date, days[distinct].tolist()))

    @cached_property
    def probes(self) -> tuple[Array, list[Any]]:
        """Three dates, enough to recognise a term structure that is flat by construction."""
        length = self.last - self.origin
        return self._sample(self.origin + np.unique([1, math.ceil(0.382 * length), length]))

    @cached_property
    def events(self) -> tuple[Array, list[Any]]:
        """The contract's dates, and tomorrow for theta."""
        return self._sample(np.union1d(self.days, [self.origin + 1]))

    @cached_property
    def daily(self) -> tuple[Array, list[Any]]:
        return self._sample(np.arange(self.origin + 1, self.last + 1))
