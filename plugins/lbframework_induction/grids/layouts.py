"""How the spot and the statistic are laid out, and what a fixing does to the values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import final

import numpy as np

from lbframework.contracts import Average
from lbframework.numerics import Array

from ..walk import Stage
from .axes import ORDER, Axis, Scaling

# The furthest levels take their slope from one neighbour, as if the price were linear there.
_CLOSURE = 3


@final
@dataclass(frozen=True)
class Reflection:
    """While an extremum is watched, the price at `node` does not change with the level.

    So its slope in the spot is the `slopes` of its values along the levels. `filled` puts in the
    values beyond it.
    """

    node: int
    slopes: Array
    filled: Callable[[Array], Array]


@final
@dataclass(frozen=True, eq=False)
class Grid(Stage):
    """A row of `prices` for each of the `levels`, which are a column, or one row for all.

    While an extremum is watched it has a `reflection`, and one for values that a barrier walls in.
    """

    reflection: Reflection | None = None
    walled_reflection: Reflection | None = None


class Layout(ABC):
    """Prices lie on the `price_axis`. The levels are `base` times those of `level_axis`."""

    def __init__(
        self, price_axis: Axis, level_axis: Axis | Scaling, base: float, record: float | None
    ) -> None:
        self.price_axis, self.level_axis, self.base = price_axis, level_axis, base
        self.levels = base * level_axis.prices[:, None]
        self._record = None if record is None else np.array([[record]])

    @abstractmethod
    def stage(self, taken: int, watching: bool = False) -> Grid:
        """Once so many observations have been `taken`. Before the first there is one level."""

    @abstractmethod
    def including(self, levels: Array | None, prices: Array, index: int) -> Array:
        """The statistic just after observation `index` has seen the `prices`."""

    def just_after(self, index: int) -> Stage:
        """The grid before observation `index`, with the statistic as it is just after."""
        stage = self.stage(index)
        return Stage(stage.prices, self.including(stage.levels, stage.prices, index))

    @abstractmethod
    def before_observation(self, values: Array, index: int, walled: bool = False) -> Array:
        """The values just before observation `index`, from those just after it."""


@final
class ExtremumLayout(Layout):
    """Each level has its own prices, at fixed distances from it. So the kink of a fixing is always
    on one node, and only the values at that node, which are smooth, are interpolated.

    `untouched` are the levels up to one that lies on a watched barrier, if any does. Values that
    the barrier walls in are interpolated among those alone.
    """

    def __init__(
        self,
        price_axis: Axis,
        level_axis: Axis | Scaling,
        base: float,
        record: float | None,
        untouched: range | None = None,
    ) -> None:
        super().__init__(price_axis, level_axis, base, record)
        self._prices = self.levels * price_axis.prices
        self._further = np.maximum if price_axis.sign < 0 else np.minimum
        self._spans = {False: None, True: untouched}
        self._matrices: dict[range | None, Array] = {}
        self._first = Grid(self._prices[:1], self._record)
        self._later = Grid(self._prices, self.levels)

    def stage(self, taken: int, watching: bool = False) -> Grid:
        if not taken:
            return self._first
        return self._watched if watching else self._later

    @cached_property
    def _watched(self) -> Grid:
        return Grid(self._prices, self.levels, self._reflection(False), self._reflection(True))

    def _reflection(self, walled: bool) -> Reflection:
        levels, span = self.level_axis.prices, self._spans[walled]
        slopes = self.level_axis.matrix(levels, 1, span)
        if len(levels) > 1 and (span is None or span[-1] == len(levels) - 1):
            for row in range(len(levels) - _CLOSURE, len(levels)):
                pair = np.array([0, 1]) + min(row, len(levels) - 2)
                slopes[row] = 0.0
                slopes[row, pair] = np.array([-1, 1]) * levels[row] / np.diff(levels[pair])
        filled = partial(self.before_observation, index=1, walled=walled)
        return Reflection(self.price_axis.below, slopes, filled)

    def _resetting(self, span: range | None) -> Array:
        """The matrix that gives the value of a new record at each price beyond each level."""
        if span not in self._matrices:
            records = self._prices[:, : len(self.price_axis.below_zero)] / self.base
            self._matrices[span] = self.level_axis.matrix(records, span=span).T
        return self._matrices[span]

    def read(self, values: Array, prices: Array, levels: Array) -> Array:
        """`values` at any pairs of a price and a level."""
        prices, levels = np.broadcast_arrays(prices, levels)
        rows, across = self.level_axis.stencils(levels / self.base)
        nodes, along = self.price_axis.stencils(prices / levels)
        near = values[:, rows[..., None], nodes[..., None, :]]
        return np.einsum("r...i,...i->r...", np.einsum("r...ij,...j->r...i", near, along), across)

    def including(self, levels: Array | None, prices: Array, index: int) -> Array:
        return self._further(prices, levels if index and levels is not None else self.base)

    def just_after(self, index: int) -> Stage:
        return self._after_any_later if index else super().just_after(0)

    @cached_property
    def _after_any_later(self) -> Stage:
        return super().just_after(1)

    def before_observation(self, values: Array, index: int, walled: bool = False) -> Array:
        count, width = len(self.levels) if index else 1, len(self.price_axis.below_zero)
        resetting = self._resetting(self._spans[walled])[:, : count * width]
        new_record = (values[..., self.price_axis.below] @ resetting).reshape(-1, count, width)
        return self.beyond_the_level(new_record, values[:, :count])

    def beyond_the_level(self, beyond: Array, within: Array) -> Array:
        """The one where the price is beyond its level, and the other where it is not."""
        shares, joined = self.price_axis.below_zero, within.copy()
        first = joined[..., : len(shares)]
        first += shares * (beyond[..., : len(shares)] - first)
        return joined


@final
class AverageLayout(Layout):
    """The levels are those of the mean so far, and all share one row of prices."""

    def __init__(self, price_axis: Axis, level_axis: Axis, statistic: Average, spot: float) -> None:
        super().__init__(price_axis, level_axis, spot, statistic.record)
        prices, self._statistic = spot * price_axis.prices[None], statistic
        self._first, self._later = Grid(prices, self._record), Grid(prices, self.levels)

    def stage(self, taken: int, watching: bool = False) -> Grid:
        return self._later if taken else self._first

    def including(self, levels: Array | None, prices: Array, index: int) -> Array:
        return self._statistic.including(levels, prices, index)

    def before_observation(self, values: Array, index: int, walled: bool = False) -> Array:
        stage, nodes = self.stage(index), values.shape[-1]
        means = self.including(stage.levels, stage.prices, index)
        levels, weights = self.level_axis.stencils(means / self.base)
        places = levels * nodes + np.arange(nodes)[:, None]
        flat = values.reshape(len(values), -1)
        moved = flat.take(places[..., 0], axis=1) * weights[..., 0]
        for k in range(1, ORDER):
            moved += flat.take(places[..., k], axis=1) * weights[..., k]
        return moved
