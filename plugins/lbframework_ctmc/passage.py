"""Section 2.2: a lookback as an integral of first-passage probabilities.

For a payoff that is linear in the final price, equations (1) to (4) integrate the chance of
reaching each level y. Any other floating put has (M - aS)+ = integral of 1{aS < y < M} dy: a
vanilla put struck at the record, and beyond it the chance of reaching y and ending with aS < y.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, final

import numpy as np
from scipy import fft

from lbframework import Lookback
from lbframework.models import JumpMeasure, LocalVolatility, Regimes, StochasticVolatility
from lbframework.numerics import Array

from .diffusion_chain import DiffusionChain, RegimeChain
from .grids import Mesh, distinct, short_of
from .jump_chain import JumpChain
from .layout import Levels, Scales, is_homogeneous
from .stepping import Chain
from .variance_chain import VarianceChain, Variances

_MOST_KNOTS = 48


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

    @property
    def by_laplace(self) -> bool:
        contract, model = self.contract, self.model
        plain = contract.linear and contract.watching and contract.window[1] == contract.expiry
        return plain and isinstance(model, LocalVolatility) and model.is_constant

    @property
    def single(self) -> bool:
        """Section 2.5: one barrier at a price of 1, and a starting point for each level."""
        return is_homogeneous(self.model) and not self.by_laplace

    @property
    def barriers(self) -> Array:
        return self.scales.axis.price(self.levels.coordinates)

    @property
    def starts(self) -> Array:
        """In the single form: the log price from which to start for each level, and for
        the record.
        """
        return np.log(self.model.spot / np.append(self.barriers, self.levels.start))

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
        prices = np.outer(shifts, np.append(self.barriers, self.levels.start))
        held = np.append(scales.axis.coordinate(prices), centre)
        low = max(min(centre - scales.below, held.min() - scales.spread), 0.0)
        return scales.mesh(
            held, centre, low, max(centre + scales.above, held.max() + scales.spread)
        )

    def chances(self, mesh: Mesh, level: int) -> tuple[Array, float]:
        """The integrand at each passage level, and the vanilla part."""
        contract, model, axis = self.contract, self.model, self.scales.axis
        if isinstance(model, JumpMeasure):
            chain, nodes = self._lattice(mesh, level)
        else:
            nodes = mesh.nodes(level)
            chain = self._chain(np.exp(nodes) if self.single else axis.price(nodes), level)
        if self.single:
            values = self._values(chain, np.ones(1), 1.0, level)
            values = np.array([np.interp(self.starts, nodes, column) for column in values])
            return values[1, :-1] - values[0, :-1], self.levels.start * values[-1, -1]
        start, ends = (
            mesh.index(axis.coordinate(model.spot), level),
            mesh.index(self.levels.coordinates, level),
        )
        if self.by_laplace:
            assert isinstance(chain, DiffusionChain)
            drift = abs(model.carry(contract.expiry)) / self.scales.spread + self.scales.spread / 2
            return chain.passage(
                contract.expiry, start, ends, contract.side, self.digits, drift
            ), 0.0
        values = self._values(chain, chain.prices[ends], self.levels.start, level)[:, start]
        return values[len(ends) : 2 * len(ends)] - values[: len(ends)], values[-1]

    def price(self, chances: Array, vanilla: float) -> float:
        contract, model, side = self.contract, self.model, self.contract.side
        discount, forward = model.discount(contract.expiry), model.forward(contract.expiry)
        integral, start = self.levels.weights @ chances, self.levels.start
        if contract.linear:  # short of `start`, every level is reached for sure
            excess = integral + side * (start - (contract.level or 0.0))
            return float(contract.value_from_excess(excess, discount, forward))
        parity = contract.multiplier * forward - start if side < 0 else 0.0
        return float(discount * (integral + vanilla + parity))

    def _chain(self, prices: Array, level: int) -> Chain:
        model = self.model
        if isinstance(model, StochasticVolatility):
            return VarianceChain(
                model, prices, Variances(model, self.contract.expiry, self.variances, level)
            )
        return (
            RegimeChain(model, prices)
            if isinstance(model, Regimes)
            else DiffusionChain(model, prices)
        )

    def _lattice(self, mesh: Mesh, level: int) -> tuple[Chain, Array]:
        """A uniform lattice cannot hold the starting points; it is fine enough to interpolate."""
        scales, count = self.scales, 2 * fft.next_fast_len(int(mesh.cells.sum()) // 2) << level
        low, high = (
            min(self.starts.min(), 0.0),
            max(self.starts.max(), 0.0) + scales.above,
        )
        # The lowest start stands for the highest level, whose weight magnifies any wrapping.
        times = np.array([0.0, self.contract.expiry])
        low -= self.model.reach(times, -1, math.exp(max(low - self.digits, -40)) / 30)
        step, origin = (high - low) / count, round((count >> level) * low / (low - high)) << level
        return JumpChain(self.model, step, count, origin, self.contract.side), step * (
            np.arange(count) - origin
        )

    def _values(self, chain: Chain, barriers: Array, record: float, level: int) -> Array:
        """Today's values at each node: killed at each barrier, then not killed, then a
        vanilla put.
        """
        contract, prices, side = self.contract, chain.prices, self.contract.side
        count, (opens, closes) = len(barriers), contract.window
        values = np.ones((count, len(prices)))
        survives = short_of(prices, barriers, side)
        alive = 1.0 * (side * (barriers[:, None] - prices) > 1e-10 * prices)
        if not contract.linear:
            ends_short = short_of(prices, barriers / contract.multiplier, side)
            put = np.maximum(record - contract.multiplier * prices, 0.0)
            values = np.vstack([ends_short, ends_short, put])
            survives, alive = (
                np.vstack([mask, np.ones((count + 1, len(prices)))]) for mask in (survives, alive)
            )
        values = np.repeat(values[None], chain.layers, axis=0)
        cuts = np.array(contract.fixings or contract.window)
        for end, times, after_a_cut in self._periods(cuts, isinstance(chain, VarianceChain), level):
            watched = contract.fixings is None and opens < end <= closes
            if contract.fixings and after_a_cut:
                values = values * survives
            values = chain.march(
                values * alive if watched else values, times, alive if watched else None
            )
        values = values[chain.layer]
        return np.vstack([values, np.ones_like(values)]) if contract.linear else values

    def _periods(self, cuts: Array, split: bool, level: int) -> list[tuple[float, Array, bool]]:
        """From expiry back: each period's end, its falling step times, and whether it ends on a
        cut.

        Padé steps are all but exact while the rates are constant, so they multiply with the level
        only if the rates vary within a period. Splitting steps always do, and close in on a cut.
        """
        model, expiry = self.model, self.contract.expiry
        knots = model.knots[model.knots < expiry]
        varying = model.varies_between_knots or len(knots) > _MOST_KNOTS
        edges = np.unique([0.0, *cuts, expiry])
        if 0 < len(knots) <= _MOST_KNOTS:
            edges = np.union1d(
                edges, distinct(knots[np.abs(knots[:, None] - edges).min(axis=1) > 1e-9])
            )
        damping = math.ceil(self.digits / 4.7)
        drift = min(self.scales.drift / self.scales.spread, 30.0)
        periods = []
        for start, end, on_a_cut in zip(edges, edges[1:], np.isin(edges[1:], cuts)):
            share, rough = (end - start) / expiry, on_a_cut or end == expiry
            if split:
                steps = max(math.ceil((6 + 2 * drift) * share**0.5), 1 + rough) << level
            elif varying:
                steps = max(math.ceil((6 + drift) * share) << level, damping * rough)
            else:
                jumps = level * isinstance(model, JumpMeasure)
                steps = max(
                    math.ceil((2 * damping + 2 + drift + 2 * jumps) * share), damping * rough
                )
            if (
                start == 0 and rough and not split
            ):  # gamma sees what a jump leaves in the last steps
                steps = max(steps, 3 * damping)
            fractions = np.linspace(0, 1, steps + 1) ** (2 if split and rough else 1)
            periods.append((end, end - (end - start) * fractions, bool(on_a_cut)))
        return periods[::-1]
