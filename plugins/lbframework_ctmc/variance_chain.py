"""Stochastic volatility: a chain of variances, each with a chain of prices.

The weights here are central differences, and some are negative: those for the correlation, and
those next to zero variance, where the drift outweighs the diffusion. Non-negative rates would cost
an order of convergence exactly where a violated Feller condition puts most of the mass.
"""

from __future__ import annotations

import math
from typing import final

import numpy as np

from lbframework.models import StochasticVolatility
from lbframework.numerics import Array
from lbframework.numerics.banded import Tridiagonal, neighbour_rates, neighbour_sum

from .grids import Axis, Mesh, price_rates
from .stepping import Chain

# Hundsdorfer and Verwer's scheme is stable with mixed derivatives for this weight.
_THETA = 0.5 + math.sqrt(3) / 6


def variance_cells(model: StochasticVolatility, expiry: float) -> Array:
    """How many of the coarsest grid's cells lie below and above today's variance."""
    points = _variance_points(model, expiry)[1]
    return np.ceil(8 * np.diff(points) / points[-1]).astype(int)


def _variance_points(model: StochasticVolatility, expiry: float) -> tuple[Axis, Array]:
    today, typical, highest = model.variance_range(expiry)
    axis = Axis(math.sqrt(typical))
    return axis, axis.coordinate(np.sqrt([0.0, today, highest]))


@final
class Variances:
    """The variance chain: its `nodes`, today's `start`, its `generator`, and the
    `mixed` weights.
    """

    def __init__(
        self, model: StochasticVolatility, expiry: float, cells: Array, level: int
    ) -> None:
        axis, points = _variance_points(model, expiry)
        v = self.nodes = axis.price(Mesh(points, cells).nodes(level)) ** 2
        self.start = int(cells[0]) << level
        drift, variance, covariance = model.variance_dynamics(v)
        down, up = neighbour_rates(v, drift[1:-1], variance[1:-1], signed=True)
        up[0], down[-1] = drift[0] / v[1], max(-drift[-1], 0.0) / (v[-1] - v[-2])
        identity = np.eye(len(v))
        self.generator = neighbour_sum(down, up, identity).T
        self.mixed = neighbour_sum(
            *neighbour_rates(v, covariance[1:-1], 0.0, signed=True), identity
        ).T


@final
class VarianceChain(Chain):
    def __init__(self, model: StochasticVolatility, prices: Array, variances: Variances) -> None:
        self.model, self.prices, self._variances = model, prices, variances
        self.layers, self.layer = len(variances.nodes), variances.start

    def march(self, values: Array, times: Array, alive: Array | None) -> Array:
        for end, start in zip(times.tolist(), times[1:].tolist()):
            values = self._step(values, start, end, 1.0 if alive is None else alive)
        return values

    def _step(self, values: Array, start: float, end: float, mask: Array | float) -> Array:
        """One step of Hundsdorfer and Verwer's splitting: each chain is implicit in its turn."""
        chain, inner, dt = self._variances, self.prices[1:-1], end - start
        square = self.model.leverage_square(start, end, inner)
        variance = chain.nodes[:, None, None] * square
        down, up = (
            r * mask
            for r in price_rates(self.model, self.prices, start, end, variance, signed=True)
        )
        slope = [
            r * mask
            for r in neighbour_rates(self.prices, np.sqrt(square) * inner, 0.0, signed=True)
        ]
        weight = _THETA * dt
        down, up = (np.broadcast_to(rate, values.shape) for rate in (down, up))
        in_price = Tridiagonal(-weight * down, 1 + weight * (down + up), -weight * up)
        in_variance = np.linalg.inv(np.eye(self.layers) - weight * chain.generator)

        def across(matrix: Array, f: Array) -> Array:
            return (matrix @ f.reshape(self.layers, -1)).reshape(f.shape)

        def generator(f: Array) -> Array:
            mixed = across(chain.mixed, neighbour_sum(slope[0], slope[1], f))
            return neighbour_sum(down, up, f) + across(chain.generator, f) + mixed

        explicit = dt * generator(values)
        first = across(in_variance, in_price.solve(explicit))
        second = across(in_variance, in_price.solve(explicit + dt / 2 * generator(first) - first))
        return values + first + second
