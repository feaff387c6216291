"""The capability of a variance that is a diffusion."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ..introspection import defining_class
from ..numerics import Array
from ..numerics.affine import Period, cumulant, weighted_cumulant
from ..numerics.banded import neighbour_rates, neighbour_sum
from ..numerics.meshes import Axis, Mesh
from .base import normal_reach
from .modulated import ModulatedVolatility, VolatilityChain

# Cells of the coarsest chain of variances.
_CELLS = 8
# In log price: as far as a price and its square can be held in a float.
_FURTHEST = 300.0


class StochasticVolatility(ModulatedVolatility):
    """Capability: dS = (r - q) S dt + L(t, S) sqrt(v) S dW, where v is a diffusion of its own."""

    PARTS = frozenset({"diffusion", "variance"})
    chain_orders = (2, 4)

    @abstractmethod
    def variance_range(self, expiry: float) -> tuple[float, float, float]:
        """Today's variance, a typical one, and one that it is most unlikely to exceed."""

    @abstractmethod
    def variance_dynamics(self, v: Array) -> tuple[Array, Array, Array]:
        """Per year: the drift of v, its variance, and its covariance with sqrt(v) dW."""

    @property
    def variance_knots(self) -> Array:
        """The times at which `variance_dynamics` change, in a model with "variance_curves"."""
        return np.empty(0)

    def variance_periods(self, start: float, end: float) -> list[float]:
        """`start`, the `variance_knots` between, and `end`."""
        knots = self.variance_knots
        return [start, *knots[(start + 1e-9 < knots) & (knots < end - 1e-9)].tolist(), end]

    def during(self, start: float, end: float) -> StochasticVolatility:
        """The model whose `variance_dynamics` hold from `start` to `end`, on average."""
        return self

    @property
    def has_leverage(self) -> bool:
        return defining_class(type(self), "leverage_square") is not StochasticVolatility

    def leverage_square(self, start: float, end: float, prices: Array) -> Any:
        """The mean of L(t, S)**2 over start <= t <= end."""
        return 1.0

    @property
    def depends_on_time(self) -> bool:
        return self.has_leverage

    def _delayed_methods(self, dt: float) -> dict[str, Any]:
        return super()._delayed_methods(dt) | {
            "leverage_square": lambda start, end, at: self.leverage_square(start + dt, end + dt, at)
        }

    @property
    def volatility_correlation(self) -> float:
        _, variance, covariance = self.variance_dynamics(np.ones(1))
        return float(covariance[0] / math.sqrt(variance[0]))

    @property
    def reaches_zero(self) -> bool:
        """Whether Feller's condition fails."""
        drift, variance, _ = self.variance_dynamics(np.array([0.0, 1.0]))
        return bool(variance[1] > 2 * drift[0])

    def least_volatility(self) -> float:
        return 0.0

    def log_reach(
        self, expiry: float, tolerance: float, stretch: float = 1.0
    ) -> tuple[float, float]:
        """Chernoff's bound, which overstates a chance some thirty times, for the `affine` model.

        The upward reach is under the stock as numeraire. Tails are exponential, and lean with the
        correlation; a leverage may undo the lean.
        """
        volatility = self.narrowest_volatility(expiry)
        (today, typical, _) = self.variance_range(expiry)
        normal = normal_reach(volatility**2 * expiry, tolerance, stretch)[0]
        slopes = np.geomspace(0.02, 30 / math.sqrt(typical * expiry), 48)
        with np.errstate(all="ignore"):
            growth = cumulant(np.stack([-slopes, 1 + slopes]), today, self.affine(expiry)).real
        bounds = np.nanmin((growth - stretch * math.log(tolerance)) / slopes, axis=1)
        down, up = np.minimum(bounds * volatility / math.sqrt(typical), max(_FURTHEST, normal))
        return (max(down, normal), max(up, normal)) if self.has_leverage else (down, up)

    def weighted_log_moments(self, powers: Array, times: Array) -> Array | None:
        today, typical, _ = self.variance_range(times[-1])
        dynamics = np.array(self.variance_dynamics(typical * np.arange(3.0)))
        bends = np.abs(np.diff(dynamics, 2)).max() + np.abs(dynamics[1:, 0]).max()
        if self.has_leverage or self.varies_between_knots or bends > 1e-12 * np.abs(dynamics).max():
            return None
        edges = np.union1d(times, self.variance_periods(0.0, times[-1]))
        rows = powers[np.searchsorted(times, edges[1:]) - 1]
        jumps = self.jump_cumulant(powers.ravel()).reshape(powers.shape)
        drift = np.diff(self.carry(times)) @ powers + np.diff(times) @ jumps
        return drift + weighted_cumulant(rows[::-1], today, self.affine(times[-1], edges.tolist()))

    def affine(self, expiry: float, edges: list[float] | None = None) -> list[Period]:
        """The square-root process that has this one's dynamics at 0 and at a typical variance,
        period by period from `expiry` back. The periods may be given by their `edges`."""
        typical, periods = self.variance_range(expiry)[1], []
        for start, end in itertools.pairwise(edges or self.variance_periods(0.0, expiry)):
            dynamics = self.during(start, end).variance_dynamics(np.array([0.0, typical]))
            (pull, drift), (_, variance), (_, covariance) = (term.tolist() for term in dynamics)
            xi = math.sqrt(variance / typical) + 1e-12
            kappa, rho = (pull - drift) / typical, covariance / typical / xi
            periods.append(Period(end - start, pull, kappa, xi, rho))
        return periods[::-1]

    def _chain_points(self, expiry: float) -> tuple[Axis, Array]:
        """An axis for the volatility, and on it 0, today's and the highest."""
        today, typical, highest = self.variance_range(expiry)
        axis = Axis(math.sqrt(typical))
        return axis, axis.coordinate(np.sqrt([0.0, today, highest]))

    def chain_cells(self, expiry: float) -> Array:
        points = self._chain_points(expiry)[1]
        return np.ceil(_CELLS * np.diff(points) / points[-1]).astype(int)

    def volatility_chain(self, expiry: float, cells: Array, refinement: int) -> VolatilityChain:
        axis, points = self._chain_points(expiry)
        mesh = Mesh(points, cells)
        variances = axis.price(mesh.nodes(refinement)) ** 2
        return self.chain_on(variances, int(mesh.index(points[1], refinement)))

    def chain_on(self, v: Array, today: int) -> VolatilityChain:
        """The chain on the variances `v`, which start at 0.

        The weights are central differences, and some are negative: those for the correlation, and
        those next to zero variance, where the drift outweighs the diffusion. Non-negative rates
        would cost an order of convergence just where a violated Feller condition puts the mass.
        """
        drift, variance, covariance = self.variance_dynamics(v)
        down, up = neighbour_rates(v, drift[1:-1], variance[1:-1], signed=True)
        up[0], down[-1] = drift[0] / v[1], max(-drift[-1], 0.0) / (v[-1] - v[-2])
        slope = neighbour_rates(v, covariance[1:-1], 0.0, signed=True)
        generator, mixed = (
            neighbour_sum(*rates, np.eye(len(v))).T for rates in ((down, up), slope)
        )
        return VolatilityChain(v, today, generator, mixed)
