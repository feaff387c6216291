"""Exact steps for a model whose returns do not depend on the price.

A step multiplies the transform of the values by that of the return (Lord, Fang, Bervoets and
Oosterlee, A fast and accurate FFT-based method for pricing early-exercise options under Lévy
processes). Under regimes or a variance, that is a matrix at each frequency.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import final

import numpy as np
from scipy import fft
from scipy.special import erfc

from lbframework.models import LevyModel, Model, ModulatedVolatility
from lbframework.models.mode_steps import Steps
from lbframework.models.modes import Modes
from lbframework.numerics import Array

from ..grids.axes import Axis

# Values over the price to this power are transformed. They then grow alike towards both ends, and
# every model has that moment.
_TILT = 0.5
# Beyond each end the values go on along the line through it and the node this share further in.
_BASELINE = 1 / 16
# There they fade out before the FFT wraps round: at this fraction of the margin, and over this one.
_FADE_AT, _FADE_OVER = 0.7, 0.08
# A step that is too short to damp the highest frequencies would ring. This filter damps them, by
# exp(-strength (frequency / highest) ** order), and leaves those that are resolved.
_FILTER_STRENGTH, _FILTER_ORDER = 20.0, 12
# Up to so many nodes, a step is faster as a matrix. That is made once it would have paid.
_MOST_NODES_OF_A_MATRIX = 250
# The spacing of the frequencies at which the modes' matrices are found shrinks so with each pass.
_SPACING_GROWTH = 1.15

Step = Callable[[Array, float, float], Array]
"""The values at a start, discounted, from those at an end."""


@final
class Transform:
    """Between values on an even `axis`, with `margins` of nodes beyond its ends, and their
    transform at the `powers` of the price."""

    def __init__(self, axis: Axis, margins: tuple[int, int]) -> None:
        nodes, inward = len(axis), max(round(_BASELINE * len(axis)), 1)
        self.size = fft.next_fast_len(nodes + sum(margins), real=True)
        angles = 2 * np.pi * fft.rfftfreq(self.size)
        self.powers = _TILT + 1j * axis.sign * angles / axis.step
        self.filter = np.exp(-_FILTER_STRENGTH * (angles / np.pi) ** _FILTER_ORDER)
        self._growth, self._anchors = axis.prices**_TILT, [0, inward, -1, -1 - inward]
        # The padding goes on from the last node, and wraps round to the first.
        self._beyond = np.zeros((4, self.size - nodes))
        self._beyond[:2, -margins[0] :] = _continued(axis, 0, inward, margins[0])[:, ::-1]
        self._beyond[2:, : margins[1]] = _continued(axis, -1, -1 - inward, margins[1])

    def of(self, values: Array) -> Array:
        beyond = values[..., self._anchors] @ self._beyond
        return fft.rfft(np.concatenate([values / self._growth, beyond], axis=-1))

    def values(self, transform: Array) -> Array:
        return fft.irfft(transform, self.size)[..., : len(self._growth)] * self._growth


def _continued(axis: Axis, end: int, inner: int, count: int) -> Array:
    """The weights of the nodes `end` and `inner` in the tilted values at `count` more."""
    cells, outwards = np.arange(1, count + 1), 1 if end else -1
    prices = axis.prices[end] * np.exp(axis.sign * outwards * axis.step * cells)
    weight = (prices - axis.prices[end]) / (axis.prices[inner] - axis.prices[end])
    fade = erfc((cells / count - _FADE_AT) / _FADE_OVER) / 2
    return np.array([1 - weight, weight]) * fade / prices**_TILT


def steps_under(model: Model, modes: Modes, transform: Transform, refinement: int) -> Step:
    if isinstance(model, ModulatedVolatility):
        return _across_modes(model, modes, transform, refinement)
    assert isinstance(model, LevyModel)
    return _LevySteps(model, transform)


def _across_modes(
    model: ModulatedVolatility, modes: Modes, transform: Transform, refinement: int
) -> Step:
    steps = Steps(modes, model, transform.powers, fineness=_SPACING_GROWTH**refinement)

    def step(values: Array, start: float, end: float) -> Array:
        law = steps.between(start, end)
        factors = law.factors * transform.filter * (model.discount(end) / model.discount(start))
        moved = law.matrices @ transform.of(values).transpose(2, 0, 1)
        return transform.values(moved.transpose(1, 2, 0) * factors)

    return step


@final
class _LevySteps:
    """At constant rates, steps of one length are the same step."""

    def __init__(self, model: LevyModel, transform: Transform) -> None:
        self._model, self._transform, self._is_constant = model, transform, model.is_constant
        self._symbol = lru_cache(maxsize=16)(self._new_symbol)
        self._counts: Counter[float] = Counter()
        self._matrices: dict[float, Array] = {}

    def _new_symbol(self, start: float, end: float) -> Array:
        model, transform = self._model, self._transform
        symbol = np.exp(model.cumulants(transform.powers, np.array([start, end]))[0])
        return symbol * transform.filter * (model.discount(end) / model.discount(start))

    def _by_transform(self, values: Array, start: float, end: float) -> Array:
        return self._transform.values(self._transform.of(values) * self._symbol(start, end))

    def __call__(self, values: Array, start: float, end: float) -> Array:
        if not self._is_constant:
            return self._by_transform(values, start, end)
        length, nodes = round(end - start, 13), values.shape[-1]
        if length not in self._matrices:
            self._counts[length] += values.shape[1]
            if nodes > _MOST_NODES_OF_A_MATRIX or self._counts[length] < nodes:
                return self._by_transform(values, 0.0, length)
            self._matrices[length] = self._by_transform(np.eye(nodes), 0.0, length)
        return values @ self._matrices[length]
