"""Broadie, Glasserman and Kou, Connecting Discrete and Continuous Path-Dependent Options.

With s the deviation of one step, the discrete maximum is about the continuous one less BETA_1 s.
"""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np

from lbframework import Coverage, Lookback, PricingEngine, Request, Result, checks
from lbframework.models import Lognormal
from lbframework.numerics.black_scholes import density, lookback
from lbframework.numerics.quadrature import gauss_panels

from .ladder import REACH
from .propositions import Schedule, moments

BETA_1 = 0.5825971579390107  # -zeta(1/2) / sqrt(2 pi), the mean shortfall in steps
BETA_2 = 0.425  # its mean square, as the authors estimate it
UNEVEN = "needs equal spacing between fixings"


def _second_order_size(model: Lognormal, schedule: Schedule) -> tuple[float, float]:
    """The two parts of the 1/m term: from gamma = E|ln S(T) / S(0)| / 4, and from BETA_2."""
    mean, deviation = moments(model, 1, schedule.spacing * schedule.count)
    d = mean / deviation
    gamma = (deviation * float(density(d)) + mean * math.erf(d / math.sqrt(2)) / 2) / 2
    return gamma / schedule.count, BETA_2 * model.variance(schedule.spacing) / 2


def corrected(contract: Lookback, model: Lognormal, order: int, bumped: bool) -> Result:
    """The corrected price of a `linear` contract, with an estimate of the approximation's error.

    The new and the seasoned formulas do not meet, so a `bumped` price averages over the first step.
    """
    schedule, side = Schedule(contract, model.spot, smooth=bumped), contract.side
    years, step = schedule.spacing * schedule.count, math.sqrt(model.variance(schedule.spacing))
    gamma, square = _second_order_size(model, schedule)
    shortfall = math.exp(-side * BETA_1 * step)

    def excess(level: Any, years: float) -> Any:
        """E[(side (continuous extremum - level))+] for a spot of 1."""
        carry, deviation = model.carry(years), math.sqrt(model.variance(years))
        return lookback(0.0, side, 1.0, level, np.asarray(level), carry, deviation)

    continuous = 1 + side * float(excess(1.0, years))
    factor = shortfall if order == 1 else 1 - side * BETA_1 * step + side * gamma + square
    z, weights = np.zeros(1), np.ones(1)
    mean, deviation = moments(model, side, schedule.lead)
    if deviation:  # average over the step to the first fixing
        edges = np.append(np.linspace(-REACH, REACH, 12), (schedule.c - mean) / deviation)
        z, weights = gauss_panels(np.sort(edges.clip(-REACH, REACH)), 10)
        weights = weights * density(z)
    spots = model.spot * np.exp(side * (mean + deviation * z))
    c = schedule.c - mean - deviation * z
    # The seasoned second-order term is ours: passage comes a quarter of a step sooner.
    longer = years + (order - 1) * schedule.spacing / 4
    seasoned = shortfall * excess(np.exp(side * c.clip(0.0)) / shortfall, longer)
    new = side * (continuous * factor - (contract.level or 0.0) / spots)
    mean_excess = weights @ (spots * np.where(c > 0, seasoned, new))
    discount, forward = model.discount(contract.expiry), model.forward(contract.expiry)

    # The first-order error is the 1/m term. The second order removes most of that, except for an
    # extremum within a step or two of the spot, or when the drift of a step rivals its deviation.
    drift = abs(moments(model, side, schedule.spacing)[0]) / step
    near = weights @ np.where(c > 0, np.exp(-c.clip(0.0) / step), 0.0)
    share = 1.3 if order == 1 else 0.25 + near
    size = model.forward(schedule.lead) * max(continuous, 1.0) * (gamma + square)
    return Result(
        value=contract.value_from_excess(mean_excess, discount, forward),
        error_estimate=float(discount * size * (share + drift + step + 1 / schedule.count)),
        notes=(f"continuity correction of order {order}, an approximation",),
        grid=(),
    )


@final
class ContinuityCorrectionEngine(PricingEngine[Lookback, Lognormal, object]):
    """The continuous closed form, corrected for equally spaced fixings to `order` 1 or 2."""

    name = "continuity_correction"
    coverage = (Coverage(Lognormal, "floating fixed discrete", contracts=[Lookback]),)
    needs_constants = True

    def __init__(
        self, process: Any = None, *, tolerance: float | None = None, order: int = 2
    ) -> None:
        super().__init__(process, tolerance=tolerance)
        self.order = checks.one_of("order", order, (1, 2))

    def objection(self, contract: Lookback, model: Lognormal) -> str | None:
        if len(contract.fixings or ()) < 2:
            return "needs at least two fixings"
        return None if Schedule(contract, model.spot).is_even else UNEVEN

    def cost(self, contract: Lookback, model: Lognormal) -> float:
        """Cheapest of all where it can hope to meet the tolerance, else not worth trying."""
        if model.variance(contract.expiry) / 20 > self.tolerance * len(contract.fixings or ()):
            return math.inf
        size = sum(_second_order_size(model, Schedule(contract, model.spot)))
        return 0.2 if size / 4 < self.tolerance else math.inf

    def solve(self, contract: Lookback, model: Lognormal, request: Request) -> Result:
        return corrected(contract, model, self.order, bumped=request.grid is not None)
