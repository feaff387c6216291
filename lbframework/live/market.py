"""Reading QuantLib's dates and quotes into plain numbers."""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import cached_property
from typing import Any, final

import numpy as np
import QuantLib as ql

from ..errors import InputError
from ..numerics import Array


def serial(name: str, date: Any) -> int:
    """The serial number of a QuantLib or a Python date."""
    if hasattr(date, "toordinal"):
        date = ql.Date(date.day, date.month, date.year)
    if not isinstance(date, ql.Date) or not date.serialNumber():
        raise InputError(f"{name} must be a date, not {date!r}")
    return int(date.serialNumber())


def iso(day: int) -> str:
    return str(ql.Date(int(day)).ISO())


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


@final
class Timeline:
    """A contract's dates as years from today, on the day counter of the risk-free curve.

    Where that day counter gives two of the dates one time, as 30/360 does at month ends, the years
    to expiry are spread evenly over the calendar days instead.

    Time starts on the day that the market does, `opens`, if a settlement lag puts that after today.
    """

    def __init__(self, today: int, days: Collection[int], opens: int, counter: Any) -> None:
        self.today, self.origin, self._counter = today, max(today, opens), counter
        if opens > today and len({day for day in days if today <= day <= opens}) > 1:
            self.origin = today  # the lag must not merge two dates
        self.days = np.array(sorted({day for day in days if day > self.origin}), dtype=int)
        self.last = int(self.days[-1]) if self.days.size else self.origin
        self.start, self.end = ql.Date(self.origin), ql.Date(self.last)
        self.span = self._counter.yearFraction(self.start, self.end)
        self._even = self._counter.name() in ("Actual/360", "Actual/365 (Fixed)")
        times = self.times(self.days)
        if (np.diff(times, prepend=0.0) <= 0).any():
            self._even = True
            self.span = self.span or (self.last - self.origin) / 365
            times = self.times(self.days)
        self._times = dict(zip(self.days.tolist(), times.tolist()))

    def time(self, day: int) -> float:
        """The time of one of the contract's dates; 0 for today and the past."""
        return self._times[day] if day > self.origin else 0.0

    def times(self, days: Array) -> Array:
        if self._even:
            return (days - self.origin) / max(self.last - self.origin, 1) * self.span
        return np.array([self._counter.yearFraction(self.start, ql.Date(d)) for d in days.tolist()])

    def _sample(self, days: Array) -> tuple[Array, list[Any]]:
        times = self.times(days)
        distinct = (np.diff(times, append=math.inf) > 0) & (times > 0)
        return times[distinct], [ql.Date(day) for day in days[distinct].tolist()]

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
