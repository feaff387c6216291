"""Stochastic volatility: a chain of variances, each with a chain of prices.

The weights here are central differences, and some are negative: those for the correlation, and
those next to zero variance, where the drift outweighs the diffusion. Non-negative rates would cost
an order of convergence exactly where a violated Feller condition puts most of the mass.
"""

from __future__ import annotations

import math
from typing import final

import numpy as np

from lbframework import Lookback
from lbframework.models import StochasticVolatility
from lbframework.numerics import Array
from lbframework.numerics.banded import Tridiagonal, neighbour_rates, neighbour_sum
from lbframework.numerics.transform import contour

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


def discrete_excess(
    contract: Lookback,
    model: StochasticVolatility,
    variances: Variances,
    step: float,
    frequency: float,
) -> float:
    """The mean excess of a discrete extremum over `contract.level`, for a model without leverage.

    Between fixings nothing is killed, so the price needs no grid: given the variance chain, its
    moves are diagonal in the transform. The extremum then follows Lindley's recursion backwards.
    """
    line, v = contour(step, frequency), variances.nodes
    z = line.points[:, None, None]
    generators = variances.generator + z * variances.mixed + 0.5 * z * (z - 1) * np.diag(v)
    times = np.array((0.0, *(contract.fixings or ())))
    steps: dict[float, Array] = {}
    law = np.ones((len(v), len(z)), dtype=complex)
    for i, (dt, carry) in enumerate(zip(np.diff(times)[::-1], np.diff(model.carry(times))[::-1])):
        key = round(math.log(dt), 9)
        if key not in steps:
            steps = {
                **dict(list(steps.items())[-7:]),
                key: _exponential(dt * generators, 6 if dt < 0.05 else 8),
            }
        law = line.reflect(law, contract.side) if i else law
        law = np.ascontiguousarray(
            (steps[key] @ law.T[..., None])[..., 0].T * np.exp(carry * line.points)
        )
    if not contract.level:
        return contract.side * model.spot * float(law[variances.start, -2].real)
    distance = math.log(contract.level / model.spot)
    return model.spot * float(line.option(law[variances.start], contract.side, distance))


def _exponential(matrices: Array, squarings: int) -> Array:
    """Square a (1, 2) Padé step. It damps stiff modes, so the count need not grow with the norm."""
    a, identity = matrices / 2**squarings, np.eye(matrices.shape[-1])
    power = np.linalg.solve(identity - 2 * a / 3 + a @ a / 6, identity + a / 3)
    for _ in range(squarings):
        power[np.abs(power) < 1e-40] = 0  # subnormal products are a hundred times slower
        power = power @ power
    return np.where(np.abs(power) < 1e-40, 0, power)
