"""Increments of a pure-jump Lévy process, from its density."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Protocol, final

import numpy as np

from . import Array
from .quadrature import gauss_panels
from .sampling import Draws

# The tables are even in the logarithm of the rate of larger jumps.
_LOG_RATES, _SPACING = np.linspace(-25.0, 55.0, 8001, retstep=True)


class JumpDensity(Protocol):
    """What the series needs of a model; `PureJump` documents each."""

    @property
    def activity(self) -> float: ...
    def without_market(self) -> JumpDensity: ...
    def strip(self) -> tuple[float, float]: ...
    def cumulant(self, z: Array, t: float) -> Array: ...
    def jump_density(self, sizes: Array, side: int) -> Array: ...
    def __hash__(self) -> int: ...


@final
class JumpSeries:
    """Ferguson and Klass's series: the j-th largest jump in time t has tail rate Gamma_j / t.

    A few terms on each side are exact. The jumps below them are replaced by a variable with their
    first three cumulants, which is negligible over a short time and nearly normal over a long one.
    A fixed number of draws for each increment keeps bumped prices on common random numbers.
    """

    @staticmethod
    def of(model: JumpDensity) -> JumpSeries:
        """The series of a model with a `jump_density`; its market plays no part."""
        return _series(model.without_market())

    def __init__(self, model: JumpDensity) -> None:
        self._mean = model.cumulant(np.array([1e-6j]), 1.0)[0].imag / 1e-6
        self._tables: dict[int, list[Array]] = {}
        self._variances: dict[int, tuple[Array, Array]] = {}
        for side in (1, -1):
            self._add_side(model, side)

    def _add_side(self, model: JumpDensity, side: int) -> None:
        largest = 45 / abs(model.strip()[side > 0])
        edges = np.log(largest) - np.linspace(math.sqrt(60), 0, 4001) ** 2
        logs, weights = gauss_panels(edges, 3)
        sizes = np.exp(logs)
        density = model.activity * model.jump_density(sizes, side)
        rate, first, second, third = (
            (weights * density * sizes ** (1 + n)).reshape(-1, 3).sum(axis=1) for n in range(4)
        )
        # Below the smallest size the density is a power law.
        power = math.log(density[3] / density[0]) / (logs[3] - logs[0]) + 3
        head = density[0] * sizes[0] ** 3 * math.exp(power * (edges[0] - logs[0])) / power
        above = [np.cumsum(moment[::-1]) for moment in (rate, first)]
        below = [
            np.cumsum(np.append(start, m[:-1]))[::-1] for start, m in ((head, second), (0, third))
        ]
        columns = np.exp(edges[-2::-1]), above[1], *below
        self._tables[side] = [np.interp(_LOG_RATES, np.log(above[0]), column) for column in columns]
        self._variances[side] = edges[:-1], np.log(below[0][::-1])

    def small_variance(self, size: float, side: int) -> float:
        """The variance rate of the jumps on one side that are smaller than `size`."""
        return math.exp(np.interp(math.log(size), *self._variances[side]))

    def increments(self, lengths: Array, draws: Draws, terms: int) -> Array:
        """An increment of ln(S / F) for each of `lengths`, with `terms` exact jumps a side."""
        generator, log_lengths = draws.generator(), np.log(lengths.clip(1e-300))
        total, variance, third = self._mean * lengths, 0.0 * lengths, 0.0 * lengths
        for side, (sizes, larger_mean, smaller_variance, smaller_third) in self._tables.items():
            arrival = np.zeros(lengths.shape)
            for _ in range(terms):
                arrival += generator.standard_exponential(lengths.shape)
                place = (np.log(arrival) - log_lengths - _LOG_RATES[0]) / _SPACING
                place = place.clip(0, len(_LOG_RATES) - 1.001)
                index = place.astype(int)
                place -= index
                total += side * _read(sizes, index, place)
            total -= side * lengths * _read(larger_mean, index, place)
            variance += lengths * _read(smaller_variance, index, place)
            third += side * lengths * _read(smaller_third, index, place)
        bend = (third / (variance**1.5 + 1e-300) / 6).clip(-0.25, 0.25)
        normal = generator.standard_normal(lengths.shape)
        return total + np.sqrt(variance / (1 + 2 * bend**2)) * (normal + bend * (normal**2 - 1))


def _read(table: Array, index: Array, fraction: Array) -> Array:
    low = table.take(index)
    return low + fraction * (table.take(index + 1) - low)


_series = lru_cache(maxsize=16)(JumpSeries)
