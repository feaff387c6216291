"""A volatility that depends on the price, as each cell of a grid feels it.

Paths spend their time where the variance is low, so a cell has the harmonic mean of its variances
(Pavliotis and Stuart, Multiscale Methods, chapter 12). Read at the nodes alone, a leverage that was
calibrated by simulation is noise at every refinement. It is also cheaper to read one lattice than
the prices of every level.
"""

from __future__ import annotations

import math
from typing import final

import numpy as np

from lbframework.numerics import Array

# Points of the lattice for each node of a row; and the least, if the volatility is rough.
_POINTS_A_NODE, _POINTS_IF_ROUGH = 3, 1500
# A variance is raised to this share of those at high prices, so that its inverse can be summed.
_LEAST = 1e-6


@final
class Cells:
    """Those around the inner nodes of each row of `prices`. The lattice is finest within a
    `spread` of the `spot`."""

    def __init__(self, prices: Array, spot: float, spread: float, rough: bool) -> None:
        x = np.log(prices / spot)
        faces = (x[:, 1:] + x[:, :-1]) / 2
        count = max(_POINTS_A_NODE * x.shape[1], _POINTS_IF_ROUGH * rough)
        low, high = (math.asinh(end / spread) for end in (faces.min(), faces.max()))
        points = spread * np.sinh(np.linspace(low, high, count))
        self.lattice = spot * np.exp(points)
        """The prices at which to read the model."""
        self._gaps, self._widths = np.diff(points), np.diff(faces)
        self._places = np.searchsorted(points[1:-1], faces)
        self._offsets = faces - points[self._places]

    def _means(self, values: Array) -> Array:
        """Of the broken line through the lattice's `values`."""
        totals = np.append(0.0, np.cumsum(self._gaps * (values[1:] + values[:-1]) / 2))
        halved_slopes, at, offsets = np.diff(values) / self._gaps / 2, self._places, self._offsets
        integrals = totals[at] + offsets * (values[at] + offsets * halved_slopes[at])
        return np.maximum(np.diff(integrals) / self._widths, values.min())

    def variances(self, read: Array) -> Array:
        """From those `read` on the lattice."""
        return 1 / self._means(1 / _positive(read))

    def volatilities(self, read: Array, variances: Array) -> Array:
        """Their means over time, as they multiply a correlation."""
        return variances * self._means(1 / np.sqrt(_positive(read)))


def _positive(variances: Array) -> Array:
    return np.maximum(variances, _LEAST * variances[len(variances) // 2 :].mean() + 1e-100)
