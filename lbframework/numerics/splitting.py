"""Hundsdorfer and Verwer's splitting, for a price whose variance moves too.

Values have the shape (column, state, node). A state is a variance or a mode, and a node a price.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, final

import numpy as np

from . import Array
from .banded import Tridiagonal, neighbour_rates, neighbour_sum

# The scheme is stable with mixed derivatives for this weight.
_THETA = 0.5 + math.sqrt(3) / 6


@final
class Splitting:
    """Second-order steps on a grid of `prices` whose ends absorb. Each state has a variance."""

    def __init__(self, prices: Array, variances: Array) -> None:
        self._variances = variances[:, None]
        # First derivatives weigh both neighbours alike. Exact weights on an uneven grid would give
        # a node a positive rate of staying, and blow up where the variance is too low to damp it.
        self._slope = np.pad(prices[1:-1] / (prices[2:] - prices[:-2]), 1)
        self._curvature = neighbour_rates(prices, 0.0, prices[1:-1] ** 2)

    def step(
        self,
        values: Array,
        dt: float,
        *,
        drift: float,
        leverage_square: Any,
        generator: Array,
        covariance: Array,
        alive: Array | float = 1.0,
        jumps: Callable[[Array], Array] | None = None,
    ) -> Array:
        """Go back by `dt`. The price and the variance are implicit in turn, and the rest explicit.

        `leverage_square` is given at the inner nodes. Values do not change off the `alive` ones.
        """
        square = np.pad(leverage_square * np.ones(len(self._slope) - 2), 1)
        variance, carried, weight = self._variances * square, drift * self._slope, _THETA * dt
        down = (variance * self._curvature[0] - carried) * alive
        up = (variance * self._curvature[1] + carried) * alive
        slope = np.sqrt(square) * self._slope * alive
        in_price = Tridiagonal(-weight * down, 1 + weight * (down + up), -weight * up)
        in_variance = np.linalg.inv(np.eye(len(generator)) - weight * generator)

        def change(f: Array) -> Array:
            rate = neighbour_sum(down, up, f) + generator @ f
            rate += covariance @ neighbour_sum(-slope, slope, f)
            return dt * (rate if jumps is None else rate + jumps(f) * alive)

        explicit = change(values)
        first = in_variance @ in_price.solve(explicit)
        return values + first + in_variance @ in_price.solve(explicit + change(first) / 2 - first)
