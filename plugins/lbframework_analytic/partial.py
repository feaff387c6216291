"""Partial-time lookbacks: Heynen and Kat, Selective Memory.

Their bivariate normal terms are the standard closed form averaged over one normal variable: the
return before the window opens, or after it closes. The average is taken here by Gauss panels,
which keeps the closed form's limits at r = q and at small volatility; the expanded formula loses
them, since it multiplies a huge power by a tiny bivariate probability.
"""

import math
from typing import Any

import numpy as np

from lbframework import Lookback
from lbframework.models import Lognormal
from lbframework.numerics import Array
from lbframework.numerics.black_scholes import density, lookback
from lbframework.numerics.quadrature import gauss_panels, graded

_REACH = 8.5


def partial_lookback(contract: Lookback, model: Lognormal, order: int) -> float:
    """The price of a lookback whose window is shorter than its life, with `order` nodes a panel."""
    (start, end), expiry, eta = contract.window, contract.expiry, contract.side
    b = model.carry(end) - model.carry(start)
    s = math.sqrt(model.variance(end) - model.variance(start))
    level = contract.level

    def returns(first: float, last: float, bends: Any) -> tuple[Array, Array]:
        variance = model.variance(last) - model.variance(first)
        mean = model.carry(last) - model.carry(first) - variance / 2
        return _lognormal(mean, math.sqrt(variance), np.asarray(bends), s, order)

    spots, weights = np.array([float(model.spot)]), np.ones(1)
    log_multiplier = math.log(contract.multiplier)
    if start and level is None:  # the price is proportional to the spot when the window opens
        spots = np.array([model.forward(start)])
    elif start:
        distance = math.log(level / model.spot) if level else 0.0
        bends: Any = [
            distance,
            distance - b,
            distance - log_multiplier - model.carry(expiry - start),
        ]
        spots, weights = returns(0.0, start, bends)
        spots = spots * model.spot
    levels = spots if level is None else eta * np.maximum(eta * level, eta * spots)
    strike = contract.multiplier if contract.strike is None else contract.strike
    if contract.floating and end < expiry:  # the later return acts as a random multiplier
        gaps = np.log(levels / spots) - b
        bends = np.stack([0 * gaps, 0 * gaps - b, gaps], axis=-1) - log_multiplier
        factors, inner = returns(end, expiry, bends)
        values = lookback(1.0, eta, spots[:, None], levels[:, None], strike * factors, b, s)
        values = np.sum(inner * values, axis=-1)
    else:
        values = lookback(float(contract.floating), eta, spots, levels, np.array(strike), b, s)
    return model.discount(expiry) * float(weights @ values)


def _lognormal(
    mean: float, deviation: float, bends: Array, width: float, order: int
) -> tuple[Array, Array]:
    """Nodes and weights for exp(normal), graded towards log returns where the integrand bends."""
    low, high = -_REACH, _REACH + deviation
    even = np.linspace(low, high, math.ceil((high - low) / 1.5) + 1)
    near = (graded(bends, width) - mean) / deviation
    even = np.broadcast_to(even, (*near.shape[:-1], len(even)))
    z, weights = gauss_panels(np.sort(np.concatenate([even, near.clip(low, high)], -1)), order)
    return np.exp(mean + deviation * z), weights * density(z)
