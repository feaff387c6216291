"""The law of a step between fixings, given a chain of variances.

Between fixings nothing is killed, so the price needs no grid: given the chain, its moves are
diagonal in the transform. A step has a matrix for each frequency where a Lévy model has a number.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import final

import numpy as np

from lbframework.models import ModulatedVolatility, VolatilityChain
from lbframework.numerics import Array

# Numbers kept in the matrices of step lengths that may come again: 256 MB.
_KEPT = 1 << 24


def from_today(chain: VolatilityChain) -> Array:
    """A column with a mass of 1 in today's state."""
    return np.eye(len(chain.variances))[:, [chain.today]]


def steps(
    chain: VolatilityChain, model: ModulatedVolatility, z: Array, times: Array
) -> Iterator[Step]:
    """E[(S' / S)**z; the state reached] between successive `times`, which rise or fall."""
    powers = z[:, None, None]
    diffusion = 0.5 * powers * (powers - 1) * np.diag(chain.variances)
    generators = chain.generator + powers * chain.covariance + diffusion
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
            known[key] = _exponential(dt, generators, exact=not model.chain_orders)
        yield Step(known[key], np.exp(carry * z))


def _exponential(dt: float, generators: Array, exact: bool) -> Array:
    """Square a (2, 3) Padé step. It damps stiff modes, so the count need not grow with them."""
    if exact:
        from scipy.linalg import expm

        return expm(dt * generators)
    squarings = 4 if dt < 0.05 else 7
    a, identity = generators * (dt / 2**squarings), np.eye(generators.shape[1])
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
    """A matrix over the states and a factor for the carry, at each frequency."""

    matrices: Array
    carry: Array

    def __call__(self, law: Array) -> Array:
        """Move a law that has a row for each state."""
        return np.ascontiguousarray((self.matrices @ law.T[..., None])[..., 0].T) * self.carry
