"""Range options under Black-Scholes, from the chance of staying in a corridor.

A path fits in the corridor [a, a + K] for a set of floors a whose length is (K - M + m)+. So the
put is the integral over a of the chance of staying inside. The call follows by parity, from a
lookback on each side.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr

import lbframework as lb
from lbframework.contracts import Extremum
from lbframework.models import Lognormal
from lbframework.numerics.quadrature import gauss_panels
from lbframework.numerics.refinement import ErrorModel, refine

from .contract import Range

DEVIATIONS = 7.5  # one path in 1e13 goes further
NODES = 8  # in each Gauss-Legendre panel


def stays_throughout(low: float, high: float, drift: float, deviation: float) -> float:
    """The chance that a Brownian motion from 0 stays between two levels, by images."""
    count = math.ceil(DEVIATIONS * deviation / (2 * (high - low))) + 1
    shifts = 2 * (high - low) * np.arange(-count, count + 1)
    images = np.append(shifts, 2 * high + shifts)
    left, right = ((edge - images - drift) / deviation for edge in (low, high))
    left, right = np.where(left > 0, (-right, -left), (left, right))  # the tail keeps its digits
    tilt = drift * images / deviation**2
    masses = np.exp(tilt + log_ndtr(right)) - np.exp(tilt + log_ndtr(left))
    return float(masses[: len(shifts)].sum() - masses[len(shifts) :].sum())


def stays_on_fixings(low: float, high: float, model: Lognormal, times: tuple[float, ...]) -> float:
    """The chance that the log return is between two levels at each of `times`."""
    dates = np.array([0.0, *times])
    variances = np.diff(model.variance(dates))
    drifts, deviations = np.diff(model.carry(dates)) - variances / 2, np.sqrt(variances)
    panels = math.ceil((high - low) / (2 * deviations.min()))
    nodes, weights = gauss_panels(np.linspace(low, high, panels + 1), NODES)
    places, masses = np.zeros(1), np.ones(1)
    for drift, deviation in zip(drifts, deviations):
        moves = (nodes[:, None] - places - drift) / deviation
        places, masses = nodes, weights * (np.exp(-0.5 * moves**2) @ masses) / deviation
        masses /= math.sqrt(2 * math.pi)
    return float(masses.sum())


def expected_put(contract: Range, model: Lognormal, panels: int) -> float:
    """E[(K - M + m)+], integrating over the floor in so many panels."""
    strike, fixings = contract.strike, contract.maximum.fixings
    deviation = math.sqrt(model.variance(contract.expiry))
    drift = model.carry(contract.expiry) - deviation**2 / 2
    reach = DEVIATIONS * deviation + abs(drift)
    bottom, top = model.spot * math.exp(-reach), model.spot * math.exp(reach)

    def stays(floor: float) -> float:
        low, high = np.log(np.clip([floor, floor + strike], bottom, top) / model.spot)
        if high <= low:
            return 0.0
        if fixings:
            return stays_on_fixings(low, high, model, fixings)
        if high - low < deviation / 4:  # the chance is below exp(-8 pi**2)
            return 0.0
        return stays_throughout(low, high, drift, deviation)

    first = max(contract.maximum.record or 0.0, bottom) - strike
    last = min(top if contract.minimum.record is None else contract.minimum.record, top)
    if last <= first:
        return 0.0
    ceilings = np.geomspace(first + strike, last + strike, panels + 1)
    floors, weights = gauss_panels(ceilings - strike, NODES)
    return float(weights @ [stays(floor) for floor in floors])


def lookback(contract: Range, extremum: Extremum, strike: float, model: Lognormal) -> lb.Result:
    """The price of a fixed-strike lookback on one of the two extrema, from the bundled engines."""
    terms = lb.Lookback(
        kind="fixed",
        option_type="call" if extremum.side > 0 else "put",
        strike=strike,
        expiry=contract.expiry,
        extremum=extremum.record,
        fixings=extremum.fixings or None,
    )
    return lb.make_engine("auto", tolerance=1e-10).evaluate(terms, model)


class CorridorEngine(lb.PricingEngine[Range, Lognormal, int]):
    """Integrates the chance of staying in a corridor as wide as the strike."""

    name = "corridor"
    coverage = (lb.Coverage(Lognormal, "range continuous discrete", contracts=[Range]),)
    needs_constants = True

    def objection(self, contract: Range, model: Lognormal) -> str | None:
        dates = np.array([0.0, *(contract.maximum.fixings or [contract.expiry])])
        if np.diff(model.variance(dates)).min() <= 1e-3 * model.variance(contract.expiry):
            return "needs a thousandth of the variance, or more, between one fixing and the next"
        return None

    def cost(self, contract: Range, model: Lognormal) -> float:
        return 10.0 + 5 * len(contract.maximum.fixings)

    def solve(self, contract: Range, model: Lognormal, request: lb.Request[int]) -> lb.Result[int]:
        discount = model.discount(contract.expiry)
        put = refine(
            lambda level: discount * expected_put(contract, model, 2 * 2**level),
            request.tolerance / 2,
            last_level=6,
            errors=ErrorModel(least_refinement=2),
            held=request.grid,
        )
        value, error = put.values[0], put.error + 1e-11 * model.spot
        if contract.option_type == "call":
            # M is a call on the maximum struck at 0, and F - m a put on the minimum struck at F.
            far = contract.minimum.record or 1e3 * model.spot
            legs = (
                lookback(contract, contract.maximum, 0.0, model),
                lookback(contract, contract.minimum, far, model),
            )
            value += sum(leg.value for leg in legs) - discount * (far + contract.strike)
            error += sum(leg.error_bound or 0.0 for leg in legs)
        return lb.Result(value=value, error_estimate=error, grid=put.level)
