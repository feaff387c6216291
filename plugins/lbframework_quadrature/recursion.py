"""Discrete lookbacks as a reflected random walk.

The maximum of a walk has the law of W, where W' = max(W + step, 0) runs through the steps
backwards (Lindley). Under the stock numeraire ln(M / S) obeys the same recursion forwards. Each
step multiplies the transform of W by the step's, and reflects it on a `Contour`.
"""

import math
from collections.abc import Sequence

import numpy as np

from lbframework import Lookback
from lbframework.numerics import Array
from lbframework.numerics.transform import Contour

from .walk import Walk


def by_extremum(contracts: Sequence[Lookback], walk: Walk, line: Contour) -> Array:
    """Rows of prices, deltas and gammas, for `linear` contracts that share a schedule."""
    model, side, z = walk.model, contracts[0].side, line.points
    law = np.ones(len(z), dtype=complex)
    for step in walk.part(1).transforms(z, backwards=True):
        law = line.reflect(law * step, side)
    law *= next(walk.transforms(z))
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
    steps = walk.transforms(z)
    law = next(steps)
    if contract.extremum:
        shift = line.point_mass(math.log(contract.extremum / model.spot))
        # The price is S f(ln M - ln S), so these factors give S delta and S**2 gamma.
        law = law * shift * np.stack([z**0, 1 - z, z * (z - 1)])
    else:  # the first fixing becomes the extremum
        law = law[-1] * np.array([[1.0], [1.0], [0.0]]) * next(steps, np.ones_like(z))
    for step in steps:
        law = line.reflect(law, side) * step
    # A reflection at expiry would change nothing: a contract that is not linear pays 0 at M = S.
    values = line.option(law, side, math.log(contract.multiplier))
    return (model.discount(contract.expiry) * values * model.spot ** (1 - np.arange(3.0)))[:, None]
