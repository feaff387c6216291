"""A judge of early exercise that shares no code with the engines: an explicit trinomial lattice."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Judgement:
    value: float
    delta: float
    gamma: float
    error: float


def american_lookback(contract, model, steps=4000) -> Judgement:
    """A floating lookback with a record, exercisable from today, under constant Black-Scholes.

    It is watched always, or on equally spaced fixings. The lattice errs like its step in time.
    """
    coarse, middle, fine = (_lattice(contract, model, steps // n) for n in (16, 4, 1))
    before, best = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
    return Judgement(*best, abs(best[0] - before[0]) + abs(fine[0] - middle[0]) / 6)


def _lattice(contract, model, steps):
    """The price over the spot, as a function of y = |ln(record / spot)|, and its Greeks."""
    side, periods = contract.side, len(contract.fixings or (1,))
    inner = -(-steps // periods)
    dt, variance = contract.expiry / (periods * inner), model.sigma**2
    h = math.sqrt(3 * variance * dt)
    drift = -side * (model.rate - model.dividend + variance / 2) * dt / h
    spread = 1 / 3 + drift**2
    kernel = np.array([spread - drift, 2 - 2 * spread, spread + drift]) / 2
    kernel *= math.exp(-model.dividend * dt)
    today = side * math.log(contract.extremum / model.spot)
    zero = 1 if contract.fixings is None else math.ceil(4 * math.sqrt(inner) + max(-today, 0) / h)
    reach = abs(today) + 6 * math.sqrt(variance * contract.expiry)
    y = h * np.arange(-zero, math.ceil(reach / h))
    payoff = np.maximum(side * (np.exp(side * y) - contract.multiplier), 0.0)
    f = payoff.copy()
    for _ in range(periods):
        if contract.fixings:
            f[:zero] = f[zero]
        for _ in range(inner):
            if contract.fixings is None:
                f[0] = f[2]
            f[1:-1] = np.maximum(np.correlate(f, kernel), payoff[1:-1])
    node = max(round(today / h) + zero, zero + 2 if contract.fixings is None else 2)
    near = slice(node - 2, node + 3)
    value, slope, half_bend = np.polynomial.polynomial.polyfit(y[near] - today, f[near], 4)[:3]
    gamma = (2 * half_bend - side * slope) / model.spot
    return np.array([model.spot * value, value - side * slope, gamma])
