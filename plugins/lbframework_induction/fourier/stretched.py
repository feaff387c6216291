"""The walk's `Propagator` for an extremum with close fixings under a variance.

Returns do not depend on the price, so all levels share one matrix, on an axis that is fine at the
level. A barrier lies at another place for each. What it takes from the values is therefore carried
beside them, on an axis that is fine at the barrier. Each part is smooth where the other is not.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import cache, partial
from typing import final

import numpy as np

from lbframework import Barrier
from lbframework.models import StochasticVolatility
from lbframework.models.ex_dates import Dividend
from lbframework.numerics import Array

from ..grids.axes import ORDER, Axis
from ..grids.layouts import Grid
from ..grids.plans import States
from ..walk import Layers, Period
from .kernels import Kernel
from .propagator import dropped

Span = tuple[float, float]


def kind_of(model: StochasticVolatility, start: float, end: float) -> tuple[float, ...]:
    """What decides a step's kernel, but for its carry."""
    pieces = np.searchsorted(model.variance_knots, [start + 1e-9, end - 1e-9]).tolist()
    return round(end - start, 11), *pieces, *([start] if pieces[0] < pieces[1] else [])


def steps_of(start: float, end: float, longest: float) -> list[Span]:
    """From the last. A kernel's panels are too coarse for a long step after a short one."""
    times = np.linspace(start, end, math.ceil((end - start) / longest) + 1).tolist()
    return list(itertools.pairwise(times))[::-1]


@final
class _Matrix:
    """A step, from the modes and nodes that count, to the `wanted` nodes. The others get 0."""

    def __init__(self, whole: Array, modes: int, wanted: slice) -> None:
        self._counted, self._wanted = np.flatnonzero(whole.any(axis=1)), wanted
        self._shape = modes, whole.shape[1] // modes
        kept = whole[self._counted].reshape(-1, *self._shape)[..., wanted]
        self._matrix = kept.reshape(len(kept), -1).copy()

    def __call__(self, values: Array) -> Array:
        levels, (modes, nodes) = values.shape[1], self._shape
        rows = values.transpose(1, 0, 2).reshape(levels, -1)[:, self._counted] @ self._matrix
        moved = np.zeros((modes, levels, nodes))
        moved[..., self._wanted] = rows.reshape(levels, modes, -1).transpose(1, 0, 2)
        return moved


@final
class _Part:
    """The steps on one `axis`. Where a date is about to overwrite the nodes beyond 0 on a `side`,
    a step may leave them out."""

    def __init__(self, model: StochasticVolatility, axis: Axis, side: int) -> None:
        self._model, self.axis = model, axis
        self._slopes = axis.matrix(axis.prices, 1).T
        # Stencils reach so far across, for the value and then for a shift of it.
        self._kept = slice(0, axis.below + ORDER) if side > 0 else slice(axis.below, None)

    def matrix(self, whole: Array, overwritten: bool) -> _Matrix:
        modes = whole.shape[1] // len(self.axis)
        return _Matrix(whole, modes, self._kept if overwritten else slice(None))

    def finished(self, values: Array, kernel: Kernel, start: float, end: float) -> Array:
        """Discounted, and with what this step's carry differs from its kernel's."""
        model = self._model
        if abs(shift := model.carry(end) - model.carry(start) - kernel.carry) > 1e-13:
            values = values + shift * (values + shift / 2 * values @ self._slopes) @ self._slopes
        return model.discount(end) / model.discount(start) * values


