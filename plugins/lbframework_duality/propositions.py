"""Propositions 2 to 5 of AitSahlia and Lai, Random Walk Duality and the Valuation of Discrete
Lookback Options.

U is ln(S / S(0)) times `side`, so that one formula serves the maximum and the minimum, and c is the
recorded extremum or the strike on that scale. The paper values on a fixing date. Between fixings,
or when today is no fixing, a leading normal step to the first fixing is averaged in closed form.
"""

from __future__ import annotations

import math
from typing import final

import numpy as np
from scipy.special import ndtr

from lbframework import Lookback
from lbframework.models import Lognormal
from lbframework.numerics import Array
from lbframework.numerics.black_scholes import black, density
from lbframework.numerics.quadrature import gauss_panels, graded

from .ladder import REACH, Ladder, Rule


@final
class Schedule:
    """Equally spaced fixings as a leading step of `lead` years and `count` steps of `spacing`.

    On a fixing date the leading step is left out, unless the price must be `smooth` in the spot.
    """

    def __init__(self, contract: Lookback, spot: float, smooth: bool = False) -> None:
        times = contract.fixings or ()
        self.spacing = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else times[0]
        self.is_even = bool(np.all(np.abs(np.diff(times) - self.spacing) <= 1e-9 * self.spacing))
        self.c = -math.inf
        if contract.level:
            self.c = contract.side * math.log(contract.level / spot)
        on_a_fixing = self.c >= 0 and abs(times[0] - self.spacing) <= 1e-9 * self.spacing
        self.lead, self.count = times[0], len(times) - 1
        if on_a_fixing and not smooth:
            self.lead, self.count = 0.0, len(times)


def moments(model: Lognormal, side: int, years: float) -> tuple[float, float]:
    """The mean and the standard deviation of U over `years`."""
    variance = model.variance(years)
    return side * (model.carry(years) - variance / 2), math.sqrt(variance)


def price(contract: Lookback, model: Lognormal, rule: Rule) -> float:
    schedule = Schedule(contract, model.spot)
    ladder = Ladder(rule, *moments(model, contract.side, schedule.spacing), schedule.count)
    if contract.floating and (schedule.c == 0 or not contract.linear):
        return _propositions_3_and_5(contract, model, schedule, ladder)
    return _propositions_2_and_4(contract, model, schedule, ladder)


def _propositions_2_and_4(
    contract: Lookback, model: Lognormal, schedule: Schedule, ladder: Ladder
) -> float:
    """The law of the extremum is the sum over nu of alpha_(m - nu) f_nu; equation (6)."""
    side, level = contract.side, contract.level
    mean, deviation = moments(model, side, schedule.lead)

    def excess(x: Array) -> Array:
        forward = model.forward(schedule.lead) * np.exp(side * x)
        return black(side, forward, level, deviation) if level else side * forward

    alpha = ladder.mirrored().integrals(np.ones_like)
    terms = ladder.integrals(excess, (schedule.c - mean, deviation) if level else None)
    discount, forward = model.discount(contract.expiry), model.forward(contract.expiry)
    return contract.value_from_excess(alpha[::-1] @ terms, discount, forward)


def _propositions_3_and_5(
    contract: Lookback, model: Lognormal, schedule: Schedule, ladder: Ladder
) -> float:
    """Split on the date of the extremum. Proposition 3 is the case c = 0 with no final gap.

    The paper's Psi has a misprinted exponent and sqrt(j sigma) for sigma sqrt(j); it is Black's.
    """
    side, c, gap = contract.side, schedule.c, contract.expiry - contract.window[1]
    mean, deviation = moments(model, side, schedule.lead)
    gap_deviation = math.sqrt(model.variance(gap))
    final_factor = contract.multiplier * math.exp(model.carry(gap))
    kink = (side * math.log(final_factor), gap_deviation)

    def psi(drawdown: Array) -> Array:
        return black(-side, final_factor * np.exp(-side * drawdown), 1.0, gap_deviation)

    def new_extremum(x: Array) -> Array:
        """E[S at the extremum / S(0); it lies beyond c]."""
        growth = np.exp(side * x + model.carry(schedule.lead))
        if not deviation:
            return growth * (x >= c)
        return growth * ndtr((x + mean - c) / deviation + side * deviation)

    mirrored = ladder.mirrored()
    beta = mirrored.integrals(psi, kink)
    rises = ladder.integrals(new_extremum, (c - mean, deviation) if contract.level else None)
    if not deviation:
        rises[0] = 0.0  # today's spot is no new extremum
    value = beta[::-1] @ rises
    if contract.level:  # the recorded extremum stands: the g* term
        origins, masses = np.array([c]), np.ones(1)
        if deviation:
            top = min((c - mean) / deviation, REACH + deviation)
            bottom = min(-REACH - deviation, top - 1)
            bends = np.append(graded(0.0, ladder.deviation), graded(*kink))
            edges = np.append(np.linspace(bottom, top, 13), (c - mean - bends) / deviation)
            z, masses = gauss_panels(np.unique(edges.clip(bottom, top)), 12)
            origins, masses = c - mean - deviation * z, masses * density(z)
        value += math.exp(side * c) * mirrored.integrals(psi, kink, origins, masses)[-1]
    return float(model.discount(contract.expiry) * model.spot * value)
