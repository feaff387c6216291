"""An option on an average, from the characteristic function of its payoff's argument.

Y is the average less the strike, or less the multiple of the final price. It is a sum over the
fixings, so E[exp(i u Y)] obeys the backward equation, and turns by a phase at each fixing. Then

    E|Y| = (2 / pi) * integral over u > 0 of (1 - Re E[exp(i u Y)]) / u**2,

and the option is worth (E|Y| + E[Y]) / 2 or (E|Y| - E[Y]) / 2. Each frequency is two columns.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import polygamma

from lbframework import Asian
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.elements import Elements

from .barriers import barrier_edges
from .clock import Clock
from .problems import Problem
from .resolution import Resolution
from .scales import Scales

# Where the top band of frequencies starts. If the density jumps near 0, it holds about as much as
# all beyond it do.
_BAND = 0.75


def average_problems(
    contract: Asian, model: Model, scales: Scales, clock: Clock, resolution: Resolution
) -> list[Problem]:
    """Problems whose mean payoffs add up to the contract's, if its barrier knocks out."""
    settings = contract, model, scales, clock, resolution
    if contract.cap is None:
        return _uncapped(*settings, 0.0)
    return [*_uncapped(*settings, 0.0), *(-p for p in _uncapped(*settings, contract.cap))]


def _uncapped(
    contract: Asian, model: Model, scales: Scales, clock: Clock, resolution: Resolution, less: float
) -> list[Problem]:
    """For the positive part of the gain, `less` so much."""
    spot, barrier = model.spot, contract.barrier
    times, weights, constant = contract.linear_form
    constant -= contract.side * less
    forwards = spot * weights * np.exp(model.between_dividends.carry(times))
    mean = constant + spot * float(weights @ np.exp(model.carry(times)))

    # How much of Y still moves with the price in each period, and so how widely Y is spread.
    exposures = np.cumsum(forwards[::-1])[::-1]
    exposed = max(math.sqrt(np.diff(clock.share(times), prepend=0.0) @ exposures**2), 1e-9 * spot)
    largest = max(float(np.abs(exposures).max()), exposed)

    ends = np.array([scales.reach(side, resolution.deviations + 0.3) for side in (-1, 1)])
    cell = 1.7 * min(1.6 * exposed / largest, 1.0) / resolution.boost
    around = barrier_edges(barrier, spot, scales, clock) if barrier else np.empty(0)
    held = np.concatenate([ends, [0.0], around[(ends[0] < around) & (around < ends[1])]])
    edges = scales.divide(held, lambda z: cell * (0.8 * clock.finest + 0.25 * np.abs(z)), 0.5)
    elements = Elements(edges, resolution.degree())
    prices = spot * np.exp(elements.points)
    problem = partial(
        Problem,
        elements=elements,
        spot=spot,
        schedule=contract.schedule_under(model),
        barrier=barrier,
        smooth=not (barrier or scales.dividends),
        sharpness=max((largest / exposed) ** 2 / 3, 1.0),  # the rules were set on a plain average
    )

    # If nothing kills the option and no cash is paid, E[Y] is known.
    tracked = bool(barrier or scales.dividends.has_cash)

    def with_moments(rule: Array, of_one: float, of_y: float, **fields: Any) -> list[Problem]:
        """Two more columns hold the chance of staying alive, and the mean of Y on those paths."""
        if not tracked:
            slope = of_y * (mean - constant) / spot
            return [problem(weights=rule, constant=of_one + of_y * constant, slope=slope, **fields)]

        def tracking(turn: Callable[[Array], Array], weight: float) -> Callable[[Array], Array]:
            return lambda values: np.column_stack(
                [
                    turn(values[:, :-2]),
                    values[:, -2],
                    values[:, -1] + weight * prices * values[:, -2],
                ]
            )

        turns = fields["fixings"].values()
        return [
            problem(
                payoffs=np.hstack([fields["payoffs"], np.tile([1.0, constant], (len(prices), 1))]),
                fixings=dict(zip(fields["fixings"], map(tracking, turns, weights.tolist()))),
                weights=np.append(rule, [of_one, of_y]),
                probe=np.pad(fields["probe"], (0, 2)),
            )
        ]

    bounds = constant + np.sort(np.outer(forwards, np.exp(ends))).sum(axis=0)
    if bounds[0] * bounds[1] >= 0:  # the sign of Y is as good as certain
        return with_moments(
            np.empty(0),
            0.0,
            contract.side * (contract.side * mean > 0),
            payoffs=np.empty((len(prices), 0)),
            probe=np.empty(0),
            fixings=dict.fromkeys(times.tolist(), lambda values: values),
        )
    # Y moves by its exposure times a return, unless the law is so wide that only the bounds hold.
    far = [scales.reach(side, resolution.deviations * exposed / largest) for side in (-1, 1)]
    reach = abs(mean) + largest * float(np.abs(np.expm1(far)).max())
    wide = scales.spread > 0.4 or scales.heavy_tails or scales.dividends
    if wide:
        reach = max(reach, float(np.abs(bounds).max()))
    # The law is sharp around its mean, and where the price has fallen to nothing.
    width = min(scales.spread, 0.6) * exposed
    detailed = max(abs(mean), abs(constant) * (ends[0] < -2)) + (resolution.deviations + 1) * width
    finest = width * _width_at_the_money(constant, forwards, scales)
    finest *= max(math.exp(model.carry(times[-1]) - model.between_dividends.carry(times[-1])), 0.2)
    u, rule, band, total = _frequencies(reach, min(detailed, reach), finest, resolution)
    # A phase that turns faster than this in ln S averages to nothing, but would alias on the mesh.
    fastest = (2 + 2 * resolution.digits) * resolution.boost * max(largest / width, 1.0)

    @lru_cache(maxsize=4)
    def phases(weight: float) -> Array:
        angles = weight * np.outer(prices, u)
        return np.exp(1j * angles - np.minimum(np.abs(angles) / fastest, 1.5) ** 12)

    def turn(weight: float) -> Callable[[Array], Array]:
        return lambda values: (np.ascontiguousarray(values).view(complex) * phases(weight)).view(
            float
        )

    return with_moments(
        (-rule / 2 + 0j).view(float),
        total / 2,
        contract.side / 2,
        probe=np.outer(band / 2, [1, 1j]).ravel(),
        payoffs=np.tile(np.exp(1j * u * constant), (len(prices), 1)).view(float),
        fixings={t: turn(weight) for t, weight in zip(times.tolist(), weights.tolist())},
    )


