"""An underlying's closing prices in a market's table of fixings, and what looks wrong with them."""

from __future__ import annotations

import math
from bisect import bisect_right
from itertools import pairwise
from typing import Any, final

import QuantLib as ql

from .. import checks
from ..live.instruments.reading import Cells
from ..live.instruments.schedules import calendar_named
from ..live.markets.closes import Closes, MissingFixing
from ..live.markets.dates import iso
from .market_rows import ANY_DAY, YEAR, MarketRows, one_each, price_in

# In log price, a move is doubted beyond a gap and three deviations at a volatility of 25%. That
# sees a two-for-one split between monthly closes. On one day, a close and the spot should be close.
_GAP, _SAME_DAY, _A_YEAR = 0.4, 0.05, 0.75


def _is_far(one: float, other: float, days: int) -> bool:
    allowed = _GAP + _A_YEAR * math.sqrt(days / YEAR) if days else _SAME_DAY
    return abs(math.log(one / other)) > allowed


@final
class Prices:
    """Read once for all trades. A bad row is the fault of those that need its day."""

    def __init__(self, rows: MarketRows, name: str, spot: Any, today: int) -> None:
        def read(row: Cells, day: int) -> tuple[int, float] | None:
            if "value" not in row:
                return None
            return 0, checks.positive("value", price_in(row, "value", spot))

        self.name, found = name, rows.read("fixings", name, today, read)
        self.closes = {day: close for (day, _), close in one_each("fixings", name, found).items()}
        self.faults, self.days = dict(reversed(found.faults)), sorted(self.closes)
        self.blanks, self._of_the_file = found.blanks, rows.doubts_of("fixings", name)
        self.breaks = [
            (before, day)
            for before, day in pairwise(self.days)
            if _is_far(self.closes[before], self.closes[day], day - before)
        ]

    def after(self, today: int) -> list[str]:
        """The notice of any closes that cannot be known yet."""
        if not (self.days and self.days[-1] > today):
            return []
        return [
            f"not used: fixings of {self.name} after the valuation date, to {iso(self.days[-1])}"
        ]

    def doubts(self, spot: float, today: int, since: float) -> list[str]:
        """For a trade that has read the closes `since` some day."""
        doubts = [
            f"the fixings of {self.name} go from {self.closes[before]:g} to {self.closes[day]:g} "
            f"on {iso(day)}"
            for before, day in self.breaks
            if since <= before and day <= today
        ][:1]
        doubts += self._of_the_file if since < today else []
        if place := bisect_right(self.days, today):
            last = self.days[place - 1]
            if _is_far(self.closes[last], spot, today - last):
                close = f"the fixing of {self.name} on {iso(last)} is {self.closes[last]:g}"
                doubts.append(f"{close}, far from its spot of {spot:g}")
        return doubts


@final
class History(Closes):
    """The `prices` as one row reads them. It notes the `earliest` day that was used.

    A `stand_in` is a day and a price, which takes the place of every close after that day.
    """

    is_whole = False

    def __init__(self, prices: Prices, calendar: str | None, stand_in: tuple[float, float]) -> None:
        self._prices, self._calendar, self.earliest = prices, calendar, math.inf
        self._stand_in = stand_in

    def get(self, day: int) -> float | None:
        if (close := self._prices.closes.get(day)) is not None:
            self.earliest = min(self.earliest, day)
        return self._stand_in[1] if close and day > self._stand_in[0] else close

    def lacks(self, day: int) -> MissingFixing:
        unread = self._prices.faults.get(day) or self._prices.faults.get(ANY_DAY)
        missing = f"the fixing of {self._prices.name} on {iso(day)} is missing"
        return MissingFixing(f"{missing}; {unread}" if unread else missing)

    def gap(self, first: float, last: float) -> str | None:
        prices, calendar = self._prices, self.calendar()
        for day in sorted({*prices.faults, *prices.blanks} - prices.closes.keys()):
            if day == ANY_DAY:
                return str(prices.faults[day])
            if first <= day <= last and not (calendar and calendar.isHoliday(ql.Date(int(day)))):
                return str(self.lacks(int(day)))
        return None

    def calendar(self) -> Any:
        return self._calendar and calendar_named(self._calendar)
