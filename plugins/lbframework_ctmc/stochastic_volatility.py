"""Stochastic volatility: a chain of variances, each with a chain of prices."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import final

import numpy as np

from lbframework.models import StochasticVolatility, VolatilityChain
from lbframework.numerics import Array
from lbframework.numerics.meshes import Axis, Mesh
from lbframework.numerics.refinement import ErrorModel
from lbframework.numerics.splitting import Splitting

from .family import IRREGULAR, Family, prices_at
from .grids import jump_shares
from .layout import Layout
from .stepping import Chain, Stepping

# In standard deviations. Beyond it, central differences blow up.
_MOST_DRIFT = 20
# Coarsest cells that one widening adds to the variances. They about treble the highest.
_WIDENING = 2
# In standard deviations: how near the spot a resting variance is felt, and the cell that resolves
# it. On an index's parameters this cell brings delta within 2e-4, and a finer one gains little.
_STEEP_REGION, _STEEP_CELL = 0.5, 0.05


@final
class VarianceChain(Chain):
    model: StochasticVolatility

    def __init__(
        self, model: StochasticVolatility, prices: Array, variances: VolatilityChain, expiry: float
    ) -> None:
        self.model, self.prices, self._variances = model, prices, variances
        self.states, self.state = len(variances.variances), variances.today
        self._splitting = Splitting(prices, variances.variances)
        self._chain_of = cache(lambda piece: piece.chain_on(variances.variances, variances.today))
        self._jumps, self._expected_jumps = None, 0.0
        if jumps := model.finite_jumps:
            rates = jumps.jump_intensity * (jump_shares(jumps, prices) - np.eye(len(prices)))
            rates[[0, -1]] = 0
            self._jumps = lambda values: values @ rates.T
            self._expected_jumps = jumps.jump_intensity * expiry

    def fractions(self, share: float, rough: bool, first: bool, stepping: Stepping) -> Array:
        """Splitting steps are second order, and close in on a jump in the values."""
        steps = (12 + 2 * stepping.drift) * share**0.5 + 2 * self._expected_jumps * share
        steps = max(math.ceil(steps), 1 + int(rough)) << stepping.refinement
        return np.linspace(0, 1, steps + 1) ** (2 if rough else 1)

    def march(self, values: Array, times: Array, alive: Array | None) -> Array:
        model, values = self.model, np.ascontiguousarray(values.swapaxes(0, 1))
        for end, start in itertools.pairwise(times.tolist()):
            piece, dt = model.during(start, end), end - start
            chain = self._variances if piece is model else self._chain_of(piece)
            values = self._splitting.step(
                values,
                dt,
                drift=(model.carry(end) - model.carry(start)) / dt + model.jump_drift,
                leverage_square=model.leverage_square(start, end, self.prices[1:-1]),
                generator=chain.generator,
                covariance=chain.covariance,
                alive=1.0 if alive is None else alive[:, None],
                jumps=self._jumps,
            )
        return values.swapaxes(0, 1)


@final
@dataclass(frozen=True)
class StochasticVolatilities(Family[StochasticVolatility]):
    """`cells` lay out the chain of variances, if they are to be those of another price. It goes on
    for `headroom` more of them beyond the model's own ceiling."""

    cells: Array | None = None
    headroom: int = 0

    orders = (2,)

    @cached_property
    def _cells(self) -> Array:
        return self.model.chain_cells(self.contract.expiry) if self.cells is None else self.cells

    def repeating(self, earlier: Family[StochasticVolatility]) -> StochasticVolatilities:
        assert isinstance(earlier, StochasticVolatilities)
        return replace(self, cells=earlier._cells, headroom=earlier.headroom)

    def widened(self) -> StochasticVolatilities:
        """A positive correlation drives the variance up on the very paths that make a maximum."""
        return replace(self, headroom=self.headroom + _WIDENING)

    def mesh(self, layout: Layout, states: int | None, reused: Array | None) -> Mesh:
        """While the variance rests at zero the price only drifts, which leaves the chance of
        reaching a near level steep. Cells that suit the typical variance do not see that."""
        mesh = super().mesh(layout, states, reused)
        if states or mesh.cells is reused or self.contract.fixings or not self.model.reaches_zero:
            return mesh
        centre = 0.0 if layout.one_barrier else layout.scales.axis.coordinate(layout.spot)
        distances = np.abs(mesh.points - centre) / layout.scales.spread
        near = np.minimum(distances[1:], distances[:-1]) < _STEEP_REGION
        fine = np.ceil(np.diff(mesh.points) / layout.scales.spread / _STEEP_CELL)
        most = _STEEP_REGION / _STEEP_CELL
        return Mesh(mesh.points, np.maximum(mesh.cells, near * fine.clip(max=most)).astype(int))

    def chain(self, layout: Layout, mesh: Mesh, refinement: int) -> tuple[Chain, Array]:
        nodes, expiry = mesh.nodes(refinement), self.contract.expiry
        chain = self.model.volatility_chain(expiry, self._cells, refinement)
        if self.headroom:  # on at the last spacing, so that nothing else about the chain changes
            axis = Axis(math.sqrt(self.model.variance_range(expiry)[1]))
            before, last = axis.coordinate(np.sqrt(chain.variances[-2:]))
            more = last + (last - before) * np.arange(1, (self.headroom << refinement) + 1)
            variances = np.append(chain.variances, axis.price(more) ** 2)
            chain = self.model.chain_on(variances, chain.today)
        return VarianceChain(self.model, prices_at(layout, nodes), chain, expiry), nodes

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
        drift = layout.scales.stepping(layout.log_precision, 0).drift
        steps = (10 + 0.7 * len(self.contract.fixings or ())) * (1 + drift / 6)
        steps *= 1 + self.headroom / self._cells.sum()
        return steps * (15 if layout.one_barrier else 30), 8.0
