"""Walking the schedule back from expiry on one grid."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_right
from typing import cast, final

import numpy as np

from lbframework import Asian, Lookback
from lbframework.contracts import Event
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.interpolation import lagrange
from lbframework.numerics.obstacle import larger, premium_near_exercise

from .boundary import ON_THE_FLOOR, ExerciseRegion, first_exercised
from .dynamics import Dynamics
from .layouts import ExtremumLayout, Stage
from .planning import Plan
from .stepping import Stepper

_ORDER = 6
# The boundary is reported for levels within this many deviations of the spot.
_LEVELS_SHOWN = 2.0


@final
class Induction:
    def __init__(
        self,
        contract: Lookback | Asian,
        model: Model,
        capability: type,
        plan: Plan,
        refinement: int,
    ) -> None:
        self._contract, self._model, self._plan = contract, model, plan
        self._refinement = refinement
        self._layout = plan.layout(contract, model.spot, refinement)
        self._dynamics = Dynamics(model.between_dividends, capability, self._layout.spots)
        statistic = contract.statistics[1]
        self._window = statistic.events if statistic.watched_sides else ()
        self._observations = self._window[:1] or statistic.fixings
        self._boundary: list[tuple[float, Array]] = []
        # With these, exercise may pay only between two spots.
        times = np.linspace(0.0, contract.expiry, 33)
        interest = -np.diff(np.log([model.discount(t) for t in times]))
        falling = min(interest.min(), (interest - np.diff(model.carry(times))).min()) < -1e-14
        self._both_ends = bool(falling or model.dated_dividends)

    def _stage(self, start: float) -> Stage:
        """The grid of the period that begins at `start`."""
        watching = bool(self._window) and start < self._window[1]
        return self._layout.stage(bisect_right(self._observations, start), watching)

    def _floor(self, stage: Stage, start: float) -> Array | None:
        """What American exercise pays in the period that begins at `start`, if it is allowed."""
        if stage.levels is None or not (self._plan.graded and self._contract.is_exercisable(start)):
            return None
        return self._gain(stage.prices, stage.levels)

    def _gain(self, prices: Array, levels: Array) -> Array:
        return self._contract.gain(prices, levels) + 0 * prices

    def run(self) -> Array:
        """The price of holding the option, with its delta, gamma and theta."""
        schedule, values = self._plan.schedule, None
        for period in reversed(range(len(schedule))):
            times = self._plan.times(period, self._refinement)
            stage = self._stage(times[-1])
            floor = self._floor(stage, times[-1])
            values = self._before(schedule[period], values, stage, floor)
            stepper = Stepper(self._dynamics, stage, floor, self._both_ends)
            for end, start in itertools.pairwise(times):
                values = stepper.step(values, start, end)
                if floor is not None:
                    self._record(start, values, floor, stage)
            if stage.reflection:
                values = stage.reflection.filled(values)
        assert values is not None
        return self._at_the_spot(values, stepper.rate, stage, floor)

    def _before(
        self, event: Event, values: Array | None, stage: Stage, floor: Array | None
    ) -> Array:
        """The values on `stage` just before `event`, from those after it; None at the horizon."""
        contract, layout, time = self._contract, self._layout, event.time
        index = bisect_right(self._observations, time) - 1
        observed = index >= 0 and self._observations[index] == time
        levels = layout.updated(index) if observed else stage.levels
        if stage.reflection:  # a price beyond the level has moved it
            levels = layout.updated(1)
        if values is None:
            assert levels is not None
            gain = self._gain(stage.prices, levels) * self._final_discount(time)
            values = np.tile(larger(gain, 0.0), (self._dynamics.regimes, 1, 1))
        else:
            if event.exercise and (after := self._stage(time)).levels is not None:
                self._record(time, values, self._gain(after.prices, after.levels), after)
            if observed or stage.reflection:
                values = layout.before_observation(values, index if observed else 1)
            if levels is not None and contract.is_exercisable(time):
                values = larger(values, self._gain(stage.prices, levels))
        if floor is not None and observed and contract.kind in Asian.KINDS:
            values = larger(values, floor)  # the mean may pay more before the fixing than after
        if event.dividend:
            values = layout.before_dividend(values, stage, event.dividend)
            values = values if floor is None else larger(values, floor)
        return values

    def miss_of_the_record(self) -> float:
        """A control: the levels themselves go back through the first observation, as the values
        did, and must come out as the further of the price and the contract's own record."""
        if not isinstance(
            self._layout, ExtremumLayout
        ):  # a mean is interpolated, and needs no node
            return 0.0
        layout, side, level = (
            self._layout,
            self._contract.side,
            cast(Lookback, self._contract).level,
        )
        before, after = layout.stage(0), layout.stage(1)
        found = layout.before_observation((layout.levels + 0 * after.prices)[None], 0)[0, 0]
        prices = before.prices[0]
        true = side * np.maximum(side * prices, side * level) if level else prices
        # Short of the depth the plan has bounded the chance. Far beyond, rounding would count.
        distances = side * np.log(prices / self._model.spot)
        reached = (distances >= -self._plan.depth) & (np.abs(distances) < 1)
        return float(np.abs(found - true)[reached].max(initial=0.0))

    def _final_discount(self, time: float) -> float:
        return 1.0 if self._contract.floating else self._contract.best_discount(self._model, time)

    def _at_the_spot(self, values: Array, rates: Array, stage: Stage, floor: Array | None) -> Array:
        axis, spot, today = self._layout.spots, self._model.spot, self._dynamics.today
        first = stage.reflection.node if stage.reflection else 0
        y = axis.sign * math.log(spot / stage.prices[0, axis.below])
        position, row = axis.position(y) - first, values[today, 0, first:]
        stencils = [lagrange(np.array([position]), len(row), _ORDER, n) for n in range(3)]
        found = np.array([weights[0] @ row[indices[0]] for indices, weights in stencils])
        theta = stencils[0][1][0] @ rates[today, 0, first:][stencils[0][0][0]]
        at_once = np.zeros(4)
        if floor is not None and stage.levels is not None:
            excess = row - floor[0, first:]
            premium = premium_near_exercise(excess, excess <= ON_THE_FLOOR * spot, position)
            if premium is not None:
                found, at_once = premium, np.append(self._contract.exercised(spot), 0.0)
        value, slope = found[0], found[1] * axis.density(y) * axis.sign
        bend = found[2] * axis.density(y) ** 2 + found[1] * axis.bend(y)
        return at_once + np.array([value, slope / spot, (bend - slope) / spot**2, theta])

    def _record(self, time: float, values: Array, gain: Array, stage: Stage) -> None:
        levels = self._layout.levels
        if stage.levels is not None and stage.levels[0, 0] == levels[0, 0]:
            live = slice(max(stage.reflection.node - 1, 0) if stage.reflection else 0, None)
            today = values[self._dynamics.today, :, live]
            spots = first_exercised(today, gain[:, live], stage.prices[:, live], stage.levels)
            self._boundary.append(
                (time, np.append(spots, np.full(len(levels) - len(spots), np.nan)))
            )

    @property
    def region(self) -> ExerciseRegion:
        """After `run`. Before the first observation it is known only for an extremum on record."""
        levels, expiry = self._layout.levels[:, 0], self._contract.expiry
        distances = np.abs(np.log(levels / self._model.spot))
        width = _LEVELS_SHOWN * self._model.volatility(expiry) * math.sqrt(expiry)
        shown = distances <= distances.min() + width
        times = np.array([time for time, _ in self._boundary[::-1]])
        spots = np.reshape([row for _, row in self._boundary[::-1]], (-1, len(levels)))
        return ExerciseRegion(times, levels[shown], spots[:, shown], -self._contract.side)
