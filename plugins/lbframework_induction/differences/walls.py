"""A barrier on a grid. Each level may have its own prices, so it lies between nodes."""

from __future__ import annotations

from functools import cached_property
from typing import Any, final

import numpy as np

from lbframework import Barrier
from lbframework.numerics import Array
from lbframework.numerics.interpolation import lagrange

from ..grids.axes import Axis

# In cells. A node this near the barrier is on it.
_ON_THE_NODE = 1e-6
_CUBIC = 4


@final
class Wall:
    """The `barrier` in each row of `prices`, whose nodes from `first` on are solved for.

    The first node beyond is moved onto the barrier, which keeps the second order (Shortley and
    Weller, The numerical solution of Laplace's equation).
    """

    def __init__(self, barrier: Barrier, axis: Axis, prices: Array, first: int = 0) -> None:
        self._axis, self._first, self._size = axis, first, len(axis.nodes)
        self._ratios = barrier.level / prices[:, axis.below]
        self._positions = axis.position(axis.sign * np.log(self._ratios))
        towards = barrier.side * axis.sign
        self._cells_short = towards * (self._positions[:, None] - np.arange(self._size))
        self.touched = self._cells_short <= _ON_THE_NODE
        self.moved = self.touched & (self._cells_short > _ON_THE_NODE - 1)
        self.moved[:, :first] = False

    @cached_property
    def ratios(self) -> Array:
        """The axis's prices in each row, with the moved node on the barrier."""
        return np.where(self.moved, self._ratios[:, None], self._axis.prices)

    @cached_property
    def _stencils(self) -> tuple[Array, Array]:
        live = self._size - self._first
        places = (self._positions - self._first).clip(0, live - 1)
        indices, weights = lagrange(places, live, _CUBIC)
        return indices + self._first, weights

    def on_it(self, values: Array) -> Array:
        """Each row's value at the barrier, for `values` that are smooth across it."""
        indices, weights = self._stencils
        near = np.take_along_axis(values, indices[(None,) * (values.ndim - 2)], axis=-1)
        return (near * weights).sum(axis=-1, keepdims=True)

    def put_up(self, values: Array, beyond: Any, on_it: Any) -> Array:
        return np.where(self.moved, on_it, np.where(self.touched, beyond, values))

    @cached_property
    def linear_share(self) -> Array:
        """The part of each node's hat function that is short of the barrier."""
        cells = self._cells_short.clip(-1, 1)
        return 0.5 + cells - cells * np.abs(cells) / 2

    @property
    def cubic_share(self) -> Array:
        """The same for cubic interpolation. The jump at a look then adds no error of second order,
        wherever it falls, but the share overshoots by a 24th."""
        cells = np.abs(self._cells_short).clip(max=2)
        inner = np.polyval([1 / 8, -1 / 3, -1 / 4, 1, 0], cells)
        outer = np.polyval([-1 / 24, 1 / 3, -11 / 12, 1, 1 / 6], cells)
        return 0.5 + np.sign(self._cells_short) * np.where(cells < 1, inner, outer)
