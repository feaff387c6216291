"""One pass over a contract's life on given `Layers`, by a transform of given fineness.

Over fixings, an extremum follows Lindley's recursion on a `Contour`, and an average that of a
`SumGrid`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from lbframework import Asian, Lookback
from lbframework.models import Model, Regimes
from lbframework.numerics.sums import SumGrid
from lbframework.numerics.transform import Contour, contour

from .factorised import continuous_price
from .layers import Layers
from .layout import log_reach

Pricer = Callable[[Layers, int], tuple[float, int]]
"""Takes the layers and the transform's fineness; gives the price and the frequencies used."""


def pricer(contract: Lookback | Asian, model: Any, tolerance: float) -> Pricer:
    if isinstance(contract, Asian):
        return _average(contract, model, tolerance)
    return (_lookback if contract.fixings else _continuous)(contract, model, tolerance)


def _continuous(contract: Lookback, model: Any, tolerance: float) -> Pricer:
    def price(layers: Layers, fineness: int) -> tuple[float, int]:
        terms = round((6 - math.log(tolerance)) * 1.4**fineness)
        value = continuous_price(contract, model, layers, terms, max(tolerance / 100, 1e-13))
        return value, 16 * terms  # a factor costs as much as that many exponentials

    return price


def _lookback(contract: Lookback, model: Any, tolerance: float) -> Pricer:
    expiry, digits = contract.expiry, -math.log(tolerance)
    volatility = model.volatility(expiry)
    spread, gaps = volatility * math.sqrt(expiry), np.diff(np.unique((0.0, *contract.events)))
    # The contour must resolve the law wherever the drift takes it, and reach the shortest step.
    step = min(1.3 if contract.linear else 0.9, 6 * spread / (abs(model.carry(expiry)) + 1e-300))
    frequency = 30 / (volatility * math.sqrt(gaps.min()))
    if isinstance(model, Regimes):
        frequency *= volatility / model.regimes()[0].min() / 3
    else:  # the variance may rest near zero
        frequency = max(frequency, 0.1 / tolerance)

    def price(layers: Layers, fineness: int) -> tuple[float, int]:
        line = contour(max(step / digits, 0.01) / 2**fineness, frequency * 3**fineness)
        method = _by_extremum if contract.linear else _by_ratio
        return method(contract, model, layers, line), len(line.points)

    return price


def _by_extremum(contract: Lookback, model: Model, layers: Layers, line: Contour) -> float:
    """Backwards: the law of the extremum to come, for each layer now."""
    side, spot, expiry = contract.side, model.spot, contract.expiry
    times = np.array((0.0, *(contract.fixings or ())))
    law = np.ones((len(layers.variances), len(line.points)), dtype=complex)
    for i, step in enumerate(layers.steps(model, line.points, times[::-1])):
        law = step(line.reflect(law, side) if i else law)
    if contract.level:
        excess = line.option(law[layers.start], side, math.log(contract.level / spot))
    else:
        excess = side * law[layers.start, -2].real
    discount, forward = model.discount(expiry), model.forward(expiry)
    return float(contract.value_from_excess(spot * excess, discount, forward))


def _by_ratio(contract: Lookback, model: Model, layers: Layers, line: Contour) -> float:
    """Forwards, with the stock as numeraire: the law of ln(M / S) jointly with the layer."""
    side, spot = contract.side, model.spot
    times = np.unique((0.0, *contract.events))
    law = layers.today(line.point_mass(math.log((contract.extremum or spot) / spot)))
    for i, step in enumerate(layers.steps(model, 1 - line.points, times)):
        if i == 1 and not contract.extremum:  # the first fixing becomes the extremum
            law = law[:, -1:] * np.ones_like(law)
        elif i:
            law = line.reflect(law, side)
        law = step(law)
    mean = line.option(law.sum(axis=0), side, math.log(contract.multiplier))
    return model.discount(contract.expiry) * spot * float(mean)


def _average(contract: Asian, model: Any, tolerance: float) -> Pricer:
    total, spot = contract.future_sum(model.spot, model.carry), model.spot
    reach = max(log_reach(model, total.times[-1], tolerance))
    spread = model.volatility(total.times[-1]) * math.sqrt(total.exposure())
    spacing = min(spread, 1.2) * 3.5 / -math.log(tolerance)
    strike = contract.count * contract.multiplier
    mean = total.mean + total.past - strike * model.forward(contract.expiry) / spot
    if contract.strike is not None:
        strike = contract.count * contract.strike / spot - total.past
        mean = total.mean - strike

    def price(layers: Layers, fineness: int) -> tuple[float, int]:
        margin = reach * 1.25**fineness
        low, high = total.bounds(margin, margin, steady=False)
        nodes = min((high - low) / spacing, 4096) * 1.5**fineness
        grid = SumGrid(low, high, 2 * fft.next_fast_len(max(int(nodes) // 2, 16)))
        if total.forwards:
            steps = layers.steps(model, 1 - grid.z, total.times)
            put = total.put(grid, total.law(grid, layers.today(np.ones(1)), steps), strike).sum()
        elif strike > math.exp(high):  # the call is worthless
            put = -mean
        else:
            steps = layers.steps(model, grid.z, total.times[::-1])
            law = total.law(grid, np.ones((len(layers.variances), 1)), steps)
            put = total.put(grid, law, strike)[layers.start]
        scale = model.discount(contract.expiry) * spot / contract.count
        return scale * float(put + (contract.side > 0) * mean), len(grid.z)

    return price
