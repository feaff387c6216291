"""Reading QuantLib's yield curves and volatilities by date."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import repeat
from typing import Any, ClassVar, final

import numpy as np
import QuantLib as ql

from ... import checks, curves
from ...errors import InputError
from .dates import Timeline, iso
from .observing import Cache

Totals = Callable[[Sequence[Any]], list[float]]
"""What has accrued by each of some dates, which are in order."""

_LAST_DAY = ql.Date.maxDate().serialNumber()
# A volatility that sets no bound on the strike reports a least one below this.
_ANY_STRIKE = -1e300
# Where to look for a smile, in standard deviations from the money. A constant needs only three.
_DEVIATIONS = (-3.0, -0.5, 3.0, 0.5, -1.5, 1.5, -5.0, 5.0)
# The search is centred on the forward rounded to this in its logarithm, so a tick repeats none.
_CENTRES = 0.05


class TermReader(ABC):
    """Reads one handle by date, and remembers until the handle changes.

    A term structure accrues from the evaluation date, or from its reference date if that is later.
    """

    _HANDLE: ClassVar[type]
    _POWER: ClassVar[int]
    """The power of its level that adds up over time."""

    def __init__(self, name: str, handle: Any) -> None:
        if not isinstance(handle, self._HANDLE):
            raise InputError(f"{name} must be a ql.{self._HANDLE.__name__}, not {handle!r}")
        self.name = name
        self.handle: Any = handle
        self._cache = Cache([handle])
        self.changed = self._cache.changed

    @contextmanager
    def reading(self, day: int | None = None) -> Iterator[None]:
        """Turn QuantLib's failure to read the handle up to `day` into an error that names both."""
        try:
            yield
        except InputError:
            raise
        except (RuntimeError, ValueError) as cause:  # the second: a discount factor of 0
            when = "" if day is None else f" up to {iso(day)}"
            raise InputError(f"{self.name} cannot be read{when}: {cause}") from cause

    def opens(self) -> int:
        """The handle's reference date."""
        return self._cache.get("opens", self._reference_day)

    def _has_no_last_date(self) -> bool:
        return self._cache.get("endless", lambda: self.handle.maxDate().serialNumber() == _LAST_DAY)

    def _reference_day(self) -> int:
        with self.reading():
            return int(self.handle.referenceDate().serialNumber())

    def _from_today(self, totals: Totals, today: int, dates: Sequence[Any]) -> list[float]:
        lead = today - self.opens()
        if lead < 0:
            reference = ql.Date(today - lead)
            later = [date for date in dates if date > reference]
            return [0.0] * (len(dates) - len(later)) + totals(later)
        if not lead:
            return totals(dates)
        past, *ahead = totals([ql.Date(today), *dates])
        return [total - past for total in ahead]

    def _term(self, timeline: Timeline, daily: bool, total: Totals) -> curves.Term:
        if timeline.last == timeline.origin:
            return 0.0
        if self._has_no_last_date():  # no pillars to hide a bump between
            times, dates = timeline.probes
            totals = self._from_today(total, timeline.today, dates)
            rates = [y / t for y, t in zip(totals, times.tolist())]
            if max(rates) - min(rates) < 1e-12:
                return float(checks.finite(self.name, rates[-1]) ** (1 / self._POWER))
        opens = self._opening(timeline)
        times, dates = timeline.daily if daily or opens else timeline.events
        totals = self._from_today(total, timeline.today, dates)
        checks.finite(self.name, sum(totals))
        self._check(dates, totals)
        return curves.from_integrals(times, np.array(totals), self._POWER, opens)

    def _opening(self, timeline: Timeline) -> float:
        """When it starts to accrue, on the timeline's clock: 0 unless their lags differ."""
        first = max(timeline.today, self.opens())
        if first == timeline.origin or first >= timeline.last:
            return 0.0
        return float(timeline.times(np.array([first]))[0])

    @abstractmethod
    def _check(self, dates: Sequence[Any], totals: list[float]) -> None:
        """Refuse totals that no market can have."""

    def unit(self, timeline: Timeline) -> float:
        """What a shift of 1 on this handle's own day counter amounts to on the timeline's."""
        start = ql.Date(min(max(timeline.today, self.opens()), timeline.last))
        years = self.handle.dayCounter().yearFraction(start, timeline.end)
        span = timeline.span - self._opening(timeline)
        return float((years / span) ** (1 / self._POWER)) if span else 1.0


@final
class YieldReader(TermReader):
    _HANDLE, _POWER = ql.YieldTermStructureHandle, 1

    def read(self, timeline: Timeline, daily: bool) -> curves.Term:
        """The curve up to expiry: on every day, or on the contract's dates alone."""

        def read() -> curves.Term:
            with self.reading(timeline.last):
                term, opens = self._term(timeline, daily, self._total), self._opening(timeline)
            if opens and not any(getattr(term, "levels", [term])):
                return curves.lagged_zero(timeline.daily[0], opens)
            return term

        return self._cache.get((timeline, daily), read)

    def totals(self, today: int, dates: Sequence[Any]) -> list[float]:
        """Minus the log discount factor from `today` to each date."""
        return self._from_today(self._total, today, dates)

    def _total(self, dates: Sequence[Any]) -> list[float]:
        return [-log for log in map(math.log, map(self.handle.discount, dates))]

    def _check(self, dates: Sequence[Any], totals: list[float]) -> None:
        """Rates may have either sign."""


