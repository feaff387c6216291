"""Refining the transform and the chain of variances together."""

from __future__ import annotations

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from lbframework import Asian, Lookback, Request, Result
from lbframework.models import ModulatedVolatility
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel, Refined, refine, richardson

from .recursions import pricer

# Frequencies times states squared times steps, in one pass: some five seconds.
_WORK_LIMIT = 1e9
# With h**2 and h**4 removed, halving the chain's cells should gain 2**6.
_ON_CHAINS = ErrorModel(min_error_ratio=0.02, least_refinement=2)


class Settled(NamedTuple):
    """What a price settled on, which a bumped price repeats."""

    refinement: int
    fineness: int
    cells: Array
    tolerance: float


def by_transform(
    contract: Lookback | Asian, model: ModulatedVolatility, request: Request[Settled]
) -> Result[Settled]:
    """Refine the transform on the coarsest chain, where that is cheap; then the chain."""
    exact = not model.chain_orders
    held, fineness, tolerance = None, 0, min(request.tolerance / model.spot, 1e-4)
    cells = model.chain_cells(contract.expiry)
    if request.grid:
        held, fineness, cells, tolerance = request.grid
    one_pass = pricer(contract, model, tolerance)

    chain = cache(partial(model.volatility_chain, contract.expiry, cells))
    price = cache(lambda level, fineness: one_pass(chain(level), fineness))
    count, lengths = len(chain(0).variances), np.diff((0.0, *(contract.fixings or (1.0,))))
    distinct_lengths = len(np.unique(np.log(lengths).round(9)))

    def affordable(level: int, fineness: int) -> bool:
        size = count << level
        exponentials = 1.2 * size * distinct_lengths
        passes = size**2 * exponentials + (size**2 + 60 * size) * len(lengths)
        return passes * price(0, fineness)[1] < _WORK_LIMIT

    def gain(level: int, fineness: int) -> float:
        return float(price(level, fineness + 1)[0] - price(level, fineness)[0])

    def fine_enough(level: int, fineness: int) -> bool:
        if held is not None or abs(gain(level, fineness)) <= request.tolerance / 6:
            return True
        return fineness == 7 or not affordable(1 if exact else max(level, 2), fineness + 1)

    def on_chains(fineness: int) -> Refined:
        if exact:
            return Refined(values=np.array([price(0, fineness)[0]]), error=0.0, level=0)
        return refine(
            lambda level: price(level, fineness)[0],
            max(0.94 * request.tolerance - 3 * abs(gain(0, fineness)), request.tolerance / 2),
            max([2] + [level for level in (3, 4) if affordable(level, fineness)]),
            extrapolate=partial(richardson, orders=model.chain_orders),
            errors=_ON_CHAINS,
            held=held,
        )

    while not fine_enough(0, fineness):
        fineness += 1
    refined = on_chains(fineness)
    # A coarse chain blurs the law, so check again on a fine one: at strong correlation, the finest.
    back = 0 if not exact and abs(model.volatility_correlation) > 0.9 else 1
    while not fine_enough(probe := max(refined.level - back, 0) * (held is None), fineness):
        fineness += 1
        refined = on_chains(fineness)
    left = gain(probe, fineness)
    floor = model.spot * (tolerance / 20 + 1e-14 * (100 + len(lengths)))
    return Result(
        value=refined.values[0] + left,
        error_estimate=refined.error + 2 * abs(left) + floor,
        notes=() if exact else ("a chain for the variance, with the price's moves in closed form",),
        # Greeks need fewer digits than a price, and a level less is five times faster.
        grid=Settled(max(refined.level - 1, 2), fineness, cells, tolerance),
    )
