"""Black-Scholes closed forms: the vanilla option and the four continuous lookbacks.

Symbols: eta is +1 for a maximum and -1 for a minimum, s = sigma sqrt(T), b = (r - q) T.
The lookback formulas are those of Goldman, Sosin and Gatto and of Conze and Viswanathan, written
as a vanilla option plus a reflection term so that r = q and small s are ordinary points.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import erfcx, ndtr

from .quadrature import gauss_legendre

ROOT_TWO_PI = math.sqrt(2 * math.pi)

# Below this |c| the difference quotient in `reflection` would lose more than two digits.
_SMALL_SLOPE = 0.01
# Above this exponent exp(.) N(.) multiplies a huge number by a tiny one.
_LARGE_EXPONENT = 30.0
# A standard deviation below this is lost in the rounding of the price; the limit 0 is then exact.
_NO_NOISE = 1e-18

_ARRAYS = SimpleNamespace(exp=np.exp, log=np.log, cdf=ndtr, max=np.maximum)
_FLOATS = SimpleNamespace(
    exp=math.exp, log=math.log, cdf=lambda x: 0.5 * math.erfc(-x * math.sqrt(0.5)), max=max
)


def density(x: Any) -> Any:
    """The standard normal density."""
    return np.exp(-0.5 * x * x) / ROOT_TWO_PI


def black(sign: Any, forward: Any, strike: Any, deviation: Any) -> Any:
    """E[(sign (F - K))+] for a lognormal F; any of the three numbers may be 0."""
    with np.errstate(all="ignore"):
        d = np.log(np.divide(forward, strike)) / deviation + 0.5 * deviation
        value = sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))
    return np.where(np.isfinite(d), value, np.maximum(sign * (forward - strike), 0.0))


def implied_deviation(sign: Any, strike: Any, price: Any) -> Any:
    """The inverse of `black` on a forward of 1, by bisection. A price that no option has gives 0,
    or nearly 16."""
    low, step = np.zeros(np.broadcast(sign, strike, price).shape), 16.0
    for _ in range(46):
        step /= 2
        low += step * (black(sign, 1.0, strike, low + step) < price)
    return low


def tilted_cdf(shift: Any, c: Any, d: Any) -> Any:
    """exp(shift + c d + c**2 / 2) N(d + c), without overflow."""
    with np.errstate(all="ignore"):
        direct = np.exp(shift + c * (d + 0.5 * c)) * ndtr(d + c)
        scaled = 0.5 * np.exp(shift - 0.5 * d * d) * erfcx(-(d + c) * math.sqrt(0.5))
    return np.where(d + c < 0, scaled, direct)


def reflection(shift: Any, c: Any, d: Any) -> Any:
    """exp(shift) times the integral over u > 0 of exp(c u) N(d - u).

    That is a difference quotient in c, so for small c it is taken as the mean of a derivative.
    """
    shift, c, d = np.broadcast_arrays(shift, c, d)
    with np.errstate(all="ignore"):
        value = np.array((tilted_cdf(shift, c, d) - tilted_cdf(shift, 0.0, d)) / c)
    small = np.abs(c) * np.maximum(d, 1.0) < _SMALL_SLOPE
    if small.any():
        nodes, weights = gauss_legendre(3)
        shift, slopes, d = shift[small], nodes[:, None] * c[small], d[small]
        derivative = (d + slopes) * np.exp(slopes * (d + 0.5 * slopes)) * ndtr(d + slopes)
        value[small] = np.exp(shift) * (weights @ derivative + density(d))
    return value


def lookback(floating: Any, eta: Any, spot: Any, level: Any, strike: Any, b: Any, s: Any) -> Any:
    """The undiscounted price of a lookback watched from now to expiry.

    `floating` is a flag and `strike` is the multiplier where it is set. `level` is the furthest
    of spot, recorded extremum and fixed strike, and is positive. Takes floats or arrays.
    """
    if type(s) is float and type(spot) is float and type(strike) is float:
        if s > _NO_NOISE:
            value, shift, c, d, scale, plain = _terms(
                _FLOATS, floating, eta, spot, level, strike, b, s
            )
            exponent = shift + c * (d + 0.5 * c)
            if abs(c) < _SMALL_SLOPE or max(exponent, shift) > _LARGE_EXPONENT:
                return value + scale * float(reflection(shift, c, d))
            tilted = math.exp(exponent) * _FLOATS.cdf(d + c)
            return value + scale * (tilted - math.exp(shift) * plain) / c
        return float(_without_noise(floating, eta, spot, level, strike, b))
    with np.errstate(all="ignore"):
        value, shift, c, d, scale, plain = _terms(_ARRAYS, floating, eta, spot, level, strike, b, s)
        exponent = shift + c * (d + 0.5 * c)
        extra = np.asarray((np.exp(exponent) * ndtr(d + c) - np.exp(shift) * plain) / c)
        delicate = (np.abs(c) < _SMALL_SLOPE) | (np.maximum(exponent, shift) > _LARGE_EXPONENT)
        if delicate.any():
            picked = (np.broadcast_to(term, extra.shape)[delicate] for term in (shift, c, d))
            extra[delicate] = reflection(*picked)
        value = value + scale * extra
    if np.min(s) <= _NO_NOISE:
        return np.where(s > _NO_NOISE, value, _without_noise(floating, eta, spot, level, strike, b))
    return value


def _terms(
    xp: SimpleNamespace, floating: Any, eta: Any, spot: Any, level: Any, strike: Any, b: Any, s: Any
) -> tuple[Any, ...]:
    """Return the vanilla part, the arguments and the weight of `reflection`, and N(d).

    Under the stock numeraire y = eta ln(M / S) is a Brownian motion reflected at 0, and a floating
    contract is the integral of exp(eta y) P(Y > y) from k = max(eta ln a, 0). A fixed contract
    follows by parity with a = 1, which turns the vanilla put into a call.
    """
    x = eta * xp.log(level / spot)
    forward = spot * xp.exp(b)
    sign = eta * (1 - 2 * floating)
    c = -2 * eta * b / s
    d = (eta * b - x) / s + 0.5 * eta * s
    paid = floating * strike * forward + (1 - floating) * strike
    log_multiplier = eta * xp.log(floating * strike + (1 - floating))
    if xp is _ARRAYS and not np.any(log_multiplier > 0):  # one normal probability serves twice
        plain = ndtr(d)
        shift, struck, in_the_money = 0.0, forward, floating + (1 - 2 * floating) * plain
        d1 = sign * eta * d
    else:
        k = xp.max(log_multiplier, 0.0)
        shift, struck = c * k / s, forward * xp.exp(eta * k)
        d1, d = sign * eta * (d + k / s), d - k / s
        plain, in_the_money = xp.cdf(d), xp.cdf(d1)
    vanilla = sign * (struck * in_the_money - level * xp.cdf(d1 - sign * s))
    certain = eta * (floating * struck + (1 - floating) * level - paid)
    return vanilla + certain, shift, c, d, forward * s, plain


def _without_noise(floating: Any, eta: Any, spot: Any, level: Any, strike: Any, b: Any) -> Any:
    forward = spot * np.exp(b)
    extremum = eta * np.maximum(eta * level, eta * forward)
    return np.maximum(eta * (extremum - np.where(floating, strike * forward, strike)), 0.0)
