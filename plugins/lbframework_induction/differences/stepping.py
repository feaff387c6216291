"""Steps back in time within one period.

Values have an axis for the layers, one for the states, one for the levels and one for the nodes.
The price's diffusion is implicit, with its floor, and jumps are explicit.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import final

import numpy as np

from lbframework.numerics import Array

from ..grids.layouts import Grid
from ..walk import Period
from .diffusion import Diffusion
from .dynamics import Dynamics
from .walls import Wall

_OFF_ZERO = 1e-100


class Stepper(ABC):
    def __init__(self, dynamics: Dynamics, grid: Grid, period: Period, both_ends: bool) -> None:
        self._dynamics, self._grid, self._knock = dynamics, grid, period.knock
        self.wall, self._at_the_wall = None, None
        self._is_bounded = bool(period.knock or grid.reflection) or period.floor is not None
        shared = dynamics, grid.prices
        first = Diffusion(*shared, grid.reflection, None, period.floor, both_ends)
        self._layers = [first]
        if period.knock:
            barrier, edge = period.knock.barrier, grid.reflection.node if grid.reflection else 0
            self.wall = Wall(barrier, dynamics.axis, grid.prices, edge)
            floor = period.floor if barrier.knocks_out else None
            walled = Diffusion(*shared, grid.walled_reflection, self.wall, floor, both_ends)
            self._layers = [walled] if barrier.knocks_out else [first, walled]
            self._at_the_wall = None if floor is None else self.wall.on_it(floor)
        self.rate = np.empty(0)
        """How the values change with time, after the last step."""

    @abstractmethod
    def step(self, values: Array, start: float, end: float) -> Array:
        """The values at `start`, from those at `end`."""

    def _of_each_layer(self, values: Array) -> list[Diffusion]:
        """Once a knock-in's watch is over, the waiting layer diffuses freely."""
        if len(values) > len(self._layers):
            grid = self._grid
            self._layers.append(
                Diffusion(self._dynamics, grid.prices, grid.reflection, None, None, False)
            )
        return self._layers

    def walled(self, values: Array, time: float) -> Array:
        """With the last layer's values on and beyond the wall. A holder exercises just short of a
        knock-out, if that pays more than the rebate."""
        if not (self.wall and self._knock):
            return values
        beyond = on_it = self._knock.beyond(values, time)
        if len(values) > 1:
            on_it = self.wall.on_it(beyond)
        elif self._at_the_wall is not None:
            on_it = np.maximum(self._at_the_wall, beyond)
        return np.concatenate([values[:-1], self.wall.put_up(values[-1:], beyond, on_it)])

    def filled(self, values: Array) -> Array:
        """With the values beyond a reflecting edge."""
        if not self._grid.reflection:
            return values
        edges = (layer.reflection for layer in self._of_each_layer(values))
        return np.stack([edge.filled(each) for edge, each in zip(edges, values) if edge])

    def _prepare(self, values: Array, start: float, end: float, weight: float) -> None:
        for layer in self._of_each_layer(values):
            layer.prepare(start, end, weight)

    def _solved(self, right: Array, guess: Array, time: float) -> Array:
        """A waiting layer takes its wall from the first, so that is solved first."""
        values = right.copy()
        for index, layer in enumerate(self._layers):
            if layer.wall:
                values = self.walled(values, time)
            values[index] = layer.solved(values[index], guess[index])
        return values

    def _jumps(self, values: Array, time: float) -> Array | float:
        """Their generator on the values. One that lands beyond a wall gets what is there."""
        if not (jumps := self._dynamics.jumps):
            return 0.0
        landing = self.filled(values)
        if self.wall and self._knock:
            beyond = self._knock.beyond(landing, time)
            last = beyond + self.wall.linear_share * (landing[-1] - beyond)
            landing = np.concatenate([landing[:-1], last[None]])
        rates = np.diagonal(jumps.generator)
        # Products of subnormal numbers are a hundred times slower, so the values are kept off them.
        rows = (landing + _OFF_ZERO).reshape(-1, len(rates))
        return (rows @ jumps.generator.T).reshape(values.shape) + (
            rates * (values - landing) if self.wall else 0.0
        )


def _across_states(matrix: Array, values: Array) -> Array:
    return (matrix @ values.reshape(*values.shape[:2], -1)).reshape(values.shape)