@final
class _Loss:
    """What a knock-out `barrier` takes from the values, on an axis of prices over its level."""

    def __init__(self, part: _Part, barrier: Barrier, levels_axis: Axis) -> None:
        self._part, self._barrier, self._levels_axis = part, barrier, levels_axis
        self._looks = frozenset(barrier.times or ())
        self._values: Array | float = 0.0
        self._knocked_out: Array | None = None
        self._dividend: Dividend | None = None
        self._matrix, self._readings = cache(self._new_matrix), cache(self._new_readings)

    def _new_readings(self, stage: Grid) -> tuple[Array, Array]:
        """For each level, the matrices from the barrier's axis to its own, and back."""
        own, ours, level = self._levels_axis, self._part.axis, self._barrier.level
        there = ours.matrix(stage.prices / level).reshape(*stage.prices.shape, -1)
        back = own.matrix(level * ours.prices / stage.prices[:, [own.below]])
        return there.transpose(0, 2, 1), back.reshape(len(there), len(ours), -1).transpose(0, 2, 1)

    def on(self, stage: Grid) -> Array | float:
        """At the prices of a stage."""
        if isinstance(self._values, float):
            return 0.0
        self._values = self._values[:, : len(stage.prices)]
        return _by_level(self._values, self._readings(stage)[0])

    def note_a_look(self, rest: Array, stage: Grid) -> None:
        """Where the barrier is touched, all the `rest` is lost."""
        self._knocked_out = -_by_level(rest, self._readings(stage)[1])

    def note_a_dividend(self, dividend: Dividend) -> None:
        self._dividend = dividend

    def _new_matrix(
        self, kernel: Kernel, looks: bool, dividend: Dividend | None, overwritten: bool
    ) -> _Matrix:
        """The step, with any dividend and any look at its end. With a look, the nodes beyond the
        barrier follow the others, as a second function."""
        axis, level, side = self._part.axis, self._barrier.level, self._barrier.side

        def reading(touched: bool | None) -> Callable[[Array], Array]:
            def read(ratios: Array) -> Array:
                after = dividend.after(level * ratios) / level if dividend else ratios
                counts = touched is None or (side * (after.reshape(-1, 1) - 1) >= 0) == touched
                return axis.matrix(after) * counts

            return read

        cut = dividend.before(level) / level if dividend else 1.0
        sides = (False, True) if looks else (None,)
        whole = np.vstack([kernel.matrix(axis, reading(each), cut) for each in sides])
        return self._part.matrix(whole, overwritten)

    def step(self, kernel: Kernel, start: float, end: float) -> None:
        beyond, values = self._knocked_out, self._values
        if beyond is not None:
            values = np.concatenate([values + 0 * beyond, beyond])
        if not isinstance(values, float):
            overwritten = start in self._looks
            moved = self._matrix(kernel, beyond is not None, self._dividend, overwritten)(values)
            self._values = self._part.finished(moved, kernel, start, end)
        self._knocked_out = self._dividend = None


def _by_level(values: Array, matrices: Array) -> Array:
    return (values.transpose(1, 0, 2) @ matrices).transpose(1, 0, 2)


@final
class StretchedSteps:
    """Steps of at most `longest` years, for a European contract with no barrier or a knock-out.

    The walk sees the values with the barrier's loss, which is taken off again before each step.
    """

    time_derivative = None

    def __init__(
        self,
        model: StochasticVolatility,
        states: States,
        axis: Axis,
        barrier: tuple[Barrier, Axis] | None,
        fixings: frozenset[float],
        longest: float,
        refinement: int,
    ) -> None:
        self._model = model
        self.states = states
        self._longest = longest
        self._refinement = refinement
        self._part, self._kernels = _Part(model, axis, -1), dict[tuple[float, ...], Kernel]()
        self._loss = barrier and _Loss(_Part(model, barrier[1], 1), barrier[0], axis)
        self._looks, self._is_apart, self._fixings = False, False, fixings
        self._matrix = cache(self._new_matrix)

    def _new_matrix(self, kernel: Kernel, overwritten: bool) -> _Matrix:
        axis = self._part.axis
        return self._part.matrix(kernel.matrix(axis, axis.matrix, 1.0), overwritten)

    def _kernel(self, start: float, end: float) -> Kernel:
        if (kind := kind_of(self._model, start, end)) not in self._kernels:
            self._kernels[kind] = Kernel(
                self._model, self.states.modes, start, end, self._refinement
            )
        return self._kernels[kind]

    def _without_the_loss(self, values: Array, stage: Grid) -> Array:
        if self._loss and not self._is_apart:
            values, self._is_apart = values - self._loss.on(stage), True
            if self._looks:
                self._loss.note_a_look(values, stage)
        return values

    def untouched(self, stage: Grid, barrier: Barrier) -> Array:
        self._looks = True
        return np.ones(1)

    def drop(self, values: Array, stage: Grid, dividend: Dividend) -> Array:
        values = self._without_the_loss(values, stage)
        if self._loss:
            self._loss.note_a_dividend(dividend)
        axis = self._part.axis  # the kink at the level comes to lie between two nodes
        return axis.sampled(partial(dropped, values, stage, axis, dividend))

    def back(self, layers: Layers, stage: Grid, period: Period) -> Layers:
        part, values = self._part, self._without_the_loss(layers[0], stage)
        for start, end in steps_of(period.start, period.end, self._longest):
            kernel = self._kernel(start, end)
            moved = self._matrix(kernel, start in self._fixings)(values)
            values = part.finished(moved, kernel, start, end)
            if self._loss:
                self._loss.step(kernel, start, end)
        self._looks = self._is_apart = False
        return [values + self._loss.on(stage) if self._loss else values]

    def maximum(self, first: Array, second: Array) -> Array:
        return np.maximum(first, second)

    def smooth_nodes(self, grid: Grid) -> slice:
        return slice(0, len(self._part.axis))
