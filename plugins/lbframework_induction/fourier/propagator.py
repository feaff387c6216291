"""Fourier steps as the walk's `Propagator`.

A transform is a sum over the nodes. So wherever the values kink or jump, the nodes around get
quadrature weights, `cardinal_shares`, which make that sum an integral of high order. Those may
leave [0, 1], so near a kink only sums of the values are accurate.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import final

import numpy as np

from lbframework import Barrier
from lbframework.models.ex_dates import Dividend
from lbframework.numerics import Array
from lbframework.numerics.interpolation import cardinal_shares
from lbframework.numerics.obstacle import sharp_maximum

from ..grids.axes import Axis
from ..grids.layouts import Grid
from ..grids.plans import States, Watcher
from ..walk import Layers, Period
from .transforms import Step

MANY_DATES = 100
"""With more, each leaves a small kink, and the errors at those average out."""
# The exercise boundary is recorded about so many times in the life.
_TIMES_RECORDED = 50


@final
class FourierSteps:
    """While it has a floor, each period is cut into equal `substeps`, whose number goes by the time
    of its end. American exercise is the limit of exercise between them."""

    time_derivative = None

    def __init__(
        self,
        step: Step,
        states: States,
        axis: Axis,
        substeps: Mapping[float, int],
        watcher: Watcher | None,
    ) -> None:
        self._step, self.states, self._axis, self._substeps = step, states, axis, substeps
        self._watcher, self._next_recorded, self._horizon = watcher, math.inf, max(substeps)
        self._kinks_are_small = False
        self._shares = lru_cache(maxsize=2)(self._untouched)

    def back(self, layers: Layers, stage: Grid, period: Period) -> Layers:
        assert not (period.knock or stage.reflection), "nothing is watched within a step"
        self._kinks_are_small = period.floor is not None and len(self._substeps) > MANY_DATES
        count = 1 if period.floor is None else self._substeps[period.end]
        length = (period.end - period.start) / count
        ends = [*(period.end - n * length for n in range(count)), period.start]
        for end, start in itertools.pairwise(ends):
            layers = [self._step(values, start, end) for values in layers]
            if period.floor is not None:
                self._record_boundary(start, layers[0], period.floor, stage)
                if start > period.start:  # at the start, it is the walk's turn
                    layers[0] = self.maximum(layers[0], period.floor)
        return layers

    def _record_boundary(self, time: float, values: Array, floor: Array, stage: Grid) -> None:
        if self._watcher and (time <= self._next_recorded or not time):
            self._watcher(time, values, floor, stage)
            self._next_recorded = time - self._horizon / _TIMES_RECORDED

    def drop(self, values: Array, stage: Grid, dividend: Dividend) -> Array:
        return dropped(values, stage, self._axis, dividend, self._axis.prices)

    def untouched(self, stage: Grid, barrier: Barrier) -> Array:
        return self._shares(stage, barrier)

    def _untouched(self, stage: Grid, barrier: Barrier) -> Array:
        axis = self._axis
        places = axis.position(axis.sign * np.log(barrier.level / stage.prices[:, axis.below]))
        below = cardinal_shares(places, len(axis))
        return below if barrier.side == axis.sign else 1 - below

    def maximum(self, first: Array, second: Array) -> Array:
        return np.maximum(first, second) if self._kinks_are_small else sharp_maximum(first, second)

    def smooth_nodes(self, grid: Grid) -> slice:
        return slice(0, len(self._axis))


def dropped(values: Array, stage: Grid, axis: Axis, dividend: Dividend, ratios: Array) -> Array:
    """The values just before a `dividend`, by interpolation, at these `ratios` in each row."""
    units = stage.prices[:, [axis.below]]
    nodes, weights = axis.stencils(dividend.after(units * ratios) / units)
    rows = np.arange(values.shape[1])[:, None]
    moved = np.zeros((*values.shape[:2], len(ratios)))
    for k in range(nodes.shape[-1]):
        moved += values[:, rows, nodes[..., k]] * weights[..., k]
    return moved
