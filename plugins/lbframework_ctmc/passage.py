"""Section 2.2: a lookback as an integral of first-passage probabilities.

For a payoff that is linear in the final price, equations (1) to (4) integrate the chance of
reaching each level y. Any other floating put has (M - aS)+ = integral of 1{aS < y < M} dy: a
vanilla put struck at the record, and beyond it the chance of reaching y and ending with aS < y.
Under a knock-out barrier the same holds, with every chance restricted to paths that survive.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, final

import numpy as np
from scipy import fft

from lbframework import Lookback
from lbframework.models import JumpMeasure, LocalVolatility, Regimes, StochasticVolatility
from lbframework.numerics import Array

from .diffusion_chain import DiffusionChain, RegimeChain
from .grids import Mesh
from .jump_chain import JumpChain
from .layers import Layers
from .layout import Levels, Scales, is_homogeneous
from .stepping import Chain
from .survival import survival
from .variance_chain import VarianceChain


def by_laplace(contract: Lookback, model: Any) -> bool:
    """Whether one Laplace transform gives the chance of reaching every level."""
    plain = contract.watching and contract.window[1] == contract.expiry and not contract.barrier
    return plain and contract.linear and isinstance(model, LocalVolatility) and model.is_constant


@final
@dataclass(frozen=True)
class Problem:
    """A contract and a model, laid out for every level of refinement.

    `digits` is minus the logarithm of the tolerance, and `variances` the cells of a variance chain.
    """

    contract: Lookback
    model: Any
    scales: Scales
    levels: Levels
    digits: float
    variances: Any = None

    @cached_property
    def single(self) -> bool:
        """Section 2.5: one barrier at a price of 1, and a starting point for each level."""
        contract, model = self.contract, self.model
        return is_homogeneous(model) and not (contract.barrier or by_laplace(contract, model))

    @property
    def passage_prices(self) -> Array:
        return self.scales.axis.price(self.levels.coordinates)

    @property
    def starts(self) -> Array:
        """In the single form, the log price to start from for each level, then for the record."""
        return np.log(self.model.spot / np.append(self.passage_prices, self.levels.start))

    def mesh(self) -> Mesh:
        contract, scales = self.contract, self.scales
        shifts = np.unique([1.0] if contract.linear else [1.0, 1 / contract.multiplier])
        if self.single:
            held = np.append(self.starts, np.log(shifts))
            low, high = held.min() - scales.below / 2, held.max() + scales.above / 2
            low, high = min(low, -scales.below), max(high, scales.above)
            if contract.watching and contract.linear and contract.window[1] == contract.expiry:
                low, high = (low, 0.0) if contract.side > 0 else (0.0, high)
            return scales.mesh(held, 0.0, low, high)
        centre = scales.axis.coordinate(self.model.spot)
        prices = np.outer(shifts, np.append(self.passage_prices, self.levels.start))
        prices = np.append(prices, [contract.barrier.level] if contract.barrier else [])
        held = np.append(scales.axis.coordinate(prices), centre)
        low = max(min(centre - scales.below, held.min() - scales.spread), 0.0)
        return scales.mesh(
            held, centre, low, max(centre + scales.above, held.max() + scales.spread)
        )

    def chances(self, mesh: Mesh, level: int) -> tuple[Array, float]:
        """The integrand at each passage level, and the vanilla part."""
        contract, model, axis = self.contract, self.model, self.scales.axis
        pace = self.scales.pace(self.digits, level)
        if isinstance(model, JumpMeasure):
            chain, nodes = self._lattice(mesh, level)
        else:
            nodes = mesh.nodes(level)
            chain = self._chain(np.exp(nodes) if self.single else axis.price(nodes), level)
        if self.single:
            values = survival(contract, chain, np.ones(1), 1.0, pace)
            values = np.array([np.interp(self.starts, nodes, column) for column in values])
            return values[1, :-1] - values[0, :-1], self.levels.start * values[-1, -1]
        start = mesh.index(axis.coordinate(model.spot), level)
        ends = mesh.index(self.levels.coordinates, level)
        if by_laplace(contract, model):
            assert isinstance(chain, DiffusionChain)
            drift = abs(model.carry(contract.expiry)) / self.scales.spread + self.scales.spread / 2
            reached = chain.passage(contract.expiry, start, ends, contract.side, self.digits, drift)
            return reached, 0.0
        today = partial(survival, contract, chain, chain.prices[ends], self.levels.start, pace)
        if barrier := contract.barrier:
            node = mesh.index(axis.coordinate(barrier.level), level)
            values = today(barrier.side * (node - np.arange(len(nodes))) > 0)
            values = values if barrier.knocks_out else today() - values
        else:
            values = today()
        return values[len(ends) : -1, start] - values[: len(ends), start], values[-1, start]

    def price(self, chances: Array, vanilla: float) -> float:
        contract, model, side = self.contract, self.model, self.contract.side
        discount, forward = model.discount(contract.expiry), model.forward(contract.expiry)
        integral, start = self.levels.weights @ chances, self.levels.start
        if contract.barrier:
            return float(discount * (integral + vanilla))
        if contract.linear:  # short of `start`, every level is reached for sure
            excess = integral + side * (start - (contract.level or 0.0))
            return float(contract.value_from_excess(excess, discount, forward))
        parity = contract.multiplier * forward - start if side < 0 else 0.0
        return float(discount * (integral + vanilla + parity))

    def _chain(self, prices: Array, level: int) -> Chain:
        model = self.model
        if isinstance(model, StochasticVolatility):
            return VarianceChain(
                model,
                prices,
                Layers.of_diffusion(model, self.contract.expiry, self.variances, level),
            )
        if isinstance(model, Regimes):
            return RegimeChain(model, prices)
        return DiffusionChain(model, prices)

    def _lattice(self, mesh: Mesh, level: int) -> tuple[Chain, Array]:
        """A uniform lattice cannot hold the starting points; it is fine enough to interpolate."""
        scales, count = self.scales, 2 * fft.next_fast_len(int(mesh.cells.sum()) // 2) << level
        low = min(self.starts.min(), 0.0)
        high = max(self.starts.max(), 0.0) + scales.above
        # The lowest start stands for the highest level, whose weight magnifies any wrapping.
        times = np.array([0.0, self.contract.expiry])
        low -= self.model.reach(times, -1, math.exp(max(low - self.digits, -40)) / 30)
        step, origin = (high - low) / count, round((count >> level) * low / (low - high)) << level
        nodes = step * (np.arange(count) - origin)
        return JumpChain(self.model, step, count, origin, self.contract.side), nodes
