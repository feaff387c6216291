"""The interfaces of engines that price whole columns of a book."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from ..numerics import Array
from .engine import PricingEngine
from .method import C, G, M


@final
@dataclass(frozen=True, kw_only=True)
class LookbackColumns:
    """European lookbacks watched from now to expiry, as arrays that broadcast together.

    `floating` is 1 or 0 and `side` is +1 or -1. `strike` is the multiplier of a floating contract.
    `level` is the furthest of the spot, the recorded extremum and a fixed strike.
    """

    floating: Any
    side: Any
    spot: Any
    level: Any
    strike: Any
    expiry: Any
    rate: Any
    dividend: Any
    sigma: Any


class ColumnEngine(PricingEngine[C, M, G]):
    """An engine that also prices whole columns, which `price_book` then uses."""

    @abstractmethod
    def solve_columns(self, columns: LookbackColumns, greeks: bool) -> dict[str, Array]:
        """Return `npv`, `error_estimate` and, if asked, the six Greeks."""


@final
@dataclass(frozen=True, kw_only=True)
class FixingColumns:
    """European options of one kind under constant Black-Scholes, with `count` equally spaced
    fixings of which the last is at expiry. The arrays are equally long.

    `kind` is "floating", "fixed" or "asian", and `side` is +1 or -1. `strike` is 0 for a floating
    one. `record` is the extremum, or NaN if there is none; or the sum of `past_count` fixings.
    """

    kind: str
    side: int
    count: int
    spot: Array
    strike: Array
    record: Array
    past_count: Array
    expiry: Array
    rate: Array
    dividend: Array
    sigma: Array


class FixingColumnEngine(PricingEngine[C, M, G]):
    """An engine that prices a book's plainest discrete rows without an object for each."""

    @abstractmethod
    def solve_fixing_columns(self, columns: FixingColumns, greeks: bool) -> dict[str, Array]:
        """Return `npv`, `error_estimate` and, if asked, the six Greeks. A row whose estimate is
        NaN or beyond the tolerance is then priced by `solve`."""


def columns_in_bounds(
    columns: LookbackColumns | FixingColumns, solved: dict[str, Array], tolerance: float
) -> Array:
    """Which rows are worth what their records have locked in, and as puts no more than a strike."""
    c, slack = columns, np.fmax(solved["error_estimate"], tolerance * columns.spot)
    discount = np.exp(-c.rate * c.expiry)
    stock = c.spot * np.exp(-c.dividend * c.expiry)
    if isinstance(c, LookbackColumns):
        strike, level = c.strike * np.where(c.floating, stock, discount), c.level
    else:
        strike = stock if c.kind == "floating" else c.strike * discount
        level = np.nan if c.kind == "asian" else c.record
    least, npv = np.fmax(c.side * (discount * level - strike), 0.0), solved["npv"]
    return (npv >= least - slack) & ((c.side > 0) | (npv <= strike + slack))
