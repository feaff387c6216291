"""For each capability, a model that has nothing else, as a stranger's might.

Each answers its capability's abstract methods from a bundled `twin`, whose prices it must share.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from ..models import (
    JumpMeasure,
    LevyModel,
    LocalVolatility,
    Lognormal,
    Model,
    Paths,
    PathSampler,
    Regimes,
    StochasticVolatility,
)
from ..numerics import Array
from ..numerics.sampling import Draws
from .cases import BLACK_SCHOLES, MARKET, MODELS, ON_CURVES


@dataclass(frozen=True, kw_only=True)
class _Minimal(Model):
    name = "minimal"

    twin: Any

    def volatility(self, expiry: float) -> float:
        return self.twin.volatility(expiry)

    def with_volatility_shift(self, size: float) -> Any:
        return replace(self, twin=self.twin.with_volatility_shift(size))


class _Lognormal(_Minimal, Lognormal):
    def variance(self, t: Any) -> Any:
        return self.twin.variance(t)


class _LocalVolatility(_Minimal, LocalVolatility):
    def local_variance(self, start: float, end: float, prices: Array) -> Array:
        return self.twin.local_variance(start, end, prices)


@dataclass(frozen=True, kw_only=True)
class _Levy(_Minimal, LevyModel):
    def exponent(self, z: Array) -> Array:
        return self.twin.exponent(z)

    def strip(self) -> tuple[float, float]:
        return self.twin.strip()


class _JumpMeasure(_Levy, JumpMeasure):
    def jump_rates(self, step: float, count: int, side: int) -> tuple[Array, float]:
        return self.twin.jump_rates(step, count, side)


class _Regimes(_Minimal, Regimes):
    def regimes(self) -> tuple[Array, Array, int]:
        return self.twin.regimes()


class _StochasticVolatility(_Minimal, StochasticVolatility):
    def variance_range(self, expiry: float) -> tuple[float, float, float]:
        return self.twin.variance_range(expiry)

    def variance_dynamics(self, v: Array) -> tuple[Array, Array, Array]:
        return self.twin.variance_dynamics(v)


class _PathSampler(_Minimal, PathSampler):
    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        return self.twin.sample(times, draws, sides)


_BUNDLED = {model.name: model for model in MODELS}
_TERM_STRUCTURE = replace(BLACK_SCHOLES, sigma=ON_CURVES.sigma)

MINIMAL_MODELS: dict[str, Any] = {
    name: cls(**MARKET, twin=twin)
    for name, cls, twin in (
        ("Lognormal", _Lognormal, BLACK_SCHOLES),
        ("Lognormal with a term structure", _Lognormal, _TERM_STRUCTURE),
        ("LocalVolatility", _LocalVolatility, _BUNDLED["cev"]),
        ("LevyModel", _Levy, _BUNDLED["nig"]),
        ("JumpMeasure", _JumpMeasure, _BUNDLED["nig"]),
        ("Regimes", _Regimes, _BUNDLED["regime_switching"]),
        ("StochasticVolatility", _StochasticVolatility, _BUNDLED["heston"]),
        ("PathSampler", _PathSampler, BLACK_SCHOLES),
    )
}
