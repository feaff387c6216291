"""A volatility that moves on a chain of its own, with the price's moves in closed form.

Between fixings nothing is killed, so the price needs no grid: given the chain, its moves are
diagonal in the transform. A step has a matrix for each frequency where a Lévy model has a number.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import final

import numpy as np

from lbframework.models import Model, Regimes, StochasticVolatility
from lbframework.numerics import Array
from lbframework.numerics.banded import neighbour_rates, neighbour_sum

from .grids import Axis, Mesh

# Numbers kept in the matrices of step lengths that may come again: 256 MB.
_KEPT = 1 << 24


def variance_cells(model: StochasticVolatility, expiry: float) -> Array:
    """How many of the coarsest grid's cells lie below and above today's variance."""
    points = _variance_points(model, expiry)[1]
    return np.ceil(8 * np.diff(points) / points[-1]).astype(int)


def _variance_points(model: StochasticVolatility, expiry: float) -> tuple[Axis, Array]:
    today, typical, highest = model.variance_range(expiry)
    axis = Axis(math.sqrt(typical))
    return axis, axis.coordinate(np.sqrt([0.0, today, highest]))


@final
@dataclass(frozen=True)
class Layers:
    """A chain of `variances`: today's `start`, its `generator`, and the `mixed` weights that carry
    its correlation with the price. Regimes are `exact`; a diffusion's chain is not."""

    variances: Array
    start: int
    generator: Array
    mixed: Array
    exact: bool

    @staticmethod
    def of_regimes(model: Regimes) -> Layers:
        sigmas, generator, start = model.regimes()
        return Layers(sigmas**2, start, generator, np.zeros_like(generator), exact=True)

    @staticmethod
    def of_diffusion(
        model: StochasticVolatility, expiry: float, cells: Array, level: int
    ) -> Layers:
        """The weights are central differences, and some are negative: those for the correlation,
        and those next to zero variance, where the drift outweighs the diffusion. Non-negative rates
        would cost an order of convergence just where a violated Feller condition puts the mass.
        """
        axis, points = _variance_points(model, expiry)
        mesh = Mesh(points, cells)
        v = axis.price(mesh.nodes(level)) ** 2
        drift, variance, covariance = model.variance_dynamics(v)
        down, up = neighbour_rates(v, drift[1:-1], variance[1:-1], signed=True)
        up[0], down[-1] = drift[0] / v[1], max(-drift[-1], 0.0) / (v[-1] - v[-2])
        slope = neighbour_rates(v, covariance[1:-1], 0.0, signed=True)
        generator, mixed = (
            neighbour_sum(*rates, np.eye(len(v))).T for rates in ((down, up), slope)
        )
        return Layers(v, int(mesh.index(points[1], level)), generator, mixed, exact=False)

    def today(self, law: Array) -> Array:
        """A row for each layer: `law` in today's, and nothing in the others."""
        return np.outer(np.arange(len(self.variances)) == self.start, law).astype(complex)

    def steps(self, model: Model, z: Array, times: Array) -> Iterator[Step]:
        """E[(S' / S)**z; the layer reached] between successive `times`, which rise or fall."""
        powers = z[:, None, None]
        diffusion = 0.5 * powers * (powers - 1) * np.diag(self.variances)
        generators = self.generator + powers * self.mixed + diffusion
        forwards = bool(times[-1] > times[0])
        if forwards:
            generators = generators.transpose(0, 2, 1)
        known: dict[float, Array] = {}
        carries = np.diff(model.carry(times)) * (1 if forwards else -1)
        for dt, carry in zip(np.abs(np.diff(times)), carries):
            key = round(math.log(dt), 9)
            if key not in known:
                if known and len(known) * generators.size > _KEPT:
                    known.popitem()
                known[key] = self._exponential(dt, generators)
            yield Step(known[key], np.exp(carry * z))

    def _exponential(self, dt: float, generators: Array) -> Array:
        """Square a (2, 3) Padé step. It damps stiff modes, so the count need not grow with them."""
        if self.exact:
            from scipy.linalg import expm

            return expm(dt * generators)
        squarings = 4 if dt < 0.05 else 7
        a, identity = generators * (dt / 2**squarings), np.eye(len(self.variances))
        square = a @ a
        below = identity - 0.6 * a + 0.15 * square - square @ a / 60
        power = np.linalg.solve(below, identity + 0.4 * a + square / 20)
        for _ in range(squarings):
            power[np.abs(power) < 1e-40] = 0  # subnormal products are a hundred times slower
            power = power @ power
        return np.where(np.abs(power) < 1e-40, 0, power)


@final
@dataclass(frozen=True)
class Step:
    """A matrix over the layers and a factor for the carry, at each frequency."""

    matrices: Array
    carry: Array

    def __call__(self, law: Array) -> Array:
        """Move a law that has a row for each layer."""
        return np.ascontiguousarray((self.matrices @ law.T[..., None])[..., 0].T) * self.carry
