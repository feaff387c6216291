"""What happens on a contract's dates."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple


class Event(NamedTuple):
    """A time at which something is observed, opens, closes or is paid.

    Going forwards, a `fixing` comes first and Bermudan `exercise` after it.
    """

    time: float
    fixing: bool = False
    exercise: bool = False


def in_order(
    times: Iterable[float], fixings: Iterable[float], exercises: Iterable[float] = ()
) -> tuple[Event, ...]:
    """One event for each of the distinct `times` after today."""
    fixed, exercisable = set(fixings), set(exercises)
    return tuple(Event(t, t in fixed, t in exercisable) for t in sorted(set(times)) if t > 0)


def earlier(time: float, dt: float) -> float:
    """`time` as seen `dt` years later."""
    return max(time - dt, 0.0)
