"""A Black volatility surface, sampled into plain numbers.

Days are counted from the start of the market's clock. Variances are total variances, so that no
day counter is needed to price a vanilla option.

With cash dividends, everything is quoted on the price plus the cash `paid` so far with its growth.
That sum does not jump on an ex-date, so Dupire's equation holds for it as it stands.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, final

import numpy as np

from ...numerics import Array
from ...numerics.black_scholes import black, density

# A rise in price, over the standard deviation, at which trust is halved: that of a tenth of a
# volatility point in the wing.
_ABSURD_RISE = 2e-4
# A day's variance is at least this share of the mean day's so far, even if the quotes' falls.
_SLOWEST_CLOCK = 1e-4
_NEWTON_STEPS = 4


def displaced(variances: Any, forward: Any, strikes: Any, cash: Any) -> Any:
    """The variances that give the same option prices once `cash` is added to forward and strike."""
    if not np.any(cash):
        return variances
    sign, deviations = np.where(strikes < forward, -1, 1), np.sqrt(variances) + 1e-12
    prices = black(sign, forward, strikes, deviations)
    guess = deviations * np.sqrt(forward * strikes / ((forward + cash) * (strikes + cash)))
    forward, strikes, found = forward + cash, strikes + cash, guess
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):  # on the log of the price, which holds far from the money
            trial = black(sign, forward, strikes, found)
            vegas = forward * density(found / 2 + np.log(forward / strikes) / found)
            found = found + np.log(prices / trial) * trial / vegas
    return np.where(np.abs(found / guess - 1) < 0.2, found, guess) ** 2


def _bumped(variances: Any, years: Any, size: float, prices: tuple[Any, ...], paid: Any) -> Any:
    """Total variances after adding `size` to the Black volatilities that the surface quotes.

    `prices` are the forward and the strikes, and the same after the bump.
    """
    quoted = displaced(variances, prices[0], prices[1], -paid)
    shifted = (np.sqrt(quoted) + size * np.sqrt(years)) ** 2
    return displaced(shifted, prices[2] - paid, prices[3] - paid, paid)


@final
@dataclass(frozen=True, kw_only=True, eq=False)
class Quotes:
    """The smile on one `day`, which is `years` away on the surface's own day counter.

    `deviation` is the root of the variance at the money, and sets the scale of the strikes.
    `spans` say how much of that scale each strike stands for. The fit is judged on those that are
    `checked`.
    """

    day: float
    years: float
    forward: float
    deviation: float
    strikes: Array
    variances: Array
    spans: Array
    checked: Array
    paid: float = 0.0

    @cached_property
    def moneyness(self) -> Array:
        return np.log(self.strikes / self.forward)

    @cached_property
    def calls(self) -> Array:
        """Undiscounted call prices over the forward."""
        return black(1, 1.0, self.strikes / self.forward, np.sqrt(self.variances))

    @cached_property
    def vegas(self) -> Array:
        """The slope of `calls` in the root of the variance."""
        deviations = np.sqrt(self.variances)
        return density(deviations / 2 - self.moneyness / deviations)

    @property
    def volatilities(self) -> Array:
        return np.sqrt(self.variances / self.years)

    @cached_property
    def trust(self) -> Array:
        """A weight for each quote, which fades beyond any arbitrage on the way out from the money.

        Extrapolated wings can be absurd, as a bicubic surface's are, and must not bend the centre.
        """
        puts = self.calls + np.expm1(self.moneyness)
        split = int(np.searchsorted(self.moneyness, 0.0))
        # Away from the money an option can only get cheaper.
        wings = puts[: split + 1][::-1], self.calls[max(split - 1, 0) :]
        below, above = (np.maximum.accumulate(w - np.minimum.accumulate(w)) for w in wings)
        rises = np.append(below[::-1][:split], above[bool(split) :]) / self.deviation
        return 1 / (1 + (rises / _ABSURD_RISE) ** 2)

    def bumped(self, log_forward: float, volatility: float) -> Quotes:
        forward = self.forward * math.exp(log_forward)
        prices = self.forward, self.strikes, forward, self.strikes
        variances = _bumped(self.variances, self.years, volatility, prices, self.paid)
        return replace(self, forward=forward, variances=variances)


@final
@dataclass(frozen=True, kw_only=True, eq=False)
class AtTheMoney:
    """For each day from 0 on: its `years` away, its forward, and the total variance there.

    `phased` is the cash `paid`, with each dividend coming in over a few days.
    """

    years: Array
    forwards: Array
    variances: Array
    paid: Array
    phased: Array

    @cached_property
    def clock(self) -> Array:
        """The variances, made to grow on every day after the first that has any."""
        reached = np.maximum.accumulate(self.variances)
        least = _SLOWEST_CLOCK * reached[1:] / np.arange(1, len(reached))
        return np.append(0.0, np.cumsum(np.maximum(np.diff(reached), least)))

    def bumped(self, log_forwards: Array, volatility: float) -> AtTheMoney:
        forwards = self.forwards * np.exp(log_forwards)
        prices = self.forwards, self.forwards, forwards, forwards
        variances = _bumped(self.variances, self.years, volatility, prices, self.phased)
        return replace(self, forwards=forwards, variances=variances)


def on_day(daily: Array, day: Any) -> Any:
    """Interpolate an array that has an entry for each day."""
    return np.interp(day, np.arange(len(daily)), daily)
