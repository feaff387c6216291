"""Two-window options, as one induction after another.

The first runs back through the out-window, and gives the option's value on the last date of the
in-window for every spot and strike. That is the payoff from which the second starts.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import final

import numpy as np

from lbframework import TwoWindow
from lbframework.contracts import Average, Extremum
from lbframework.models import Model
from lbframework.models.variance_basis import Basis
from lbframework.numerics import Array
from lbframework.numerics.obstacle import smoothed_maximum

from ..walk import roll_back
from .layouts import ExtremumLayout, Grid
from .planning import Plan, window_plan
from .propagator import Differences

# Delta and gamma are read at spots this far apart, as a share of the spot.
_NUDGE = 1e-3

Fixings = dict[float, Callable[[Array], Array]]
"""What each fixing does to the values."""


def _side(window: Extremum | Average) -> int:
    """A mean is laid out as a minimum is."""
    return window.side if isinstance(window, Extremum) else -1


@final
@dataclass(frozen=True)
class WindowPlans:
    """A plan for each window. The in-window has none if it is over."""

    early: Plan | None
    late: Plan

    @staticmethod
    def of(contract: TwoWindow, model: Model, capability: type, tolerance: float) -> WindowPlans:
        first, second = contract.in_window, contract.out_window
        turn, schedule = max(first.fixings, default=0.0), contract.schedule_under(model)
        record = math.log((first.record or model.spot) / model.spot)
        early = None
        if turn:
            events = tuple(event for event in schedule if event.time <= turn)
            one_way = isinstance(first, Extremum) and events[0].fixing
            early = window_plan(
                model, capability, events, 0.0, _side(first), (record, 0.0), tolerance, one_way
            )
        events = tuple(event for event in schedule if turn < event.time <= second.fixings[-1])
        strikes = tuple(math.log(contract.multiplier) + level for level in (record, 0.0))
        return WindowPlans(
            early, window_plan(model, capability, events, turn, _side(second), strikes, tolerance)
        )

    def on(self, basis: Basis | None) -> WindowPlans:
        return WindowPlans(self.early and self.early.on(basis), self.late.on(basis))

    @property
    def basis(self) -> Basis | None:
        return self.late.basis

    def size(self, refinement: int) -> float:
        return sum(plan.size(refinement) for plan in (self.early, self.late) if plan)

    def work(self, refinement: int) -> float:
        return 2 * sum(plan.work(refinement) for plan in (self.early, self.late) if plan)


@final
@dataclass(frozen=True)
class _Columns:
    grid: Grid
    payoff: Array
    fixings: Fixings

    def stage(self, start: float) -> Grid:
        return self.grid

    def terminal(self, stage: Grid, time: float) -> Array:
        return self.at_fixing(self.payoff, stage, time, False)

    def at_fixing(self, values: Array, stage: Grid, time: float, walled: bool) -> Array:
        return self.fixings[time](values) if time in self.fixings else values


@final
class _Window:
    """One induction. The values have a level for each strike, or for each statistic so far."""

    def __init__(self, model: Model, plan: Plan, refinement: int) -> None:
        self.plan, self.model = plan, model.between_dividends
        self.layout = ExtremumLayout(*plan.axes(refinement), model.spot, None)
        self.grid = self.layout.stage(1)
        self.prices, self.levels = self.grid.prices, self.layout.levels
        self.differences = Differences(model, plan, self.layout, refinement)

    def rolled(self, payoff: Array, fixings: Fixings) -> Array:
        shape = len(self.differences.dynamics.states), *self.prices.shape
        columns, start = (
            _Columns(self.grid, np.broadcast_to(payoff, shape), fixings),
            self.plan.start,
        )
        (values,) = roll_back(self.plan.schedule, columns, self.differences, opening=start)
        return columns.at_fixing(values, self.grid, start, False)

    def reset(self, values: Array, locked: Array | float = 0.0) -> Array:
        """A fixing of an extremum, which may lock in a gain."""
        return self.layout.before_observation(values, 1) + locked

    def moving_to(self, levels: Callable[[], Array]) -> Callable[[Array], Array]:
        """A fixing after which each point of the grid has one of these `levels`."""
        return lambda values: self.layout.read(values, self.prices, levels())


def window_price(contract: TwoWindow, model: Model, plans: WindowPlans, refinement: int) -> Array:
    """The price, delta, gamma and theta."""
    late = _Window(model, plans.late, refinement)
    payoff = _payoff(contract, model, late)
    spots = model.spot * (1 + _NUDGE * np.arange(-1, 2))
    record = contract.in_window.record
    if plans.early is None:
        values = late.differences.today(payoff(spots, np.full(3, record)))
        theta = math.nan
    else:
        early = _Window(model, plans.early, refinement)
        grid = _through_the_in_window(contract.in_window, early, payoff)
        level = np.full(3, record or model.spot)
        values, rates = (
            early.differences.today(early.layout.read(v, spots, level))
            for v in (grid, early.differences.stepper.rate[0])
        )
        theta = rates[1]
    slopes = np.diff(values) / (_NUDGE * model.spot)
    return np.array([values[1], slopes.mean(), np.diff(slopes)[0] / (_NUDGE * model.spot), theta])


def _payoff(contract: TwoWindow, model: Model, late: _Window) -> Callable[[Array, Array], Array]:
    """The value at the end of the in-window, as a function of the price and of its statistic."""
    window, side = contract.out_window, _side(contract.out_window)
    grid = _through_the_out_window(window, late, struck=True)
    paid = model.discount(contract.expiry) / model.discount(window.fixings[-1])
    if contract.sign != side:  # by parity with the forward
        discount = model.discount(window.fixings[-1]) / model.discount(late.plan.start)
        forward = _through_the_out_window(window, late, struck=False)
        grid = grid - forward + side * discount * late.levels
    option = partial(late.layout.read, grid)

    def payoff(prices: Array, levels: Array) -> Array:
        unit, strikes = levels if contract.relative else 1.0, contract.multiplier * levels
        value = option(prices, strikes)
        if contract.cap:
            far = strikes + contract.sign * contract.cap * unit
            value = value - (far > 0) * option(prices, np.maximum(far, 1e-6 * strikes))
        return paid * value / unit

    return payoff


def _through_the_out_window(window: Extremum | Average, late: _Window, struck: bool) -> Array:
    """The value of (side (X - K))+ for each level K if it is `struck`, and else of side X."""
    side, prices, levels, model = _side(window), late.prices, late.levels, late.model
    gain = smoothed_maximum(side * (prices - levels), 0.0)
    times, last = window.fixings[:-1], model.discount(window.fixings[-1])
    discounts = [last / model.discount(time) for time in times]
    if isinstance(window, Extremum):
        # A price beyond the strike locks in the difference, and becomes the strike.
        fixings: Fixings = {
            t: partial(late.reset, locked=gain * d) for t, d in zip(times, discounts)
        }
        if times and not struck:
            first = side * prices * discounts[0]
            fixings[times[0]] = lambda values: late.layout.read(values, prices, prices) + first
        return late.rolled(gain if struck or times else side * prices, fixings)
    weights = np.array(window.weights or np.ones(len(window.fixings)))
    weights /= weights.sum()
    if not struck:
        shares = zip(times, weights * np.append(discounts, 1.0))
        fixings = {time: partial(np.add, side * share * prices) for time, share in shares}
        return late.rolled(side * weights[-1] * prices, fixings)
    # A mean's level is what the fixings to come must average, for the whole to reach the strike.
    left, least = np.cumsum(weights[::-1])[::-1], math.exp(-late.plan.depth) * prices
    fixings = {
        time: late.moving_to(partial(_needed, levels, prices, share, least))
        for time, share in zip(times, (weights / left).tolist())
    }
    return late.rolled(gain * weights[-1], fixings)


def _needed(levels: Array, prices: Array, share: float, least: Array) -> Array:
    return np.maximum((levels - share * prices) / (1 - share), least)


def _through_the_in_window(
    window: Extremum | Average, early: _Window, payoff: Callable[[Array, Array], Array]
) -> Array:
    def updated(index: int) -> Array:
        first = not index and window.record is None
        if isinstance(window, Extremum):
            return early.prices if first else early.layout.updated(1)
        return window.including(None if first else early.levels, early.prices, index)

    fixings: Fixings = {}
    for index, time in enumerate(window.fixings[:-1]):
        resets = isinstance(window, Extremum) and (index or window.record)
        fixings[time] = early.reset if resets else early.moving_to(partial(updated, index))
    return early.rolled(payoff(early.prices, updated(len(window.fixings) - 1)), fixings)
