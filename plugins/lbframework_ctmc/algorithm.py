"""Zhang and Li (2021), A General Approach for Lookback Option Pricing under Markov Models.

This is their section 2.

By (1) to (4), a lookback's price is an integral over levels y of the probability that the price
passes y by expiry. Their algorithm, in our numbering, is:

1. Truncate the integral at a level A (7), and apply a quadrature rule with nodes y_i (8).
2. Build a Markov chain on a grid that has every y_i as a node (section 2.3).
3. Find the chain's probability of never reaching each y_i, by a matrix exponential (5), (6).
4. Sum: (9) to (12).
5. Halve the grid's cells, repeat, and extrapolate (section 4).

Steps 3 and 4 are here. `quadrature` has step 1 and `layout` the grid; each `Family` of models
builds its chain; and `engine` repeats. Barriers, and floating strikes that are not linear in the
final price, are not in the paper; they are in `extensions`. Also ours are the composite Gauss
rule, the uniform lattice for jumps, and how the exponential is applied: by Padé steps in
`stepping`, or for a diffusion at constant rates by inverting a Laplace transform.

    The paper            Here
    x, tau, K            model.spot, contract.expiry, contract.strike
    M or m               contract.extremum; `side` is +1 for a maximum and -1 for a minimum
    M v K or m ^ K       contract.level
    y_i, omega_i         layout.levels, layout.rule.weights
"""

from __future__ import annotations

import numpy as np

from lbframework import Lookback
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.meshes import Mesh

from .family import Family
from .grids import short_of
from .layout import Layout
from .stepping import Chain, Stepping


def price(layout: Layout, model: Model, reached: Array) -> float:
    """Equations (9) to (12), from the probability of having `reached` each level.

    The paper writes A - sum of omega_i P(T > tau), which is the mean of the maximum. The weights
    add up to A - M, so that is M + sum of omega_i P(T <= tau), in which no digits cancel. The four
    equations then differ only in the side and the strike:

        floating put (9):  mean M - forward        fixed call (12):  mean (M v K) - K
        floating call (10):  forward - mean m      fixed put (11):  K - mean (m ^ K)
    """
    contract, rule = layout.contract, layout.rule
    mean_extremum = rule.start + contract.side * rule.weights @ reached
    forward = model.forward(contract.expiry)
    strike = contract.multiplier * forward if contract.strike is None else contract.strike
    return float(model.discount(contract.expiry) * contract.side * (mean_extremum - strike))


def passage_probabilities(family: Family, layout: Layout, mesh: Mesh, refinement: int) -> Array:
    """The probability that the chain reaches each level y_i by expiry: 1 less (5) or (6)."""
    contract, model, scales = layout.contract, family.model, layout.scales
    chain, nodes = family.chain(layout, mesh, refinement)
    stepping = scales.stepping(layout.log_precision, refinement)

    if layout.one_barrier:
        # Equation (15): reaching y_i from x is reaching 1 from x / y_i, so one solve serves all.
        (less_one,) = survival_less_one(
            contract, chain, np.ones(1), np.ones((1, len(nodes))), stepping
        )
        return -np.interp(layout.starts[:-1], nodes, less_one)

    spot = mesh.index(scales.axis.coordinate(model.spot), refinement)
    levels = mesh.index(layout.rule.coordinates, refinement)
    if family.by_laplace:
        # Not in the paper: at constant rates, one Laplace transform gives 1 less (5) or (6).
        drift = abs(model.carry(contract.expiry)) / scales.spread + scales.spread / 2
        return chain.passage_probabilities(
            contract.expiry, spot, levels, contract.side, layout.log_precision, drift
        )
    ones = np.ones((len(levels), len(nodes)))
    return -survival_less_one(contract, chain, chain.prices[levels], ones, stepping)[:, spot]


def survival_less_one(
    contract: Lookback,
    chain: Chain,
    levels: Array,
    terminal: Array,
    stepping: Stepping,
    within_barrier: Array | None = None,
) -> Array:
    """Equations (5) and (6): exp(G tau) applied to each row of `terminal`, less one.

    For row i, G is the chain's generator kept to the states short of `levels[i]`. A state on the
    level is left out, which is what the paper's y_i^- means. In the paper every row is ones, and
    the result is then minus the probability of reaching the level, from each node. A far level has
    a huge weight and a tiny probability, whose digits are kept by carrying the values less one.

    With fixings, the chain is killed on those dates alone (Remark 1). `extensions` adds rows beyond
    the levels, which are never killed there, and kills every row that is not `within_barrier`.
    """
    prices, side = chain.prices, contract.side
    spared = np.ones((len(terminal) - len(levels), len(prices)))
    short_of_level = np.vstack([side * (levels[:, None] - prices) > 1e-10 * prices, spared])
    # On a fixing, a node's cell survives in proportion; that keeps the error second order.
    survives_fixing = np.vstack([short_of(prices, levels, side), spared])
    # Where the chain lives, by whether the extremum and the barrier are being watched.
    alive = {(True, False): short_of_level}
    barrier_end = 0.0
    if contract.barrier and within_barrier is not None:
        barrier_end = contract.barrier.end
        alive[True, True] = short_of_level * within_barrier
        alive[False, True] = np.ones_like(short_of_level) * within_barrier

    offset = 1.0 if chain.rounds_relatively else 0.0
    values = np.repeat((terminal - offset)[None], chain.states, axis=0)
    (opens, closes), events = contract.window, {event.time: event for event in contract.schedule}
    for times in chain.periods(contract.expiry, np.array(list(events)), stepping):
        end = times[0]
        watched = contract.fixings is None and opens < end <= closes
        mask = alive.get((watched, end <= barrier_end))
        fixing = survives_fixing if end in events and events[end].fixing else None
        for kept in (fixing, mask):
            if kept is not None:
                values = values * kept + offset * (kept - 1)
        values = chain.march(values, times, mask)  # exp(G tau) of (5) and (6)
    return values[chain.state] - (1 - offset)
