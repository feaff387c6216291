"""Piecewise-uniform grids that hold given points, so that their error can be extrapolated."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import numpy as np

from . import Array


@final
@dataclass(frozen=True)
class Axis:
    """The coordinate u = asinh(S / `knee`): logarithmic above the knee, and linear down to 0."""

    knee: float

    def coordinate(self, prices: Any) -> Any:
        return np.arcsinh(np.divide(prices, self.knee))

    def price(self, u: Any) -> Any:
        return self.knee * np.sinh(u)

    def slope(self, u: Any) -> Any:
        return self.knee * np.cosh(u)


@final
@dataclass(frozen=True)
class Mesh:
    """Sorted `points`, and the number of equal `cells` between each pair on the coarsest grid.

    Each level halves every cell, so the error is smooth in the step and can be extrapolated.
    """

    points: Array
    cells: Array

    @cached_property
    def _totals(self) -> tuple[Array, ...]:
        """Running counts of the cells that are halved, and of those a hair wide, which are not."""
        hair = np.diff(self.points) < 1e-6  # halving these would only add rounding
        return tuple(np.append(0, np.cumsum(self.cells * kind)) for kind in (~hair, hair))

    def _marks(self, level: int) -> Array:
        return (self._totals[0] << level) + self._totals[1]

    def nodes(self, level: int) -> Array:
        marks = self._marks(level)
        return np.interp(np.arange(marks[-1] + 1), marks, self.points)

    def index(self, points: Any, level: int) -> Any:
        """Where some of the mesh's own points lie among `nodes(level)`."""
        nearest = np.searchsorted((self.points[1:] + self.points[:-1]) / 2, points)
        return self._marks(level)[nearest]


def distinct(points: Array) -> Array:
    """Sorted, and without those that differ from a neighbour by rounding alone."""
    points = np.sort(points)
    return points[np.diff(points, prepend=-math.inf) > 1e-9]
