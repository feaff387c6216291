"""Stochastic volatility: a chain of variances, each with a chain of prices."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from lbframework.models import StochasticVolatility
from lbframework.numerics import Array
from lbframework.numerics.banded import Tridiagonal, neighbour_rates, neighbour_sum

from .layers import Layers
from .stepping import Chain, Pace

# Hundsdorfer and Verwer's scheme is stable with mixed derivatives for this weight.
_THETA = 0.5 + math.sqrt(3) / 6


@final
class VarianceChain(Chain):
    def __init__(self, model: StochasticVolatility, prices: Array, variances: Layers) -> None:
        self.model, self.prices, self._variances = model, prices, variances
        self.layers, self.layer = len(variances.variances), variances.start
        # First derivatives weigh both neighbours alike. Exact weights on an uneven grid would give
        # a node a positive rate of staying, and blow up where the variance is too low to damp it.
        self._slope = np.pad(prices[1:-1] / (prices[2:] - prices[:-2]), 1)
        self._curvature = neighbour_rates(prices, 0.0, prices[1:-1] ** 2)

    def fractions(self, share: float, rough: bool, first: bool, pace: Pace) -> Array:
        """Splitting steps are second order, and close in on a jump in the values."""
        steps = max(math.ceil((12 + 2 * pace.drift) * share**0.5), 1 + int(rough)) << pace.level
        return np.linspace(0, 1, steps + 1) ** (2 if rough else 1)

    def march(self, values: Array, times: Array, alive: Array | None) -> Array:
        for end, start in zip(times.tolist(), times[1:].tolist()):
            values = self._step(values, start, end, 1.0 if alive is None else alive)
        return values

    def _step(self, values: Array, start: float, end: float, mask: Array | float) -> Array:
        """One step of Hundsdorfer and Verwer's splitting: each chain is implicit in its turn."""
        chain, inner, dt = self._variances, self.prices[1:-1], end - start
        square = np.pad(self.model.leverage_square(start, end, inner) * np.ones_like(inner), 1)
        variance = chain.variances[:, None, None] * square
        drift = (self.model.carry(end) - self.model.carry(start)) / dt * self._slope
        down = (variance * self._curvature[0] - drift) * mask
        up = (variance * self._curvature[1] + drift) * mask
        slope = np.sqrt(square) * self._slope * mask
        weight = _THETA * dt
        down, up = (np.broadcast_to(rate, values.shape) for rate in (down, up))
        in_price = Tridiagonal(-weight * down, 1 + weight * (down + up), -weight * up)
        in_variance = np.linalg.inv(np.eye(self.layers) - weight * chain.generator)

        def across(matrix: Array, f: Array) -> Array:
            return (matrix @ f.reshape(self.layers, -1)).reshape(f.shape)

        def generator(f: Array) -> Array:
            mixed = across(chain.mixed, neighbour_sum(-slope, slope, f))
            return neighbour_sum(down, up, f) + across(chain.generator, f) + mixed

        explicit = dt * generator(values)
        first = across(in_variance, in_price.solve(explicit))
        second = across(in_variance, in_price.solve(explicit + dt / 2 * generator(first) - first))
        return values + first + second
