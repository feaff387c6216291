"""Xu and Kwok, Integral Price Formulas for Lookback Options.

U is ln(S / S(0)) times `side`, W its maximum, c the recorded extremum on that scale, and v the
variance to expiry. Each function returns an undiscounted mean and its error. The printed (2.10)
lacks the discount factor, and (3.3) has a wrong alpha and lacks a factor xi.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from lbframework import PayoffLookback
from lbframework.models import Lognormal, LognormalPair
from lbframework.numerics import Array
from lbframework.numerics.adaptive import Budget, integrate
from lbframework.numerics.black_scholes import density
from lbframework.numerics.quadrature import graded

# An inner integral's tolerance is this fraction of the one around it.
_INNER = 1 / 8


def _normal_edges(deviation: float) -> Array:
    """Panels for a standard normal, wide enough for a payoff that grows like a fourth power."""
    reach = 7.5 + min(4 * deviation, deviation + 8)
    count = math.ceil((reach - 7.5) / 4)
    outer = np.linspace(6, reach, count + 1) if deviation > 0.5 else np.array([reach])
    return np.concatenate([-outer[::-1], [-2.8, 0.0, 2.8], outer])


def _with(edges: Array, extra: Array) -> Array:
    """A row of `edges` for each row of `extra` breakpoints."""
    rows = np.broadcast_to(edges, (len(extra), len(edges)))
    return np.sort(np.concatenate([rows, extra.clip(edges[0], edges[-1])], axis=1), axis=1)


def any_payoff(
    contract: PayoffLookback, model: Lognormal | LognormalPair, tolerance: float, budget: Budget
) -> Array:
    """Formula (2.10), or (2.19) for two assets.

    Both Green functions factor into the normal law of U times the law of W given U, which is
    P(W > w | U = u) = exp(-2 w (w - u) / v). That form has no division by r - q. With two assets
    the second log price is normal given U, and independent of W.
    """
    side, spot, recorded = contract.side, model.spot, contract.extremum or 0.0
    v = model.variance(contract.expiry)
    s, mean = math.sqrt(v), side * (model.carry(contract.expiry) - v / 2)
    c = side * math.log(recorded / spot) if recorded else 1e3
    breaks = side * np.log(np.array(contract.breakpoints) / spot)
    pays = _payoff_given_first(contract, model, tolerance * _INNER**2, budget)
    depth = 28 + 4 * s * (8 + s)

    def over_u(_: Array, z: Array) -> Array:
        u = (mean + s * z).ravel()
        floor = np.maximum(c, u)
        beyond = np.exp(-2 * floor * (floor - u) / v)  # P(W > c | U)
        weight, final = density(z).ravel(), spot * np.exp(side * u)
        total = pays(z.ravel(), final, np.full_like(u, recorded), weight * (1 - beyond))
        # W = floor + s y / 2, where y has the density (r + y) exp(-r y - y**2 / 2).
        r = (2 * floor - u) / s
        reach = 2 * depth / (r + np.sqrt(r * r + 2 * depth))
        weight = weight * beyond * reach

        def over_w(i: Array, fraction: Array) -> Array:
            i = i[:, None]
            y = reach[i] * fraction
            extremum = spot * np.exp(side * (floor[i] + s * y / 2))
            return pays(
                z.ravel()[i],
                final[i],
                extremum,
                weight[i] * (r[i] + y) * np.exp(-y * (r[i] + y / 2)),
            )

        edges = _with(
            np.array([0, 0.35, 1.0]), 2 * (breaks - floor[:, None]) / (s * reach[:, None])
        )
        total += integrate(over_w, edges, tolerance * _INNER, budget)
        return total.reshape(2, *z.shape)

    # Against a strong drift, P(W > c | U) rises within a layer just short of c.
    layer = c - v / max(c, s) * np.array([0.0, 4.0, 16.0] if c > 4 * s else [0.0])
    edges = _with(_normal_edges(s), (np.append(breaks, layer)[None] - mean) / s)
    lost = np.abs(over_u(edges, edges[:, [0, -1]])[0]).sum()
    return integrate(over_u, edges, tolerance, budget)[:, 0] + [0.0, lost]


def _payoff_given_first(
    contract: PayoffLookback, model: Lognormal | LognormalPair, tolerance: float, budget: Budget
) -> Callable[[Array, Array, Array, Array], Array]:
    """The weighted payoff and its error, given the first asset's score, price and extremum."""

    def one_asset(_: Array, final: Array, extremum: Array, weight: Array) -> Array:
        values = np.zeros((2, *weight.shape))
        # Where there is no weight the spot may lie beyond the extremum, which no payoff expects.
        final = np.where(weight > 0, final, extremum)
        values[0] = weight * contract.payoff(final, extremum)
        return values

    if contract.assets == 1:
        return one_asset
    assert isinstance(model, LognormalPair)
    second, rho = model.second, model.correlation * contract.side
    s = math.sqrt(second.variance(contract.expiry))
    own = s * math.sqrt(1 - rho * rho)

    def two_assets(score: Array, final: Array, extremum: Array, weight: Array) -> Array:
        shape = weight.shape
        final = np.where(weight > 0, final, extremum)
        median = second.forward(contract.expiry) * np.exp(rho * s * score - s * s / 2)
        final, extremum, weight, median = (
            np.broadcast_to(array, shape).reshape(-1, 1)
            for array in (final, extremum, weight, median)
        )

        def over_second(i: Array, z: Array) -> Array:
            prices = median[i] * np.exp(own * z)
            return (weight[i] * density(z) * contract.payoff(final[i], extremum[i], prices))[None]

        breaks = np.log(np.array(contract.breakpoints) / median) / max(own, 1e-12)
        edges = _with(np.delete(_normal_edges(own), [] if own > 0.5 else [1, 3]), breaks)
        return integrate(over_second, edges, tolerance, budget).reshape(2, *shape)

    return two_assets


def ratio_payoff(
    contract: PayoffLookback, model: Lognormal | LognormalPair, tolerance: float, budget: Budget
) -> Array:
    """Formula (3.3), for a payoff S f(M / S).

    With the stock as numeraire y = `side` ln(M / S) is a Brownian motion reflected at 0. The three
    terms of its density are those of (3.3), with the inner integral in closed form.
    """
    side, v = contract.side, model.variance(contract.expiry)
    s, nu = math.sqrt(v), -side * (model.carry(contract.expiry) + v / 2)
    x = side * math.log((contract.extremum or model.spot) / model.spot)
    slope = 2 * nu / s

    def integrand(_: Array, y: Array) -> Array:
        direct = density((y - x - nu) / s)
        mirrored = direct * np.exp(-2 * x * y / v)
        tail = np.exp(slope * y / s + log_ndtr(-(y + x + nu) / s))
        weight = model.forward(contract.expiry) * (direct + mirrored - slope * tail) / s
        return (weight * contract.payoff(1.0, np.exp(side * y)))[None]

    centre = x + nu
    top = max(centre, 0.0) + s * (9 + min(4 * s, s + 8))
    edges = np.concatenate(
        [[0.0, top], centre + s * np.arange(-9, 10 + 2 * s, 3), graded(0.0, v / max(abs(nu), s))]
    )
    return integrate(integrand, np.unique(edges.clip(0.0, top))[None], tolerance, budget)[:, 0]
