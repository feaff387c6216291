"""Sharp prices of a few special cases, by methods that share no code with the engines."""

import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import ndtr


def black(sign, forward, strike, deviation):
    """Undiscounted."""
    d = math.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))


def _geometric(model, strike, times):
    """Under Heston at flat rates: the means of a geometric average, and of it capped at `strike`.

    Lewis's integral, with Riccati's equations integrated as they stand, so that no root is chosen.
    """
    nodes, weights = np.polynomial.legendre.leggauss(12)
    edges = np.append(0.0, np.geomspace(0.2, 150, 24))
    halves = np.diff(edges)[:, None] / 2
    u, weights = (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()
    z = np.append(0.5 + 1j * u, 1.0)
    kappa, xi, count = model.heston_kappa, model.heston_xi, len(z)

    def riccati(_, state, power):
        slope = state[:count]
        pull = kappa - model.heston_rho * xi * power
        rate = xi**2 * slope**2 / 2 - pull * slope + power * (power - 1) / 2
        drift = power * (model.rate - model.dividend)
        return np.append(rate, kappa * model.heston_theta * slope + drift)

    state = np.zeros(2 * count, dtype=complex)
    for taken, length in enumerate(np.diff(times, prepend=0.0)[::-1], 1):
        power = z * taken / len(times)
        state = solve_ivp(riccati, (0, length), state, args=[power], rtol=1e-10, atol=1e-12).y[
            :, -1
        ]
    moments = model.spot**z * np.exp(state[:count] * model.heston_v0 + state[count:])
    capped = (moments * strike ** (1 - z))[:-1].real / (u**2 + 0.25) @ weights / math.pi
    return moments[-1].real, capped


def heston_geometric_call(model, strike, times):
    mean, capped = _geometric(model, strike, times)
    return math.exp(-model.rate * times[-1]) * (mean - capped)


def heston_put(model, strike, expiry):
    return math.exp(-model.rate * expiry) * (strike - _geometric(model, strike, [expiry])[1])


def local_volatility_call(sigma, strike, expiry, cell=0.02):
    """A vanilla on a spot of 100 without rates, by a chain in the log price, extrapolated.

    The strike and the volatility's kinks and steps must be multiples of `cell` in ln(S / 100).
    """

    def price(h):
        x = h * np.arange(-round(1.6 / h), round(1.2 / h) + 1)
        prices = 100 * np.exp(x)
        # The equation divides by the variance, so across a step it is that which is averaged.
        variance = 2 / sum(sigma(prices * math.exp(side * 1e-9)) ** -2 for side in (-1, 1))
        up = variance / (h * h * (1 + math.exp(h)))
        generator = np.diag(up[:-1], 1) + np.diag(up[1:] * math.exp(h), -1)
        generator[[0, -1]] = 0.0
        generator -= np.diag(generator.sum(axis=1))
        return (expm(expiry * generator) @ np.maximum(prices - strike, 0.0))[x == 0].item()

    return (4 * price(cell / 4) - price(cell / 2)) / 3
