"""Grids in the logarithm of a price."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, final

import numpy as np

from lbframework.numerics import Array
from lbframework.numerics.interpolation import SHARES_ORDER, cardinal_shares, lagrange
from lbframework.numerics.quadrature import gauss_panels

ORDER = 6
"""Of interpolation."""
# Points to a cell at which a payoff is read. A kink's error falls as their square.
_SAMPLES = 10
# In cells. The shares of a kink at the first level reach a little short of it.
_OVERHANG = 1.0
# Nodes are found by so many of Newton's steps, from a table that reaches sinh of this.
_NEWTON_STEPS, _TABLE = 4, np.sinh(np.linspace(-16, 16, 257))
# In log price: as far as a float holds a price and its square.
_FURTHEST = 200.0


def _cells(length: float) -> int:
    """Enough to cover a `length`. Rounding must not add one: an axis from 0 starts on its node."""
    return math.ceil(length - 1e-12 * (1 + abs(length)))


@final
@dataclass(frozen=True)
class Axis:
    """Nodes y that are `step` apart in the sum of asinh((y - centre) / width) over the
    `concentration_points` (Tavella and Randall, Pricing Financial Instruments, chapter 5).
    Without any, they are `step` apart in y.

    One is at 0, with so many `below` and `above` it. The price at y is exp(`sign` y).
    """

    concentration_points: tuple[tuple[float, float], ...]
    step: float
    below: int
    above: int
    sign: int
    kinked: bool = False
    """Whether stencils keep to one side of 0."""

    @staticmethod
    def covering(
        low: float,
        high: float,
        concentration_points: Sequence[tuple[float, float]],
        step: float,
        sign: int,
    ) -> Axis:
        first, last = Axis(tuple(concentration_points), step, 0, 0, sign).position(
            np.array([low, high])
        )
        return Axis(
            tuple(concentration_points), step, _cells(-first), max(_cells(last), ORDER), sign
        )

    def __len__(self) -> int:
        return self.below + self.above + 1

    @property
    def is_even(self) -> bool:
        return not self.concentration_points

    def refined(self, factor: float) -> Axis:
        below, above = (_cells(count * factor) for count in (self.below, self.above))
        return replace(self, step=self.step / factor, below=below, above=above)

    def through(self, y: float) -> Axis:
        """The axis made just so much finer that `y`, which is above 0, is a node."""
        cells = self.position(y) - self.below
        return self.refined(_cells(cells) / cells)

    def position(self, y: Any) -> Any:
        """Where `y` lies among the nodes, as a fractional index."""
        if self.is_even:
            return self.below + y / self.step
        total = sum(
            np.arcsinh((y - c) / w) + math.asinh(c / w) for c, w in self.concentration_points
        )
        return self.below + total / self.step

    def density(self, y: Any) -> Any:
        """The derivative of `position`."""
        if self.is_even:
            return 1 / self.step + 0 * y
        return sum(1 / np.hypot(y - c, w) for c, w in self.concentration_points) / self.step

    def bend(self, y: float) -> float:
        """The second derivative of `position`."""
        return (
            -sum((y - c) / math.hypot(y - c, w) ** 3 for c, w in self.concentration_points)
            / self.step
        )

    def at(self, positions: Array) -> Array:
        """The inverse of `position`."""
        if self.is_even:
            return (positions - self.below) * self.step
        table = np.sort([c + w * _TABLE for c, w in self.concentration_points], None)
        y = np.interp(positions, self.position(table), table)
        for _ in range(_NEWTON_STEPS):
            y -= (self.position(y) - positions) / self.density(y)
        return y.clip(-_FURTHEST, _FURTHEST)

    @cached_property
    def nodes(self) -> Array:
        y = self.at(np.arange(float(len(self))))
        y[self.below] = 0.0
        return y

    @cached_property
    def prices(self) -> Array:
        return np.exp(self.sign * self.nodes)

    def stencils(
        self,
        prices: Array,
        derivative: int = 0,
        span: range | None = None,
        overhang: float = 0.0,
    ) -> tuple[Array, Array]:
        """Indices and weights that read a function at `prices`, or its derivative in their log.

        They are exact for one that is linear in the price, and continue it so beyond the ends; at
        the first, only after an `overhang` of so many cells. With a `span`, they use those nodes.
        """
        flat, span = prices.ravel(), span or range(len(self))
        y, order = self.sign * np.log(flat.clip(1e-300)), min(ORDER, len(span))
        kink = self.below if self.kinked else None
        positions = (self.position(y) - span[0]).clip(-overhang, len(span) - 1)
        indices, weights = lagrange(positions, len(span), order, derivative, kink)
        if span[0]:
            indices += span[0]
        if derivative:
            weights *= self.sign * self.density(y.clip(*self.nodes[[span[0], span[-1]]]))[:, None]
        known = self.prices.take(indices.T)
        defect = (flat - np.einsum("ij,ij->j", weights.T, known)) / (known[-1] - known[0])
        weights[:, 0] -= defect
        weights[:, -1] += defect
        return indices.reshape(*prices.shape, -1), weights.reshape(*prices.shape, -1)

    def matrix(self, prices: Array, derivative: int = 0, span: range | None = None) -> Array:
        """`stencils` as a matrix, with a row for each price."""
        indices, weights = self.stencils(prices.ravel(), derivative, span, _OVERHANG * (not span))
        matrix = np.zeros((prices.size, len(self)))
        np.put_along_axis(matrix, indices, weights, axis=1)
        return matrix

    def sampled(self, function: Callable[[Array], Array], breaks: Sequence[float] = ()) -> Array:
        """A `function` of the prices at the nodes, along its last axis, as a smooth law sees it.

        What interpolation misses within each cell is shared out among the nodes, so that sums
        over them are right though the function kinks or jumps in between. It is known to do so at
        the prices `breaks`.
        """
        known = self.position(self.sign * np.log(breaks)).clip(0, len(self) - 1)
        positions, masses = gauss_panels(np.union1d(np.arange(len(self)), known), _SAMPLES)
        within = np.exp(self.sign * self.at(positions))
        values, (indices, weights) = function(self.prices), self.stencils(within)
        # The points of one panel have one stencil.
        indices, weights = indices[::_SAMPLES], weights.reshape(-1, _SAMPLES, ORDER)
        rows = values.reshape(-1, len(self)).T.copy()
        missed = function(within).reshape(-1, *weights.shape[:2]).transpose(1, 2, 0)
        missed = missed - weights @ rows[indices]
        np.add.at(
            rows, indices, (weights.transpose(0, 2, 1) * masses.reshape(-1, 1, _SAMPLES)) @ missed
        )
        return rows.T.reshape(values.shape)

    @cached_property
    def below_zero(self) -> Array:
        """The share of each of the first nodes that counts as below 0. Later ones have none."""
        if not self.is_even:
            return np.ones(self.below)
        return cardinal_shares(np.array([self.below]), self.below + SHARES_ORDER // 2)[0]


@final
@dataclass(frozen=True)
class Scaling:
    """An axis of one level, for values that scale as the level to this `power`."""

    power: int
    nodes = np.zeros(1)
    prices = np.ones(1)

    def __len__(self) -> int:
        return 1

    def refined(self, factor: float) -> Scaling:
        return self

    def stencils(
        self, prices: Array, derivative: int = 0, span: range | None = None
    ) -> tuple[Array, Array]:
        weights = self.power**derivative * prices[..., None] ** self.power
        return np.zeros(weights.shape, dtype=int), weights

    def matrix(self, prices: Array, derivative: int = 0, span: range | None = None) -> Array:
        return self.stencils(prices.ravel(), derivative)[1]
