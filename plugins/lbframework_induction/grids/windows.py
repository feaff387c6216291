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
from lbframework.numerics import Array

from ..walk import roll_back
from .layouts import ExtremumLayout, Grid
from .planning import Outline, Window, window_outline
from .plans import Plan, Plans

# Delta and gamma are read at spots this far apart, as a share of the spot.
_NUDGE = 1e-3
# This share of the strike stands in for a cap's far strike, where that is not positive.
_NO_STRIKE = 1e-6

Fixings = dict[float, Callable[[Array], Array]]
"""What each fixing does to the values."""


def _side(window: Extremum | Average) -> int:
    """A mean is laid out as a minimum is."""
    return window.side if isinstance(window, Extremum) else -1


def window_outlines(note: TwoWindow, model: Model, tolerance: float) -> list[Outline]:
    """That of the in-window, unless it is over, and that of the out-window."""
    first, second = note.in_window, note.out_window
    turn, schedule = max(first.fixings, default=0.0), note.schedule_under(model)
    record = math.log((first.record or model.spot) / model.spot)
    early = Window(
        schedule=tuple(event for event in schedule if event.time <= turn),
        start=0.0,
        side=_side(first),
        averaging=isinstance(first, Average),
        levels=(record, 0.0),
        one_way=isinstance(first, Extremum) and schedule[0].fixing,
        power=0 if note.relative else None if note.cap else 1,
    )
    late = Window(
        schedule=tuple(event for event in schedule if turn < event.time <= second.fixings[-1]),
        start=turn,
        side=_side(second),
        averaging=isinstance(second, Average),
        levels=tuple(math.log(note.multiplier) + level for level in (record, 0.0)),
        power=1,
    )
    return [window_outline(window, model, tolerance) for window in (early, late) if window.schedule]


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
        self.outline, self.model = plan.outline, model.between_dividends
        self.layout = ExtremumLayout(*plan.axes(refinement), model.spot, None)
        self.grid = self.layout.stage(1)
        self.prices, self.levels = self.grid.prices, self.layout.levels
        self.propagator = plan.propagator(model, self.layout, refinement)

    def rolled(self, payoff: Array, fixings: Fixings) -> Array:
        payoff = np.broadcast_to(payoff, (len(self.propagator.states), *self.prices.shape))
        columns, start = _Columns(self.grid, payoff, fixings), self.outline.start
        (values,) = roll_back(self.outline.schedule, columns, self.propagator, opening=start)
        return columns.at_fixing(values, self.grid, start, False)

    def reset(self, values: Array, locked: Array | float = 0.0) -> Array:
        """A fixing of an extremum, which may lock in a gain."""
        return self.layout.before_observation(values, 1) + locked

    def moving_to(self, levels: Callable[[], Array]) -> Callable[[Array], Array]:
        """A fixing after which each point of the grid has one of these `levels`."""
        return lambda values: self.layout.read(values, self.prices, levels())


def window_price(contract: TwoWindow, model: Model, plans: Plans, refinement: int) -> Array:
    """The price, delta, gamma and theta."""
    late = _Window(model, plans.walks[-1], refinement)
    payoff = _payoff(contract, model, late)
    spots = model.spot * (1 + _NUDGE * np.arange(-1, 2))
    record = contract.in_window.record
    today, theta = late.propagator.states.today, math.nan
    if len(plans.walks) == 1:
        values = today(payoff(spots, np.full(3, record)))
    else:
        early, level = _Window(model, plans.walks[0], refinement), np.full(3, record or model.spot)
        grid = _through_the_in_window(contract.in_window, early, payoff)
        values = today(early.layout.read(grid, spots, level))
        if (rate := early.propagator.time_derivative) is not None:
            theta = today(early.layout.read(rate, spots, level))[1]
    slopes = np.diff(values) / (_NUDGE * model.spot)
    return np.array([values[1], slopes.mean(), np.diff(slopes)[0] / (_NUDGE * model.spot), theta])


def _payoff(contract: TwoWindow, model: Model, late: _Window) -> Callable[[Array, Array], Array]:
    """The value at the end of the in-window, as a function of the price and of its statistic."""
    window, side = contract.out_window, _side(contract.out_window)
    grid = _through_the_out_window(window, late, struck=True)
    paid = model.discount(contract.expiry) / model.discount(window.fixings[-1])
    if contract.sign != side:  # by parity with the forward
        discount = model.discount(window.fixings[-1]) / model.discount(late.outline.start)
        forward = _through_the_out_window(window, late, struck=False)
        grid = grid - forward + side * discount * late.levels
    option = partial(late.layout.read, grid)

    def payoff(prices: Array, levels: Array) -> Array:
        unit, strikes = levels if contract.relative else 1.0, contract.multiplier * levels
        value = option(prices, strikes)
        if contract.cap:
            far = strikes + contract.sign * contract.cap * unit
            value = value - (far > 0) * option(prices, np.maximum(far, _NO_STRIKE * strikes))
        return paid * value / unit

    return payoff


def _through_the_out_window(window: Extremum | Average, late: _Window, struck: bool) -> Array:
    """The value of (side (X - K))+ for each level K if it is `struck`, and else of side X."""
    side, prices, levels, model = _side(window), late.prices, late.levels, late.model
    gain = late.layout.beyond_the_level(side * (prices - levels), 0 * prices)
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
    left, least = np.cumsum(weights[::-1])[::-1], math.exp(-late.outline.depth) * prices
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
    layout, prices, last = early.layout, early.prices, len(window.fixings) - 1

    def updated(index: int) -> Array:
        if not index and window.record is None:
            return prices
        assert isinstance(window, Average)
        return window.including(early.levels, prices, index)

    resets = [isinstance(window, Extremum) and bool(i or window.record) for i in range(last + 1)]
    fixings: Fixings = {
        time: early.reset if resets[index] else early.moving_to(partial(updated, index))
        for index, time in enumerate(window.fixings[:-1])
    }
    if resets[last]:
        terminal = layout.beyond_the_level(payoff(prices, prices), payoff(prices, early.levels))
    else:
        terminal = payoff(prices, updated(last))
    return early.rolled(terminal, fixings)
