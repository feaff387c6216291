"""Barriers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, final

from .. import checks

BARRIER_TYPES = ("down_out", "up_out", "down_in", "up_in")


@final
@dataclass(frozen=True, kw_only=True)
class Barrier:
    """A barrier watched continuously from now to `end`, with no rebate."""

    barrier_type: str
    level: float
    end: float

    def __post_init__(self) -> None:
        checks.one_of("barrier_type", self.barrier_type, BARRIER_TYPES)
        checks.positive("barrier", self.level)
        checks.non_negative("barrier_end", self.end)

    @property
    def side(self) -> int:
        """+1 for a barrier above the spot, -1 for one below."""
        return 1 if self.barrier_type.startswith("up") else -1

    @property
    def knocks_out(self) -> bool:
        """Whether touching it ends the contract, rather than starts it."""
        return self.barrier_type.endswith("out")

    def touched(self, price: Any) -> Any:
        """Whether a price, or each of an array, is at or beyond it."""
        return self.side * (price - self.level) >= 0
