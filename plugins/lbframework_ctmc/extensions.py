"""Our additions to Zhang and Li: barriers, and floating strikes that are not linear in the spot.

Such a floating put has (M - aS)+ = integral of 1{aS < y < M} dy. That is a vanilla put struck at
the record, and beyond it the probability of reaching y and ending with aS < y: the probability of
ending there, less that of doing so unkilled. Under a knock-out barrier the same holds for paths
that survive it, and a knock-in is the difference from no barrier.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from lbframework import Lookback
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.meshes import Mesh

from .algorithm import survival_less_one
from .family import Family
from .grids import short_of
from .layout import Layout


def applies(contract: Lookback) -> bool:
    return bool(contract.barrier) or not contract.linear


def price(layout: Layout, model: Model, integrand: Array, vanilla: float) -> float:
    contract, start = layout.contract, layout.rule.start
    mean = layout.rule.weights @ integrand + vanilla
    if contract.side < 0 and not contract.barrier:  # `_terminal` gave a put; parity makes the call
        mean += contract.multiplier * model.forward(contract.expiry) - start
    return float(model.discount(contract.expiry) * mean)


def integrand(family: Family, layout: Layout, mesh: Mesh, refinement: int) -> tuple[Array, float]:
    """The integrand at each level, and the mean of the vanilla option."""
    contract, axis = layout.contract, layout.scales.axis
    chain, nodes = family.chain(layout, mesh, refinement)
    stepping = layout.scales.stepping(layout.log_precision, refinement)
    if layout.one_barrier:
        terminal = _terminal(contract, chain.prices, np.ones(1), 1.0)
        rows = survival_less_one(contract, chain, np.ones(1), terminal, stepping)
        killed, free, vanilla = (np.interp(layout.starts, nodes, row) for row in rows)
        return (free - killed)[:-1], layout.rule.start * (vanilla[-1] + 1)

    levels = chain.prices[mesh.index(layout.rule.coordinates, refinement)]
    terminal = _terminal(contract, chain.prices, levels, layout.rule.start)
    solve = partial(survival_less_one, contract, chain, levels, terminal, stepping)
    spot = mesh.index(axis.coordinate(layout.spot), refinement)
    if (barrier := contract.barrier) is None:
        means, one = solve()[:, spot], 1.0
    else:
        node = mesh.index(axis.coordinate(barrier.level), refinement)
        means, one = solve(barrier.side * (node - np.arange(len(nodes))) > 0)[:, spot], 1.0
        if not barrier.knocks_out:
            means, one = solve()[:, spot] - means, 0.0
    return means[len(levels) : -1] - means[: len(levels)], means[-1] + one


def _terminal(contract: Lookback, prices: Array, levels: Array, record: float) -> Array:
    """Rows at expiry: one to be killed at each level, the same unkilled, and the vanilla option."""
    side = contract.side
    strike = contract.multiplier * prices
    if contract.strike is not None:
        strike = np.full(len(prices), contract.strike)
    if contract.linear:
        return np.vstack([np.ones((len(levels) + 1, len(prices))), side * (record - strike)])
    # A put is bounded, as a periodic lattice needs.
    vanilla = np.maximum((side if contract.barrier else 1) * (record - strike), 0.0)
    ends_short = short_of(prices, levels / contract.multiplier, side)
    return np.vstack([ends_short, ends_short, vanilla])