def _width_at_the_money(constant: float, forwards: Array, scales: Scales) -> float:
    """How much wider Y's law is near 0 than at its centre, within what it is safe to count on."""
    if constant >= 0 or forwards.min() < 0:
        return 1.0
    ratio = -constant / forwards.sum()
    around = scales.deviations(math.log(ratio) + np.array([-0.01, 0.01]) * scales.spread)
    factor = ratio * 0.02 / float(around[1] - around[0])
    return max(factor, 0.5) if factor < 1 else math.sqrt(factor)


def _frequencies(
    reach: float, detailed: float, width: float, resolution: Resolution
) -> tuple[Array, Array, Array, float]:
    """Nodes u, weights w, those of their top band, and a total c, with
    E|Y| = c - sum of w Re E[exp(i u Y)].

    The midpoint rule with nodes pi / R apart is exact while |Y| < R. Here they start as close as
    `reach` needs and grow geometrically until `detailed` does, so a long tail costs few of them.
    """
    first, final = math.pi / reach, math.pi / detailed
    growth = min(1.6 / resolution.digits, 0.4)
    highest = (1.5 + 1.2 * resolution.digits) * resolution.boost / width

    # Enough nodes that they are evenly spaced by the end, and the rest of the weights is a series.
    settled = (math.log(final / first) + 20) / growth + highest / final
    steps = growth * (np.arange(math.ceil(settled)) + 0.5)
    capped = np.minimum(steps, 300.0)
    u = final / growth * (np.arcsinh(first / final * np.sinh(capped)) + steps - capped)
    spacings = first * np.cosh(capped) / np.hypot(1.0, first / final * np.sinh(capped))
    weights = 2 / math.pi * spacings / u**2
    total = weights.sum() + 2 / math.pi / final * float(polygamma(1, u[-1] / final + 1))
    # A fade in place of a cut smooths Y, so that only its law near 0 needs to be resolved.
    exponents = np.minimum(u / highest, 3.0) ** (2 * resolution.digits + 2)
    kept = exponents < 2 * resolution.digits
    # If Y's law is sharp near 0, as a barrier leaves it, the top band shows what lies beyond.
    fade, earlier = np.exp(-exponents), np.exp(-exponents / _BAND ** (2 * resolution.digits + 2))
    return u[kept], (weights * fade)[kept], (weights * (fade - earlier))[kept], total
