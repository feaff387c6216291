"""What happens on a contract's dates."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..models.ex_dates import Dividend, Dividends
from ..numerics import Array


class Event(NamedTuple):
    """A time at which something is observed, opens, closes or is paid.

    Going forwards, a `dividend` comes first, then the `fixing` and the look at a `barrier`, and
    Bermudan `exercise` last.
    """

    time: float
    fixing: bool = False
    exercise: bool = False
    barrier: bool = False
    dividend: Dividend | None = None


def in_order(
    times: Iterable[float],
    fixings: Iterable[float],
    exercises: Iterable[float] = (),
    barriers: Iterable[float] = (),
) -> tuple[Event, ...]:
    """One event for each of the distinct `times` after today."""
    kinds = set(fixings), set(exercises), set(barriers)
    return tuple(
        Event(t, t in kinds[0], t in kinds[1], t in kinds[2]) for t in sorted(set(times)) if t > 0
    )


def with_ex_dates(schedule: tuple[Event, ...], dividends: Dividends) -> tuple[Event, ...]:
    """The one list that a backward method walks: a contract's events and a model's dividends."""
    if not dividends:
        return schedule
    events = {event.time: event for event in schedule}
    for dividend in dividends.aligned(events).until(schedule[-1].time):
        event = events.get(dividend.time, Event(dividend.time))
        events[dividend.time] = event._replace(dividend=dividend)
    return tuple(events[time] for time in sorted(events))


def aligned(times: Iterable[float], dates: Array) -> list[float]:
    """`times`, with each that misses one of the sorted `dates` by rounding alone moved onto it."""
    given = np.array(tuple(times))
    nearest = dates[np.searchsorted((dates[1:] + dates[:-1]) / 2, given)]
    return np.where(np.abs(given - nearest) <= 1e-12 * nearest, nearest, given).tolist()


def earlier(time: float, dt: float) -> float:
    """`time` as seen `dt` years later."""
    return max(time - dt, 0.0)
