"""How each model moves the log price through one period, apart from the forward's growth.

A model is a generator. For each of the period's steps it yields a Brownian move, that move's
variance, and a jump at the step's end. All have the drift that keeps the price's mean. `state`
holds what a path carries from step to step.
"""

import numpy as np
from scipy.special import gammaincinv, ndtri
from scipy.stats import poisson

from .sheets import YEAR


def black_scholes(market, days, draws, state):
    variances = np.diff([market.variance(day) for day in days])
    for variance, normal in zip(variances, draws.normals(len(variances))):
        yield np.sqrt(variance) * normal - variance / 2, variance, 0.0


def local_volatility(market, days, draws, state):
    dt, given = (days[1] - days[0]) / YEAR, market.parameters
    for day, normal in zip(days, draws.normals(len(days) - 1)):
        prices = np.maximum(state["price"], 1e-9 * market.spot)
        if market.model.startswith("cev"):
            sigma = market.sigma * prices ** given["cev_beta"]
        else:
            sigma = given["function"](day / YEAR + dt / 2, prices)
        variance = np.minimum(sigma**2 * dt, 100.0)
        yield np.sqrt(variance) * normal - variance / 2, variance, 0.0


def heston(market, days, draws, state):
    """Euler's scheme, in which a variance below 0 acts as 0."""
    dt, steps = (days[1] - days[0]) / YEAR, len(days) - 1
    v0, kappa, theta, xi, rho = (
        market.parameters[f"heston_{name}"] for name in ("v0", "kappa", "theta", "xi", "rho")
    )
    for normal, other in zip(draws.normals(steps), draws.normals(steps)):
        v = state.get("variance", v0)
        variance = np.maximum(v, 0.0) * dt
        shock = xi * np.sqrt(variance) * (rho * normal + np.sqrt(1 - rho**2) * other)
        state["variance"] = v + kappa * (theta * dt - variance) + shock
        yield np.sqrt(variance) * normal - variance / 2, variance, 0.0


def regime_switching(market, days, draws, state):
    """Two regimes, which switch between steps."""
    dt, given = (days[1] - days[0]) / YEAR, market.parameters
    sigmas, leaving = np.array(given["sigmas"]), np.array(given["generator"][1:3])
    chances = leaving / leaving.sum() * -np.expm1(-leaving.sum() * dt)
    for normal in draws.normals(len(days) - 1):
        regime = state.get("regime", np.full(draws.size, given["regime"]))
        state["regime"] = regime ^ (draws.random.random(draws.size) < chances[regime])
        variance = (sigmas[regime] ** 2 + sigmas[state["regime"]] ** 2) * dt / 2
        yield np.sqrt(variance) * normal - variance / 2, variance, 0.0


def variance_gamma(market, days, draws, state):
    """Brownian motion on a gamma clock. Like `nig`, it is for contracts on dates alone."""
    dt, sigma = (days[1] - days[0]) / YEAR, market.sigma
    nu, theta = market.parameters["vg_nu"], market.parameters["vg_theta"]
    normal, clock = ndtri(draws.uniform()), nu * gammaincinv(dt / nu, draws.uniform())
    drift = dt * np.log(1 - theta * nu - sigma**2 * nu / 2) / nu
    yield 0.0, 0.0, drift + theta * clock + sigma * np.sqrt(clock) * normal


def nig(market, days, draws, state):
    """The inverse Gaussian clock is drawn as by Michael, Schucany and Haas."""
    alpha, beta, delta = (market.parameters[f"nig_{name}"] for name in ("alpha", "beta", "delta"))
    scale, gamma = delta * (days[1] - days[0]) / YEAR, np.sqrt(alpha**2 - beta**2)
    normal, w = ndtri(draws.uniform()), ndtri(draws.uniform()) ** 2 / (2 * scale * gamma)
    ratio = 1 + w + np.sqrt(w * (2 + w))
    clock = scale / gamma * np.where(draws.uniform() < ratio / (1 + ratio), 1 / ratio, ratio)
    drift = scale * (np.sqrt(alpha**2 - (beta + 1) ** 2) - gamma)
    yield 0.0, 0.0, drift + beta * clock + np.sqrt(clock) * normal


def jump_size(given, uniform):
    """The quantile of a log jump: Merton's, or Kou's."""
    if "jump_std" in given:
        return given["jump_mean"] + given["jump_std"] * ndtri(uniform)
    up = -given["mean_up"] * np.log((1 - uniform) / given["p_up"])
    down = given["mean_down"] * np.log(uniform / (1 - given["p_up"]))
    return np.where(uniform > 1 - given["p_up"], up, down)


def mean_jump(given):
    """E[exp(J)] - 1."""
    if "jump_std" in given:
        return np.expm1(given["jump_mean"] + given["jump_std"] ** 2 / 2)
    up = given["p_up"]
    return up / (1 - given["mean_up"]) + (1 - up) / (1 + given["mean_down"]) - 1


def with_jumps(diffusion):
    def model(market, days, draws, state):
        given, steps = market.parameters, len(days) - 1
        expected = given["jump_intensity"] * (days[-1] - days[0]) / YEAR
        counts = np.searchsorted(poisson.cdf(np.arange(60), expected), draws.uniform())
        jumps, first, paths = np.zeros((steps, draws.size)), draws.uniform(), np.arange(draws.size)
        for n in range(counts.max()):
            sizes = jump_size(given, draws.random.random(draws.size) if n else first)
            jumps[draws.random.integers(steps, size=draws.size), paths] += sizes * (counts > n)
        drift = -expected * mean_jump(given) / steps
        for (move, variance, _), jump in zip(diffusion(market, days, draws, state), jumps):
            yield move + drift, variance, jump

    return model


MODELS = {
    "black_scholes": black_scholes,
    "merton": with_jumps(black_scholes),
    "kou": with_jumps(black_scholes),
    "variance_gamma": variance_gamma,
    "nig": nig,
    "cev": local_volatility,
    "cev_merton": with_jumps(local_volatility),
    "local_volatility": local_volatility,
    "regime_switching": regime_switching,
    "heston": heston,
    "bates": with_jumps(heston),
}
EXACT_ON_DATES = ("black_scholes", "merton", "kou", "variance_gamma", "nig")
"""One step takes these from a date to the next."""
