"""The diffusion of the price within one period, with all that bounds it.

It is the part of a step that is implicit in the price: a tridiagonal system for each state and
level, with a reflecting edge, a barrier's wall and a floor.
"""

from __future__ import annotations

import math
from typing import final

import numpy as np

from lbframework.numerics import Array
from lbframework.numerics.banded import neighbour_sum
from lbframework.numerics.obstacle import ImplicitStep

from ..grids.layouts import Reflection
from .dynamics import Dynamics, Rates
from .walls import Wall


@final
class Diffusion:
    """For one layer of values on the `prices`. A floor binds towards the last node, or else at
    `both_ends`."""

    def __init__(
        self,
        dynamics: Dynamics,
        prices: Array,
        reflection: Reflection | None,
        wall: Wall | None,
        floor: Array | None,
        both_ends: bool,
    ) -> None:
        self._dynamics, self._prices, self._both_ends = dynamics, prices, both_ends or bool(wall)
        self.reflection, self.wall = reflection, wall
        self._live = slice(reflection.node if reflection else 0, None)
        self._ratios = wall.ratios if wall else dynamics.axis.prices[None]
        if wall and floor is not None:
            floor = np.where(wall.touched, -np.inf, floor)
        self._floor = None if floor is None else floor[..., self._live]
        self._rates: Rates | None = None
        self._weight = 0.0

    def prepare(self, start: float, end: float, weight: float) -> None:
        """Factor 1 - `weight` A, for the generator A of this step."""
        changed = self._rates is None or not self._dynamics.model.is_constant
        if changed:
            self._read(start, end)
        if changed or not math.isclose(self._weight, weight, rel_tol=1e-11):
            assert self._rates
            self._weight, (down, up, *_) = weight, self._rates
            diagonal = 1 + weight * (self._interest + down + up)
            self._matrix = ImplicitStep(-weight * down, diagonal, -weight * up)
            if self.reflection:
                self._response = self._matrix.solve(weight * self._source)

    def _read(self, start: float, end: float) -> None:
        down, up, interest, leverage = self._dynamics.rates(start, end, self._prices, self._ratios)
        solved_for = ~self.wall.touched[:, self._live] if self.wall else 1.0
        down, up = (rates[..., self._live] * solved_for for rates in (down, up))
        self._interest, self._source = interest * solved_for, np.zeros(down.shape)
        if self.reflection:  # the node beyond is the node within, plus the slope times their gap
            node = self.reflection.node
            gaps = self._ratios[:, node - 1] - self._ratios[:, node + 1]
            self._source[..., 0] = down[..., 0] * gaps
            up[..., 0] += down[..., 0]
            down[..., 0] = 0.0
            if not self._dynamics.model.is_homogeneous:  # the last level may stand for a price of 0
                up[:, -1, 0] = self._source[:, -1, 0] = 0.0
        self._rates = Rates(down, up, interest, leverage)

    def _edge_slopes(self, values: Array) -> Array:
        assert self.reflection
        return values[..., self.reflection.node] @ self.reflection.slopes.T

    def applied(self, values: Array) -> Array:
        """The generator on the values."""
        assert self._rates
        live, rate = values[..., self._live], np.zeros(values.shape)
        rate[..., self._live] = neighbour_sum(*self._rates[:2], live) - self._interest * live
        if self.reflection:
            rate[..., self._live] += self._source * self._edge_slopes(values)[..., None]
        return rate

    def slopes(self, values: Array) -> Array:
        """In the log price, times the leverage. Both neighbours weigh alike, which is stable."""
        assert self._rates
        ratios, slopes = self._ratios, np.zeros(values.shape)
        weights = ratios[:, 1:-1] / (ratios[:, 2:] - ratios[:, :-2])
        slopes[..., 1:-1] = (values[..., 2:] - values[..., :-2]) * weights
        if self.reflection:
            slopes[..., : self.reflection.node] = 0.0
            slopes[..., self.reflection.node] = self._edge_slopes(values)
        slopes[..., 1:-1] *= self._rates.leverage
        return slopes

    def solved(self, right: Array, guess: Array) -> Array:
        """The values u with u - weight A u = `right`, or on the floor. Beyond a wall they are
        `right`. At a reflecting edge the slope is first that of `guess`, and then made implicit."""
        floor, solved = self._floor, self._matrix.solve(right[..., self._live])
        if self.reflection:
            guessed = self._edge_slopes(guess)
            solved += guessed[..., None] * self._response
        if floor is not None:
            solved = self._matrix.projected_on_obstacle(solved, floor, self._both_ends)
        if not self.reflection:
            return solved
        solved += self._correction(solved, guessed)
        solved = solved if floor is None else np.maximum(solved, floor)
        return np.concatenate([right[..., : self.reflection.node], solved], axis=-1)

    def _correction(self, solved: Array, guessed: Array) -> Array:
        """What it takes for the slopes at the edge to be those of the values themselves."""
        assert self.reflection
        slopes = self.reflection.slopes
        coupled = np.eye(len(slopes)) - slopes * self._response[:, None, :, 0]
        missed = solved[..., 0] @ slopes.T - guessed
        return np.linalg.solve(coupled, missed[..., None]) * self._response
