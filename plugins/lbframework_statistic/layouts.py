"""How the spot and the statistic are laid out, and what a fixing does to the values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from lbframework.contracts import Average
from lbframework.models.ex_dates import Dividend
from lbframework.numerics import Array

from .axes import Axis

# Points to a cell at which a dividend's effect is sampled, so that its kinks hardly show.
_SAMPLES = 8
# The furthest levels take their slope from one neighbour, as if the price were linear there.
_CLOSURE = 3


@final
@dataclass(frozen=True)
class Reflection:
    """While an extremum is watched, the price at `node` does not change with the level.

    So its slope in the spot is the `slopes` of its values along the levels. `gap` is the distance
    across the node, and `filled` puts in the values beyond it.
    """

    node: int
    gap: float
    slopes: Array
    filled: Callable[[Array], Array]


@final
@dataclass(frozen=True)
class Stage:
    """The grid between two observations: a row of `prices` for each of the `levels`, or one for
    all. `levels` is a column, and is None while nothing is on record."""

    prices: Array
    levels: Array | None
    reflection: Reflection | None = None


class Layout(ABC):
    """Prices lie on the axis `spots`. The levels are `base` times those of `ladder`."""

    def __init__(self, spots: Axis, ladder: Axis, base: float, record: float | None) -> None:
        self.spots, self.ladder, self.base = spots, ladder, base
        self.levels = base * ladder.prices[:, None]
        self._record = None if record is None else np.array([[record]])

    @abstractmethod
    def stage(self, taken: int, watching: bool = False) -> Stage:
        """Once so many observations have been `taken`. Before the first there is one level."""

    @abstractmethod
    def updated(self, index: int) -> Array:
        """The statistic just after observation `index`, on the grid just before it."""

    @abstractmethod
    def before_observation(self, values: Array, index: int) -> Array:
        """The values just before observation `index`, from those just after it."""

    def before_dividend(self, values: Array, stage: Stage, dividend: Dividend) -> Array:
        """Linear interpolation, averaged over each node's hat so that its error is regular."""
        axis, fine = self.spots, self.spots.refined(_SAMPLES)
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
    on one node, and only the values at that node, which are smooth, are interpolated."""

    def __init__(self, spots: Axis, ladder: Axis, base: float, record: float | None) -> None:
        super().__init__(spots, ladder, base, record)
        self._prices = self.levels * spots.prices
        self._first = self._prices[:1]
        self._further = np.maximum if spots.sign < 0 else np.minimum

    def stage(self, taken: int, watching: bool = False) -> Stage:
        if not taken:
            return Stage(self._first, self._record)
        return Stage(self._prices, self.levels, self._reflection if watching else None)

    @cached_property
    def _reflection(self) -> Reflection:
        levels, node = self.ladder.prices, self.spots.below
        slopes = self.ladder.matrix(levels, 1)
        for row in range(len(levels) - _CLOSURE, len(levels)):
            pair = np.array([0, 1]) + min(row, len(levels) - 2)
            slopes[row] = 0.0
            slopes[row, pair] = np.array([-1, 1]) * levels[row] / np.diff(levels[pair])
        gap = self.spots.prices[node - 1] - self.spots.prices[node + 1]
        return Reflection(node, gap, slopes, lambda values: self.before_observation(values, 1))

    @cached_property
    def _resetting(self) -> Array:
        return self.ladder.matrix(self._prices[:, : self.spots.below] / self.base).T

    def read(self, values: Array, prices: Array, levels: Array) -> Array:
        """`values` at any pairs of a price and a level."""
        prices, levels = np.broadcast_arrays(prices, levels)
        rows, across = self.ladder.stencils(levels / self.base)
        nodes, along = self.spots.stencils(prices / levels)
        near = values[:, rows[..., None], nodes[..., None, :]]
        return np.einsum("r...i,...i->r...", np.einsum("r...ij,...j->r...i", near, along), across)

    def updated(self, index: int) -> Array:
        stage = self.stage(index)
        return self._further(stage.prices, self.levels[: len(stage.prices)])

    def before_observation(self, values: Array, index: int) -> Array:
        node, count = self.spots.below, len(self.levels) if index else 1
        beyond = values[..., node] @ self._resetting[:, : count * node]
        return np.concatenate([beyond.reshape(-1, count, node), values[:, :count, node:]], axis=-1)


@final
class AverageLayout(Layout):
    """The levels are those of the mean so far, and all share one row of prices."""

    def __init__(
        self, spots: Axis, ladder: Axis, base: float, statistic: Average, spot: float
    ) -> None:
        super().__init__(spots, ladder, base, statistic.record)
        self._prices, self._statistic = spot * spots.prices[None], statistic

    def stage(self, taken: int, watching: bool = False) -> Stage:
        return Stage(self._prices, self.levels if taken else self._record)

    def updated(self, index: int) -> Array:
        return self._statistic.including(self.stage(index).levels, self._prices, index)

    def before_observation(self, values: Array, index: int) -> Array:
        indices, weights = self.ladder.stencils(self.updated(index) / self.base)
        nodes = np.arange(values.shape[-1])[:, None]
        return np.einsum("rlnk,lnk->rln", values[:, indices, nodes], weights)
