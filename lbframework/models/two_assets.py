"""Two correlated lognormal assets."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, final

from .. import checks, curves
from ..curves import Term
from ..numerics import Array
from ..numerics.sampling import Draws
from .black_scholes import BlackScholes, lognormal_paths
from .sampling import Paths, PathSampler


@final
@dataclass(frozen=True, kw_only=True)
class LognormalPair(PathSampler):
    """Two Black-Scholes assets in one currency. `spot`, `sigma` and the Greeks are the first's."""

    name = "two_asset"

    sigma: Term
    second_spot: float
    second_sigma: Term
    second_dividend: Term = 0.0
    correlation: float

    def __post_init__(self) -> None:
        checks.between("correlation", self.correlation, -1.0, 1.0)
        _ = self.first, self.second  # each checks its own numbers

    @property
    def first(self) -> BlackScholes:
        """The first asset alone."""
        return BlackScholes(
            spot=self.spot, rate=self.rate, dividend=self.dividend, sigma=self.sigma
        )

    @property
    def second(self) -> BlackScholes:
        """The second asset alone."""
        return BlackScholes(
            spot=self.second_spot,
            rate=self.rate,
            dividend=self.second_dividend,
            sigma=self.second_sigma,
        )

    @property
    def spots(self) -> tuple[float, ...]:
        return self.spot, self.second_spot

    def variance(self, t: Any) -> Any:
        """The variance of the first asset's log price by time `t`."""
        return self.first.variance(t)

    def volatility(self, expiry: float) -> float:
        return self.first.volatility(expiry)

    def with_volatility_shift(self, size: float) -> LognormalPair:
        return replace(self, sigma=curves.shifted(self.sigma, size, 2))

    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        one, other = draws.brownian(times), draws.brownian(times)
        other = self.correlation * one + math.sqrt(1 - self.correlation**2) * other
        second = lognormal_paths(self.second, times, other, draws, ()).returns[-1]
        return replace(lognormal_paths(self.first, times, one, draws, sides), second=second)
