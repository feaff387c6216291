"""A lookback or an Asian on one grid: its columns, its walk, and its price at the spot."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import final

import numpy as np

from lbframework import Asian, Lookback, PayoffLookback, UnsupportedError
from lbframework.exercise_regions import ExerciseRegion
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.interpolation import lagrange
from lbframework.numerics.obstacle import premium_near_exercise, smoothed_maximum

from ..walk import Exercise, Knock, Stage, roll_back
from .axes import ORDER, Axis
from .boundary import ON_THE_FLOOR, Boundary
from .layouts import AverageLayout, ExtremumLayout, Grid, Layout
from .planning import ON_THE_BARRIER, first_level
from .plans import Plan

# A barrier among the last so many levels is out of reach.
_SPARE_LEVELS = 4
# The least nodes from which a second derivative can be read.
_FOR_GAMMA = 3

Payoff = Callable[[Array, Array], Array]
"""From the final price and the statistic."""


@final
class Induction:
    """It is the walk's `Columns`: one for each level of the statistic. A user's `function` takes
    the place of the option's payoff."""

    def __init__(
        self,
        option: Lookback | Asian,
        model: Model,
        plan: Plan,
        refinement: int,
        function: PayoffLookback | None = None,
    ) -> None:
        self._option = option
        self._model = model
        self._outline = plan.outline
        self._function = function
        self._layout = _layout(option, model.spot, plan, refinement)
        self._propagator = plan.propagator(model, self._layout, refinement, self._note_boundary)
        self._exercise = Exercise(option, self._just_after, self._propagator.maximum)
        self._boundary = Boundary(self._layout)
        statistic = option.statistics[1]
        self._window = statistic.events if statistic.watched_sides else ()
        self._observations = self._window[:1] or statistic.fixings

    def run(self) -> Array:
        """The price of holding the option, with its delta, gamma and theta; NaN if unknown."""
        option, discount = self._option, self._model.discount
        rebate = option.barrier.rebate * discount(option.expiry) if option.barrier else 0.0
        knock = option.barrier and Knock(option.barrier, lambda time: rebate / discount(time))
        layers = roll_back(self._outline.schedule, self, self._propagator, knock, self._exercise)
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

    def _just_after(self, stage: Grid, time: float) -> Stage:
        index = self._observation(stage, time)
        return stage if index is None else self._layout.just_after(index)

    def terminal(self, stage: Grid, time: float) -> Array:
        """A fixed strike's last event may come before expiry, when its payoff is known."""
        option, layout = self._option, self._layout
        worth = 1.0 if option.floating else option.best_discount(self._model, time)
        if self._function:
            payoff = self._sampled_across_levels(self._function, stage, time)
        elif layout.price_axis.is_even or layout.price_axis.kinked:  # the steps are of high order
            payoff = self._sampled(option.payoff, stage, time)
        else:
            payoff = smoothed_maximum(self._exercise.gain(self._just_after(stage, time)), 0.0)
        return np.tile(worth * payoff, (len(self._propagator.states), 1, 1))

    def _sampled(self, payoff: Payoff, stage: Grid, time: float) -> Array:
        axis, index = self._layout.price_axis, self._observation(stage, time)

        def at(ratios: Array) -> Array:
            prices, levels = stage.prices[:, [axis.below]] * ratios, stage.levels
            if index is not None:
                levels = self._layout.including(levels, prices, index)
            assert levels is not None
            return payoff(prices, levels) + 0 * prices

        return axis.sampled(at)

    def _sampled_across_levels(self, function: PayoffLookback, stage: Grid, time: float) -> Array:
        """A user's function may jump with the level too. At the first level paths stay, and it
        counts as it is."""
        layout, payoff = self._layout, function.payoff
        values = self._sampled(payoff, stage, time)
        if len(values) == 1 or not isinstance(layout.level_axis, Axis):
            return values

        def at(ratios: Array) -> Array:
            parts = np.array_split(layout.base * ratios[:, None], len(ratios) // len(values))
            grids = (Grid(x * layout.price_axis.prices, x, stage.reflection) for x in parts)
            return np.vstack([self._sampled(payoff, grid, time) for grid in grids]).T

        breaks = [price / layout.base for price in function.breakpoints]
        return np.vstack([values[:1], layout.level_axis.sampled(at, breaks).T[1:]])

    def at_fixing(self, values: Array, stage: Grid, time: float, walled: bool) -> Array:
        bermudan = self._option.exercise and time in (self._option.exercise.times or ())
        if bermudan and (after := self.stage(time)).levels is not None:
            self._note_boundary(time, values, self._exercise.gain(after), after)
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
        reached = (distances >= -self._outline.depth) & (np.abs(distances) < 1)
        shares = layout.price_axis.below_zero
        reached[: len(shares)] &= shares == 1  # around the kink, only sums are right
        return float(np.abs(found - true)[reached].max(initial=0.0))

    def _at_the_spot(self, values: Array, grid: Grid, floor: Array | None) -> Array:
        axis, spot, today = self._layout.price_axis, self._model.spot, self._propagator.states.today
        nodes, rate = self._propagator.smooth_nodes(grid), self._propagator.time_derivative
        y = axis.sign * math.log(spot / grid.prices[0, axis.below])
        position, row = axis.position(y) - nodes.start, today(values[:, 0, nodes])
        if len(row) < _FOR_GAMMA:
            raise UnsupportedError("the grid has no room between the record and the barrier")
        stencils = [
            lagrange(np.array([position]), len(row), min(ORDER, len(row)), n) for n in range(3)
        ]
        near, weights = stencils[0][0][0], np.vstack([each for _, each in stencils])
        found, at_once = weights @ row[near], np.zeros(4)
        theta = math.nan if rate is None else weights[0] @ today(rate[:, 0, nodes])[near]
        if floor is not None and rate is not None and len(row) >= ORDER:
            excess = row - floor[0, nodes]
            premium = premium_near_exercise(excess, excess <= ON_THE_FLOOR * spot, position)
            if premium is not None:
                found, at_once = premium, np.append(self._option.exercised(spot), 0.0)
        value, slope = found[0], found[1] * axis.density(y) * axis.sign
        bend = found[2] * axis.density(y) ** 2 + found[1] * axis.bend(y)
        return at_once + np.array([value, slope / spot, (bend - slope) / spot**2, theta])

    def _note_boundary(self, time: float, values: Array, gain: Array, grid: Grid) -> None:
        self._boundary.note(time, self._propagator.states.today(values), gain, grid)

    @property
    def region(self) -> ExerciseRegion:
        """After `run`."""
        return self._boundary.region(self._option, self._model)


def _layout(option: Lookback | Asian, spot: float, plan: Plan, refinement: int) -> Layout:
    prices, levels = plan.axes(refinement)
    if isinstance(option, Asian):
        assert isinstance(levels, Axis)
        return AverageLayout(prices, levels, option.mean, spot)
    base, barrier = first_level(option, spot, plan.outline.depth), option.barrier
    untouched = None
    if barrier and isinstance(levels, Axis):
        wall = option.side * math.log(barrier.level / base)
        if ON_THE_BARRIER < wall < levels.nodes[-_SPARE_LEVELS]:
            levels = levels.through(wall)
            node, same_side = round(levels.position(wall)), barrier.side == option.side
            untouched = range(node + 1) if same_side else range(node, len(levels.nodes))
    return ExtremumLayout(prices, levels, base, option.extremum, untouched)
