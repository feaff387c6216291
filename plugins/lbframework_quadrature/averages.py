"""Arithmetic averages under a Lévy model, by the recursion of `SumGrid`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lbframework import Asian
from lbframework.numerics import Array
from lbframework.numerics.sums import SumGrid

from .walk import Walk


def _run(grid: SumGrid, start: float, factors: Array, steps: Iterator[Array]) -> Array:
    """The law after `steps`, from a point mass at `start`: a row for each row of `factors`."""
    laws = factors * grid.point_mass(start) * next(steps)
    for step in steps:
        laws = grid.plus_one(laws) * step
    return laws


def bounds(contract: Asian, walk: Walk, tail: float) -> tuple[float, float]:
    """A range for R that it leaves with a chance below `tail`."""
    model, times, sign = walk.model, walk.times, -1 if contract.floating else 1
    tilt = float(contract.floating)
    down, up = (model.reach(times, side * sign, tail, tilt) for side in (-1, 1))
    # R starts afresh at each step, so the carry that counts is the most over any stretch of time.
    swing = float(np.ptp(model.carry(times)))
    past = contract.past_sum / model.spot if contract.floating else 0.0
    low = min(math.log(past or 1.0), 0.0) - down - swing
    return low, math.log(len(walk) + past) + up + swing * (not model.is_constant)


def average_prices(contracts: Sequence[Asian], walk: Walk, grid: SumGrid) -> Array:
    """Rows of prices, deltas and gammas. The bounded put is computed, and parity gives the call."""
    model, first = walk.model, contracts[0]
    spot, count = model.spot, first.count
    forwards = float(np.exp(model.carry(np.array(first.fixings))).sum())
    if first.floating:
        final = first.multiplier * count * model.forward(first.expiry) / spot
        puts = [_average_strike(first, walk, grid)]
        parities = [[forwards + first.past_sum / spot - final, forwards - final, 0.0]]
    else:
        strikes = [(count * (c.strike or 0.0) - first.past_sum) / spot for c in contracts]
        z = grid.z
        law = _run(grid, 0.0, np.ones((1, 1)), walk.transforms(z, backwards=True))
        puts = [grid.put(law * np.stack([z**0, z, z * (z - 1)]), strike) for strike in strikes]
        parities = [[forwards - strike, forwards, 0.0] for strike in strikes]
        # Beyond the grid the call is worthless, whatever the spot.
        puts = [
            -np.array(parity) if strike > math.exp(grid.high) else put
            for put, parity, strike in zip(puts, parities, strikes)
        ]
    values = (np.array(puts) + (first.side > 0) * np.array(parities)).T
    return model.discount(first.expiry) / count * values * spot ** (1 - np.arange(3.0))[:, None]


def _average_strike(contract: Asian, walk: Walk, grid: SumGrid) -> Array:
    """E[(a n S(T) - sum)+] over the spot, and S**(k - 1) times its k-th derivatives."""
    z, steps = grid.z, walk.transforms(grid.z)
    # A fixing at expiry adds exactly 1 to the ratio, which is the same as lowering the strike.
    strike = contract.multiplier * contract.count - (contract.fixings[-1] == contract.expiry)
    if contract.past_count:
        start = math.log(contract.past_sum / walk.model.spot)
        return grid.put(_run(grid, start, np.stack([z**0, 1 - z, z * (z - 1)]), steps), strike)
    mass = next(steps)[0].real
    value = max(strike, 0.0)
    if len(walk) > 1:
        value = grid.put(_run(grid, 0.0, np.ones((1, 1)), steps), strike)[0]
    return mass * value * np.array([1.0, 1.0, 0.0])
