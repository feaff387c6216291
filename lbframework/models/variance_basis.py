"""A spectral basis for functions of a variance that is a diffusion.

The functions are polynomials in ln(1 + v / scale), orthonormal under the law of the variance at a
random time within the contract's life. That weight puts the resolution where the variance goes,
whether it rests near zero, reverts within days or drifts far from today's value. And if the time is
exponential, the variance's generator can grow a function's norm no faster than that time's rate, so
Galerkin's method is stable.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import final

import numpy as np

from ..numerics import Array
from ..numerics.banded import Tridiagonal, neighbour_rates
from .stochastic_volatility import StochasticVolatility

# Variances on which the weight is held, for each polynomial. Products of two are then resolved.
_NODES_PER_MODE = 6
# The rate of the random time, over a period's length. Between 1 and 2 it makes little difference.
_RATE = 1.5
# Today's variance is spread over this share of itself, so that the basis serves vega's bumps too.
_SPREAD = 0.05
_MOST_ZOOMS = 8


@final
@dataclass(frozen=True)
class Basis:
    """The polynomials, rotated so that multiplying by the variance is diagonal.

    `values`, `slopes` and `curvatures` have a row for each, and a column for each of the `nodes`.
    """

    scale: float
    nodes: Array
    masses: Array
    recurrence: Array
    rotation: Array
    variances: Array
    values: Array
    slopes: Array
    curvatures: Array

    @staticmethod
    def of(
        model: StochasticVolatility, expiry: float, size: int, scale: float, tail: float
    ) -> Basis:
        """`size` polynomials, for the range of variances that leaves out a mass `tail`."""
        nodes, masses = _weight(model, expiry, _NODES_PER_MODE * size + 32, scale, tail)
        s = np.log1p(nodes / scale)
        # Stieltjes's procedure, carrying two derivatives in s along.
        table, recurrence, norm = np.zeros((size + 1, 3, len(s))), np.empty((size - 1, 2)), 0.0
        table[0, 0] = 1
        for k in range(size - 1):
            centre = masses @ (s * table[k, 0] ** 2)
            following = (s - centre) * table[k] - norm * table[k - 1]
            following[1:] += table[k, :2] * [[1], [2]]
            norm = math.sqrt(masses @ following[0] ** 2)
            table[k + 1], recurrence[k] = following / norm, (centre, norm)
        values, first, second = table[:size].transpose(1, 0, 2)
        variances, rotation = np.linalg.eigh((values * masses * nodes) @ values.T)
        rows = values, first / (nodes + scale), (second - first) / (nodes + scale) ** 2
        return Basis(
            scale, nodes, masses, recurrence, rotation, variances, *(rotation.T @ r for r in rows)
        )

    def at(self, variance: float) -> Array:
        """Each polynomial's value."""
        s, values, norm = math.log1p(variance / self.scale), [0.0, 1.0], 0.0
        for centre, following in self.recurrence.tolist():
            values.append(((s - centre) * values[-1] - norm * values[-2]) / following)
            norm = following
        return np.array(values[1:]) @ self.rotation

    def operators(self, model: StochasticVolatility) -> tuple[Array, Array]:
        """The variance's generator, and its covariance with the price times d/dv, projected."""
        drift, variance, covariance = model.variance_dynamics(self.nodes)
        moved = (
            _reflected(self.nodes, drift, variance) * self.slopes + variance / 2 * self.curvatures
        )
        tests = self.values * self.masses
        return tests @ moved.T, tests @ (covariance * self.slopes).T


def scale_between_dates(
    model: StochasticVolatility, expiry: float, step: float, shares: tuple[float, float]
) -> float:
    """Near zero variance, values bend over the distance that it moves in a `step`. The scale is
    half of that, but between these `shares` of the typical variance."""
    typical = model.variance_range(expiry)[1]
    wander = math.sqrt(float(model.variance_dynamics(np.array([typical]))[1][0]) * step)
    return typical * float(np.clip(wander / typical / 2, *shares))


def _reflected(nodes: Array, drift: Array, variance: Array) -> Array:
    """The drift, with that at each end replaced by the push that keeps the variance inside."""
    lowest = max(drift[0], 0.0) + variance[0] / (nodes[1] - nodes[0])
    highest = min(drift[-1], 0.0) - variance[-1] / (nodes[-1] - nodes[-2])
    return np.concatenate([[lowest], drift[1:-1], [highest]])


def _weight(
    model: StochasticVolatility, expiry: float, count: int, scale: float, tail: float
) -> tuple[Array, Array]:
    """Nodes and their masses. The range starts far too wide, and closes in on the law."""
    today, _, highest = model.variance_range(expiry)
    # A positive correlation drives the variance up under the measure that prices a maximum.
    ceiling = highest * (4 if model.volatility_correlation <= 0 else 30)
    low, high = 0.0, ceiling
    shares = (1 - np.cos(np.linspace(0, math.pi, count))) / 2
    for zoom in range(_MOST_ZOOMS):
        first, last = math.log1p(low / scale), math.log1p(high / scale)
        nodes = scale * np.expm1(first + (last - first) * shares)
        masses = _occupation(model, expiry, nodes, today)
        below, above = (int(np.searchsorted(np.cumsum(m), tail)) for m in (masses, masses[::-1]))
        # A coarse chain cannot diffuse against a strong drift, so it may have cut too close. Then
        # the outer tenth of the nodes, a fortieth of the range, holds far more than the tail.
        tight_below = low > 0 and masses[: count // 10].sum() > 10 * tail
        tight_above = high < ceiling and masses[-count // 10 :].sum() > 10 * tail
        if zoom and not (tight_below or tight_above) and below + above < count / 3:
            break
        low = min(nodes[max(below - 1, 0)], today * (1 - _SPREAD))
        high = max(nodes[-max(above, 1)], today * (1 + _SPREAD))
        margin = ((high + scale) / (low + scale)) ** 0.08
        low = max((low + scale) / margin - scale, 0.0) if tight_below else low
        high = min((high + scale) * margin - scale, ceiling) if tight_above else high
    return nodes, masses


def _occupation(model: StochasticVolatility, expiry: float, nodes: Array, today: float) -> Array:
    """The law of a birth-and-death chain on `nodes` at an exponential time, period by period."""
    place = np.interp(today * (1 + _SPREAD * np.array([-1, 0, 1])), nodes, np.arange(len(nodes)))
    law = np.maximum(1 - np.abs(np.arange(len(nodes)) - place[1]) / (1 + np.ptp(place) / 2), 0.0)
    total, steps = np.zeros(len(nodes)), np.diff(nodes)
    for start, end in itertools.pairwise(model.variance_periods(0.0, expiry)):
        drift, variance, covariance = model.during(start, end).variance_dynamics(nodes)
        # Halfway to the stock as numeraire, or all the way if that raises the variance.
        drift = _reflected(nodes, drift + np.maximum(covariance, covariance / 2), variance)
        down, up = neighbour_rates(nodes, drift[1:-1], variance[1:-1])
        up[0], down[-1] = drift[0] / steps[0], -drift[-1] / steps[-1]
        rate = _RATE / (end - start)
        forward = Tridiagonal(-np.roll(up, 1), rate + down + up, -np.roll(down, -1))
        law = forward.solve(rate * law).clip(0.0)
        total += law * (end - start)
    return total / total.sum()
