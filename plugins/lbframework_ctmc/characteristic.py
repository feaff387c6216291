"""Averages under a local volatility, from the characteristic function of the payoff's argument.

Y is the average less the strike, or less the multiple of the final price. It is a sum over the
fixings, so E[exp(i u Y)] is carried back along the chain of prices, and multiplied by a phase at
each fixing. Then

    E|Y| = (2 / pi) * integral over u > 0 of (1 - Re E[exp(i u Y)]) / u**2.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from lbframework import Asian, Request, Result
from lbframework.models import LocalVolatility
from lbframework.numerics import Array
from lbframework.numerics.refinement import refine, richardson

from .diffusion_chain import DiffusionChain
from .grids import Mesh
from .layout import Scales
from .stepping import Pace, rates_vary

# States times frequencies times time steps in one level: some five seconds.
_WORK_LIMIT = 3e8


def by_characteristic_function(contract: Asian, model: LocalVolatility, request: Request) -> Result:
    expiry, spot = contract.expiry if contract.floating else contract.fixings[-1], model.spot
    tolerance = min(request.tolerance / spot, 1e-4)
    scales = Scales.of(replace(contract, expiry=expiry), model, tolerance)
    axis, centre = scales.axis, scales.axis.coordinate(spot)
    times, weights, constant = _terms(contract)
    forwards = spot * weights * np.exp(model.carry(times))
    mean = constant + float(forwards.sum())

    # How much of Y still moves with the price in each period, and so how widely Y is spread.
    exposures = np.cumsum(forwards[::-1])[::-1]
    exposed = math.sqrt(np.diff(times, prepend=0.0) @ exposures**2 / expiry)
    width = min(scales.spread, 0.7) * max(exposed, 1e-6 * spot)
    ends = axis.price(np.array([centre - scales.below, centre + scales.above]))
    bounds = constant + np.sort(np.outer(weights, ends)).sum(axis=0)
    cell = min(scales.cell, 0.3 * width / max(np.abs(exposures).max(), 1e-6 * spot))
    mesh = replace(scales, cell=cell).mesh(
        np.array([centre]), centre, centre - scales.below, centre + scales.above
    )
    # Y's law is sharp around its mean, and at high variance around the constant as well.
    sharp = min(abs(mean) + abs(constant) * (scales.spread > 0.5), 30 * width)
    period = 2 * sharp + 10 * width
    held, cells = request.grid or (None, mesh.cells)
    if len(cells) == len(mesh.cells):
        mesh = Mesh(mesh.points, cells)

    def frequencies(level: int) -> tuple[Array, Array, float]:
        lowest = 0.5 / max(np.abs(bounds).max(), width)
        return _frequencies(lowest, 12 * 1.5**level / width, period, 1.2**level)

    def price(level: int) -> float:
        if bounds[0] * bounds[1] >= 0:  # the sign of Y is as good as certain
            return max(contract.side * mean, 0.0)
        chain = DiffusionChain(model, axis.price(mesh.nodes(level)))
        u, rule, rest = frequencies(level)
        pace = scales.pace(-math.log(tolerance), level)
        less_one = _less_one(chain, times, weights, constant, u, pace)
        absolute = rest - rule @ less_one[:, mesh.index(centre, level)].real
        return (absolute + contract.side * mean) / 2

    steps = len(times) + (12 + scales.pace(0.0, 0).drift) * (1 + rates_vary(model))
    work = 4 * mesh.cells.sum() * len(frequencies(1)[0]) * steps
    refined = refine(
        lambda level: model.discount(contract.expiry) * price(level),
        0.9 * request.tolerance,
        int(np.clip(math.log(_WORK_LIMIT / work, 3.5 + rates_vary(model)), 2, 5)),
        extrapolate=partial(richardson, orders=(2, 4)),
        least_level=2,
        safety=2.0,
        memory=0.05,
        held=held,
    )
    return Result(
        value=refined.values[0],
        error_estimate=refined.error + spot * (tolerance / 20 + 1e-11),
        grid=(refined.level, mesh.cells),
    )


def _terms(contract: Asian) -> tuple[Array, Array, float]:
    """Y is the constant plus the weighted sum of the prices at these times."""
    times = np.unique((*contract.fixings, *([contract.expiry] * contract.floating)))
    weights = (np.arange(len(times)) < len(contract.fixings)) / contract.count
    weights[-1] -= contract.multiplier * contract.floating
    return times, weights, contract.past_sum / contract.count - (contract.strike or 0.0)


def _frequencies(
    lowest: float, highest: float, period: float, fineness: float
) -> tuple[Array, Array, float]:
    """Nodes u, weights w and a constant c, with E|Y| = c - sum of w Re E[exp(i u Y) - 1].

    It is a trapezoid rule whose nodes grow geometrically from `lowest`, so that heavy tails cost
    few of them, until they are 2 pi / `period` apart. Frequencies beyond `highest` fade out, which
    smooths away the atoms of the chain.
    """
    scale, spacing = 8 * math.pi / period, 0.25 / fineness
    v = np.arange(spacing / 2, 1.35 * highest / scale + math.asinh(scale / lowest), spacing)
    u = scale * np.arcsinh(lowest / scale * np.sinh(v))
    weights = 2 / math.pi * spacing * lowest * np.cosh(v) / np.cosh(u / scale) / u**2
    faded = 2 / math.pi * math.gamma(11 / 12) / highest
    return u, weights * np.exp(-((u / highest) ** 12)), faded


def _less_one(
    chain: DiffusionChain, times: Array, weights: Array, constant: float, u: Array, pace: Pace
) -> Array:
    """E[exp(i u Y)] - 1, which keeps its digits at small u: a row for each u, from each node."""
    weight_at = dict(zip(times.tolist(), weights.tolist()))
    turn = lru_cache(maxsize=2)(lambda weight: np.expm1(1j * weight * np.outer(u, chain.prices)))
    values = np.outer(np.expm1(1j * u * constant), np.ones(len(chain.prices)))
    for steps in chain.periods(times[-1], times, pace, smooth=True):
        if steps[0] in weight_at:
            values = values + turn(weight_at[steps[0]]) * (1 + values)
        real, imaginary = chain.march(np.stack([values.real, values.imag]), steps, None)
        values = real + 1j * imaginary
    return values
