"""Heston's model, with or without a leverage function."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from .. import checks
from ..numerics import Array
from ..numerics.affine import cumulant
from ..numerics.sampling import Draws
from .base import Ranges
from .sampling import Drops, Paths, PathSampler, Stepper
from .stochastic_volatility import StochasticVolatility
from .surfaces import mean_square


@dataclass(frozen=True, kw_only=True)
class Heston(StochasticVolatility, PathSampler):
    """dv = kappa (theta - v) dt + xi sqrt(v) dZ, with correlation rho between Z and W."""

    name = "heston"
    RANGES: ClassVar[Ranges] = {
        "heston_v0": (1e-4, 4.0),
        "heston_kappa": (0.01, 50.0),
        "heston_theta": (1e-4, 4.0),
        "heston_xi": (0.01, 6.0),
        "heston_rho": (-0.99, 0.99),
    }

    heston_v0: float
    heston_kappa: float
    heston_theta: float
    heston_xi: float
    heston_rho: float
    leverage: Callable[[float, Array], Any] | None = field(default=None, metadata={"column": False})
    elapsed: float = field(default=0.0, repr=False, metadata={"column": False})

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("heston_v0", "heston_kappa", "heston_theta", "heston_xi"):
            checks.positive(name, getattr(self, name))
        checks.between("heston_rho", self.heston_rho, -1.0, 1.0)

    def _persistence(self, t: float) -> float:
        """(1 - exp(-kappa t)) / kappa: for how long today's variance is felt."""
        return -math.expm1(-self.heston_kappa * t) / self.heston_kappa

    def _mean_variance(self, expiry: float) -> float:
        share = self._persistence(expiry) / expiry
        return share * self.heston_v0 + (1 - share) * self.heston_theta

    def variance_range(self, expiry: float) -> tuple[float, float, float]:
        # sqrt(v) spreads like a normal variable; its law's tail is that of a noncentral chi-square.
        spread = self.heston_xi * math.sqrt(self._persistence(expiry)) / 2
        typical = self._mean_variance(expiry)
        highest = max(self.heston_v0, 2 * typical - self.heston_v0, typical)
        return self.heston_v0, typical, (1.1 * math.sqrt(highest) + 4.5 * spread) ** 2

    def variance_dynamics(self, v: Array) -> tuple[Array, Array, Array]:
        xi = self.heston_xi
        return self.heston_kappa * (self.heston_theta - v), xi**2 * v, self.heston_rho * xi * v

    @property
    def has_leverage(self) -> bool:
        return self.leverage is not None

    def leverage_square(self, start: float, end: float, prices: Array) -> Any:
        if self.leverage is None:
            return 1.0
        return mean_square(
            "the leverage", self.leverage, start + self.elapsed, end + self.elapsed, prices
        )

    def volatility(self, expiry: float) -> float:
        leverage = np.mean(self.leverage_square(0.0, expiry, np.array([self.spot])))
        return math.sqrt(self._mean_variance(expiry) * leverage)

    def log_moments(self, z: Array, t: float) -> Array | None:
        if self.leverage:
            return None
        return cumulant(z, self.heston_v0, self.affine(t)) + t * self.jump_cumulant(z)

    def vega_scale(self, expiry: float) -> float:
        return math.sqrt(self.heston_v0)

    def with_volatility_shift(self, size: float) -> Heston:
        return replace(self, heston_v0=(math.sqrt(self.heston_v0) + size) ** 2)

    def advanced(self, dt: float) -> Heston:
        return replace(super().advanced(dt), elapsed=self.elapsed + dt)

    def sampling_steps(self, expiry: float) -> int:
        rate = max(self.heston_xi**2 / self._mean_variance(expiry), self.heston_kappa, 2.0)
        return int(np.clip(32 * math.sqrt(rate * expiry), 16, 256))

    def sampling_cost(self, step: float) -> float:
        return 6.0

    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        return heston_paths([self] * (len(times) - 1), times, draws, sides)

    def sample_with_drops(
        self, times: Array, draws: Draws, sides: Collection[int], drops: Drops
    ) -> Paths:
        return heston_paths([self] * (len(times) - 1), times, draws, sides, drops)


def heston_paths(
    pieces: Sequence[Heston],
    times: Array,
    draws: Draws,
    sides: Collection[int],
    drops: Drops | None = None,
) -> Paths:
    """Andersen's quadratic-exponential step for v, and a bridge at the step's mean variance.

    `pieces` has the model of each step. All are on one market.
    """
    returns, driver = draws.brownian(times).copy(), draws.brownian(times)
    variances, stepper = np.empty_like(returns), Stepper(pieces[0], times, draws)
    outlook, shocks = np.empty((2, *returns.shape))
    x, v = np.zeros(draws.size), np.full(draws.size, pieces[0].heston_v0)
    for i, (model, start, end) in enumerate(zip(pieces, times.tolist(), times[1:].tolist())):
        kappa, theta = model.heston_kappa, model.heston_theta
        xi, rho, dt = model.heston_xi, model.heston_rho, end - start
        persistence = model._persistence(dt)
        mean = v + kappa * persistence * (theta - v)
        level = v * (1 - kappa * persistence) + theta * kappa * persistence / 2
        psi = xi**2 * persistence * level / mean**2
        following = mean * _quadratic_exponential(psi, driver[i] / math.sqrt(dt))
        average = (v + following) / 2
        square = 1.0
        if model.leverage:
            prices = model.spot * np.exp(x + drops.total if drops else x)
            square = model.leverage_square(start, end, prices)
        felt = model._persistence(times[-1] - start) / (times[-1] - start)
        outlook[i], shocks[i] = square * (theta + felt * (v - theta)), felt * (following - mean)
        along = (following - mean) * (1 + kappa * dt / 2) / xi  # the integral of sqrt(v) dZ
        noise = rho * along + np.sqrt((1 - rho**2) * average) * returns[i]
        variances[i] = square * average * dt
        x = returns[i] = x + stepper.moves[i] - variances[i] / 2 + np.sqrt(square) * noise
        v = following
        if drops:
            drops.after(i, x)
    paths = stepper.paths(returns, variances, sides)
    return replace(paths, outlook=outlook, outlook_shocks=shocks)


def _quadratic_exponential(psi: Array, normal: Array) -> Array:
    """A non-negative variable of mean 1 and variance `psi`, increasing in `normal`."""
    ratio = 2 / np.minimum(psi, 1.5)
    square = ratio - 1 + np.sqrt(ratio * (ratio - 1))
    values = (np.sqrt(square) + normal) ** 2 / (1 + square)
    wide = psi > 1.5
    if wide.any():
        scale = (psi[wide] + 1) / 2
        values[wide] = scale * np.maximum(-np.log(scale * ndtr(-normal[wide])), 0.0)
    return values
