"""A market's own quotes, where its surface is only a fit to them."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

from ...numerics import Array


@final
@dataclass(frozen=True, eq=False)
class Listed:
    """Black volatilities, in order of their `days` of expiry and their strikes.

    Those that are `firm` were stated as the market's volatilities, and each should be met.
    """

    days: Array
    strikes: Array
    bids: Array
    mids: Array
    asks: Array
    is_firm: bool = False

    def __getitem__(self, chosen: Any) -> Listed:
        arrays = self.days, self.strikes, self.bids, self.mids, self.asks
        days, strikes, bids, mids, asks = (array[chosen] for array in arrays)
        return Listed(days, strikes, bids, mids, asks, self.is_firm)

    def on(self, day: int) -> Listed:
        return self[self.days.searchsorted(day) : self.days.searchsorted(day, "right")]

    def days_for(self, last: int) -> list[int]:
        """Those on which a contract that ends on the `last` depends."""
        return self._expiries[: 1 + bisect_left(self._expiries, last)]

    @cached_property
    def _expiries(self) -> list[int]:
        return sorted(set(self.days.astype(int).tolist()))
