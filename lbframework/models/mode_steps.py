"""The law of a step between fixings, given the volatility's modes.

Between fixings nothing is killed, so the price needs no grid: its moves are diagonal in the
transform. A step has a matrix for each frequency where a Lévy model has a number.
"""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import final

import numpy as np

from ..numerics import Array
from ..numerics.interpolation import lagrange
from .modes import Modes
from .modulated import ModulatedVolatility

# Numbers kept in the matrices of step lengths that may come again: 128 MB.
_KEPT = 1 << 23
# Numbers whose exponential is taken at once, which needs eight times as many.
_AT_ONCE = 1 << 16
# In years. A knot that is this near a date is on it.
_NEAR = 1e-9
# Interpolation in frequency: its order, and how many of the lowest are left exact.
_ORDER, _EXACT = 10, 8
# The matrices are analytic in a sector, whose angle a strong correlation narrows. Their logarithmic
# spacing is this share of it, which leaves about 1e-8.
_SPACING, _LEAST_ANGLE = 0.25, 0.1
# So many repeats of one step pay for multiplying its factors into its matrices.
_WORTH_MERGING = 24

Move = Callable[[Array], Array]


@final
class Steps:
    """E[(S' / S)**z; the mode reached] over any period, for each of `z`.

    With a `fineness`, `z` goes up a vertical line from the real axis. Most matrices are then
    interpolated, as they are smooth in the logarithm of the frequency.
    """

    def __init__(
        self, modes: Modes, model: ModulatedVolatility, z: Array, fineness: float | None = None
    ) -> None:
        self._modes, self._model, self._z = modes, model, z
        self._jumps, self._knots = model.jump_cumulant(z), modes.knots.tolist()
        self._anchors, self._weights = _anchors(z, model, fineness) if fineness else (z, None)
        kept = max(_KEPT // (len(z) * len(modes.one) ** 2), 1)
        self._matrices = lru_cache(maxsize=kept)(self._new_matrices)
        self._factors = lru_cache(maxsize=8)(self._new_factors)

    def _new_matrices(self, piece: int, log_length: float) -> Array:
        size, exact = len(self._modes.one), not self._model.chain_orders
        matrices = np.empty((len(self._anchors), size, size), dtype=complex)
        for first in range(0, len(matrices), count := max(_AT_ONCE // size**2, 1)):
            exponents = self._modes.exponents(piece, self._anchors[first : first + count])
            matrices[first : first + count] = _exponential(math.exp(log_length), exponents, exact)
        if self._weights is None:
            return matrices
        entries = self._weights @ matrices.reshape(len(matrices), -1).view(float)
        return entries.view(complex).reshape(-1, *matrices.shape[1:])

    def _new_factors(self, carry: float, length: float) -> Array:
        return np.exp(carry * self._z + length * self._jumps)

    def between(self, start: float, end: float, carry: float | None = None) -> Step:
        """Lengths that differ by rounding alone share their matrices."""
        if carry is None:
            carry = self._model.carry(end) - self._model.carry(start)
        first, last = (bisect_left(self._knots, t) for t in (start + _NEAR, end - _NEAR))
        pieces = enumerate(itertools.pairwise([start, *self._knots[first:last], end]), first)
        matrices = (self._matrices(i, round(math.log(b - a), 11)) for i, (a, b) in pieces)
        factors = self._factors(round(carry, 15), round(end - start, 14))
        return Step(reduce(np.matmul, matrices), factors)


def _anchors(z: Array, model: ModulatedVolatility, fineness: float) -> tuple[Array, Array | None]:
    """The powers at which matrices are found, and the weights that give them at `z`."""
    if len(z) <= _EXACT:
        return z, None
    angle = min(max(math.acos(abs(model.volatility_correlation)), _LEAST_ANGLE), math.pi / 4)
    spacing, frequencies = _SPACING * angle / fineness, z.imag[_EXACT:]
    places = np.log(frequencies / frequencies[0]) / spacing + _ORDER // 2
    count = math.ceil(places[-1]) + _ORDER // 2
    if _EXACT + count >= len(z):
        return z, None
    anchors = z[0].real + 1j * frequencies[0] * np.exp(spacing * (np.arange(count) - _ORDER // 2))
    nodes, near = lagrange(places, count, _ORDER)
    weights = np.eye(len(z), _EXACT + count)
    weights[_EXACT:] = 0.0
    np.put_along_axis(weights[_EXACT:], _EXACT + nodes, near, axis=1)
    return np.append(z[:_EXACT], anchors), weights


def steps(modes: Modes, model: ModulatedVolatility, z: Array, times: Array) -> Iterator[Move]:
    """Those between successive `times`. If they rise, the steps carry a law forwards."""
    source, forwards = Steps(modes, model, z), times[-1] > times[0]
    starts, ends = np.minimum(times[1:], times[:-1]), np.maximum(times[1:], times[:-1])
    carries = model.carry(ends) - model.carry(starts)
    pieces = np.searchsorted(modes.knots, [starts + _NEAR, ends - _NEAR])
    kinds = zip((ends - starts).round(13).tolist(), carries.round(15).tolist(), *pieces.tolist())
    periods = zip(starts.tolist(), ends.tolist(), kinds)
    for (_, carry, *_), alike in itertools.groupby(periods, lambda period: period[2]):
        (start, end, _), *others = alike
        step = source.between(start, end, carry)
        if forwards:
            step = Step(step.matrices.transpose(0, 2, 1), step.factors)
        move = step.merged() if len(others) >= _WORTH_MERGING else step
        yield from itertools.repeat(move, 1 + len(others))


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

    def merged(self) -> Move:
        """The same move as one product, for a step that is repeated."""
        rows = np.multiply(self.matrices.transpose(0, 2, 1), self.factors[:, None, None], order="C")
        return lambda law: (law.T[:, None] @ rows)[:, 0].T
