"""The capability of a volatility that depends on time and price."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ..introspection import defining_class
from ..numerics import Array
from .base import Model, tail_deviations


class LocalVolatility(Model):
    """Capability: dS = (r - q) S dt + sigma(t, S) S dW, absorbed at zero."""

    PARTS = frozenset({"diffusion", "local_volatility"})

    @abstractmethod
    def local_variance(self, start: float, end: float, prices: Array) -> Array:
        """The mean of sigma(t, S)**2 over start <= t <= end, at each of `prices`."""

    @property
    def variance_knots(self) -> Array:
        """Those of the `knots` at which the variance changes abruptly."""
        return self.knots

    def local_variances(self, times: Array, prices: Array) -> Array:
        """`local_variance` with a row for each period between successive `times`."""
        periods = list(itertools.pairwise(times.tolist()))
        rows = np.empty((len(periods), len(prices)))
        if self.is_constant:
            rows[:] = self.local_variance(*periods[0], prices)
            return rows
        for row, period in zip(rows, periods):
            row[:] = self.local_variance(*period, prices)
        return rows

    @property
    def depends_on_time(self) -> bool:
        return True

    def _delayed_methods(self, dt: float) -> dict[str, Any]:
        return super()._delayed_methods(dt) | {
            "local_variance": lambda start, end, at: self.local_variance(start + dt, end + dt, at),
            "local_variances": lambda times, at: self.local_variances(times + dt, at),
        }

    def log_reach(
        self, expiry: float, tolerance: float, stretch: float = 1.0
    ) -> tuple[float, float]:
        deviations = tail_deviations(tolerance, stretch)
        return self._walk(expiry, deviations, -1), self._walk(expiry, deviations, 1)

    def _walk(self, expiry: float, deviations: float, side: int) -> float:
        """Walk outwards, each step at the local standard deviation."""
        x, steps = 0.0, 12
        for _ in range(steps):
            price = np.array([self.spot * math.exp(side * x)])
            variance = expiry * float(self.local_variance(0.0, expiry, price)[0])
            x += (deviations * math.sqrt(variance) + variance / 2) / steps
            if x > 30:  # as good as zero, or as infinity
                break
        return min(x, 60.0)


def is_steady(model: Model, horizon: float) -> bool:
    """Whether the model is constant up to the `horizon`. A local volatility that does not say
    whether it depends on time is read on every day, to find out."""
    if model.is_constant or not isinstance(model, LocalVolatility):
        return model.is_constant
    definers = {defining_class(type(model), n) for n in ("depends_on_time", "varies_between_knots")}
    if definers != {LocalVolatility, Model} or model._curves():
        return False
    days = np.linspace(0.0, horizon, math.ceil(365 * horizon) + 1)
    spread = model.volatility(horizon) * math.sqrt(horizon)
    rows = model.local_variances(days, model.spot * np.exp(spread * np.linspace(-5, 5, 21)))
    return bool(np.allclose(rows, rows[0], rtol=1e-10, atol=0.0))
