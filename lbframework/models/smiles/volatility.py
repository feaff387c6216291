"""The fitted periods as a function of time and price."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from ... import checks
from ...numerics import Array
from ..surfaces import TabulatedVolatility, cut_at, period_means
from .fitting import FittedPeriod
from .quotes import AtTheMoney, Bump, on_day

# A bump below this share of the standard deviation is fitted in one linear step.
_SMALL_BUMP = 0.01
# The cash paid adds to the volatility of a low price, by at most this factor.
_MOST_GEARING = 10.0
# The cash paid grows by less than this in a day with no dividend.
_MOST_GROWTH = 1.002


@final
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FittedVolatility(TabulatedVolatility):
    """`times[d]` is the model's time on day d, up to a contract's last; after that the last day's
    volatility continues. The `periods` cover those days, and `daily` covers the periods."""

    periods: tuple[FittedPeriod, ...]
    daily: AtTheMoney
    times: Array

    @cached_property
    def _by_time(self) -> tuple[Array, Array, Array]:
        """Distinct times, with the clock and the log forward at each."""
        # A day counter may give two days one time. The later day then stands for both.
        kept = np.append(np.diff(self.times) > 0, True) & (self.times > 0)
        kept[0] = True
        days = np.flatnonzero(kept)
        times, clock, forwards = self.times[days], self.daily.clock[days], self.daily.forwards[days]
        rate = (clock[-1] - clock[-2]) / (times[-1] - times[-2])
        return (
            np.append(times, times[-1] + checks.MAX_YEARS),
            np.append(clock, clock[-1] + checks.MAX_YEARS * rate),
            np.log(np.append(forwards, forwards[-1])),
        )

    @cached_property
    def knots(self) -> Array:
        return on_day(self.times, [fit.quotes.day for fit in self.periods[:-1]])

    def log_forward(self, t: Array) -> Array:
        return np.interp(t, self._by_time[0], self._by_time[2])

    def mean_squares(self, times: Array, prices: Array) -> Array:
        edges, places = cut_at(times, np.union1d(self.knots, self._ex_times))
        middles = (edges[1:] + edges[:-1]) / 2
        rates = np.diff(np.interp(edges, *self._by_time[:2]))[:, None] / np.diff(edges)[:, None]
        if self._ex_times.size:
            with_cash = prices + self.paid(middles)[:, None]
            prices, rates = with_cash, rates * np.minimum(with_cash / prices, _MOST_GEARING) ** 2
        values = np.log(prices) - self.log_forward(middles)[:, None]
        bounds = [0, *np.searchsorted(middles, self.knots).tolist(), len(middles)]
        for fit, (first, last) in zip(self.periods, itertools.pairwise(bounds)):
            if last > first:
                values[first:last] = fit.profile(values[first:last])
        return period_means(edges, places, values * rates)

    def paid(self, t: Array) -> Array:
        """The cash dividends paid by each time, with their growth."""
        return self.daily.paid[np.searchsorted(self.times, t, side="right") - 1]

    @cached_property
    def _ex_times(self) -> Array:
        paid = self.daily.paid[: len(self.times)]
        return self.times[1:][paid[1:] > paid[:-1] * _MOST_GROWTH]

    def refitted(
        self,
        *,
        spot: float | None = None,
        stretch: float = 1.0,
        carry: float = 0.0,
        opens: float = 0.0,
        volatility: float = 0.0,
    ) -> FittedVolatility:
        """The fit to the same quotes from another `spot`, with their strikes times `stretch`; or
        with `carry` a year added to the forwards from the time `opens`; or with every Black
        volatility higher by `volatility`."""
        times = self.every_time
        log_forwards = carry * np.maximum(times - opens, 0.0) * (times > 0)
        log_forwards += math.log(spot / self.daily.forwards[0]) if spot else 0.0
        # Gamma is a second difference, so a move of the spot is always fitted in full.
        size = max(abs(volatility) * math.sqrt(self.times[-1]), abs(carry) * self.times[-1])
        linear = not spot and size < _SMALL_BUMP * math.sqrt(self._by_time[1][-2])
        return self._under(Bump(volatility=volatility, stretch=stretch), log_forwards, linear)

    def aged(self, dt: float, years: float, carry: float) -> FittedVolatility:
        """The fit to the same Black volatilities from the same spot, when `dt` of the first day has
        passed. That is so many `years` of the surface's, and the forwards lose its `carry`."""
        fitted = self._under(Bump(aged=years), -carry * (self.every_time > 0), linear=True)
        return replace(fitted, times=np.maximum(self.times, dt))

    @cached_property
    def every_time(self) -> Array:
        """`times`, continued over all the days of `daily`."""
        times = np.arange(len(self.daily.forwards)) * (self.times[-1] / (len(self.times) - 1))
        times[: len(self.times)] = self.times
        return times

    def _under(self, bump: Bump, log_forwards: Array, linear: bool) -> FittedVolatility:
        daily = self.daily.bumped(log_forwards, bump.volatility, bump.aged)
        days = [fit.quotes.day for fit in self.periods]
        by_period = (on_day(x, days).tolist() for x in (daily.clock, log_forwards, daily.phased))
        fits: list[FittedPeriod] = []
        for fit, end, moved, paid in zip(self.periods, *by_period):
            # Rounded, so that contracts of other lengths find the same bump fitted.
            own = bump._replace(log_forward=round(moved, 14), paid=float(f"{paid:.12g}"))
            fits.append(fit.refitted(fits[-1] if fits else None, end, own, linear))
        return replace(self, periods=tuple(fits), daily=daily)


@final
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stretched(TabulatedVolatility):
    """`base` with its axis of prices stretched by `factor`."""

    base: TabulatedVolatility
    factor: float

    def mean_squares(self, times: Array, prices: Array) -> Array:
        return self.base.mean_squares(times, prices / self.factor)

    @property
    def knots(self) -> Array:
        return self.base.knots


@final
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Moved(TabulatedVolatility):
    """`base`, moved by as much as a fit moved from `before` to `after`."""

    base: TabulatedVolatility
    before: TabulatedVolatility
    after: TabulatedVolatility

    def mean_squares(self, times: Array, prices: Array) -> Array:
        base, before, after = (
            np.sqrt(part.mean_squares(times, prices))
            for part in (self.base, self.before, self.after)
        )
        return (base + after - before) ** 2

    @property
    def knots(self) -> Array:
        return self.base.knots