@final
class RungeKutta(Stepper):
    """The L-stable scheme (2, 2, 2) of Ascher, Ruuth and Spiteri, Implicit-explicit Runge-Kutta
    methods for time-dependent partial differential equations. Changes of regime are explicit."""

    _GAMMA = 1 - math.sqrt(0.5)
    _DELTA = 1 - 1 / (2 * _GAMMA)

    def step(self, values: Array, start: float, end: float) -> Array:
        gamma, delta = self._GAMMA, self._DELTA
        weight = gamma * (end - start)
        self._prepare(values, start, end, weight)
        first = weight * self._explicit(values, end)
        middle = self._solved(values + first, values, end - weight)
        second = weight * self._explicit(middle, end - weight)
        right = values + (1 / gamma - 1) * (middle - values)
        if np.ndim(first):
            right += ((gamma + delta - 1) * first + (1 - delta) * second) / gamma
        final = self._solved(right, middle, start)
        self.rate = (right - final - second) / weight
        return final

    def _explicit(self, values: Array, time: float) -> Array | float:
        states, jumps = self._dynamics.states, self._jumps(values, time)
        return (
            jumps + _across_states(states.operators(time)[0], values) if len(states) > 1 else jumps
        )


@final
class AlternatingDirections(Stepper):
    """Hundsdorfer and Verwer's splitting, implicit in the variance and in the price by turns; see
    in 't Hout and Foulon, ADI finite difference schemes for option pricing in the Heston model.

    With this weight it damps the price's stiffest modes entirely, and so the kink of a fixing. With
    a wall, an edge or a floor, the period begins with two half steps of implicit Euler as well.
    """

    _THETA = 1 - math.sqrt(0.5)
    _in_price: Array | None = None
    """The price's part of the rate of change. It includes the floor's push, which so reaches the
    variance's part of the next step (Ikonen and Toivanen, Operator splitting methods for pricing
    American options under stochastic volatility)."""

    def step(self, values: Array, start: float, end: float) -> Array:
        if self._in_price is None and self._is_bounded:
            middle = (start + end) / 2
            return self._euler(self._euler(values, middle, end), start, middle)
        dt, in_price = end - start, self._in_price
        weight = self._THETA * dt
        changes = in_price is not None and not self._dynamics.model.is_constant
        earlier = self._applied(values) if changes else 0.0
        implicit = self._begin(values, start, end, weight)
        if in_price is None or changes:
            in_price = self._applied(values) + (0.0 if in_price is None else in_price - earlier)

        def corrected(guess: Array, old: Array, in_variance: Array, in_price: Array) -> Array:
            right = _across_states(implicit, guess - weight * in_variance) - weight * in_price
            solved = self._solved(right, old, start)
            self._in_price = (solved - right) / weight
            return solved

        in_variance = _across_states(self._generator, values)
        rate = in_price + in_variance + self._mixed(values, end)
        first = corrected(values + dt * rate, values, in_variance, in_price)
        assert self._in_price is not None
        in_variance, in_price = _across_states(self._generator, first), self._in_price
        self.rate = -(in_price + in_variance + self._mixed(first, start))
        return corrected(values + dt / 2 * (rate - self.rate), first, in_variance, in_price)

    def _euler(self, values: Array, start: float, end: float) -> Array:
        dt = end - start
        implicit = self._begin(values, start, end, dt)
        right = _across_states(implicit, values + dt * self._mixed(values, end))
        solved = self._solved(right, values, start)
        self._in_price, self.rate = (solved - right) / dt, (values - solved) / dt
        return solved

    def _begin(self, values: Array, start: float, end: float, weight: float) -> Array:
        """Read the step's model. Return the matrix that makes the variance implicit."""
        self._prepare(values, start, end, weight)
        self._generator, self._covariance = self._dynamics.states.operators((start + end) / 2)
        return np.linalg.inv(np.eye(len(self._generator)) - weight * self._generator)

    def _applied(self, values: Array) -> Array:
        return np.stack([layer.applied(each) for layer, each in zip(self._layers, values)])

    def _mixed(self, values: Array, time: float) -> Array:
        """The explicit part: the covariance of the price and the variance, and jumps."""
        slopes = np.stack([layer.slopes(each) for layer, each in zip(self._layers, values)])
        return _across_states(self._covariance, slopes) + self._jumps(values, time)
