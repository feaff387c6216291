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
    """Nodes y that are `step` apart in the sum of asinh((y - centre) / width) over the
    `concentration_points` (Tavella and Randall, Pricing Financial Instruments, chapter 5).

    One is at 0, with so many `below` and `above` it. The price at y is exp(`sign` y).
    """

    concentration_points: tuple[tuple[float, float], ...]
    step: float
    below: int
    above: int
    sign: int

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
            tuple(concentration_points), step, _cells(-first), max(_cells(last), _ORDER), sign
        )

    def refined(self, factor: float) -> Axis:
        counts = (_cells(count * factor) for count in (self.below, self.above))
        return Axis(
            self.concentration_points, self.step / factor, next(counts), next(counts), self.sign
        )

    def through(self, y: float) -> Axis:
        """The axis made just so much finer that `y`, which is above 0, is a node."""
        cells = self.position(y) - self.below
        return self.refined(_cells(cells) / cells)

    def position(self, y: Any) -> Any:
        """Where `y` lies among the nodes, as a fractional index."""
        total = sum(
            np.arcsinh((y - c) / w) + math.asinh(c / w) for c, w in self.concentration_points
        )
        return self.below + total / self.step

    def density(self, y: Any) -> Any:
        """The derivative of `position`."""
        return sum(1 / np.hypot(y - c, w) for c, w in self.concentration_points) / self.step

    def bend(self, y: float) -> float:
        """The second derivative of `position`."""
        return (
            -sum((y - c) / math.hypot(y - c, w) ** 3 for c, w in self.concentration_points)
            / self.step
        )

    @cached_property
    def nodes(self) -> Array:
        wanted = np.arange(self.below + self.above + 1.0)
        table = np.sort(
            [c + w * np.sinh(np.linspace(-16, 16, 257)) for c, w in self.concentration_points], None
        )
        y = np.interp(wanted, self.position(table), table)
        for _ in range(4):
            y -= (self.position(y) - wanted) / self.density(y)
        y[self.below] = 0.0
        return y.clip(-200, 200)

    @cached_property
    def prices(self) -> Array:
        return np.exp(self.sign * self.nodes)

    def stencils(
        self, prices: Array, derivative: int = 0, span: range | None = None
    ) -> tuple[Array, Array]:
        """Indices and weights that read a function at `prices`, or its derivative in their log.

        They are exact for one that is linear in the price, and continue it so beyond the ends.
        With a `span`, they use only those nodes.
        """
        flat, span = prices.ravel(), span or range(len(self.nodes))
        y = (self.sign * np.log(flat.clip(1e-300))).clip(self.nodes[span[0]], self.nodes[span[-1]])
        order = min(_ORDER, len(span))
        indices, weights = lagrange(self.position(y) - span[0], len(span), order, derivative)
        indices += span[0]
        if derivative:
            weights *= self.sign * self.density(y)[:, None]
        known = self.prices[indices]
        defect = (flat - np.einsum("ij,ij->i", weights, known)) / (known[:, -1] - known[:, 0])
        weights[:, 0] -= defect
        weights[:, -1] += defect
        return indices.reshape(*prices.shape, -1), weights.reshape(*prices.shape, -1)

    def matrix(self, prices: Array, derivative: int = 0, span: range | None = None) -> Array:
        """`stencils` as a matrix, with a row for each price."""
        indices, weights = self.stencils(prices.ravel(), derivative, span)
        matrix = np.zeros((prices.size, len(self.nodes)))
        np.put_along_axis(matrix, indices, weights, axis=1)
        return matrix
