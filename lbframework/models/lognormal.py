"""The capability of Black-Scholes on curves."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ..numerics import Array
from .base import Model, accrues_unevenly, delayed_variance, normal_reach


class Lognormal(Model):
    """Capability: the log price is Gaussian, with a variance that depends on time alone."""

    PARTS = frozenset({"diffusion"})

    @abstractmethod
    def variance(self, t: Any) -> Any:
        """The variance of the log price at a time or an array of times."""

    @property
    def parts(self) -> frozenset[str]:
        """Being Gaussian, it has no use for the local volatility that another capability allows."""
        return super().parts - {"local_volatility"}

    def lognormal_variance(self, t: float) -> float | None:
        return self.variance(t) if self.parts == Lognormal.PARTS else None

    @property
    def depends_on_time(self) -> bool:
        return accrues_unevenly(self.variance)

    def _delayed_methods(self, dt: float) -> dict[str, Any]:
        return super()._delayed_methods(dt) | delayed_variance(self.variance, dt)

    @property
    def is_homogeneous(self) -> bool:
        return True

    def log_reach(
        self, expiry: float, tolerance: float, stretch: float = 1.0
    ) -> tuple[float, float]:
        return normal_reach(self.variance(expiry), tolerance, stretch)

    def reach(self, times: Array, side: int, tail: float, tilt: float = 0.0) -> float:
        """A distance that `side` * ln(S / S(0)) passes by `times[-1]` with chance below `tail`."""
        variances = self.variance(times)
        drift = max(float(np.max(side * (self.carry(times) + (tilt - 0.5) * variances))), 0.0)
        return drift + math.sqrt(-2 * math.log(tail) * max(variances[-1], 1e-18))
