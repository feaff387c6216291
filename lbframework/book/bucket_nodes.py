"""Where a book's buckets lie."""

from __future__ import annotations

from functools import cache
from typing import final

import numpy as np

from ..live.markets.nodes import nodes_on, volatilities_at
from ..models.nodes import Nodes
from ..models.smiles.model import SmileModel
from .market_rows import YEAR
from .markets import Market, Underlying
from .schema import Position

TENORS = {"1M": 30, "3M": 91, "6M": 182, "9M": 273, "1Y": 365, "2Y": 730, "5Y": 1826, "10Y": 3652}
"""Each with its days."""
# The strikes are so many steps from the spot. A step is the share of the spot that goes with the
# first of these volatilities that is above the market's.
_STEPS = np.array([-4, -2, -1, 0, 1, 2, 4])
_STEP_BY_VOLATILITY = {0.12: 0.02, 0.45: 0.05, np.inf: 0.1}
_DAYS = np.array(list(TENORS.values()))


@final
class BookNodes:
    """The same for all trades on one underlying, so that their buckets add up. A trade that is on
    no smile has them by tenor alone."""

    def __init__(self, market: Market | None) -> None:
        self._market, self._on = market, cache(_nodes_on)
        self._of_a_constant = nodes_on(None, 0, _DAYS.tolist(), _DAYS / YEAR, np.ones(1))

    def of(self, position: Position) -> Nodes:
        model = position.model.between_dividends
        is_smile = isinstance(model, SmileModel)
        is_curve = not isinstance(getattr(model, "sigma", 0.0), float | int)
        if not (self._market and position.today and (is_smile or is_curve)):
            return self._of_a_constant
        return self._on(self._market.on(position.today, position.underlying), is_smile)


def _nodes_on(underlying: Underlying, by_strike: bool) -> Nodes:
    reader, today, strikes = underlying.volatility, underlying.today, np.array([underlying.spot])
    days, times = (today + _DAYS).tolist(), _DAYS / YEAR
    if by_strike:
        level = np.nan_to_num(volatilities_at(reader, today, days[1:2], times[1:2], strikes).item())
        step = next(step for most, step in _STEP_BY_VOLATILITY.items() if level < most)
        strikes = strikes * (1 + step * _STEPS)
    return nodes_on(reader, today, days, times, strikes)
