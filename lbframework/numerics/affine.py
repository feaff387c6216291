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
        settled = z * (z - 1) / (2 * (half + root))  # where the slope tends to
        spent = -np.expm1(-2 * root * length) / (2 * root)
        excess = (settled - slope) * spent * xi**2 / 2
        # On the real axis this is real, and reaches 0 when the moment explodes.
        remaining = ((1 + excess) * np.exp(1j * root.imag * length)).real
        exploded |= (z.imag == 0) & ((remaining <= 0) | (np.abs(root.imag) * length >= np.pi))
        logarithm = np.where(np.abs(excess) < 1e-6, excess - excess**2 / 2, np.log(1 + excess))
        level += pull * (settled * length - 2 * logarithm / xi**2)
        slope = settled + (slope - settled) * np.exp(-2 * root * length) / (1 + excess)
    return np.where(exploded, np.inf, level + variance * slope)
