"""The law of a step between fixings, given the volatility's modes.

Between fixings nothing is killed, so the price needs no grid: its moves are diagonal in the
transform. A step has a matrix for each frequency where a Lévy model has a number.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import final

import numpy as np

from lbframework.models import ModulatedVolatility
from lbframework.models.modes import Modes
from lbframework.numerics import Array

# Numbers kept in the matrices of step lengths that may come again: 256 MB.
_KEPT = 1 << 24


def steps(modes: Modes, model: ModulatedVolatility, z: Array, times: Array) -> Iterator[Step]:
    """E[(S' / S)**z; the mode reached] between successive `times`, which rise or fall."""
    forwards = bool(times[-1] > times[0])

    @lru_cache(maxsize=max(_KEPT // (len(z) * len(modes.one) ** 2), 1))
    def matrices(period: int, log_length: float) -> Array:
        length = math.exp(log_length)
        return _exponential(length, modes.exponents(period, z), exact=not model.chain_orders)

    starts, ends = np.minimum(times[1:], times[:-1]), np.maximum(times[1:], times[:-1])
    firsts, lasts = (np.searchsorted(modes.knots, t).tolist() for t in (starts + 1e-9, ends - 1e-9))
    lengths, carries = ends - starts, model.carry(ends) - model.carry(starts)
    keys = np.log(lengths).round(11).tolist()
    factors, previous = np.empty(0), (math.nan, math.nan)
    jumps = model.jump_cumulant(z)
    for i, (first, last, carry) in enumerate(zip(firsts, lasts, carries.round(15).tolist())):
        if last <= first:
            matrix = matrices(first, keys[i])
        else:
            parts = np.log(np.diff([starts[i], *modes.knots[first:last], ends[i]])).round(11)
            matrix = reduce(np.matmul, map(matrices, range(first, last + 1), parts.tolist()))
        if previous != (previous := (keys[i], carry)):
            factors = np.exp(carry * z + lengths[i] * jumps)
        yield Step(matrix.transpose(0, 2, 1) if forwards else matrix, factors)


def _exponential(dt: float, exponents: Array, exact: bool) -> Array:
    """Square a (2, 3) Padé step. It damps stiff modes, so the count need not grow with them."""
    if exact:
        from scipy.linalg import expm

        return expm(dt * exponents)
    # A mode that decays by e in one of 2**4 parts is right to 1e-11 of itself. Long steps need more
    # parts, since a correlation makes slow modes turn.
    squarings = 4 if dt < 0.05 else 7
    a, identity = exponents * (dt / 2**squarings), np.eye(exponents.shape[1])
    square = a @ a
    below = identity - 0.6 * a + square @ (0.15 * identity - a / 60)
    power = np.linalg.solve(below, identity + 0.4 * a + square / 20)
    for _ in range(squarings):
        power += 1e-60  # products of subnormal numbers are a hundred times slower
        power = power @ power
    return power + 1e-60


@final
@dataclass(frozen=True)
class Step:
    """A matrix over the modes, and a factor for the carry and any jumps, at each frequency."""

    matrices: Array
    factors: Array

    def __call__(self, law: Array) -> Array:
        """Move a law that has a row for each mode."""
        moved = (self.matrices @ law.T[..., None])[..., 0].T
        return np.multiply(moved, self.factors, order="C")
