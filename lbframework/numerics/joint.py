"""The mean of any function of two variables, from a table of their joint tail.

The tail is smooth where the function need not be. So it is held as a Chebyshev series, whose
derivative is the density, and adaptive quadrature finds the function's kinks and jumps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import numpy as np

from . import Array
from .adaptive import Budget, integrate

# Points of the density's table for each term of its series, between which it is cubic.
_OVERSAMPLING = 12
_PANELS = np.linspace(0, math.pi, 7)
# An inner integral's tolerance is this fraction of the one around it.
_INNER = 1 / 8


@final
@dataclass(frozen=True)
class Scale:
    """Chebyshev's points in asinh(x / `width`) from `low` to `high`, for natural `digits`.

    Whatever lies below the first node is taken to be at `floor`. An angle from -1 to 0 stands for
    that atom, and the angles from 0 to pi for the rest.
    """

    low: float
    high: float
    width: float
    floor: float
    digits: float

    @cached_property
    def size(self) -> int:
        """A density that is spread over more e-folds of `width` needs more nodes."""
        return round(self.digits * (1.5 + 0.45 * self._ends[1]))

    @cached_property
    def _ends(self) -> tuple[float, float]:
        first, last = (math.asinh(end / self.width) for end in (self.low, self.high))
        return first, last - first

    def at(self, angles: Array) -> Array:
        first, length = self._ends
        inside = self.width * np.sinh(first + length * (1 - np.cos(angles)) / 2)
        return np.where(angles < 0, self.floor, inside)

    def angles(self, x: Array) -> Array:
        first, length = self._ends
        return np.arccos(1 - 2 * ((np.arcsinh(x / self.width) - first) / length).clip(0.0, 1.0))

    @cached_property
    def nodes(self) -> Array:
        return self.at(np.linspace(0, math.pi, self.size))

    @cached_property
    def _series(self) -> Array:
        """From the tail at the nodes to the sine series of the density in the angle."""
        terms = np.arange(self.size)
        cosines = np.cos(np.outer(np.linspace(0, math.pi, self.size), terms))
        return terms[:, None] * np.linalg.inv(cosines)

    def densities(self, angles: Array) -> Array:
        """A row for each angle, that acts on the whole mass followed by the tail at the nodes."""
        rows = np.zeros((len(angles), self.size + 1))
        rows[:, 1:] = np.sin(np.outer(angles, np.arange(self.size))) @ self._series
        rows[angles < 0] = np.append([1.0, -1.0], np.zeros(self.size - 1))
        return rows


def joint_mean(
    function: Callable[[Array, Array], Array],
    scales: tuple[Scale, Scale],
    tails: Array,
    breaks: tuple[Array, Callable[[Array], Array]],
    tolerance: float,
    budget: Budget,
) -> Array:
    """E[`function`(X, Y)] and the error of its quadrature.

    `tails[i, j]` is P(X > x_i, Y > y_j) on the nodes of the `scales`, after a first row and a first
    column with no condition. The function may jump at the `breaks`: some x, and some y for each x.
    """
    outer, inner = scales
    step = math.pi / (_OVERSAMPLING * inner.size)
    table = np.arange(-1, _OVERSAMPLING * inner.size + 3) * step
    reading = inner.densities(np.abs(table)) * np.sign(table)[:, None]
    by_outer = tails @ np.vstack([reading, inner.densities(-np.ones(1))]).T

    def over_x(_: Array, angles: Array) -> Array:
        x, densities = outer.at(angles.ravel()), outer.densities(angles.ravel()) @ by_outer

        def over_y(rows: Array, at: Array) -> Array:
            rows = rows[:, None]
            density = np.where(
                at < 0, densities[rows, -1], _cubic(densities, rows, at.clip(0) / step)
            )
            return (density * function(x[rows], inner.at(at)))[None]

        found = integrate(over_y, _edges(inner.angles(breaks[1](x))), tolerance * _INNER, budget)
        return found.reshape(2, *angles.shape)

    return integrate(over_x, _edges(outer.angles(breaks[0])[None]), tolerance, budget)[:, 0]


def _edges(breaks: Array) -> Array:
    usual = np.broadcast_to(np.append(-1.0, _PANELS), (len(breaks), len(_PANELS) + 1))
    return np.sort(np.hstack([usual, breaks]), axis=1)


def _cubic(table: Array, rows: Array, positions: Array) -> Any:
    """Interpolate rows of a `table` whose first column is at position -1."""
    cells = positions.astype(int)
    u = positions - cells
    a, b, c, d = (table[rows, cells + n] for n in range(4))
    return b + u * (c - b + (u - 1) * ((2 - u) * (a - 2 * b + c) + (1 + u) * (b - 2 * c + d)) / 6)
