"""Black-Scholes dynamics, with constants or with whole curves."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar, final

import numpy as np

from .. import curves
from ..curves import Term
from ..numerics import Array
from ..numerics.sampling import Draws, bridge_extrema
from .base import Ranges, check_volatility
from .levy import LevyModel
from .local_volatility import LocalVolatility
from .lognormal import Lognormal
from .sampling import Paths, PathSampler


@dataclass(frozen=True, kw_only=True)
class BrownianPart(LevyModel):
    """A Lévy model with a Brownian part whose volatility `sigma` may follow a curve."""

    sigma: Term

    def validate(self) -> None:
        check_volatility("sigma", self.sigma)

    def variance(self, t: Any) -> Any:
        return curves.integral(self.sigma, t, 2)


@final
@dataclass(frozen=True, kw_only=True)
class BlackScholes(BrownianPart, Lognormal, LocalVolatility, PathSampler):
    """dS = (r - q) S dt + sigma S dW."""

    name = "black_scholes"
    RANGES: ClassVar[Ranges] = {"sigma": (0.005, 5.0)}
    parts = Lognormal.PARTS
    depends_on_time = False
    reach = Lognormal.reach

    def lognormal_variance(self, t: float) -> float:
        return self.variance(t)

    def exponent(self, z: Array) -> Array:
        return np.zeros_like(z)

    def strip(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def volatility(self, expiry: float) -> float:
        return curves.flattened(self.sigma, expiry, 2)

    def local_variance(self, start: float, end: float, prices: Array) -> Array:
        return np.full(prices.shape, (self.variance(end) - self.variance(start)) / (end - start))

    @property
    def variance_knots(self) -> Array:
        return np.array(self.sigma.times[:-1] if isinstance(self.sigma, curves.Curve) else ())

    def local_variances(self, times: Array, prices: Array) -> Array:
        return np.outer(np.diff(self.variance(times)) / np.diff(times), np.ones(len(prices)))

    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        return lognormal_paths(self, times, draws.brownian(times), draws, sides)


def lognormal_paths(
    model: BrownianPart, times: Array, brownian: Array, draws: Draws, sides: Collection[int]
) -> Paths:
    """Exact paths of a model's Brownian part and carry, from standard Brownian increments."""
    variances = np.diff(model.variance(times))[:, None]
    steps = brownian * np.sqrt(variances / np.diff(times)[:, None])
    steps += np.diff(model.carry(times))[:, None] - variances / 2
    returns = np.cumsum(steps, axis=0, out=steps)
    return Paths(returns=returns, extrema=bridge_extrema(returns, variances, draws, sides))
