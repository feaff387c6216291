"""The past of an average over fixings: a stated total, and the closes that it leaves out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...errors import InputError
from ..instruments.terms import FixingDates
from ..markets.dates import AsOf, iso

# A stated mean that is further than this share from that of the closes is no rounding of it.
_ROUNDED = 1e-3


class Total(NamedTuple):
    """A stated `sum` of prices, or of their logarithms, with a `weight` in all.

    It stands for the listed fixings on the days that it `covers`, and for any earlier ones.
    """

    sum: float = 0.0
    weight: float = 0
    covers: Sequence[int] = ()


class Mean(NamedTuple):
    """An average's fields, as a frozen contract has them."""

    times: tuple[float, ...]
    weights: tuple[float, ...]
    past_sum: float
    past_count: float


def mean_as_of(
    timeline: AsOf,
    fixings: FixingDates,
    weights: Mapping[int, float],
    stated: Total,
    remedy: str,
    geometric: bool = False,
) -> Mean:
    """`weights` are by day. The `remedy` is for a past fixing that has no value."""
    past, ahead = fixings.divided(timeline)
    if stated.covers and stated.covers[-1] not in past:
        raise InputError("runningAccumulator includes fixings after the evaluation date")
    scale = math.log if geometric else float
    counts = fixings.counts
    covered = Counter(stated.covers)
    shares = {day: weights[day] * (1 - covered[day] / counts[day]) for day in past}
    shares = {day: share for day, share in shares.items() if share}
    values = fixings.values({day: fixings.stored(day) for day in shares}, remedy)
    total = stated.sum + sum(share * scale(x) for share, x in zip(shares.values(), values))
    count = stated.weight + sum(shares.values())
    if geometric and count:
        total = count * math.exp(total / count)
    timeline.notes += _doubts(fixings, weights, stated, geometric)
    if weights is not counts:
        ahead = fixings.by_time(timeline, fixings.days[len(past) :], weights)
    return Mean(tuple(ahead), tuple(ahead.values()), total, count)


def _doubts(
    fixings: FixingDates, weights: Mapping[int, float], stated: Total, geometric: bool
) -> tuple[str, ...]:
    """Hold a stated total against the closes that it stands for."""
    if not stated.covers:
        return ()
    shares = [weights[day] / fixings.counts[day] for day in stated.covers]
    if not math.isclose(listed := sum(shares), stated.weight, rel_tol=_ROUNDED):
        return (
            f"the stated past has a count or weight of {stated.weight:g}, but the listed fixings "
            f"up to {iso(stated.covers[-1])} have {listed:g}",
        )
    if not fixings.closes:
        return ()
    try:
        closes = [fixings.closes.on(day) for day in stated.covers]
    except InputError:  # the total takes their place
        return ()
    scale, unscale = (math.log, math.exp) if geometric else (float, float)
    theirs = unscale(sum(share * scale(x) for share, x in zip(shares, closes)) / stated.weight)
    if math.isclose(ours := unscale(stated.sum / stated.weight), theirs, rel_tol=_ROUNDED):
        return ()
    return (
        f"the stated past has a mean of {ours:g}, which is used; the closes up to "
        f"{iso(stated.covers[-1])} have one of {theirs:g}",
    )
