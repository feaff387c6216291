"""Exercise before expiry."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, final

from .. import checks
from ..numerics import Array
from .events import aligned, earlier


@final
@dataclass(frozen=True, kw_only=True)
class EarlyExercise:
    """American exercise from `start` on, or Bermudan exercise at `times` and at expiry."""

    start: float = 0.0
    times: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        checks.non_negative("exercise_from", self.start)
        if self.times is not None:
            object.__setattr__(
                self, "times", checks.schedule("exercise_times", self.times, math.inf)
            )

    @property
    def events(self) -> tuple[float, ...]:
        """When American exercise starts, or each Bermudan time."""
        return (self.start,) if self.times is None else self.times

    def allows(self, t: float) -> bool:
        """Whether `t` is a time for it."""
        return t >= self.start if self.times is None else t in self.times

    def aligned(self, dates: Array) -> EarlyExercise:
        """With each time that misses one of the sorted `dates` by rounding alone moved onto it.

        Otherwise rounding would decide whether exercise comes before that day's fixing or after.
        """
        times: Any = aligned(self.events, dates)
        return replace(self, start=times[0]) if self.times is None else replace(self, times=times)

    def advanced(self, dt: float) -> EarlyExercise:
        """The same rights `dt` years later."""
        if self.times is None:
            return EarlyExercise(start=earlier(self.start, dt))
        return EarlyExercise(times=tuple(earlier(t, dt) for t in self.times))
