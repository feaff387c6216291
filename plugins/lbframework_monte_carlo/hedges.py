"""Control variates from crude hedges.

The idea is that of Clewlow and Carverhill, On the simulation of contingent claims.
A holding that is fixed at the start of a step gains nothing on average, however it was chosen. So
these borrow nothing from any other method, and regression finds the mix that follows the payoff.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lbframework import Asian, Contract, Lookback
from lbframework.models import Model, Paths
from lbframework.numerics import Array

# exp(-y (a + b y)) is near twice the normal tail: the chance of passing a level y deviations away.
_TAIL_SLOPE, _TAIL_BEND = 0.8, 0.2
_OUT_OF_REACH = 10.0
# tanh(y times this) is near twice the normal distribution, less 1.
_NORMAL_SLOPE = 0.85
# In deviations of a step, the shift that makes fixings like a continuous watch (Broadie, Glasserman
# and Kou, Connecting discrete and continuous path-dependent options).
_OVERSHOOT = 0.5826
_LEAST_VARIANCE = 1e-8
# In log price: as far as single precision holds a product of prices.
_FURTHEST = 20.0


class Hedge(NamedTuple):
    """With a row for each step: `holdings` of the stock, and `vegas` in the variance."""

    holdings: list[Array]
    vegas: Callable[[], list[Array]]


def can_hedge(contract: Contract) -> bool:
    return isinstance(contract, Lookback | Asian) and contract.fixings != ()


def hedge_gains(contract: Contract, model: Model, times: Array, paths: Paths) -> Array:
    """A row for each hedge, and a column for each path. Single precision is enough, and faster."""
    assert isinstance(contract, Lookback | Asian)
    before = np.zeros(paths.returns.shape, dtype=np.float32)
    np.clip(paths.returns[:-1], -_FURTHEST, _FURTHEST, out=before[1:], casting="same_kind")
    returns = paths.returns if paths.reinvested is None else paths.reinvested
    moves = _single(
        np.diff(returns - model.between_dividends.carry(times[1:])[:, None], axis=0, prepend=0.0)
    )
    prices = np.exp(before)
    gains = prices * np.expm1(moves.clip(max=_FURTHEST))
    outlook = model.volatility(contract.expiry) ** 2 if paths.outlook is None else paths.outlook
    volatilities = np.sqrt(_single(outlook).clip(_LEAST_VARIANCE, 1 / _LEAST_VARIANCE))
    if isinstance(contract, Lookback):
        hedge = _of_an_extremum(contract, model, times, before, volatilities)
    else:
        hedge = _of_a_mean(contract, model, times, prices, volatilities)
    rows = [_summed(each, gains) for each in hedge.holdings]
    if (shocks := paths.outlook_shocks) is not None:
        weighted = _single(shocks) * prices / volatilities
        rows += [_summed(each, weighted) for each in hedge.vegas()]
    return np.array(rows, dtype=float)


def _single(values: Array | float) -> Array:
    return np.asarray(values, dtype=np.float32)


def _summed(holdings: Array, gains: Array) -> Array:
    return np.einsum("ij,ij->j", np.broadcast_to(holdings, gains.shape), gains)


def _of_an_extremum(
    lookback: Lookback, model: Model, times: Array, before: Array, volatilities: Array
) -> Hedge:
    """All are multiples of the chance of a new record."""
    side, (opens, closes), starts = lookback.side, lookback.window, times[:-1, None]
    seen = np.isin(starts, lookback.fixings) if lookback.fixings else starts >= opens
    outwards = side * before
    records = np.where(seen, outwards, -np.inf)
    records[0] = side * np.log(lookback.level / model.spot) if lookback.level else -np.inf
    for earlier, record in itertools.pairwise(records):
        np.maximum(earlier, record, out=record)
    roots = _single(np.sqrt(np.maximum(closes - starts, np.diff(times)[:, None])))
    shift = _OVERSHOOT * math.sqrt(closes / len(lookback.fixings)) if lookback.fixings else 0.0
    y = ((records - outwards).clip(0.0) / volatilities + shift) / roots
    y = y.clip(max=_OUT_OF_REACH)
    chances = np.exp(y * (-_TAIL_SLOPE - _TAIL_BEND * y)) * _single(starts < closes)
    bends, spreads = chances * y, chances * roots
    return Hedge([chances, bends, spreads * volatilities], lambda: [spreads, bends * roots])


def _of_a_mean(
    asian: Asian, model: Model, times: Array, prices: Array, volatilities: Array
) -> Hedge:
    """The mean less the strike is taken for normal."""
    dates, shares, constant = asian.linear_form
    weights, carries = np.zeros(len(times)), np.exp(model.carry(times))
    weights[np.searchsorted(times, dates)] = shares
    # For each step: what a rise of the price adds to the gain, and that squared over the time left.
    exposures = np.cumsum((weights * carries)[::-1])[::-1][1:, None] / carries[:-1, None]
    variances = np.cumsum((exposures**2 * np.diff(times)[:, None])[::-1], axis=0)[::-1]
    exposures, roots = _single(exposures), _single(np.sqrt(variances + _LEAST_VARIANCE))
    so_far = _single(weights[:-1, None]) * prices
    so_far[0] += constant / model.spot
    for earlier, total in itertools.pairwise(so_far):
        total += earlier
    signs = np.tanh((so_far / prices + exposures) / (volatilities * (roots / _NORMAL_SLOPE)))
    bells = 1 - signs * signs
    holdings = [exposures, signs * exposures, bells * exposures]
    return Hedge(holdings, lambda: [bells * roots, bells * roots * signs])
