"""QuantLib's surface from quotes that are no full grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, final

import numpy as np
import QuantLib as ql

from ... import checks
from ...models.smiles.listed import Listed
from ...models.smiles.smoothing import Scattered, smooth_surface
from ...numerics import Array
from ..market_rows import YEAR
from ..quotes import DAYS

MAX_EXPIRIES = 5_000
# QuantLib's surface is linear in the variance between its nodes. These leave an error of 1e-5 in
# volatility: strikes are this far apart in the asinh of their log over the first days' deviation,
# and dates in their root.
_STRIKE_STEP, _FIRST_DAYS, _DATE_STEP = 0.04, 3, 0.8
# In deviations at the last expiry, a little further than a local volatility is fitted.
_REACH = (-7.5, 5.0)
# In log price: as far as a strike goes.
_FURTHEST = 30.0
# So many outliers may be all that a thin expiry has, and mean little.
_FEW = 2


def check_expiries(name: str, days: Sequence[int]) -> None:
    checks.whole(f"the number of expiries of {name}", len(days), high=MAX_EXPIRIES)


def grid_surface(today: int, days: Sequence[int], strikes: Any, volatilities: Array) -> Any:
    """From a row of `volatilities` for each of the days."""
    dates, table = [ql.Date(day) for day in days], ql.Matrix(volatilities.T.tolist())
    strikes = np.asarray(strikes).tolist()
    surface = ql.BlackVarianceSurface(
        ql.Date(today), ql.NullCalendar(), dates, strikes, table, DAYS
    )
    surface.enableExtrapolation()
    return ql.BlackVolTermStructureHandle(surface)


@final
class Smoothed:
    """A smooth surface, fitted to `listed` quotes with these `errors`. Afterwards `listed` has
    those that it used; it counts the `outliers`, and those too `far` from the money."""

    def __init__(
        self,
        listed: Listed,
        errors: Array,
        today: int,
        forward: Callable[[int], float],
        may_be_stale: bool,
    ) -> None:
        self._today, self._forward = today, forward
        days, counts = np.unique(listed.days.astype(int), return_counts=True)
        self._days: list[int] = days.tolist()
        moneyness = np.log(listed.strikes / np.repeat(list(map(forward, self._days)), counts))
        quotes = Scattered((listed.days - today) / YEAR, moneyness, listed.mids, errors)
        self._surface, far, outliers = smooth_surface(quotes, may_be_stale)
        self.listed = listed[~(far | outliers)]
        self.far, self.outliers = int(far.sum()), int(outliers.sum())
        lost = np.add.reduceat(outliers.astype(int), np.cumsum(counts) - counts)
        mostly = (2 * lost > counts) & (lost > _FEW)
        self.lost = dict(zip(days[mostly].tolist(), lost[mostly].tolist()))
        """The outliers by expiry, where they are most of its quotes."""

    def at(self, day: int, strikes: Array) -> Array:
        moneyness = np.log(strikes / self._forward(day))
        return self._surface.volatilities((day - self._today) / YEAR, moneyness)

    def handle(self) -> Any:
        span, strikes = self._days[-1] - self._today, self._strikes()
        between = np.ceil(np.arange(_DATE_STEP, math.sqrt(span), _DATE_STEP) ** 2).astype(int)
        days = sorted({*self._days, *(self._today + between).tolist()})
        volatilities = np.array([self.at(day, strikes) for day in days])
        return grid_surface(self._today, days, strikes, volatilities)

    def _strikes(self) -> Array:
        variances, years = self._surface.variances_at_the_money, self._surface.years
        core = math.sqrt(variances[0] / years[0] * _FIRST_DAYS / YEAR)
        spot = self._forward(self._today)
        drifts = np.log([self._forward(day) / spot for day in (self._today, *self._days)])
        ends = math.sqrt(variances.max()) * np.array(_REACH) + [drifts.min(), drifts.max()]
        low, high = np.arcsinh(ends.clip(-_FURTHEST, _FURTHEST) / core)
        return spot * np.exp(core * np.sinh(np.arange(low, high + _STRIKE_STEP, _STRIKE_STEP)))
