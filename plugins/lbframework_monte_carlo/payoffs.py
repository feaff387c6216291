"""The dates on which to simulate a contract, and its payoff on simulated paths."""

from typing import Any

import numpy as np

from lbframework import Asian, Contract, Lookback, PayoffLookback
from lbframework.models import Paths, PathSampler
from lbframework.numerics import Array

# A step's maximum and minimum are drawn independently, which is harmless only if steps are short.
TWO_SIDED_STEPS = 64
_MOST_KNOTS = 128


def watched_sides(contract: Contract) -> set[int]:
    """The sides on which the path is watched continuously."""
    if isinstance(contract, PayoffLookback):
        return {contract.side}
    if not isinstance(contract, Lookback):
        return set()
    sides = {contract.side} if contract.fixings is None else set()
    return sides | {contract.barrier.side} if contract.barrier else sides


def key_times(contract: Contract, model: PathSampler) -> Array:
    """The contract's events, and the curves' knots if the path between events matters."""
    knots = model.knots[model.knots < contract.expiry] if watched_sides(contract) else np.empty(0)
    events = np.unique((0.0, *contract.events))
    knots = knots[:: len(knots) // _MOST_KNOTS + 1]
    nearest = np.abs(knots[:, None] - events).min(axis=1)
    return np.union1d(events, knots[nearest > 1e-9])


def subdivided(times: Array, parts: Array) -> Array:
    """Split each interval into its number of equal `parts`."""
    marks = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(marks[-1] + 1), marks, times)


def payoffs(contract: Any, model: Any, times: Array, paths: Paths) -> Array:
    spot = model.spot
    final = spot * np.exp(paths.returns[-1])

    def furthest(values: Array, side: int) -> Array:
        return spot * np.exp(values.max(axis=0) if side > 0 else values.min(axis=0))

    if isinstance(contract, Asian):
        fixed = contract.fixing_weights @ np.exp(
            paths.returns[np.searchsorted(times, contract.fixings) - 1]
        )
        return contract.payoff(final, (contract.past_sum + spot * fixed) / contract.count)
    side = contract.side
    if isinstance(contract, PayoffLookback):
        seen = paths.extrema[side]
    elif contract.fixings is None:
        seen = paths.extrema[side][slice(*np.searchsorted(times, contract.window))]
    else:
        seen = paths.returns[np.searchsorted(times, contract.fixings) - 1]
    extremum = furthest(seen, side) if len(seen) else contract.extremum
    if contract.extremum is not None:
        extremum = side * np.maximum(side * extremum, side * contract.extremum)
    if isinstance(contract, PayoffLookback) and contract.assets == 2:
        assert paths.second is not None
        return contract.payoff(final, extremum, model.second.spot * np.exp(paths.second))
    values = contract.payoff(final, extremum)
    if isinstance(contract, Lookback) and (barrier := contract.barrier):
        watched = paths.extrema[barrier.side][: np.searchsorted(times, barrier.end)]
        return values * (barrier.touched(furthest(watched, barrier.side)) != barrier.knocks_out)
    return values
