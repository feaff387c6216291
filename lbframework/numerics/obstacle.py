"""Values that must stay above a floor, as those of an option that can be exercised do."""

from __future__ import annotations

from functools import cached_property
from typing import Any, final

import numpy as np

from . import Array
from .interpolation import lagrange, shares_near

_ORDER = 6


def smoothed_maximum(first: Array, second: Any) -> Array:
    """The maximum of two smooth functions, with its kinks in effect aligned to the last axis.

    A kink a fraction u into a cell adds u (1 - u) / 2 of its size to the trapezoid sum. Taking that
    back leaves the error of a kink on a node, which is smooth in the step and extrapolates.
    """
    values, gap = np.maximum(first, second), first - second
    *rows, cells = np.nonzero(gap[..., :-1] * gap[..., 1:] < 0)
    here, there = (*rows, cells), (*rows, cells + 1)
    size = gap[here] - gap[there]
    u = gap[here] / size
    excess = np.abs(size) * u * (1 - u) / 2
    values[here] -= excess * (1 - u)
    values[there] -= excess * u
    return values


def sharp_maximum(first: Array, second: Any) -> Array:
    """The same on an even grid, for a method of high order: sums against a smooth function are
    right to fourth order, wherever the kinks fall."""
    values, gap = np.maximum(first, second), first - second
    half = _ORDER // 2
    above = gap > 0
    *rows, cells = np.nonzero(above[..., half - 1 : -half] != above[..., half : 1 - half])
    here, there = gap[(*rows, cells + half - 1)], gap[(*rows, cells + half)]
    fractions = np.minimum(here / (here - there), 1 - 1e-9)  # so as to stay within the cell
    nodes, shares = shares_near(cells + half - 1 + fractions, _ORDER)
    shares[:, :half] -= 1
    near = (*(row[:, None] for row in rows), nodes)
    np.add.at(values, near, np.sign(here - there)[:, None] * shares * gap[near])
    return values


def premium_near_exercise(excess: Array, exercised: Array, position: float) -> Array | None:
    """The `excess` over exercise at a `position` among the nodes, with two derivatives in the
    index, if the exercise region is near; else None.

    Gamma jumps at the boundary, which lies between nodes. So the stencil keeps to the nodes where
    the option is held, and its polynomial is followed down to its lowest point.
    """
    node = round(position)
    if not exercised[max(node - _ORDER, 0) : max(node + _ORDER, 0)].any():
        return None if node < len(excess) or not exercised[-1] else np.zeros(3)
    runs = np.lib.stride_tricks.sliding_window_view(~exercised, _ORDER).all(axis=1)
    firsts = np.flatnonzero(runs)
    if not firsts.size:
        return None
    first = firsts[np.abs(firsts + (_ORDER - 1) / 2 - position).argmin()]
    beyond = position - np.clip(position, first, first + _ORDER - 1)
    at, held = np.array([position - first]), excess[first : first + _ORDER]
    found = np.array([lagrange(at, _ORDER, _ORDER, n)[1][0] @ held for n in range(3)])
    return np.zeros(3) if abs(beyond) > 2 or beyond * found[1] > 0 else found


@final
class ImplicitStep:
    """Tridiagonal M-matrices, one for each row of the arguments, laid out as in `Tridiagonal`."""

    def __init__(self, lower: Array, diagonal: Array, upper: Array) -> None:
        from scipy.linalg.lapack import dgttrf, dgttrs

        self._parts, self._solve = (lower, diagonal, upper), dgttrs
        # The transpose is dominant by columns, so it is factored without pivoting.
        self._factors = dgttrf(upper.ravel()[:-1], diagonal.ravel(), lower.ravel()[1:])[:-1]

    def solve(self, right: Array) -> Array:
        """Solve for `right`, against which the matrices are broadcast."""
        if right.ndim == self._parts[1].ndim == 3 and self._parts[1].shape[1] < right.shape[1]:
            return self.solve(right.transpose(1, 0, 2)[:, :, None])[:, :, 0].transpose(1, 0, 2)
        columns = right.reshape(-1, self._parts[1].size).T
        return self._solve(*self._factors, columns, trans="T")[0].T.reshape(right.shape)

    @cached_property
    def _decay(self) -> Array:
        """The log of how much of a lift at each node is felt at the first."""
        _, diagonal, upper = self._parts
        shares = np.maximum(-upper / self._factors[1].reshape(diagonal.shape), 1e-20)
        logs = np.log(shares)
        return np.cumsum(logs, axis=-1) - logs

    @cached_property
    def _mirrored(self) -> ImplicitStep:
        return ImplicitStep(*(part[..., ::-1] for part in self._parts[::-1]))

    def projected_on_obstacle(self, free: Array, floor: Array, both_ends: bool = False) -> Array:
        """Solve the complementarity problem exactly, given the solution that is `free` of a floor.

        This is Brennan and Schwartz's algorithm without its loop: the answer is `free` plus the
        largest of the shortfalls, each decayed over its distance. The floor must bind towards the
        last node, unless `both_ends` are tried.
        """
        logs = np.log(np.maximum(floor - free, 1e-300))
        lift = self._felt(logs)
        if both_ends:
            lift = np.maximum(lift, self._mirrored._felt(logs[..., ::-1])[..., ::-1])
        return free + np.exp(lift)

    def _felt(self, logs: Array) -> Array:
        reached = np.maximum.accumulate((logs + self._decay)[..., ::-1], axis=-1)
        return reached[..., ::-1] - self._decay
