"""Average-price options with normal steps, where one small matrix is faster than the FFTs.

The recursion is that of `SumGrid`, on nodes close enough for the trapezoid rule to resolve each
step's density. Its leading error changes sign when the nodes move by half their spacing. So the
mean of two such grids is far better than either, and their difference is a generous estimate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from lbframework import Asian
from lbframework.models import LevyModel
from lbframework.numerics import Array
from lbframework.numerics.black_scholes import density

# Beyond this many nodes the FFTs win; sooner if each step needs a matrix of its own.
_MOST_NODES, _MOST_UNEVEN = 400, 100
_OFFSETS = np.array([[0.0], [0.5]])


def normal_average_prices(
    contracts: Sequence[Asian], model: LevyModel, tolerance: float
) -> tuple[Array, Array] | None:
    """Rows of prices, deltas and gammas, and the prices' errors; None if the nodes are too many."""
    first, spot = contracts[0], model.spot
    times = np.array((0.0, *first.fixings))
    carry, variance = model.carry(times), model.variance(times)
    variances = (variance[1:] - variance[:-1])[::-1]
    means = ((carry[1:] - carry[:-1])[::-1] - variances / 2).tolist()
    deviations = np.sqrt(variances).tolist()
    strikes = [(first.count * (c.strike or 0.0) - first.past_sum) / spot for c in contracts]

    tail = 1e-2 * min(tolerance, 1e-6) / max(max(strikes) / first.count, 1.0)
    reach, narrowest = math.sqrt(-2 * math.log(tail)), min(deviations)
    low = min(means) - reach * max(deviations)
    high = math.log(len(means)) + carry.max() - carry.min() + reach * math.sqrt(variance[-1])
    spacing = min(narrowest, 0.7) * math.sqrt(12 / -math.log(min(tolerance, 1e-6)))
    regular = max(deviations) - narrowest + max(means) - min(means) < 1e-11 * narrowest
    if high - low >= spacing * (_MOST_NODES if regular else _MOST_UNEVEN):
        return None

    nodes = low + spacing * (np.arange(math.ceil((high - low) / spacing)) + _OFFSETS)
    puts = _puts(nodes, means, deviations, regular, np.array(strikes))
    values = (puts[0] + puts[1]) / 2
    if first.side > 0:
        forwards = np.exp(carry[1:]).sum()
        values[0] += forwards - np.array(strikes)
        values[1] += forwards
    scale = model.discount(first.expiry) / first.count
    errors = scale * spot * np.abs(puts[0, 0] - puts[1, 0]) / 2
    return values * [[scale * spot], [scale], [scale / spot]], errors


def _puts(
    nodes: Array, means: list[float], deviations: list[float], regular: bool, strikes: Array
) -> Array:
    """E[(strike - exp(R))+] and its two derivatives in the spot, by grid, derivative and strike."""
    spacing, sums = nodes[0, 1] - nodes[0, 0], np.logaddexp(0.0, nodes)[:, :, None]
    points, masses = np.zeros((2, 1, 1)), np.ones((2, 1, 1))
    for i, (mean, deviation) in enumerate(zip(means[:-1], deviations)):
        if i < 2 or not regular:
            squares = (nodes[:, None] - (points + mean)) ** 2
            peak = math.log(spacing / deviation / math.sqrt(2 * math.pi))
            # The cap keeps the far tails from subnormal numbers, which are slow.
            kernel = np.exp(np.maximum(peak - squares * (0.5 / deviation**2), -300.0))
        points, masses = sums, masses @ kernel
    s = deviations[-1]  # the step to the first fixing is in closed form
    forwards = np.exp(points + (means[-1] + s * s / 2))
    d = np.log(forwards / strikes) / s + s / 2
    held = forwards * ndtr(-d)
    terms = strikes * ndtr(s - d) - held, -held, forwards * density(d) / s
    return np.concatenate([masses @ term for term in terms], axis=1)
