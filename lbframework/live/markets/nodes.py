"""A live surface's volatilities at the nodes of buckets."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import QuantLib as ql

from ...models.nodes import Nodes
from ...numerics import Array
from .term_structures import VolatilityReader

# How far beyond its last strikes a surface is read, to see whether it goes on.
_BEYOND = (0.98, 1.02)


def volatilities_at(
    reader: VolatilityReader, today: int, days: Sequence[int], times: Array, strikes: Array
) -> Array:
    """A row for each of the `days`, at those `times`. Where the surface fails, it has NaN."""
    found = np.full((len(days), len(strikes)), math.nan)
    for row, day, time in zip(found, days, times.tolist()):
        variance = reader.totals(today, ql.Date(day))
        for place, strike in enumerate(strikes.tolist()):
            try:
                row[place] = math.sqrt(variance(reader.nearest(strike)) / time)
            except (RuntimeError, ValueError):
                continue
    return found


def nodes_on(
    reader: VolatilityReader | None, today: int, days: Sequence[int], times: Array, strikes: Array
) -> Nodes:
    """The volatilities only weigh one node against the next. So where there is none, as beyond the
    surface's last date, that of the date before will do."""
    if reader is None:
        return Nodes(times, strikes, np.ones((len(days), len(strikes))))
    found = volatilities_at(reader, today, days, times, strikes)
    ends, own = strikes[[0, -1]], (reader.handle.minStrike(), reader.handle.maxStrike())
    beyond = volatilities_at(reader, today, days, times, ends * _BEYOND)
    low, high = np.isclose(ends, own) & (np.abs(beyond - found[:, [0, -1]]) > 1e-12).any(axis=0)
    before = np.full(len(strikes), found[found > 0].mean() if (found > 0).any() else 1.0)
    for row in found:
        before = row[:] = np.where(row > 0, row, before)
    return Nodes(times, strikes, found, (bool(low), bool(high)))
