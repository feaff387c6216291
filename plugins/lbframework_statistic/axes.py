"""Smoothly stretched grids in the logarithm of a price."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import numpy as np

from lbframework.numerics import Array
from lbframework.numerics.interpolation import lagrange

_ORDER = 6


def _cells(length: float) -> int:
    """Enough to cover a `length`. Rounding must not add one: an axis from 0 starts on its node."""
    return math.ceil(length - 1e-12 * (1 + abs(length)))


@final
@dataclass(frozen=True)
class Axis:
    """Nodes y that are `step` apart in the sum of asinh((y - centre) / width) over the `foci`.

    One is at 0, with so many `below` and `above` it. The price at y is exp(`sign` y).
    """

    foci: tuple[tuple[float, float], ...]
    step: float
    below: int
    above: int
    sign: int

    @staticmethod
    def covering(
        low: float, high: float, foci: Sequence[tuple[float, float]], step: float, sign: int
    ) -> Axis:
        first, last = Axis(tuple(foci), step, 0, 0, sign).position(np.array([low, high]))
        return Axis(tuple(foci), step, _cells(-first), max(_cells(last), _ORDER), sign)

    def refined(self, factor: float) -> Axis:
        counts = (_cells(count * factor) for count in (self.below, self.above))
        return Axis(self.foci, self.step / factor, next(counts), next(counts), self.sign)

    def position(self, y: Any) -> Any:
        """Where `y` lies among the nodes, as a fractional index."""
        total = sum(np.arcsinh((y - c) / w) + math.asinh(c / w) for c, w in self.foci)
        return self.below + total / self.step

    def density(self, y: Any) -> Any:
        """The derivative of `position`."""
        return sum(1 / np.hypot(y - c, w) for c, w in self.foci) / self.step

    def bend(self, y: float) -> float:
        """The second derivative of `position`."""
        return -sum((y - c) / math.hypot(y - c, w) ** 3 for c, w in self.foci) / self.step

    @cached_property
    def nodes(self) -> Array:
        wanted = np.arange(self.below + self.above + 1.0)
        table = np.sort([c + w * np.sinh(np.linspace(-16, 16, 257)) for c, w in self.foci], None)
        y = np.interp(wanted, self.position(table), table)
        for _ in range(4):
            y -= (self.position(y) - wanted) / self.density(y)
        y[self.below] = 0.0
        return y.clip(-200, 200)

    @cached_property
    def prices(self) -> Array:
        return np.exp(self.sign * self.nodes)

    def stencils(self, prices: Array, derivative: int = 0) -> tuple[Array, Array]:
        """Indices and weights that read a function at `prices`, or its derivative in their log.

        They are exact for one that is linear in the price, and continue it so beyond the ends.
        """
        flat, size = prices.ravel(), len(self.nodes)
        y = (self.sign * np.log(flat.clip(1e-300))).clip(self.nodes[0], self.nodes[-1])
        indices, weights = lagrange(self.position(y), size, _ORDER, derivative)
        if derivative:
            weights *= self.sign * self.density(y)[:, None]
        known = self.prices[indices]
        defect = (flat - np.einsum("ij,ij->i", weights, known)) / (known[:, -1] - known[:, 0])
        weights[:, 0] -= defect
        weights[:, -1] += defect
        return indices.reshape(*prices.shape, -1), weights.reshape(*prices.shape, -1)

    def matrix(self, prices: Array, derivative: int = 0) -> Array:
        """`stencils` as a matrix, with a row for each price."""
        indices, weights = self.stencils(prices.ravel(), derivative)
        matrix = np.zeros((prices.size, len(self.nodes)))
        np.put_along_axis(matrix, indices, weights, axis=1)
        return matrix
