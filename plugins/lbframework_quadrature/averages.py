"""Arithmetic averages under a Lévy model, by the recursion of a `Sum`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from lbframework import Asian
from lbframework.numerics import Array
from lbframework.numerics.averages import Sum
from lbframework.numerics.sums import SumGrid

from .walk import Walk


def average_prices(contracts: Sequence[Asian], total: Sum, walk: Walk, grid: SumGrid) -> Array:
    """Rows of prices, deltas and gammas. Powers of z differentiate a law in ln S."""
    model, first, z = walk.model, contracts[0], grid.z
    spot, count = model.spot, first.count
    steps = walk.steps(z, backwards=not first.floating)
    if first.floating:
        # With no past the price is proportional to the spot.
        rows = np.stack([z**0, 1 - z, z * (z - 1)]) if total.past else np.ones((1, 1))
        put = total.put(grid, total.law(grid, rows, steps), first.multiplier * count)
        puts = [put if total.past else put[0] * np.array([1.0, 1.0, 0.0])]
        final = first.multiplier * count * model.forward(first.expiry) / spot
        parities = [[total.mean + total.past - final, total.mean - final, 0.0]]
    else:
        strikes = [count * (c.strike or 0.0) / spot - total.past for c in contracts]
        laws = total.law(grid, np.ones((1, 1)), steps) * np.stack([z**0, z, z * (z - 1)])
        parities = [[total.mean - strike, total.mean, 0.0] for strike in strikes]
        # Beyond the grid the call is worthless, whatever the spot.
        puts = [
            -np.array(parity) if strike > math.exp(grid.high) else total.put(grid, laws, strike)
            for parity, strike in zip(parities, strikes)
        ]
    values = (np.array(puts) + (first.side > 0) * np.array(parities)).T
    return model.discount(first.expiry) / count * values * spot ** (1 - np.arange(3.0))[:, None]
