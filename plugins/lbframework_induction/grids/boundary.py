"""Finding where exercise begins, as the walk goes by."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from lbframework.contracts import PathOption
from lbframework.exercise_regions import ExerciseRegion
from lbframework.models import Model
from lbframework.numerics import Array

from .layouts import Grid, Layout

ON_THE_FLOOR = 1e-11
"""A price this close to the floor, as a share of the level, is on it."""
# The boundary is reported for levels within this many deviations of the spot.
_LEVELS_SHOWN = 2.0


@final
class Boundary:
    """Before the first observation it is known only for an extremum on record."""

    def __init__(self, layout: Layout) -> None:
        self._levels = layout.levels[:, 0]
        self._spots: dict[float, Array] = {}

    def note(self, time: float, values: Array, gain: Array, grid: Grid) -> None:
        """For each level, the price midway into the first cell at whose far end exercise pays.

        A second layer at the same time is one that waits.
        """
        if grid.levels is None or grid.levels[0, 0] != self._levels[0] or time in self._spots:
            return
        # The ends do not diffuse, and say nothing.
        first = max(grid.reflection.node if grid.reflection else 0, 1)
        least = ON_THE_FLOOR * grid.levels
        exercised = ((values - gain <= least) & (gain > least))[:, first:-1]
        cells, rows = exercised.argmax(axis=1) + first, np.arange(len(exercised))
        rows = rows % len(grid.prices)
        middles = np.sqrt(grid.prices[rows, cells - 1] * grid.prices[rows, cells])
        spots = self._spots[time] = np.full(len(self._levels), np.nan)
        spots[: len(rows)] = np.where(exercised.any(axis=1), middles, np.nan)

    def region(self, option: PathOption, model: Model) -> ExerciseRegion:
        levels, times = self._levels, np.array(sorted(self._spots))
        spots = np.reshape([self._spots[time] for time in times], (-1, len(levels)))
        deviation = model.volatility(option.expiry) * math.sqrt(option.expiry)
        if len(levels) == 1:  # it stands for all
            ratios, record = np.column_stack([times, levels / spots]), option.record or model.spot
            return ExerciseRegion.of_ratios(ratios, record, deviation, -option.side)
        distances = np.abs(np.log(levels / model.spot))
        shown = distances <= distances.min() + _LEVELS_SHOWN * deviation
        return ExerciseRegion(times, levels[shown], spots[:, shown], -option.side)