@final
class VolatilityReader(TermReader):
    _HANDLE, _POWER = ql.BlackVolTermStructureHandle, 2

    def read(self, timeline: Timeline, daily: bool, forward: float) -> curves.Term | None:
        """The volatility up to expiry, or None if near the `forward` it depends on the strike."""
        centre = round(math.log(forward) / _CENTRES)

        def read() -> curves.Term | None:
            with self.reading(timeline.last):
                strike = self.nearest(math.exp(centre * _CENTRES))
                if timeline.last > timeline.origin and self._has_smile(timeline, strike):
                    return None
                return self._term(timeline, daily, partial(self._total, strike))

        return self._cache.get((timeline, daily, centre), read)

    def read_at(self, timeline: Timeline, strike: float) -> curves.Term:
        """The volatility up to expiry at one strike, or at the nearest that it has."""
        with self.reading(timeline.last):
            return self._term(timeline, True, partial(self._total, self.nearest(strike)))

    def is_by_strike(self) -> bool:
        """Whether it holds quotes by strike, be they flat or not, and is no constant or curve.

        A grid shows its least strike. Other surfaces show at a strike of NaN, which a constant or a
        curve never looks at.
        """

        def read() -> bool:
            with self.reading():
                if self.handle.minStrike() > _ANY_STRIKE:
                    return True
            try:
                at_nan, at_one = (self.handle.blackVol(1 / 365, k, True) for k in (math.nan, 1.0))
                return bool(at_nan != at_one)
            except RuntimeError:
                return True

        return self._cache.get("by strike", read)

    def totals(self, today: int, date: Any) -> Callable[[float], float]:
        """The total variance from `today` to `date`, as a function of the strike."""
        variance = self.handle.blackVariance
        if today == self.opens():
            return partial(variance, date)
        return lambda strike: self._from_today(partial(self._total, strike), today, [date])[0]

    def _total(self, strike: float, dates: Sequence[Any]) -> list[float]:
        return list(map(self.handle.blackVariance, dates, repeat(strike)))

    def strike_range(self) -> tuple[float, float]:
        """The strikes at which the surface may be read."""
        if self.handle.allowsExtrapolation():
            return 0.0, math.inf
        return max(self.handle.minStrike(), 0.0), self.handle.maxStrike()

    def nearest(self, strike: float) -> float:
        low, high = self.strike_range()
        return min(max(strike, low), high)

    def _has_smile(self, timeline: Timeline, strike: float) -> bool:
        """No handle says so, and some surfaces report the strikes of a constant. So read it."""
        handle, opens = self.handle, self.opens()
        if timeline.last <= opens:
            return False
        level = handle.blackVol(timeline.end, strike)
        if not 0 <= level < math.inf and checks.finite(self.name, level) < 0:
            raise InputError(f"{self.name} is {level!r}; a volatility must not be negative")
        deviation = min(max(level * math.sqrt(timeline.span), 0.02), 1.0)
        strikes = [strike * math.exp(n * deviation) for n in _DEVIATIONS]
        if self._differs(timeline.end, level, strikes[:3]):
            return True
        if self._has_no_last_date() and handle.minStrike() < _ANY_STRIKE:
            midway = timeline.probes[1][len(timeline.probes[1]) // 2]
            if midway.serialNumber() > opens and not self._differs(midway, level, strikes[:1]):
                return False  # one level at every date and strike tried: a constant
        strikes += [k for k in (handle.minStrike(), handle.maxStrike()) if 0 < k < 1e300]
        first = max(timeline.origin, self.opens())
        days = first + np.unique(np.ceil((timeline.last - first) * np.linspace(0.1, 1, 10) ** 2))
        dates = [ql.Date(int(day)) for day in days]
        return any(self._differs(date, handle.blackVol(date, strike), strikes) for date in dates)

    def _differs(self, date: Any, level: float, strikes: list[float]) -> bool:
        for strike in strikes:
            try:
                if abs(self.handle.blackVol(date, strike) - level) > 1e-12:
                    return True
            except RuntimeError:
                # Beyond the strikes that it allows, a surface says nothing. Within them only a
                # smile can fail at one strike and not at another.
                if self.nearest(strike) == strike:
                    return True
        return False

    def _check(self, dates: Sequence[Any], totals: list[float]) -> None:
        falling = np.diff([0.0, *totals]) < -1e-14
        if falling.any():
            date = dates[int(np.argmax(falling))].ISO()
            raise InputError(f"{self.name} has arbitrage: total variance falls on {date}")
