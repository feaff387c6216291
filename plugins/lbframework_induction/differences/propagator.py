"""Finite differences as the walk's `Propagator`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import final

import numpy as np

from lbframework import Barrier
from lbframework.models import Model
from lbframework.models.ex_dates import Dividend
from lbframework.numerics import Array
from lbframework.numerics.obstacle import smoothed_maximum

from ..grids.layouts import Grid
from ..grids.plans import Watcher
from ..walk import Layers, Period
from .dynamics import Dynamics
from .stepping import AlternatingDirections, RungeKutta, Stepper
from .walls import Wall

# The explicit part of a step is stable up to this mean number of jumps.
_MOST_JUMPS_IN_A_STEP = 1.2
# Points to a cell at which a dividend's effect is sampled, so that its kinks hardly show.
_SAMPLES = 8


@final
class Differences:
    """Steps between the `times` of each period, by its end. A `watcher` sees each with a floor."""

    _stepper: Stepper
    """That of the last period."""

    def __init__(
        self,
        model: Model,
        dynamics: Dynamics,
        american: bool,
        times: Mapping[float, list[float]],
        watcher: Watcher | None,
    ) -> None:
        self.dynamics = dynamics
        self._axis = dynamics.axis
        self._times = times
        self._watcher = watcher
        self._american, horizon = american, max(times)
        self.states = self.dynamics.states
        self._both_ends = self._american and _may_pay_between_two_spots(model, horizon)

    def back(self, layers: Layers, stage: Grid, period: Period) -> Layers:
        scheme = AlternatingDirections if self.dynamics.has_variance else RungeKutta
        stepper = self._stepper = scheme(self.dynamics, stage, period, self._both_ends)
        values = stepper.walled(np.stack(layers), period.end)
        for start, end in self._steps(period):
            values = stepper.step(values, start, end)
            if self._watcher and period.floor is not None:
                self._watcher(start, values[0], period.floor, stage)
        return list(stepper.filled(values))

    def _steps(self, period: Period) -> Iterator[tuple[float, float]]:
        """The plan's, cut wherever jumps would make one unstable."""
        jumps = self.dynamics.jumps
        rate = -jumps.generator.diagonal().min() if jumps else 0.0
        for end, start in itertools.pairwise(self._times[period.end]):
            parts = max(math.ceil(rate * (end - start) / _MOST_JUMPS_IN_A_STEP), 1)
            edges = np.linspace(end, start, parts + 1).tolist() if parts > 1 else [end, start]
            yield from zip(edges[1:], edges)

    def drop(self, values: Array, stage: Grid, dividend: Dividend) -> Array:
        """Linear interpolation, averaged over each node's hat so that its error is regular."""
        axis, fine = self._axis, self._axis.refined(_SAMPLES)
        units = stage.prices[:, [axis.below]]
        after = dividend.after(units * fine.prices) / units
        left = np.searchsorted(axis.sign * axis.prices[1:-1], axis.sign * after)
        share = (after - axis.prices[left]) / np.diff(axis.prices)[left]
        low, high = (np.take_along_axis(values, left[None] + n, axis=-1) for n in (0, 1))
        sampled = low + share * (high - low)
        hat = (_SAMPLES - np.abs(np.arange(1 - _SAMPLES, _SAMPLES))) / _SAMPLES**2
        windows = np.lib.stride_tricks.sliding_window_view(sampled[..., 1:-1], len(hat), axis=-1)
        inner = windows[..., ::_SAMPLES, :] @ hat
        return np.concatenate([sampled[..., :1], inner, sampled[..., -1:]], axis=-1)

    def untouched(self, stage: Grid, barrier: Barrier) -> Array:
        wall = Wall(barrier, self.dynamics.axis, stage.prices)
        if barrier.times is None:
            return ~wall.touched
        # A floor would cut off an overshoot, and leave an error of first order.
        return wall.linear_share if self._american else wall.cubic_share

    def maximum(self, first: Array, second: Array) -> Array:
        return smoothed_maximum(first, second)

    def smooth_nodes(self, grid: Grid) -> slice:
        """They are neither beyond a reflecting edge nor beyond a wall."""
        smooth = np.ones(grid.prices.shape[1], dtype=bool)
        smooth[: grid.reflection.node if grid.reflection else 0] = False
        if wall := self._stepper.wall:
            smooth &= ~wall.touched[0]
        (nodes,) = np.nonzero(smooth)
        return slice(nodes[0], nodes[-1] + 1) if nodes.size else slice(0, 0)

    @property
    def time_derivative(self) -> Array:
        return self._stepper.rate[-1]


def _may_pay_between_two_spots(model: Model, horizon: float) -> bool:
    """Whether exercise may: so it does with dividends, or a negative rate or yield."""
    times = np.linspace(0.0, horizon, 33)
    interest = -np.diff(np.log([model.discount(t) for t in times]))
    least = min(interest.min(), (interest - np.diff(model.carry(times))).min())
    return bool(least < -1e-14 or model.dated_dividends)
