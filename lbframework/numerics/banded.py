"""Tridiagonal systems, many at a time."""

from __future__ import annotations

from typing import final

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
