"""A short step under a variance, as a matrix on a stretched axis.

A day at a low variance is far narrower than any even grid could resolve. So the transform is
inverted once, into the step's density, which is a matrix over the modes. Each node's value is then
the integral of that against the polynomials through the values.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import final

import numpy as np

from lbframework.models import StochasticVolatility
from lbframework.models.mode_steps import Steps
from lbframework.models.modes import Modes
from lbframework.numerics import Array
from lbframework.numerics.elements import Elements
from lbframework.numerics.quadrature import gauss_legendre

from ..grids.axes import Axis

# A density reaches so many deviations of the highest mode, and its transform those of the lowest.
_DEVIATIONS, _FREQUENCY_DEVIATIONS, _MOST_FREQUENCIES = 4.5, 8.0, 3000
# Jumps widen it by as far as they go with this chance.
_RAREST_JUMP = 1e-7
# Its panels grow by this factor from the lowest mode's deviation, up to this share of its reach.
_PANEL_GROWTH, _WIDEST_PANEL = 2.2, 1 / 6
# Their degree on the coarsest grid. Each refinement adds one.
_DEGREE = 6
# Frequencies fade as exp(-strength (frequency / highest) ** order).
_FADE_STRENGTH, _FADE_ORDER = 25.0, 12


@final
class Kernel:
    """The density of the log return from `start` to `end`, at the points of graded panels."""

    def __init__(
        self, model: StochasticVolatility, modes: Modes, start: float, end: float, refinement: int
    ) -> None:
        self.carry, self._size = model.carry(end) - model.carry(start), len(modes.one)
        lowest, highest = np.sqrt(modes.variances[[0, -1]] * (end - start))
        reach = _DEVIATIONS * highest
        if model.finite_jumps:
            reach += max(model.log_reach(end - start, _RAREST_JUMP))
        self._centre = self.carry + model.jump_drift * (end - start)
        self._panels = Elements(self._centre + _graded(lowest, reach), _DEGREE + refinement)
        count = min(_FREQUENCY_DEVIATIONS * reach / math.pi / lowest, _MOST_FREQUENCIES)
        z = 1j * math.pi / reach * np.arange(math.ceil(count))
        step = Steps(modes, model, z, fineness=1.0).between(start, end)
        fade = np.exp(-_FADE_STRENGTH * np.abs(z / z[-1]) ** _FADE_ORDER)
        waves = np.exp(-np.outer(self._panels.points, z)) * step.factors * fade / reach
        waves[:, 0] /= 2
        transform = step.matrices.reshape(len(z), -1)
        self._densities = waves.real @ transform.real - waves.imag @ transform.imag
        # What the panels miss of the total would add up over the steps.
        self._missed = step.matrices[0].real.ravel() - self._panels.weights @ self._densities

    def matrix(self, axis: Axis, read: Callable[[Array], Array], cut: float) -> Array:
        """From the values in each mode and node to the same a step earlier, as a right factor.

        `read` gives the weights of the nodes in the value at any ratios of the price. That function
        may kink or jump at the ratio `cut`.
        """
        panels, x = self._panels, np.log(axis.prices)[:, None]
        weights = np.tile(panels.weights, (len(x), 1))
        # For each node, the panel that holds the cut is integrated in two parts instead.
        at = (math.log(cut) - x).clip(*panels.edges[[0, -1]])
        place = np.searchsorted(panels.edges[1:-1], at)
        low, high = panels.edges[place], panels.edges[place + 1]
        weights[(low < panels.points) & (panels.points < high)] = 0.0
        shares, masses = gauss_legendre(panels.degree + 2)
        parts = np.hstack([low + (at - low) * shares, at + (high - at) * shares])
        masses = np.hstack([(at - low) * masses, (high - at) * masses])

        def weighted(returns: Array, weights: Array) -> Array:
            nodes = read(np.exp(x + returns)).reshape(*weights.shape, -1)
            return (nodes * weights[..., None]).transpose(0, 2, 1)

        densities = panels.reading(parts.ravel()).reshape(*parts.shape, -1)
        table = weighted(panels.points, weights) + weighted(parts, masses) @ densities
        blocks = table.reshape(len(x) ** 2, -1) @ self._densities
        blocks += np.outer(read(np.exp(x + self._centre)), self._missed)
        blocks = blocks.reshape(len(x), len(x), self._size, self._size)
        return blocks.transpose(3, 1, 2, 0).reshape(self._size * len(x), -1)


def _graded(narrowest: float, reach: float) -> Array:
    edges = [narrowest]
    while edges[-1] < reach:
        edges.append(edges[-1] + min((_PANEL_GROWTH - 1) * edges[-1], _WIDEST_PANEL * reach))
    half = np.array(edges) * (reach / edges[-1])
    return np.concatenate([-half[::-1], [0.0], half])
