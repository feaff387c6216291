"""Discrete lookbacks under a Lévy model: each step multiplies the law by its own transform."""

import math
from collections.abc import Sequence

import numpy as np

from lbframework import Lookback
from lbframework.numerics import Array
from lbframework.numerics.extrema import extremum_law, ratio_law
from lbframework.numerics.transform import Contour

from .walk import Walk


def by_extremum(contracts: Sequence[Lookback], walk: Walk, line: Contour) -> Array:
    """Rows of prices, deltas and gammas, for `linear` contracts that share a schedule."""
    model, side, z = walk.model, contracts[0].side, line.points
    law = extremum_law(line, side, np.ones(1), walk.steps(z, backwards=True))
    # Multiplying by z differentiates in ln S.
    rows = _from_extremum_law(contracts, walk, line, law * np.stack([z**0, z, z * (z - 1)]))
    return rows / model.spot ** np.arange(3)[:, None]


def _from_extremum_law(
    contracts: Sequence[Lookback], walk: Walk, line: Contour, laws: Array
) -> Array:
    """Prices from the law of ln(extremum to come / spot), and S**n times their n-th derivatives."""
    model, first = walk.model, contracts[0]
    discount, forward = model.discount(first.expiry), model.forward(first.expiry)
    columns = []
    for contract in contracts:
        if contract.level:
            excess = line.option(laws, first.side, math.log(contract.level / model.spot))
        else:
            excess = first.side * laws[:, -2].real
        column = discount * model.spot * excess
        column[0] = contract.value_from_excess(model.spot * excess[0], discount, forward)
        if contract.floating:
            column[1] -= first.side * contract.multiplier * discount * forward
        columns.append(column)
    return np.array(columns).T


def by_ratio(contract: Lookback, walk: Walk, line: Contour) -> Array:
    """The price, delta and gamma of any floating contract, from the law of ln(M / S).

    `walk` is under the stock numeraire, and its last step runs to expiry.
    """
    model, side, z = walk.model, contract.side, line.points
    if contract.extremum is None and len(walk) == 1:  # M is S, and the multiplier is beyond 1
        return np.zeros((3, 1))
    # The price is S f(ln M - ln S), so these factors give S delta and S**2 gamma.
    record, rows = None, np.array([[1.0], [1.0], [0.0]])
    if contract.extremum:
        record = math.log(contract.extremum / model.spot)
        rows = np.stack([z**0, 1 - z, z * (z - 1)])
    law = ratio_law(line, side, rows, record, walk.steps(z))
    values = line.option(law, side, math.log(contract.multiplier))
    return (model.discount(contract.expiry) * values * model.spot ** (1 - np.arange(3.0)))[:, None]
