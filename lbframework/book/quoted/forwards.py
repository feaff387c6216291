"""Quoted forwards and futures, and the yield curve that gives them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, final

import numpy as np
import QuantLib as ql

from ... import checks
from ...errors import InputError
from ...live.instruments.reading import Cells
from ...live.markets.dates import iso
from ...models import Dividends
from ..market_rows import YEAR, MarketRows, one_each, price_in
from ..quotes import DAYS, Quotes

# A spot lag is followed day by day for ten years, and then month by month up to fifty.
_DAILY, _MONTH, _LAST = 10 * YEAR, 30, 50 * YEAR
# In log price: a forward is doubted this far from the one before, and so much further in a year.
_GAP, _GAP_A_YEAR = 0.3, 0.5
# In log price, the most carry that is searched for between two forwards.
_MOST_CARRY = 20.0


class _Prices(Quotes):
    """A table's `prices` on the days from today on."""

    def __init__(self, rows: MarketRows, name: str, today: int, dates: str, column: str) -> None:
        def read(row: Cells, day: int) -> tuple[int, float] | None:
            if column not in row:
                return None
            return 0, checks.positive(column, price_in(row, column, None))

        found = rows.read(self.table, name, today, read, dates)
        every = sorted(one_each(self.table, name, found).items())
        self.prices = {day: price for (day, _), price in every if day >= today}
        super().__init__(name, today, found, self.prices)

    def doubt_jumps_from(self, spot: float) -> None:
        before, last = self._today, spot
        for day, price in self.prices.items():
            if abs(math.log(price / last)) > _GAP + _GAP_A_YEAR * (day - before) / YEAR:
                jump = f"go from {last:g} to {price:g} on {iso(day)}"
                self.doubt(f"the market's {self.table} for {self._key} {jump}", before + 1)
            before, last = day, price


@final
class Forwards(_Prices):
    table = "forwards"

    def __init__(self, rows: MarketRows, name: str, today: int) -> None:
        super().__init__(rows, name, today, "date", "forward")
        self.prices.pop(today, None)


@final
class Futures(_Prices):
    """A fixing sees the first future that has not expired."""

    table = "futures"

    def __init__(self, rows: MarketRows, name: str, today: int) -> None:
        super().__init__(rows, name, today, "expiry", "price")
        for day, fault in self._found.faults:
            if day == today or (day > today and not self.prices):
                raise fault
        if not self.prices:
            raise InputError(f"the market's futures have none for {name} from {iso(today)} on")
        self.front = next(iter(self.prices.values()))

    def doubts_until(self, last: float) -> list[str]:
        """A future with no price cannot be passed over, as a point of a curve can."""
        doubts, needed = super().doubts_until(last), self._needed_by(last)
        if blanks := [day for day in self._found.blanks if self._today <= day <= needed]:
            raise InputError(f"the future on {self._key} of {iso(min(blanks))} has no price")
        if max(self.prices) < last < math.inf:
            ended = f"the last future on {self._key} expires on {iso(max(self.prices))}"
            raise InputError(f"{ended}, before the trade does")
        return doubts

    def by_day(self) -> dict[int, float]:
        expiries, prices = list(self.prices), list(self.prices.values())
        days = range(self._today + 1, max(expiries[-1], self._today + 1) + 1)
        places = np.searchsorted(expiries, days).clip(max=len(prices) - 1)
        return {day: prices[place] for day, place in zip(days, places.tolist())}


def delivered(
    spot: float, today: int, rates: Any, yields: Any, delivery: Callable[[int], Any]
) -> dict[int, float]:
    """Forwards by day, where each runs from the spot date to the day's own delivery."""

    def growth(day: int) -> float:
        date = delivery(day)
        return yields.discount(date) / rates.discount(date)

    days = (*range(1, _DAILY), *range(_DAILY, _LAST, _MONTH))
    unit = spot / growth(today)
    return {today + day: unit * growth(today + day) for day in days}


def yields_for(
    forwards: Mapping[int, float],
    spot: float,
    today: int,
    rates: Any,
    dividends: Dividends,
    goes_on: bool = True,
) -> Any:
    """The curve that gives the `forwards` after the `dividends`. It is constant between them, and
    if it `goes_on`, it is their mean beyond the last: that of the last period may be seasonal."""
    logs, before, last = [0.0], today, spot
    for day, forward in forwards.items():
        due = [each for each in dividends if before < today + round(YEAR * each.time) <= day]
        logs.append(logs[-1] + _kept(last, forward, before, day, today, rates, due))
        before, last = day, forward
    days = [today, *forwards]
    if goes_on:
        days.append(days[-1] + 1)
        logs.append(logs[-1] * (days[-1] - today) / (days[-2] - today))
    curve = ql.DiscountCurve([ql.Date(day) for day in days], np.exp(logs).tolist(), DAYS)
    if goes_on:
        curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def grown(price: float, start: int, end: int, today: int, growth: Any, dividends: Any) -> float:
    """A forward from one day to another, through the `dividends` between them. `growth` is a
    function of the day."""
    for each in dividends:
        if start < (day := today + round(YEAR * each.time)) <= end:
            price = price * growth(day) / growth(start) * (1 - each.fraction) - each.amount
            start = day
    return price * growth(end) / growth(start)


def _kept(
    first: float, last: float, start: int, end: int, today: int, rates: Any, due: list[Any]
) -> float:
    """The log of what the yield leaves of the price between two forwards."""

    def discount(day: int) -> float:
        return rates.discount(ql.Date(day))

    if not due:
        return math.log(last * discount(end) / (first * discount(start)))
    from scipy.optimize import brentq  # slow to import

    def miss(kept: float) -> float:
        def growth(day: int) -> float:
            return math.exp(kept * (day - start) / (end - start)) / discount(day)

        return grown(first, start, end, today, growth, due) - last

    if not miss(-_MOST_CARRY) < 0 < miss(_MOST_CARRY):
        raise InputError(f"no carry gives the forward of {last:g} on {iso(end)}")
    return brentq(miss, -_MOST_CARRY, _MOST_CARRY, xtol=1e-14)
