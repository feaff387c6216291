"""A Black volatility surface, sampled into plain numbers.

Days are counted from the start of the market's clock. Variances are total variances, so that no
day counter is needed to price a vanilla option.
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


def _shifted(variances: Any, years: Any, size: float) -> Any:
    """Total variances after adding `size` to their Black volatilities."""
    return (np.sqrt(variances) + size * np.sqrt(years)) ** 2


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
        return replace(
            self,
            forward=self.forward * math.exp(log_forward),
            variances=_shifted(self.variances, self.years, volatility),
        )


@final
@dataclass(frozen=True, kw_only=True, eq=False)
class AtTheMoney:
    """For each day from 0 on: its `years` away, its forward, and the total variance there."""

    years: Array
    forwards: Array
    variances: Array

    @cached_property
    def clock(self) -> Array:
        """The variances, made to grow on every day after the first that has any."""
        reached = np.maximum.accumulate(self.variances)
        least = _SLOWEST_CLOCK * reached[1:] / np.arange(1, len(reached))
        return np.append(0.0, np.cumsum(np.maximum(np.diff(reached), least)))

    def bumped(self, log_forwards: Array, volatility: float) -> AtTheMoney:
        return replace(
            self,
            forwards=self.forwards * np.exp(log_forwards),
            variances=_shifted(self.variances, self.years, volatility),
        )


def on_day(daily: Array, day: Any) -> Any:
    """Interpolate an array that has an entry for each day."""
    return np.interp(day, np.arange(len(daily)), daily)
