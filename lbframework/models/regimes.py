"""Black-Scholes with a volatility that switches between regimes."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, final

import numpy as np

from .. import checks
from ..errors import InputError
from ..numerics import Array
from ..numerics.sampling import Draws, bridge_part, track_extrema
from .base import Ranges, normal_reach
from .modulated import ModulatedVolatility, VolatilityChain
from .sampling import Paths, PathSampler


class Regimes(ModulatedVolatility):
    """Capability: the volatility is a Markov chain with a known generator."""

    PARTS = frozenset({"diffusion", "regimes"})
    chain_orders = ()

    @abstractmethod
    def regimes(self) -> tuple[Array, Array, int]:
        """Each regime's volatility, the generator, and the regime of today."""

    def chain_cells(self, expiry: float) -> Array:
        return np.empty(0)

    def volatility_chain(self, expiry: float, cells: Array, refinement: int) -> VolatilityChain:
        sigmas, generator, today = self.regimes()
        return VolatilityChain(sigmas**2, today, generator, np.zeros_like(generator))

    def log_moments(self, z: Array, t: float) -> Array | None:
        if self.parts != Regimes.PARTS:
            return None
        sigmas, generator, today = self.regimes()
        rates, vectors = np.linalg.eig(
            generator + (z * (z - 1) / 2)[:, None, None] * np.diag(sigmas**2)
        )
        weights = (
            vectors[:, today] * np.linalg.solve(vectors, np.ones((len(z), len(sigmas), 1)))[..., 0]
        )
        return np.log((weights * np.exp(t * rates)).sum(axis=1) + 1e-300)

    def least_volatility(self) -> float:
        return float(self.regimes()[0].min())

    def narrowest_volatility(self, expiry: float) -> float:
        return self.least_volatility()

    def log_reach(
        self, expiry: float, tolerance: float, stretch: float = 1.0
    ) -> tuple[float, float]:
        return normal_reach(self.regimes()[0].max() ** 2 * expiry, tolerance, stretch)


@final
@dataclass(frozen=True, kw_only=True)
class RegimeSwitching(Regimes, PathSampler):
    """`generator` lists the transition rates row by row; `regime` counts from 0."""

    name = "regime_switching"
    RANGES: ClassVar[Ranges] = {
        "now": (0.01, 2.0),
        "other": (0.01, 2.0),
        "leaving": (0.01, 50.0),
        "returning": (0.01, 50.0),
    }

    sigmas: tuple[float, ...]
    generator: tuple[float, ...]
    regime: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        sigmas = tuple(checks.positive("sigmas", s) for s in checks.numbers("sigmas", self.sigmas))
        flat = checks.numbers("generator", self.generator)
        count = checks.whole("the number of regimes", len(sigmas), high=checks.MAX_REGIMES)
        if not count or len(flat) != count**2:
            raise InputError(f"generator has {len(flat)} entries; {count} sigmas need {count**2}")
        for i, row in enumerate(np.reshape(flat, (count, count))):
            if abs(row.sum()) > 1e-9 * max(np.abs(row).max(), 1.0) or (np.delete(row, i) < 0).any():
                raise InputError(
                    f"generator row {i} is {row.tolist()}; it must sum to zero, with no negative "
                    "rate off the diagonal"
                )
        object.__setattr__(self, "sigmas", sigmas)
        object.__setattr__(self, "generator", flat)
        object.__setattr__(self, "regime", checks.whole("regime", self.regime, 0, count - 1))

    def regimes(self) -> tuple[Array, Array, int]:
        generator = np.reshape(self.generator, (len(self.sigmas), -1))
        return np.array(self.sigmas), generator, self.regime

    def volatility(self, expiry: float) -> float:
        return math.sqrt((self.sigmas[self.regime] ** 2 + np.mean(np.square(self.sigmas))) / 2)

    def vega_scale(self, expiry: float) -> float:
        return min(self.sigmas)

    def with_volatility_shift(self, size: float) -> RegimeSwitching:
        return replace(self, sigmas=tuple(sigma + size for sigma in self.sigmas))

    @classmethod
    def from_fitted(cls, spot: float, numbers: Mapping[str, float]) -> dict[str, Any]:
        """Two regimes, of which today's may be the calmer or the wilder."""
        leaving, returning = numbers["leaving"], numbers["returning"]
        generator = (-leaving, leaving, returning, -returning)
        return {"sigmas": (numbers["now"], numbers["other"]), "generator": generator, "regime": 0}

    def sampling_cost(self, step: float) -> float:
        return 6.0 + 3 * step * -min(self.generator)

    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        """Exact: between switches the path is a Brownian bridge."""
        sigmas, rates, start = self.regimes()
        leaving = np.maximum(-np.diag(rates), 1e-300)
        thresholds = np.cumsum(rates.clip(0.0) / leaving[:, None], axis=1)[:, :-1]
        returns, carry = draws.brownian(times).copy(), np.diff(self.carry(times))
        extrema = {side: np.empty_like(returns) for side in sorted(sides)}
        x, regime = np.zeros(draws.size), np.full(draws.size, start)
        for i, duration in enumerate(np.diff(times)):
            generator, to_go, left = draws.generator(), returns[i], np.full(draws.size, duration)
            for extremum in extrema.values():
                extremum[i] = x
            while left.any():
                wait = generator.standard_exponential(draws.size) / leaving[regime]
                taken, move = bridge_part(left, wait, to_go, 1.0, generator)
                variance = sigmas[regime] ** 2 * taken
                end = x + carry[i] * taken / duration - variance / 2 + sigmas[regime] * move
                track_extrema(extrema, i, x, end, variance, generator)
                following = (generator.random(draws.size)[:, None] > thresholds[regime]).sum(axis=1)
                regime = np.where(wait < left, following, regime)
                x, left, to_go = end, left - taken, to_go - move
            returns[i] = x
        return Paths(returns=returns, extrema=extrema)
