"""Barriers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, final

from .. import checks
from ..errors import InputError
from .events import earlier
from .extrema import Extremum
from .features import BARRIER_DATES, REBATE
from .monitoring import Fixings, Window
from .statistics import Kink

BARRIER_TYPES = ("down_out", "up_out", "down_in", "up_in")


@final
@dataclass(frozen=True, kw_only=True)
class Barrier:
    """A barrier that is watched continuously from now to `end`, or at `times` alone.

    The `rebate` is paid with the option, if that was knocked out or never knocked in.
    """

    barrier_type: str
    level: float
    end: float = math.inf
    times: tuple[float, ...] | None = None
    rebate: float = 0.0

    def __post_init__(self) -> None:
        checks.one_of("barrier_type", self.barrier_type, BARRIER_TYPES)
        checks.positive("barrier", self.level)
        checks.non_negative("rebate", self.rebate)
        if self.times is not None:
            times = checks.schedule("barrier_times", self.times, math.inf)
            object.__setattr__(self, "times", times)
            object.__setattr__(self, "end", max(times, default=0.0))
        elif self.end == math.inf:
            raise InputError("a barrier needs an end, or times")
        checks.non_negative("barrier_end", self.end)

    @property
    def side(self) -> int:
        """+1 for a barrier above the spot, -1 for one below."""
        return 1 if self.barrier_type.startswith("up") else -1

    @property
    def knocks_out(self) -> bool:
        """Whether touching it ends the contract, rather than starts it."""
        return self.barrier_type.endswith("out")

    @property
    def features(self) -> tuple[str, ...]:
        """What an engine must understand of it."""
        watch = "barrier" if self.times is None else BARRIER_DATES
        return (watch, REBATE) if self.rebate else (watch,)

    @property
    def events(self) -> tuple[float, ...]:
        """Its `times`, or the end of its watch."""
        return self.times or (self.end,)

    def touched(self, price: Any) -> Any:
        """Whether a price, or each of an array, is at or beyond it."""
        return self.side * (price - self.level) >= 0

    @property
    def sees_today(self) -> bool:
        """Whether today's spot can touch it."""
        return self.times is None or self.times[:1] == (0.0,)

    def observed(self, spot: float) -> Barrier | None:
        """What is left of it once today's spot is seen; None if the option is sure to pay."""
        if self.sees_today and self.touched(spot):
            return self if self.knocks_out else None
        if self.end == 0 and self.knocks_out:
            return None
        return replace(self, times=self.times[1:]) if self.times and self.sees_today else self

    def has_barred(self, spot: float) -> bool:
        """Whether an `observed` barrier has knocked out, or can no longer knock in."""
        return self.end == 0 or (self.sees_today and bool(self.touched(spot)))

    def advanced(self, dt: float) -> Barrier:
        """The same barrier `dt` years later."""
        times = self.times and tuple(earlier(t, dt) for t in self.times)
        return replace(self, end=earlier(self.end, dt), times=times)

    @property
    def opposite(self) -> Barrier:
        """The barrier, with no rebate, that lets an option pay just where this one does not."""
        name = ("up" if self.side > 0 else "down") + ("_in" if self.knocks_out else "_out")
        return replace(self, barrier_type=name, rebate=0.0)

    @property
    def once_touched(self) -> Barrier | None:
        """What stands for it after a touch in the past: none, or a knock-in with no date left."""
        return replace(self, barrier_type="up_in", times=()) if self.knocks_out else None

    @property
    def statistic(self) -> Extremum:
        """The furthest price towards it that is seen."""
        if self.times is None:
            return Extremum(side=self.side, monitoring=Window(0.0, self.end))
        short = self.level / 2**self.side
        return Extremum(side=self.side, monitoring=Fixings(self.times), record=short)

    def pays(self, payoff: Any, furthest: Any) -> Any:
        """What is paid in place of `payoff`, given the value of `statistic`."""
        alive = self.touched(furthest) != self.knocks_out
        return alive * payoff + (1 - alive) * self.rebate

    @property
    def kinks(self) -> tuple[Kink, ...]:
        """Its level, if the price bends there today."""
        return (Kink(self.level, self.side, barrier=True),) if self.times is None else ()
