"""Finite differences as the walk's `Propagator`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import final

import numpy as np

from lbframework import Barrier
from lbframework.models import Model
from lbframework.models.ex_dates import Dividend
from lbframework.numerics import Array

from ..walk import Layers, Period
from .dynamics import Dynamics
from .layouts import Grid, Layout
from .planning import Plan
from .stepping import AlternatingDirections, RungeKutta, Stepper
from .walls import Wall

# The explicit part of a step is stable up to this mean number of jumps.
_MOST_JUMPS_IN_A_STEP = 1.2

Watcher = Callable[[float, Array, Array, Grid], None]
"""Is shown the time, the values, what exercise pays, and their grid."""


@final
class Differences:
    """The steps of a `plan` at one `refinement`. A `watcher` sees each that has a floor."""

    stepper: Stepper
    """That of the last period."""

    def __init__(
        self,
        model: Model,
        plan: Plan,
        layout: Layout,
        refinement: int,
        watcher: Watcher | None = None,
    ) -> None:
        self._plan, self._layout, self._refinement, self._watcher = (
            plan,
            layout,
            refinement,
            watcher,
        )
        self._periods = {event.time: index for index, event in enumerate(plan.schedule)}
        base, horizon = model.between_dividends, plan.schedule[-1].time
        self.dynamics = Dynamics(base, plan.capability, layout.price_axis, horizon, plan.basis)
        self._both_ends = plan.american and _may_pay_between_two_spots(model, horizon)

    def back(self, layers: Layers, stage: Grid, period: Period) -> Layers:
        scheme = AlternatingDirections if self.dynamics.has_variance else RungeKutta
        stepper = self.stepper = scheme(self.dynamics, stage, period, self._both_ends)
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
        times = self._plan.times(self._periods[period.end], self._refinement)
        for end, start in itertools.pairwise(times):
            parts = max(math.ceil(rate * (end - start) / _MOST_JUMPS_IN_A_STEP), 1)
            edges = np.linspace(end, start, parts + 1).tolist() if parts > 1 else [end, start]
            yield from zip(edges[1:], edges)

    def drop(self, values: Array, stage: Grid, dividend: Dividend) -> Array:
        return self._layout.before_dividend(values, stage, dividend)

    def untouched(self, stage: Grid, barrier: Barrier) -> Array:
        wall = Wall(barrier, self.dynamics.axis, stage.prices)
        if barrier.times is None:
            return ~wall.touched
        # A floor would cut off an overshoot, and leave an error of first order.
        return wall.linear_share if self._plan.american else wall.cubic_share

    def today(self, values: Array) -> Array:
        """The values in today's state."""
        return np.tensordot(self.dynamics.states.today, values, 1)


def _may_pay_between_two_spots(model: Model, horizon: float) -> bool:
    """Whether exercise may: so it does with dividends, or a negative rate or yield."""
    times = np.linspace(0.0, horizon, 33)
    interest = -np.diff(np.log([model.discount(t) for t in times]))
    least = min(interest.min(), (interest - np.diff(model.carry(times))).min())
    return bool(least < -1e-14 or model.dated_dividends)
