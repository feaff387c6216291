"""Repricing a surface's own vanilla options, and looking for arbitrage among them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from ...numerics import Array
from ...numerics.black_scholes import black
from ..surfaces import TabulatedVolatility
from .dupire import Calls, elements_for
from .fitting import FittedPeriod
from .listed import Listed
from .quotes import AtTheMoney, Quotes, on_day
from .volatility import FittedVolatility

# A price error is turned into volatility by vega, or by this if that is less: vega at 1.3 standard
# deviations. Further out a large error in volatility is a small one in any price.
_LEAST_VEGA = 0.17
# Steps between two dates for a local volatility that was not fitted, and may change every day.
_STEPS = 3


@final
@dataclass(frozen=True)
class Errors:
    """Errors in the undiscounted `prices` of a day's `quotes`, over the forward.

    If those are `listed`, a price between the bid and the ask is no error.
    """

    quotes: Quotes
    prices: Array
    listed: Listed | None = None

    @cached_property
    def beyond_the_spread(self) -> Array:
        if (listed := self.listed) is None:
            return self.prices
        quotes, root = self.quotes, math.sqrt(self.quotes.years)
        bids, mids, asks = (
            black(1, quotes.forward - quotes.paid, listed.strikes, root * each) / quotes.forward
            for each in (listed.bids, listed.mids, listed.asks)
        )
        return self.prices - self.prices.clip(bids - mids, asks - mids)

    def in_volatility(self, least_years: float = 0.0) -> Array:
        """For the same reason as far strikes, dates count as at least `least_years` away."""
        years = max(self.quotes.years, least_years)
        vegas = np.maximum(self.quotes.vegas, _LEAST_VEGA) * math.sqrt(years)
        return self.beyond_the_spread / vegas * self.quotes.checked


def errors_of_fit(fit: FittedPeriod, daily: AtTheMoney, quotes: Quotes) -> Errors:
    return Errors(quotes, fit.calls(quotes, on_day(daily.clock, quotes.day)) - quotes.calls)


def errors_of_table(
    table: TabulatedVolatility, fitted: FittedVolatility, dates: Sequence[Quotes]
) -> Iterator[Errors]:
    """The errors of any local volatility. `fitted` lends only its calendar and its forwards."""
    calls, start = Calls(), 0.0
    for quotes in dates:
        end, points = on_day(fitted.times, quotes.day), elements_for(quotes.deviation).points
        times = np.linspace(start, end, _STEPS + 1) if end > start else np.empty(0)
        for period in itertools.pairwise(times):
            with_cash = np.exp(points + fitted.log_forward(np.mean(period)))
            prices = np.maximum(with_cash - fitted.paid(np.mean(period)), 1e-3 * with_cash)
            variances = table.mean_squares(np.array(period), prices)[0] * (period[1] - period[0])
            variances *= (prices / with_cash) ** 2
            calls = calls.later(quotes.deviation, variances.clip(1e-8 * quotes.deviation**2))
        start = end
        yield Errors(quotes, calls.at(quotes.moneyness) - quotes.calls)


def arbitrage(earlier: Sequence[Errors], quotes: Quotes) -> dict[str, Errors]:
    """Each kind of arbitrage within `quotes`, and against the last of the `earlier` dates."""
    found = {"butterfly": _butterflies(quotes)}
    return found | {"calendar": _calendar_spreads(earlier[-1].quotes, quotes)} if earlier else found


def _butterflies(quotes: Quotes) -> Errors:
    """How far each call lies above the convex hull of the day's calls."""
    strikes, calls = quotes.strikes[quotes.checked].tolist(), quotes.calls[quotes.checked].tolist()
    hull: list[tuple[float, float]] = []
    for strike, call in zip(strikes, calls):
        while len(hull) > 1:
            (far, far_call), (near, near_call) = hull[-2:]
            if (near_call - far_call) * (strike - far) < (call - far_call) * (near - far):
                break
            hull.pop()
        hull.append((strike, call))
    corners = np.array(hull)
    return Errors(quotes, quotes.calls - np.interp(quotes.strikes, corners[:, 0], corners[:, 1]))


def _calendar_spreads(earlier: Quotes, later: Quotes) -> Errors:
    """How far each call lies below the earlier one of the same moneyness, where there is one."""
    # Between its quotes the earlier smile may sag by as much as a quote does between neighbours.
    x, least = earlier.moneyness, earlier.variances.copy()
    chords = least[:-2] + (least[2:] - least[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    least[1:-1] -= (chords - least[1:-1]).clip(0.0, least[1:-1])
    before = np.interp(later.moneyness, x, least, left=0, right=0)
    shortfall = np.maximum(np.sqrt(before) - np.sqrt(later.variances), 0.0)
    return Errors(later, shortfall * later.vegas)
