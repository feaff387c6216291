"""The interface of an engine that prices whole columns of closed forms."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, final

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
