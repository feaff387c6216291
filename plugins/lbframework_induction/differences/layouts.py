"""How the spot and the statistic are laid out, and what a fixing does to the values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import final

import numpy as np

from lbframework.contracts import Average
from lbframework.models.ex_dates import Dividend
from lbframework.numerics import Array

from ..walk import Stage
from .axes import Axis

# Points to a cell at which a dividend's effect is sampled, so that its kinks hardly show.
_SAMPLES = 8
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
@dataclass(frozen=True)
class Grid(Stage):
    """A row of `prices` for each of the `levels`, which are a column, or one row for all.

    While an extremum is watched it has a `reflection`, and one for values that a barrier walls in.
    """

    reflection: Reflection | None = None
    walled_reflection: Reflection | None = None


class Layout(ABC):
    """Prices lie on the axis `spots`. The levels are `base` times those of `level_axis`."""

    def __init__(
        self, price_axis: Axis, level_axis: Axis, base: float, record: float | None
    ) -> None:
        self.price_axis, self.level_axis, self.base = price_axis, level_axis, base
        self.levels = base * level_axis.prices[:, None]
        self._record = None if record is None else np.array([[record]])

    @abstractmethod
    def stage(self, taken: int, watching: bool = False) -> Grid:
        """Once so many observations have been `taken`. Before the first there is one level."""

    @abstractmethod
    def updated(self, index: int) -> Array:
        """The statistic just after observation `index`, on the grid just before it."""

    @abstractmethod
    def before_observation(self, values: Array, index: int, walled: bool = False) -> Array:
        """The values just before observation `index`, from those just after it."""

    def before_dividend(self, values: Array, stage: Grid, dividend: Dividend) -> Array:
        """Linear interpolation, averaged over each node's hat so that its error is regular."""
        axis, fine = self.price_axis, self.price_axis.refined(_SAMPLES)
        units = stage.prices[:, [axis.below]]
        after = dividend.after(units * fine.prices) / units
        left = np.searchsorted(axis.sign * axis.prices[1:-1], axis.sign * after)
        share = (after - axis.prices[left]) / np.diff(axis.prices)[left]
        low, high = (np.take_along_axis(values, left[None] + n, axis=-1) for n in (0, 1))
        sampled = low + share * (high - low)
        hat = (_SAMPLES - np.abs(np.arange(1 - _SAMPLES, _SAMPLES))) / _SAMPLES**2
        windows = np.lib.stride_tricks.sliding_window_view(sampled[..., 1:-1], len(hat), axis=-1)
        inner = windows[..., ::_SAMPLES, :] @ hat
        return np.concatenate([sampled[..., :1], inner, sampled[..., -1:]], axis=-1)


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
        level_axis: Axis,
        base: float,
        record: float | None,
        untouched: range | None = None,
    ) -> None:
        super().__init__(price_axis, level_axis, base, record)
        self._prices = self.levels * price_axis.prices
        self._first = self._prices[:1]
        self._further = np.maximum if price_axis.sign < 0 else np.minimum
        self._spans = {False: None, True: untouched}
        self._matrices: dict[range | None, Array] = {}

    def stage(self, taken: int, watching: bool = False) -> Grid:
        if not taken:
            return Grid(self._first, self._record)
        return Grid(self._prices, self.levels, *(self._reflections if watching else ()))

    @cached_property
    def _reflections(self) -> list[Reflection]:
        return [self._reflection(walled) for walled in (False, True)]

    def _reflection(self, walled: bool) -> Reflection:
        levels, span = self.level_axis.prices, self._spans[walled]
        slopes = self.level_axis.matrix(levels, 1, span)
        if span is None or span[-1] == len(levels) - 1:
            for row in range(len(levels) - _CLOSURE, len(levels)):
                pair = np.array([0, 1]) + min(row, len(levels) - 2)
                slopes[row] = 0.0
                slopes[row, pair] = np.array([-1, 1]) * levels[row] / np.diff(levels[pair])
        filled = partial(self.before_observation, index=1, walled=walled)
        return Reflection(self.price_axis.below, slopes, filled)

    def _resetting(self, span: range | None) -> Array:
        """The matrix that gives the value of a new record at each price beyond each level."""
        if span not in self._matrices:
            records = self._prices[:, : self.price_axis.below] / self.base
            self._matrices[span] = self.level_axis.matrix(records, span=span).T
        return self._matrices[span]

    def read(self, values: Array, prices: Array, levels: Array) -> Array:
        """`values` at any pairs of a price and a level."""
        prices, levels = np.broadcast_arrays(prices, levels)
        rows, across = self.level_axis.stencils(levels / self.base)
        nodes, along = self.price_axis.stencils(prices / levels)
        near = values[:, rows[..., None], nodes[..., None, :]]
        return np.einsum("r...i,...i->r...", np.einsum("r...ij,...j->r...i", near, along), across)

    def updated(self, index: int) -> Array:
        stage = self.stage(index)
        return self._further(stage.prices, self.levels[: len(stage.prices)])

    def before_observation(self, values: Array, index: int, walled: bool = False) -> Array:
        node, count = self.price_axis.below, len(self.levels) if index else 1
        beyond = values[..., node] @ self._resetting(self._spans[walled])[:, : count * node]
        return np.concatenate([beyond.reshape(-1, count, node), values[:, :count, node:]], axis=-1)


@final
class AverageLayout(Layout):
    """The levels are those of the mean so far, and all share one row of prices."""

    def __init__(
        self, price_axis: Axis, level_axis: Axis, base: float, statistic: Average, spot: float
    ) -> None:
        super().__init__(price_axis, level_axis, base, statistic.record)
        self._prices, self._statistic = spot * price_axis.prices[None], statistic

    def stage(self, taken: int, watching: bool = False) -> Grid:
        return Grid(self._prices, self.levels if taken else self._record)

    def updated(self, index: int) -> Array:
        return self._statistic.including(self.stage(index).levels, self._prices, index)

    def before_observation(self, values: Array, index: int, walled: bool = False) -> Array:
        indices, weights = self.level_axis.stencils(self.updated(index) / self.base)
        nodes = np.arange(values.shape[-1])[:, None]
        return np.einsum("rlnk,lnk->rln", values[:, indices, nodes], weights)
