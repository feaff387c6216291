"""Fixings under a leverage function, where the price needs a grid beside the variance's modes.

Each column of one backward pass is multiplied by a function of the price at every fixing. For a
lookback it is the chance of staying short of one level. For an average it is E[exp(i u Y)] at one
frequency, where Y is the average less the strike.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast, final

import numpy as np

from lbframework import Asian, Lookback
from lbframework.models import StochasticVolatility
from lbframework.models.modes import Modes
from lbframework.numerics import Array
from lbframework.numerics.quadrature import gauss_panels
from lbframework.numerics.splitting import Splitting

# The price is spot * exp(width * sinh(t)). These are the coarsest cell in t, and a panel of levels.
_CELL, _PANEL = 0.2, 1.3
_MOST_FREQUENCIES = 300
# In log price. The ends absorb, and a price beyond this is as good as zero, or is never reached.
_FURTHEST = 25.0


@final
@dataclass(frozen=True)
class Mesh:
    """Nodes equally spaced in t, with so many coarsest cells `below` and `above` the spot."""

    width: float
    below: int
    above: int

    @staticmethod
    def of(contract: Lookback | Asian, model: StochasticVolatility, tolerance: float) -> Mesh:
        """A lookback bends over one period's spread, and an average over that of its whole life."""
        expiry, fixings = contract.expiry, len(contract.fixings or ())
        share = 0.5 if contract.kind in Asian.KINDS else 1.5 / math.sqrt(min(fixings, 50))
        width = share * model.volatility(expiry) * math.sqrt(expiry)
        reach = np.minimum(model.log_reach(expiry, tolerance), _FURTHEST) + abs(model.carry(expiry))
        return Mesh(width, *np.ceil(np.arcsinh(reach / width) / _CELL).astype(int).tolist())

    def nodes(self, refinement: int) -> Array:
        return np.arange(-self.below << refinement, (self.above << refinement) + 1) * (
            _CELL / 2**refinement
        )

    def growth(self, t: Array) -> Array:
        """The price over the spot."""
        return np.exp(self.width * np.sinh(t))


@final
@dataclass(frozen=True)
class Columns:
    """What multiplies the columns at each of `times`, and the mean payoff from their values."""

    times: Array
    factors: Callable[[int], Array]
    mean_payoff: Callable[[Array], float]


def columns(
    contract: Lookback | Asian, model: StochasticVolatility, mesh: Mesh, nodes: Array, rung: int
) -> Columns:
    if contract.kind in Asian.KINDS:
        return _frequencies(cast(Asian, contract), model, mesh, nodes, rung)
    return _levels(cast(Lookback, contract), model, mesh, nodes, rung)


def _levels(
    contract: Lookback, model: StochasticVolatility, mesh: Mesh, nodes: Array, rung: int
) -> Columns:
    """The extremum's mean distance beyond its record is the integral of the chances of passing."""
    side, spot = contract.side, model.spot
    first, last = (side * nodes[[0, -1]])[::side]
    if contract.level:
        first = max(first, side * math.asinh(math.log(contract.level / spot) / mesh.width))
    last = max(last, first)
    # A number of panels that the record does not change keeps the price smooth in the spot.
    panels = math.ceil((mesh.below + mesh.above) * _CELL / _PANEL / (2 if contract.extremum else 1))
    distances, weights = gauss_panels(np.linspace(first, last, panels + 1), 3 + rung)
    t = side * distances
    weights = weights * spot * mesh.growth(t) * mesh.width * np.cosh(t)
    start = spot * float(mesh.growth(side * first))
    sure = side * (start - (contract.level or 0.0))
    # An indicator averaged with each node's hat has an error that is regular in the cell.
    cells = (side * (t[:, None] - nodes) / (nodes[1] - nodes[0])).clip(-1.0, 1.0)
    short = 0.5 + cells - cells * np.abs(cells) / 2

    def mean_payoff(stayed: Array) -> float:
        extremum = (contract.level or 0.0) + side * (sure + weights @ (1 - stayed))
        strike = contract.strike
        return side * float(
            extremum
            - (contract.multiplier * model.forward(contract.expiry) if strike is None else strike)
        )

    return Columns(np.array(contract.fixings), lambda _: short, mean_payoff)


def _frequencies(
    contract: Asian, model: StochasticVolatility, mesh: Mesh, nodes: Array, rung: int
) -> Columns:
    """While |Y| < R, |Y| = R - (2 / R) * sum of cos(u Y) / u**2 over u = (k + 1/2) pi / R."""
    times, weights, constant = contract.linear_form
    forwards = model.spot * weights * np.exp(model.carry(times))
    mean, exposures = constant + float(forwards.sum()), np.cumsum(forwards[::-1])[::-1]
    exposed = math.sqrt(np.diff(times, prepend=0.0) @ exposures**2 / contract.expiry)
    spread = 2 * mesh.width
    reach = abs(mean) + exposed * math.expm1(spread * (4 + rung))
    highest = (3 + 2.5 * rung) / (exposed * min(spread, 0.6))
    count = min(math.ceil(1.2 * highest * reach / math.pi), _MOST_FREQUENCIES)
    u = (np.arange(count) + 0.5) * math.pi / reach
    # A fade in place of a cut smooths Y, so that only its law near 0 needs to be resolved.
    rule = 2 / reach / u**2 * np.exp(-((u / highest) ** 12))
    angles = np.outer(u, model.spot * mesh.growth(nodes))

    def mean_payoff(transform: Array) -> float:
        modulus = reach - rule @ (transform * np.exp(1j * u * constant)).real
        return float(modulus + contract.side * mean) / 2

    return Columns(times, lambda i: np.exp(1j * weights[i] * angles), mean_payoff)


def grid_price(
    contract: Lookback | Asian,
    model: StochasticVolatility,
    modes: Modes,
    mesh: Mesh,
    rung: int,
    refinement: int,
) -> float:
    """One pass. Halving the cells halves the steps too, and the error is of second order."""
    nodes = mesh.nodes(refinement)
    prices, problem = model.spot * mesh.growth(nodes), columns(contract, model, mesh, nodes, rung)
    splitting, edges = Splitting(prices, modes.variances), np.append(0.0, problem.times)
    values = modes.one[:, None]
    for i in reversed(range(len(problem.times))):
        values = values * problem.factors(i)[:, None]
        turns = np.iscomplexobj(values)
        if turns:
            values = np.concatenate([values.real, values.imag])
        length = edges[i + 1] - edges[i]
        count = math.ceil(8 * math.sqrt(length / contract.expiry) - 0.4 + 1e-6) or 1
        # After a level's cut, the steps close in on the jump.
        fractions = np.linspace(0, 1, (count << refinement) + 1) ** (1 if turns else 2)
        for end, start in itertools.pairwise((edges[i + 1] - length * fractions).tolist()):
            start = max(start, 0.0)
            generator, covariance = modes.operators[np.searchsorted(modes.knots, (start + end) / 2)]
            values = splitting.step(
                values,
                end - start,
                drift=(model.carry(end) - model.carry(start)) / (end - start),
                leverage_square=model.leverage_square(start, end, prices[1:-1]),
                generator=generator,
                covariance=covariance,
            )
        if turns:
            values = values[: len(values) // 2] + 1j * values[len(values) // 2 :]
    today = values[..., mesh.below << refinement] @ modes.today
    return model.discount(contract.expiry) * problem.mean_payoff(today)
