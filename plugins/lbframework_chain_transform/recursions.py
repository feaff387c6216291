"""One pass over a contract's life on one chain of variances, by a transform of one fineness."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import cast

import numpy as np
from scipy import fft

from lbframework import Asian, Lookback
from lbframework.models import ModulatedVolatility, VolatilityChain
from lbframework.numerics.extrema import extremum_law, ratio_law
from lbframework.numerics.sums import SumGrid
from lbframework.numerics.transform import Contour, contour

from .factor import continuous_price
from .steps import from_today, steps

Pricer = Callable[[VolatilityChain, int], tuple[float, int]]
"""Takes the chain and the transform's fineness; gives the price and the frequencies used."""


def pricer(contract: Lookback | Asian, model: ModulatedVolatility, tolerance: float) -> Pricer:
    if contract.kind in Asian.KINDS:
        return _average(cast(Asian, contract), model, tolerance)
    return (_lookback if contract.fixings else _continuous)(
        cast(Lookback, contract), model, tolerance
    )


def _continuous(contract: Lookback, model: ModulatedVolatility, tolerance: float) -> Pricer:
    def price(chain: VolatilityChain, fineness: int) -> tuple[float, int]:
        terms = round((6 - math.log(tolerance)) * 1.4**fineness)
        value = continuous_price(contract, model, chain, terms, max(tolerance / 100, 1e-13))
        return value, 16 * terms  # a factor costs as much as that many exponentials

    return price


def _lookback(contract: Lookback, model: ModulatedVolatility, tolerance: float) -> Pricer:
    expiry, digits = contract.expiry, -math.log(tolerance)
    volatility = model.volatility(expiry)
    spread, gaps = (
        volatility * math.sqrt(expiry),
        np.diff(np.array([0.0, *(event.time for event in contract.schedule)])),
    )
    # The contour must resolve the law wherever the drift takes it, and reach the shortest step.
    step = min(1.3 if contract.linear else 0.9, 6 * spread / (abs(model.carry(expiry)) + 1e-300))
    frequency = 30 / (volatility * math.sqrt(gaps.min()))
    if model.least_volatility():
        frequency *= volatility / model.least_volatility() / 3
    else:  # the variance may rest near zero
        frequency = max(frequency, 0.1 / tolerance)

    def price(chain: VolatilityChain, fineness: int) -> tuple[float, int]:
        line = contour(max(step / digits, 0.01) / 2**fineness, frequency * 3**fineness)
        method = _by_extremum if contract.linear else _by_ratio
        return method(contract, model, chain, line), len(line.points)

    return price


def _by_extremum(
    contract: Lookback, model: ModulatedVolatility, chain: VolatilityChain, line: Contour
) -> float:
    """Backwards: the law of the extremum to come, for each state now."""
    side, spot, expiry = contract.side, model.spot, contract.expiry
    times = np.array((0.0, *(contract.fixings or ())))
    rows = np.ones((len(chain.variances), 1))
    law = extremum_law(line, side, rows, steps(chain, model, line.points, times[::-1]))
    if contract.level:
        excess = line.option(law[chain.today], side, math.log(contract.level / spot))
    else:
        excess = side * law[chain.today, -2].real
    discount, forward = model.discount(expiry), model.forward(expiry)
    return float(contract.value_from_excess(spot * excess, discount, forward))


def _by_ratio(
    contract: Lookback, model: ModulatedVolatility, chain: VolatilityChain, line: Contour
) -> float:
    """Forwards, with the stock as numeraire: the law of ln(M / S) jointly with the state."""
    side, spot = contract.side, model.spot
    times = np.array([0.0, *(event.time for event in contract.schedule)])
    record = math.log(contract.extremum / spot) if contract.extremum else None
    law = ratio_law(
        line, side, from_today(chain), record, steps(chain, model, 1 - line.points, times)
    )
    mean = line.option(law.sum(axis=0), side, math.log(contract.multiplier))
    return model.discount(contract.expiry) * spot * float(mean)


def _average(contract: Asian, model: ModulatedVolatility, tolerance: float) -> Pricer:
    total, spot = contract.future_sum(model.spot, model.carry), model.spot
    reach = max(model.log_reach(total.times[-1], tolerance))
    spread = model.volatility(total.times[-1]) * math.sqrt(total.exposure())
    spacing = min(spread, 1.2) * 3.5 / -math.log(tolerance)
    strike = contract.count * contract.multiplier
    mean = total.mean + total.past - strike * model.forward(contract.expiry) / spot
    if contract.strike is not None:
        strike = contract.count * contract.strike / spot - total.past
        mean = total.mean - strike

    def price(chain: VolatilityChain, fineness: int) -> tuple[float, int]:
        margin = reach * 1.25**fineness
        low, high = total.bounds(margin, margin, steady=False)
        nodes = min((high - low) / spacing, 4096) * 1.5**fineness
        grid = SumGrid(low, high, 2 * fft.next_fast_len(max(int(nodes) // 2, 16)))
        if total.forwards:
            moves = steps(chain, model, 1 - grid.z, total.times)
            put = total.put(grid, total.law(grid, from_today(chain), moves), strike).sum()
        elif strike > math.exp(high):  # the call is worthless
            put = -mean
        else:
            moves = steps(chain, model, grid.z, total.times[::-1])
            law = total.law(grid, np.ones((len(chain.variances), 1)), moves)
            put = total.put(grid, law, strike)[chain.today]
        scale = model.discount(contract.expiry) * spot / contract.count
        return scale * float(put + (contract.side > 0) * mean), len(grid.z)

    return price
