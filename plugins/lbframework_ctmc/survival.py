"""Carrying a contract's first-passage problems back along a chain, all in one array."""

from __future__ import annotations

import numpy as np

from lbframework import Lookback
from lbframework.numerics import Array

from .grids import short_of
from .jump_chain import JumpChain
from .stepping import Chain, Pace


def survival(
    contract: Lookback,
    chain: Chain,
    levels: Array,
    record: float,
    pace: Pace,
    inside: Array | None = None,
) -> Array:
    """Today's values at each node: killed at each of `levels`, then not, then the vanilla part.

    Only differences between the first two kinds have a meaning. While a barrier is watched,
    every column is also killed off the nodes `inside` it.
    """
    prices, side = chain.prices, contract.side
    (opens, closes), barrier_end = contract.window, 0.0
    values = _at_expiry(contract, prices, levels, record)
    spared = np.ones((len(values) - len(levels), len(prices)))
    survives = np.vstack([short_of(prices, levels, side), spared])
    alive = np.vstack([side * (levels[:, None] - prices) > 1e-10 * prices, spared])
    masks = {(True, False): alive}
    if contract.barrier and inside is not None:
        barrier_end = contract.barrier.end
        masks |= {(True, True): alive * inside, (False, True): np.ones_like(alive) * inside}
    # A far level has a huge weight and a tiny chance. Carrying survival less one keeps that
    # chance's digits. A lattice gains nothing by it: its FFT rounds alike everywhere.
    offset = np.ones((len(values), 1)) * (not isinstance(chain, JumpChain))
    offset[max(len(levels), len(values) - 1) :] = 0.0
    values = np.repeat((values - offset)[None], chain.layers, axis=0)
    cuts = np.append(contract.fixings or contract.window, barrier_end)
    fixings = set(contract.fixings or ())
    for times in chain.periods(contract.expiry, cuts, pace):
        end = times[0]
        mask = masks.get((not fixings and opens < end <= closes, end <= barrier_end))
        for kept in (survives if end in fixings else None, mask):
            if kept is not None:
                values = values * kept + offset * (kept - 1)
        values = chain.march(values, times, mask)
    values = values[chain.layer]
    if len(values) == len(levels):
        return np.vstack([values, 1 - offset[0] + 0 * prices, 0 * prices])
    return values


def _at_expiry(contract: Lookback, prices: Array, levels: Array, record: float) -> Array:
    """The columns of `survival` at expiry. Those that would stay constant are left out."""
    side = contract.side
    ones = np.ones((len(levels), len(prices)))
    strike = contract.multiplier * prices
    if contract.strike is not None:
        strike = np.full(len(prices), contract.strike)
    if contract.linear:
        extra = [ones[0], side * (record - strike)] if contract.barrier else []
        return np.vstack([ones, *extra])
    # A put is bounded, as a periodic lattice needs; `price` makes it a call by parity.
    vanilla = np.maximum((side if contract.barrier else 1) * (record - strike), 0.0)
    ends_short = short_of(prices, levels / contract.multiplier, side)
    return np.vstack([ends_short, ends_short, vanilla])
