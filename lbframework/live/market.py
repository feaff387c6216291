"""Reading QuantLib's dates, quotes and term structures into plain numbers."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Collection, Iterable
from functools import cache, cached_property
from typing import Any, final

import numpy as np
import QuantLib as ql

from .. import checks, curves
from ..errors import InputError
from ..numerics import Array

_LAST_DAY = ql.Date.maxDate().serialNumber()


def watch(callback: Callable[[], None], observables: Iterable[Any]) -> Any:
    """An observer that calls a bound method, without keeping the method's object alive."""
    method = weakref.WeakMethod(callback)

    def notify() -> None:
        if alive := method():
            alive()

    observer = ql.Observer(notify)
    for observable in observables:
        observer.registerWith(observable)
    return observer


@cache
def evaluation_date() -> Any:
    """An observable that fires when the evaluation date moves, which the bindings lack."""
    return ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed())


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


@final
class TermReader:
    """Reads one yield or volatility handle by date, and remembers until the handle changes."""

    def __init__(self, name: str, handle: Any, volatility: bool = False) -> None:
        kind = ql.BlackVolTermStructureHandle if volatility else ql.YieldTermStructureHandle
        if not isinstance(handle, kind):
            raise InputError(f"{name} must be a ql.{kind.__name__}, not {handle!r}")
        self.name, self.handle, self._power = name, handle, 1 + volatility
        self._known: dict[Any, Any] = {}
        self._observer = watch(self._forget, [handle])

    def _forget(self) -> None:
        self._known.clear()

    def read(self, timeline: Timeline, daily: bool, strike: float = 1.0) -> curves.Term:
        """The term structure up to expiry: on every day, or on the contract's dates alone."""
        return self._remembered(self._read, timeline, daily, strike)

    def opens(self) -> int:
        """The handle's reference date."""
        try:
            return int(self.handle.referenceDate().serialNumber())
        except RuntimeError as cause:
            raise InputError(f"{self.name} cannot be read: {cause}") from cause

    def has_smile(self, timeline: Timeline) -> bool:
        """Whether a volatility depends on the strike before expiry."""
        return self._remembered(self._has_smile, timeline)

    def _has_smile(self, timeline: Timeline) -> bool:
        low = self.handle.minStrike()
        if low < -1e300 or timeline.last == timeline.origin:
            return False
        high = self.handle.maxStrike()
        if low <= 0 or high > 1e300:
            return True
        strikes = np.linspace(low, high, 41).tolist()
        return any(
            np.ptp([self.handle.blackVol(date, strike, True) for strike in strikes]) > 1e-12
            for date in timeline.probes[1]
        )

    def _remembered(self, read: Callable[..., Any], timeline: Timeline, *more: Any) -> Any:
        key = timeline, *more
        if key not in self._known:
            if len(self._known) > 64:
                self._known.clear()
            try:
                self._known[key] = read(timeline, *more)
            except InputError:
                raise
            except (RuntimeError, ValueError) as cause:  # the second: a discount factor of 0
                raise InputError(
                    f"{self.name} cannot be read up to {iso(timeline.last)}: {cause}"
                ) from cause
        return self._known[key]

    def _read(self, timeline: Timeline, daily: bool, strike: float) -> curves.Term:
        if timeline.last == timeline.origin:
            return 0.0
        if self._power == 2 and (level := self.handle.blackVol(timeline.end, strike)) < 0:
            raise InputError(f"{self.name} is {level!r}; a volatility must not be negative")
        if self.handle.maxDate().serialNumber() == _LAST_DAY:  # no pillars to hide a bump between
            times, dates = timeline.probes
            rates = [y / t for y, t in zip(self._totals(timeline, dates, strike), times.tolist())]
            if max(rates) - min(rates) < 1e-12:
                return float(rates[-1] ** (1 / self._power))
        times, dates = timeline.daily if daily else timeline.events
        totals = np.array(self._totals(timeline, dates, strike))
        falling = np.diff(totals, prepend=0.0) < -1e-14
        if self._power == 2 and falling.any():
            date = dates[int(np.argmax(falling))].ISO()
            raise InputError(f"{self.name} has arbitrage: total variance falls on {date}")
        return curves.from_integrals(times, totals, self._power)

    def _totals(self, timeline: Timeline, dates: list[Any], strike: float) -> list[float]:
        """Minus the log discount factor, or the total variance, from today to each date."""
        handle = self.handle
        reference = handle.referenceDate()
        lead = timeline.origin - reference.serialNumber()
        if lead < 0:
            dates = [max(date, reference) for date in dates]
        elif lead:
            dates = [*dates, timeline.start]
        if self._power == 2:
            totals = [handle.blackVariance(date, strike) for date in dates]
        else:
            totals = [-math.log(handle.discount(date)) for date in dates]
        checks.finite(self.name, sum(totals))
        return [total - totals[-1] for total in totals[:-1]] if lead > 0 else totals

    def unit(self, timeline: Timeline) -> float:
        """What a shift of 1 on this handle's own day counter amounts to on the timeline's."""
        years = self.handle.dayCounter().yearFraction(timeline.start, timeline.end)
        return float((years / timeline.span) ** (1 / self._power)) if timeline.span else 1.0
