"""Floating lookbacks on a binomial lattice with one state variable.

Babbs, Binomial Valuation of Lookback Options; Cheuk and Vorst, Currency Lookback Options and the
Observation Frequency. In units of the stock, the price depends only on j, the number of lattice
steps between the spot and its extremum. So the lattice is a random walk that cannot go below 0.
"""

import math

import numpy as np

import lbframework as lb
from lbframework.models import Lognormal
from lbframework.numerics.refinement import ErrorModel, refine, richardson


def lattice_price(contract: lb.Lookback, model: Lognormal, steps: int) -> float:
    """The price on a lattice of `steps` steps. Its error is a series in 1 / sqrt(steps)."""
    side, expiry = contract.side, contract.expiry
    move = math.sqrt(model.variance(expiry) / steps)
    growth = math.exp(model.carry(expiry) / steps)
    # The chance of a move towards the extremum, with the stock as numeraire.
    towards, away = math.exp(side * move), math.exp(-side * move)
    closer = (growth - away) / (towards - away) * towards / growth

    start = abs(math.log((contract.extremum or model.spot) / model.spot)) / move
    # Nine standard deviations past the drift, nothing comes back.
    size = int(start + abs(2 * closer - 1) * steps + 9 * math.sqrt(steps)) + 8
    values = side * np.expm1(side * move * np.arange(size))
    for _ in range(steps):
        nearer = np.append(values[0], values[:-1])  # at j = 0 the extremum moves with the spot
        further = np.append(values[1:], values[-1])
        values = closer * nearer + (1 - closer) * further

    # The recorded extremum lies between nodes: interpolate through the six nearest.
    nodes = max(int(start) - 2, 0) + np.arange(6)
    in_stock = np.polynomial.polynomial.polyfit(nodes - start, values[nodes], 5)[0]
    return float(model.discount(expiry) * model.forward(expiry) * in_stock)


class LatticeEngine(lb.PricingEngine[lb.Lookback, Lognormal, int]):
    name = "lattice"
    coverage = (lb.Coverage(Lognormal, "floating continuous", contracts=[lb.Lookback]),)
    needs_constants = True

    def objection(self, contract: lb.Lookback, model: Lognormal) -> str | None:
        if model.carry(contract.expiry) ** 2 > 25 * model.variance(contract.expiry):
            return "needs a volatility large enough for its probabilities to be positive"
        return None

    def solve(self, contract: lb.Lookback, model: Lognormal, request: lb.Request) -> lb.Result:
        refined = refine(
            lambda level: lattice_price(contract, model, 32 * 4**level),  # the move halves
            request.tolerance,
            last_level=5,
            errors=ErrorModel(safety_factor=4.0, least_refinement=3),
            extrapolate=lambda prices: richardson(prices, orders=(1, 2, 3)),
            held=request.grid,  # bumped Greeks come back with the level that the price used
        )
        return lb.Result(value=refined.values[0], error_estimate=refined.error, grid=refined.level)


@lb.hookimpl
def lookback_engines() -> list[type[lb.PricingEngine]]:
    return [LatticeEngine]
