"""Theorem 2.1 for any payoff of the spot and the extremum.

At an exponential time the extremum and the distance from it are independent. So their joint tail at
expiry is a sum over the Laplace nodes of products of two tails, one from each factor.
"""

from __future__ import annotations

import math

import numpy as np

from lbframework import PayoffLookback, Request, Result
from lbframework.models import LevyModel
from lbframework.numerics import Array, laplace
from lbframework.numerics.joint import Scale
from lbframework.numerics.refinement import ErrorModel, refine
from lbframework.numerics.transform import Contour, contour

from .theorem import wiener_hopf_factors

_LAST_LEVEL = 4
# The series of the tails gains more than a digit a level, unless the drift leaves a kink in them.
_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.1, least_refinement=2)


def any_payoff(contract: PayoffLookback, model: LevyModel, request: Request) -> Result:
    side, expiry, spot = contract.side, contract.expiry, model.spot
    discount, times = model.discount(expiry), np.array([0.0, expiry])
    held, wanted = request.grid or (None, min(request.tolerance / spot, 1e-5))
    digits, least = -math.log(wanted), wanted / 30
    # A payoff may grow like the price, so the upper tail is weighted by it.
    reach = {s: model.reach(times, s, wanted / 300, float(s > 0)) for s in (1, -1)}
    # Near 0 the tails bend over the diffusion's layer; without one, on every scale.
    variance, drift = model.variance(expiry), abs(model.carry(expiry) + expiry * model.jump_drift)
    width = max(variance / (3 * math.sqrt(variance) + 2 * drift + least), least / 10)
    tolerance = (request.tolerance if held is None else spot * wanted / 300) / discount

    def price(level: int) -> Array:
        finer = 2 ** (level / 2)
        line = contour(2 ** (round(2 * math.log2(0.7 / digits / finer)) / 2), 300 / least)
        farthest = reach[side], reach[-side] + reach[side] / 2
        rising, falling = (Scale(least, far, width, 0.0, digits * finer) for far in farthest)
        scales = rising, falling
        q, weights = laplace.euler(expiry, round((6 + digits) * finer**0.75), wanted / 1000)
        kappa = model.cumulant(np.append(line.z, 1.0), 1.0)
        growth = max(kappa[-1].real, 0.0)
        factors = wiener_hopf_factors(line, kappa, q + growth)[::side]
        rises, falls = (
            _tails(line, factor.transform, sign, scale)
            for factor, sign, scale in zip(factors, (side, -side), scales)
        )
        joint = ((rises.T * (weights[0] * math.exp(growth * expiry) / (q + growth))) @ falls).real
        return discount * contract.mean_payoff(spot, scales, joint, tolerance / 20)

    refined = refine(price, 0.7 * request.tolerance, _LAST_LEVEL, errors=_ERRORS, held=held)
    value, quadrature = refined.values
    error = refined.error + quadrature + (spot + abs(value)) * wanted / 20
    return Result(value=value, error_estimate=error, grid=(refined.level, wanted))


def _tails(line: Contour, transforms: Array, sign: int, scale: Scale) -> Array:
    """For each law: its mass, then P(`sign` U > x) at the scale's nodes."""
    above = transforms @ line.tails(sign * scale.nodes)
    return np.column_stack([np.ones(len(above)), above if sign > 0 else 1 - above])
