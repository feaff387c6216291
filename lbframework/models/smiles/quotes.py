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
from typing import Any, NamedTuple, final

import numpy as np

from ...numerics import Array
from ...numerics.black_scholes import black, density

# A rise in price, over the standard deviation, at which trust is halved: that of a tenth of a
# volatility point in the wing.
_ABSURD_RISE = 2e-4
# A day's variance is at least this share of the mean day's so far, even if the quotes' falls.
_SLOWEST_CLOCK = 1e-4
_NEWTON_STEPS = 4
# A dividend of a share s of the forward takes 2 s of the variance so far. Spread over this many
# times s of the days so far, it leaves each of those days a third of its own.
_PHASE_IN = 3.0
# A smaller step in the cash paid, as a share of the forward, is no dividend.
_ROUNDING = 1e-12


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


def phased_in(shares: Array) -> Array:
    """The cash paid by each day as a share of the forward, with each dividend spread over days.

    A surface that is smooth in time holds arbitrage across an ex-date: the forward drops, so the
    same Black volatility then stands for less variance in cash. So the fit reads the surface as if
    the cash came in by degrees, and reprices it exactly again once all has.
    """
    days, dividends = np.arange(len(shares)), np.diff(shares, prepend=0.0)
    phased = np.zeros(len(shares))
    for day in np.flatnonzero(dividends > _ROUNDING):
        length = max(_PHASE_IN * dividends[day] / (1 - shares[day]) * day, 1.0)
        phased += dividends[day] * ((days - day + 1) / length).clip(0.0, 1.0)
    return phased


class Bump(NamedTuple):
    """A move of one date's market: in the log of its forward, in its Black volatilities, of its
    strikes by the factor `stretch`, of the cash paid to `paid`, and of today by `aged` years."""

    log_forward: float = 0.0
    volatility: Any = 0.0
    stretch: float = 1.0
    paid: float = 0.0
    aged: float = 0.0


def _moved(variances: Array, years: Any, volatility: Any, aged: float) -> Array:
    """Total variances over so many `years`, once the Black volatility is higher by `volatility`
    and `aged` of the years have passed."""
    moved = (np.sqrt(variances) + volatility * np.sqrt(years)) ** 2
    return moved * (1 - aged / np.maximum(years, aged)) if aged else moved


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

    @cached_property
    def quoted(self) -> Array:
        """The total variances as the surface has them: for the price without the cash paid."""
        return displaced(self.variances, self.forward, self.strikes, -self.paid)

    def bumped(self, bump: Bump) -> Quotes:
        forward, paid = self.forward * math.exp(bump.log_forward), bump.paid
        strikes = (self.strikes - self.paid) * bump.stretch
        quoted = _moved(self.quoted, self.years, bump.volatility, bump.aged)
        variances = displaced(quoted, forward - paid, strikes, paid)
        return replace(
            self, forward=forward, strikes=strikes + paid, variances=variances, paid=paid
        )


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

    @cached_property
    def quoted(self) -> Array:
        """The total variances as the surface has them: for the price without the cash paid."""
        return displaced(self.variances, self.forwards, self.forwards, -self.phased)

    def bumped(self, log_forwards: Array, volatility: Any, aged: float = 0.0) -> AtTheMoney:
        """Each dividend is the same cash, which grows with the forward from its ex-date on."""
        forwards = self.forwards * np.exp(log_forwards)
        dividends = np.diff(self.paid / self.forwards, prepend=0.0)
        shares = np.cumsum(dividends * np.exp(-log_forwards))
        paid, phased = forwards * shares, forwards * phased_in(shares)
        quoted = _moved(self.quoted, self.years, volatility, aged)
        variances = displaced(quoted, forwards - phased, forwards - phased, phased)
        return replace(self, forwards=forwards, variances=variances, paid=paid, phased=phased)


def on_day(daily: Array, day: Any) -> Any:
    """Interpolate an array that has an entry for each day."""
    return np.interp(day, np.arange(len(daily)), daily)
