"""Stochastic volatility: a chain of variances, each with a chain of prices."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from lbframework.models import StochasticVolatility, VolatilityChain
from lbframework.numerics import Array
from lbframework.numerics.banded import Tridiagonal, neighbour_rates, neighbour_sum
from lbframework.numerics.meshes import Mesh
from lbframework.numerics.refinement import ErrorModel

from .family import IRREGULAR, Family, prices_at
from .layout import Layout
from .stepping import Chain, Stepping

# Hundsdorfer and Verwer's scheme is stable with mixed derivatives for this weight.
_THETA = 0.5 + math.sqrt(3) / 6
# In standard deviations. Beyond it, central differences blow up.
_MOST_DRIFT = 20


@final
class VarianceChain(Chain):
    model: StochasticVolatility

    def __init__(
        self, model: StochasticVolatility, prices: Array, variances: VolatilityChain
    ) -> None:
        self.model, self.prices, self._variances = model, prices, variances
        self.states, self.state = len(variances.variances), variances.today
        # First derivatives weigh both neighbours alike. Exact weights on an uneven grid would give
        # a node a positive rate of staying, and blow up where the variance is too low to damp it.
        self._slope = np.pad(prices[1:-1] / (prices[2:] - prices[:-2]), 1)
        self._curvature = neighbour_rates(prices, 0.0, prices[1:-1] ** 2)

    def fractions(self, share: float, rough: bool, first: bool, stepping: Stepping) -> Array:
        """Splitting steps are second order, and close in on a jump in the values."""
        steps = (
            max(math.ceil((12 + 2 * stepping.drift) * share**0.5), 1 + int(rough))
            << stepping.refinement
        )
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
        in_variance = np.linalg.inv(np.eye(self.states) - weight * chain.generator)

        def across(matrix: Array, f: Array) -> Array:
            return (matrix @ f.reshape(self.states, -1)).reshape(f.shape)

        def generator(f: Array) -> Array:
            mixed = across(chain.covariance, neighbour_sum(-slope, slope, f))
            return neighbour_sum(down, up, f) + across(chain.generator, f) + mixed

        explicit = dt * generator(values)
        first = across(in_variance, in_price.solve(explicit))
        second = across(in_variance, in_price.solve(explicit + dt / 2 * generator(first) - first))
        return values + first + second


@final
@dataclass(frozen=True)
class StochasticVolatilities(Family[StochasticVolatility]):
    """`cells` lay out the chain of variances, if they are to be those of another price."""

    cells: Array | None = None

    orders = (2,)

    @cached_property
    def _cells(self) -> Array:
        return self.model.chain_cells(self.contract.expiry) if self.cells is None else self.cells

    def repeating(self, earlier: Family[StochasticVolatility]) -> StochasticVolatilities:
        return replace(self, cells=earlier.model.chain_cells(earlier.contract.expiry))

    def chain(self, layout: Layout, mesh: Mesh, refinement: int) -> tuple[Chain, Array]:
        nodes = mesh.nodes(refinement)
        variances = self.model.volatility_chain(self.contract.expiry, self._cells, refinement)
        return VarianceChain(self.model, prices_at(layout, nodes), variances), nodes

    def objection(self) -> str | None:
        expiry = self.contract.expiry
        if (
            abs(self.model.carry(expiry))
            > _MOST_DRIFT * self.model.volatility(expiry) * expiry**0.5
        ):
            return f"is unstable when the carry exceeds {_MOST_DRIFT} standard deviations"
        return super().objection()

    def defers_to(self) -> str | None:
        """Between fixings nothing is killed, so the prices need no chain."""
        plain = self.contract.fixings and not (self.contract.barrier or self.model.has_leverage)
        return "chain_transform" if plain else None

    def first_order(self, tolerance: float) -> int:
        """A variance that reaches zero makes the integrand steep where coarse chains hide it."""
        return math.ceil(-math.log(tolerance) / 2.4) + (5 if self.model.reaches_zero else 1)

    @property
    def errors(self) -> ErrorModel:
        return IRREGULAR

    def refinement_for_bumps(self, refinement: int, refined: bool) -> int:
        return min(refinement, 3)

    def work(self, layout: Layout) -> tuple[float, float]:
        """Each refinement doubles the prices, the variances and the time steps."""
        drift = layout.scales.stepping(layout.digits, 0).drift
        steps = (10 + 4 * len(self.contract.fixings or ())) * (1 + drift / 6)
        return steps * (15 if layout.one_barrier else 30), 8.0
