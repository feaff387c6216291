"""Closed-form Greeks of the lookbacks that are watched from now to expiry.

Undiscounted, a floating contract is F [Black + s J(c, d)] plus what is certain, where F is the
forward and J is `reflection`; the symbols are those of `lbframework.numerics.black_scholes`.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from lbframework.numerics.black_scholes import density, reflection, tilted_cdf
from lbframework.numerics.quadrature import gauss_legendre
from lbframework.pricing.columns import LookbackColumns


def standard_greeks(columns: LookbackColumns, value: Any) -> dict[str, Any]:
    """The six Greeks, given the price. With the spot on the extremum gamma is from inside."""
    eta, spot, expiry, sigma = columns.side, columns.spot, columns.expiry, columns.sigma
    carry = columns.rate - columns.dividend
    b, s = carry * expiry, sigma * np.sqrt(expiry)
    multiplier = np.where(columns.floating, columns.strike, 1.0)
    k = np.maximum(eta * np.log(multiplier), 0.0)
    c = -2 * eta * b / s
    d0 = (eta * b - eta * np.log(columns.level / spot)) / s + 0.5 * eta * s
    d, d1, shift = d0 - k / s, d0 + k / s, c * k / s
    # J, its derivative in d, which is a tilted cdf, and the second, which adds a density.
    j, j_d = reflection(shift, c, d), tilted_cdf(shift, c, d)
    j_dd = c * j_d + np.exp(shift - 0.5 * d * d) * density(0.0)
    j_c = _slope_in_c(shift, c, d, j, j_d, j_dd - c * j_d)
    struck, weight = np.exp(eta * k), np.exp(-columns.dividend * expiry)
    vanilla_delta = eta * (struck * ndtr(d1) - columns.floating * multiplier)
    vanilla_vega = struck * density(d1)
    delta = weight * (vanilla_delta + s * j + eta * j_d)
    gamma = weight / spot * ((vanilla_vega + j_dd) / s + eta * j_d)
    # b moves the forward as the spot does, and c and the shift besides.
    in_b = spot * delta - 2 * eta * spot * weight * (j_c + k / s * j)
    in_s = vanilla_vega + j * (1 - 2 * shift) - c * j_c + j_d * (eta * s - d)
    return {
        "delta": delta,
        "gamma": gamma,
        "vega": spot * weight * in_s * np.sqrt(expiry),
        "theta": columns.rate * value - carry * spot * delta - 0.5 * (sigma * spot) ** 2 * gamma,
        "rho": expiry * (in_b - value),
        "dividend_rho": -expiry * in_b,
    }


def _slope_in_c(shift: Any, c: Any, d: Any, j: Any, j_d: Any, bell: Any) -> Any:
    """dJ/dc: a difference quotient, or near c = 0 a weighted mean of a second derivative."""
    shift, c, d, bell = np.broadcast_arrays(shift, c, d, bell)
    with np.errstate(all="ignore"):
        slope = np.array(((d + c) * j_d + bell - j) / c)
    small = np.abs(c) * np.maximum(d, 1.0) < 0.1
    if small.any():
        nodes, weights = gauss_legendre(5)
        shift, c, d = shift[small], nodes[:, None] * c[small], d[small]
        second = (1 + (d + c) ** 2) * tilted_cdf(shift, c, d) + (d + c) * bell[small]
        slope[small] = (weights * nodes) @ second
    return slope
