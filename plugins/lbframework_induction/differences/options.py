"""A lookback or an Asian on one grid: its columns, its walk, and its price at the spot."""

from __future__ import annotations

import math
from bisect import bisect_right
from typing import final

import numpy as np

from lbframework import Asian, Lookback, UnsupportedError
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.interpolation import lagrange
from lbframework.numerics.obstacle import premium_near_exercise, smoothed_maximum

from ..walk import Exercise, Knock, roll_back
from .boundary import ON_THE_FLOOR, ExerciseRegion, first_exercised
from .layouts import ExtremumLayout, Grid
from .planning import Plan
from .propagator import Differences

_ORDER = 6
# The boundary is reported for levels within this many deviations of the spot.
_LEVELS_SHOWN = 2.0


@final
class Induction:
    """It is the walk's `Columns`: one for each level of the statistic."""

    def __init__(self, option: Lookback | Asian, model: Model, plan: Plan, refinement: int) -> None:
        self._option, self._model, self._plan = option, model, plan
        self._layout = plan.layout(option, model.spot, refinement)
        self._differences = Differences(model, plan, self._layout, refinement, self._record)
        self._exercise = Exercise(option, self._statistic_after)
        statistic = option.statistics[1]
        self._window = statistic.events if statistic.watched_sides else ()
        self._observations = self._window[:1] or statistic.fixings
        self._boundary: dict[float, Array] = {}

    def run(self) -> Array:
        """The price of holding the option, with its delta, gamma and theta."""
        option, discount = self._option, self._model.discount
        rebate = option.barrier.rebate * discount(option.expiry) if option.barrier else 0.0
        knock = option.barrier and Knock(option.barrier, lambda time: rebate / discount(time))
        layers = roll_back(self._plan.schedule, self, self._differences, knock, self._exercise)
        grid = self.stage(0.0)
        floor = self._exercise.floor(grid, 0.0) if len(layers) == 1 else None
        return self._at_the_spot(layers[-1], grid, floor)

    def stage(self, start: float) -> Grid:
        watching = bool(self._window) and start < self._window[1]
        return self._layout.stage(bisect_right(self._observations, start), watching)

    def _observation(self, stage: Grid, time: float) -> int | None:
        """The index of that at `time`. In a continuous watch, every instant is a later one."""
        if stage.reflection:
            return 1
        index = bisect_right(self._observations, time) - 1
        return index if index >= 0 and self._observations[index] == time else None

    def _statistic_after(self, stage: Grid, time: float) -> Array | None:
        index = self._observation(stage, time)
        return stage.levels if index is None else self._layout.updated(index)

    def terminal(self, stage: Grid, time: float) -> Array:
        """A fixed strike's last event may come before expiry, when its payoff is known."""
        option, levels = self._option, self._statistic_after(stage, time)
        assert levels is not None
        worth = 1.0 if option.floating else option.best_discount(self._model, time)
        payoff = smoothed_maximum(worth * self._exercise.gain(stage.prices, levels), 0.0)
        return np.tile(payoff, (len(self._differences.dynamics.states), 1, 1))

    def at_fixing(self, values: Array, stage: Grid, time: float, walled: bool) -> Array:
        bermudan = self._option.exercise and time in (self._option.exercise.times or ())
        if bermudan and (after := self.stage(time)).levels is not None:
            self._record(time, values, self._exercise.gain(after.prices, after.levels), after)
        index = self._observation(stage, time)
        return values if index is None else self._layout.before_observation(values, index, walled)

    def miss_of_the_record(self) -> float:
        """A control: the levels themselves go back through the first observation, as the values
        did, and must come out as the further of the price and the contract's own record."""
        layout, option = self._layout, self._option
        if not (isinstance(layout, ExtremumLayout) and isinstance(option, Lookback)):
            return 0.0  # a mean is interpolated, and needs no node
        side, level = option.side, option.level
        before, after = layout.stage(0), layout.stage(1)
        found = layout.before_observation((layout.levels + 0 * after.prices)[None], 0)[0, 0]
        prices = before.prices[0]
        true = side * np.maximum(side * prices, side * level) if level else prices
        # Short of the depth the plan has bounded the chance. Far beyond, rounding would count.
        distances = side * np.log(prices / self._model.spot)
        reached = (distances >= -self._plan.depth) & (np.abs(distances) < 1)
        return float(np.abs(found - true)[reached].max(initial=0.0))

    def _smooth_nodes(self, grid: Grid) -> slice:
        """Those of today's level that are neither beyond a reflecting edge nor beyond a wall."""
        smooth = np.ones(grid.prices.shape[1], dtype=bool)
        smooth[: grid.reflection.node if grid.reflection else 0] = False
        if wall := self._differences.stepper.wall:
            smooth &= ~wall.touched[0]
        (nodes,) = np.nonzero(smooth)
        return slice(nodes[0], nodes[-1] + 1) if nodes.size else slice(0, 0)

    def _at_the_spot(self, values: Array, grid: Grid, floor: Array | None) -> Array:
        axis, spot, today = self._layout.price_axis, self._model.spot, self._differences.today
        nodes = self._smooth_nodes(grid)
        y = axis.sign * math.log(spot / grid.prices[0, axis.below])
        position, row = axis.position(y) - nodes.start, today(values[:, 0, nodes])
        if len(row) < _ORDER:
            raise UnsupportedError("statistic_pde has no room between the record and the barrier")
        stencils = [lagrange(np.array([position]), len(row), _ORDER, n) for n in range(3)]
        found = np.array([weights[0] @ row[indices[0]] for indices, weights in stencils])
        rates = today(self._differences.stepper.rate[-1, :, 0, nodes])
        theta = stencils[0][1][0] @ rates[stencils[0][0][0]]
        at_once = np.zeros(4)
        if floor is not None:
            excess = row - floor[0, nodes]
            premium = premium_near_exercise(excess, excess <= ON_THE_FLOOR * spot, position)
            if premium is not None:
                found, at_once = premium, np.append(self._option.exercised(spot), 0.0)
        value, slope = found[0], found[1] * axis.density(y) * axis.sign
        bend = found[2] * axis.density(y) ** 2 + found[1] * axis.bend(y)
        return at_once + np.array([value, slope / spot, (bend - slope) / spot**2, theta])

    def _record(self, time: float, values: Array, gain: Array, grid: Grid) -> None:
        """Note where exercise begins. A second layer at the same time is one that waits."""
        levels = self._layout.levels
        if (
            grid.levels is not None
            and grid.levels[0, 0] == levels[0, 0]
            and time not in self._boundary
        ):
            live = slice(max(grid.reflection.node - 1, 0) if grid.reflection else 0, None)
            today = self._differences.today(values[:, :, live])
            spots = first_exercised(today, gain[:, live], grid.prices[:, live], grid.levels)
            self._boundary[time] = np.append(spots, np.full(len(levels) - len(spots), np.nan))

    @property
    def region(self) -> ExerciseRegion:
        """After `run`. Before the first observation it is known only for an extremum on record."""
        levels, expiry = self._layout.levels[:, 0], self._option.expiry
        distances = np.abs(np.log(levels / self._model.spot))
        width = _LEVELS_SHOWN * self._model.volatility(expiry) * math.sqrt(expiry)
        shown, times = distances <= distances.min() + width, sorted(self._boundary)
        spots = np.reshape([self._boundary[time] for time in times], (-1, len(levels)))
        return ExerciseRegion(np.array(times), levels[shown], spots[:, shown], -self._option.side)
