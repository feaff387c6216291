"""Tridiagonal systems, many at a time."""

from __future__ import annotations

from typing import Any, final

import numpy as np

from . import Array


@final
class Tridiagonal:
    """A matrix for each row of `lower`, `diagonal` and `upper`, which all have one shape.

    `lower[..., i]` multiplies entry i - 1 and `upper[..., i]` entry i + 1. The rows are chained
    into one long system, so that LAPACK factors them all in one call.
    """

    def __init__(self, lower: Array, diagonal: Array, upper: Array) -> None:
        from scipy.linalg import get_lapack_funcs

        factor, self._solve = get_lapack_funcs(("gttrf", "gttrs"), (diagonal,))
        sides = np.empty((2, *diagonal.shape), dtype=diagonal.dtype)
        sides[0], sides[1] = lower, upper
        sides[0, ..., 0] = sides[1, ..., -1] = 0
        self._factors = factor(sides[0].ravel()[1:], diagonal.ravel(), sides[1].ravel()[:-1])[:-1]
        self._size = diagonal.size

    def solve(self, right: Array) -> Array:
        """Solve for `right`: shaped like the matrix's rows, or a stack of such arrays."""
        columns = right.reshape(-1, self._size).T
        return self._solve(*self._factors, columns)[0].T.reshape(right.shape)


def neighbour_sum(down: Array, up: Array, values: Array) -> Array:
    """Apply the generator that has these rates to the nodes below and above, on the last axis."""
    steps = np.diff(values)
    result = np.zeros(np.broadcast_shapes(up.shape, values.shape))
    result[..., :-1] = up[..., :-1] * steps
    result[..., 1:] -= down[..., 1:] * steps
    return result


def neighbour_rates(
    prices: Array, drift: Any, variance: Any, signed: bool = False
) -> tuple[Array, Array]:
    """The rates to the node before and the node after that give this `drift` and `variance`.

    Both are given at the inner nodes; the ends absorb. Where the drift is too strong for the grid,
    just enough variance is added to keep the rates non-negative, unless they may be `signed`.
    """
    steps = np.diff(prices)
    before, after = steps[..., :-1], steps[..., 1:]
    if not signed:
        variance = np.maximum(variance, np.maximum(drift * after, -drift * before))
    down, up = np.zeros((2, *np.broadcast(drift, variance, before).shape[:-1], prices.shape[-1]))
    down[..., 1:-1] = (variance - drift * after) / (before * (before + after))
    up[..., 1:-1] = (variance + drift * before) / (after * (before + after))
    return down, up
