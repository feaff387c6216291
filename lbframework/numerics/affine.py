"""Moments of the log price when its variance is a square-root process, as in Heston's model."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from . import Array


class Period(NamedTuple):
    """For `length` years, dv = (`pull` - `kappa` v) dt + `xi` sqrt(v) dZ, correlated by `rho`."""

    length: float
    pull: float
    kappa: float
    xi: float
    rho: float


def cumulant(z: Array, variance: float, periods: Iterable[Period]) -> Array:
    """ln E[(S / forward)**z] from today's `variance`, given the `periods` from the last back."""
    return weighted_cumulant(itertools.repeat(np.asarray(z, dtype=complex)), variance, periods)


def weighted_cumulant(powers: Iterable[Array], variance: float, periods: Iterable[Period]) -> Array:
    """`cumulant`, where the return of each period has its own one of the `powers`.

    Riccati's equation is solved in the form of Albrecher, Mayer, Schoutens and Tistaert, The Little
    Heston Trap. Where a real z has no finite moment, the answer is infinite.
    """
    slope: Any = 0j
    level: Any = 0j
    exploded: Any = False
    for (length, pull, kappa, xi, rho), z in zip(periods, powers):
        half = (kappa - rho * xi * z) / 2
        root = np.sqrt(half**2 - xi**2 * z * (z - 1) / 4) + 1e-12
        settled, unstable = _fixed_points(z * (z - 1) / 2, half, root, xi)
        decay, spent = np.exp(-2 * root * length), -np.expm1(-2 * root * length) / (2 * root)
        excess = (settled - slope) * spent * xi**2 / 2
        # Near the unstable point, 1 + `excess` would lose all its digits.
        ratio = ((unstable - slope) - (settled - slope) * decay) * xi**2 / (4 * root)
        ratio = np.where(np.abs(1 + excess) < 1e-3, ratio, 1 + excess)
        # On the real axis this is real, and reaches 0 when the moment explodes.
        remaining = (ratio * np.exp(1j * root.imag * length)).real
        exploded |= (z.imag == 0) & ((remaining <= 0) | (np.abs(root.imag) * length >= np.pi))
        logarithm = np.where(np.abs(excess) < 1e-6, excess - excess**2 / 2, np.log(ratio))
        level += pull * (settled * length - 2 * logarithm / xi**2)
        slope = settled + (slope - settled) * decay / ratio
    return np.where(exploded, np.inf, level + variance * slope)


def _fixed_points(source: Array, half: Array, root: Array, xi: float) -> tuple[Array, Array]:
    """The roots of xi**2 b**2 / 2 - 2 `half` b + `source`: where the slope tends to, and the other.

    The larger comes from a sum without cancellation, and the smaller from their product. Which is
    the larger changes where kappa falls below rho xi z.
    """
    reverts = np.abs(half + root) >= np.abs(half - root)
    total = np.where(reverts, half + root, half - root)
    larger, smaller = 2 * total / xi**2, source / total
    return np.where(reverts, smaller, larger), np.where(reverts, larger, smaller)
