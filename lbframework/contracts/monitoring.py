"""When a price is watched: throughout a window, or on fixing dates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

from .. import checks
from ..errors import InputError
from .events import earlier


@final
@dataclass(frozen=True)
class Window:
    """Every instant from `start` to `end`, in years from today."""

    start: float
    end: float

    feature = "continuous"
    fixings = ()

    def __post_init__(self) -> None:
        checks.between("the window's start", self.start, 0.0, checks.finite("its end", self.end))

    @property
    def events(self) -> tuple[float, ...]:
        """The times at which it opens and closes."""
        return self.start, self.end

    @property
    def includes_today(self) -> bool:
        """Whether today's spot is seen."""
        return self.start == 0

    def after_today(self) -> Monitoring:
        """What is left once today's spot has been seen."""
        return self if self.end else Fixings(())

    def advanced(self, dt: float) -> Window:
        """The same window `dt` years later."""
        return Window(earlier(self.start, dt), earlier(self.end, dt))


@final
@dataclass(frozen=True)
class Fixings:
    """The increasing times of the `fixings` to come, in years from today. There may be none."""

    fixings: tuple[float, ...]

    feature = "discrete"

    def __post_init__(self) -> None:
        if self.fixings is None:
            raise InputError("there are no fixings: in a book, give fixing_count or fixing_times")
        object.__setattr__(self, "fixings", checks.schedule("fixings", self.fixings, math.inf))

    @property
    def events(self) -> tuple[float, ...]:
        """The fixings."""
        return self.fixings

    @property
    def includes_today(self) -> bool:
        """Whether today's spot is seen."""
        return self.fixings[:1] == (0.0,)

    def after_today(self) -> Fixings:
        """What is left once today's spot has been seen."""
        return Fixings(self.fixings[1:]) if self.includes_today else self

    def advanced(self, dt: float) -> Fixings:
        """The same fixings `dt` years later."""
        return Fixings(tuple(earlier(t, dt) for t in self.fixings))


Monitoring = Window | Fixings
