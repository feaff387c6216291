"""An option on an average, from the characteristic function of its payoff's argument.

Y is the average less the strike, or less the multiple of the final price. It is a sum over the
fixings, so E[exp(i u Y)] obeys the backward equation, and turns by a phase at each fixing. Then

    E|Y| = (2 / pi) * integral over u > 0 of (1 - Re E[exp(i u Y)]) / u**2,

and the option is worth (E|Y| + E[Y]) / 2 or (E|Y| - E[Y]) / 2. Each frequency is two columns.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import final

import numpy as np
from scipy.special import polygamma

from lbframework import Asian
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.elements import Elements

from .barriers import barrier_edges
from .clock import Clock
from .problems import Fixing, Problem, forwards_of
from .resolution import Resolution
from .scales import Scales

# In deviations, the widest elements that kept the error near the aim; see `benchmarks/tuning.py`.
CELL = 1.7
# The most that the log of a local variance changes within one of them.
CLIMB = 2.0
# The dip of a steep smile puts a peak in the law, which is so many times narrower.
PEAK = 1.55
# They are narrower once less than the inverse of this share of Y's exposure moves on average.
_FULL_EXPOSURE = 1.6
# The share of the clock's finest at the spot, and how they grow with the deviations from it.
_AT_THE_SPOT, _CELL_GROWTH, _STRETCH = 0.8, 0.25, 0.5
# In deviations, how much further the mesh reaches than the tail that is left out.
_MARGIN = 0.3
# A plain average's variance is this share of the price's. The rules for steps were set on it.
_PLAIN_SHARE = 1 / 3
# Above the first spread, Y is not near its exposure times a return. Above the second, its law gets
# no smoother.
_WIDE, _WIDEST = 0.4, 0.6
# A log price below this has fallen to nothing.
_NOTHING = -2.0
# Dividends are taken to narrow Y's law to no less than this share.
_LEAST_LEFT = 0.2
# Phases that are too fast for the mesh fade as this power of their speed, up to this speed.
_FADE_ORDER, _FADED = 12, 1.5
# Frequencies grow by at most the first rate, and else by the second over the digits.
_FASTEST_GROWTH, _GROWTH = 0.4, 1.6
# After so many e-folds of their growth they are evenly spaced to rounding; sinh holds the second.
_SETTLING, _LARGEST_SINH = 20, 300.0
# Where the top band of frequencies starts. If the density jumps near 0, it holds about as much as
# all beyond it do.
_BAND = 0.75


def average_problems(
    contract: Asian, model: Model, scales: Scales, clock: Clock, resolution: Resolution
) -> list[Problem]:
    """Problems whose mean payoffs add up to the contract's, if its barrier knocks out."""
    settings = contract, model, scales, clock, resolution
    if contract.cap is None:
        return [_uncapped(*settings, 0.0)]
    return [_uncapped(*settings, 0.0), -_uncapped(*settings, contract.cap)]


@final
@dataclass(frozen=True)
class Gain:
    """Y, which is the `constant` plus the prices at the `times` with their `weights`."""

    times: Array
    weights: Array
    constant: float
    forwards: Array
    """Of the weighted prices, but for any dividends."""
    mean: float
    typical_exposure: float
    """How much of Y still moves with the price: its root mean square over the variance."""
    largest_exposure: float

    @staticmethod
    def of(contract: Asian, model: Model, clock: Clock, less: float) -> Gain:
        (times, weights, constant), spot = contract.linear_form, model.spot
        constant -= contract.side * less
        forwards = spot * weights * np.exp(model.between_dividends.carry(times))
        mean = constant + spot * float(weights @ np.exp(model.carry(times)))
        exposures, shares = np.cumsum(forwards[::-1])[::-1], np.diff(clock.share(times), prepend=0)
        typical = max(math.sqrt(shares @ exposures**2), 1e-9 * spot)
        largest = max(float(np.abs(exposures).max()), typical)
        return Gain(times, weights, constant, forwards, mean, typical, largest)

    @property
    def share_moving(self) -> float:
        return self.typical_exposure / self.largest_exposure

    @property
    def sharpness(self) -> float:
        """See `Problem.sharpness`."""
        return max(_PLAIN_SHARE / self.share_moving**2, 1.0)

    def width(self, scales: Scales) -> float:
        """That of Y's law."""
        return min(scales.spread, _WIDEST) * self.typical_exposure

    def at_other_spots(self, spot: float, scales: Scales) -> float:
        """The most that they move Y's mean, with a fixing today."""
        moving = self.largest_exposure + spot * abs(self.weights[0])
        return float(moving * np.abs(np.expm1(scales.spots)).max())

    def bounds(self, elements: Elements) -> Array:
        """While the price stays on the mesh."""
        ends = np.exp(elements.edges[[0, -1]])
        return self.constant + np.sort(np.outer(self.forwards, ends)).sum(axis=0)


def average_mesh(
    contract: Asian,
    spot: float,
    share_moving: float,
    scales: Scales,
    clock: Clock,
    resolution: Resolution,
) -> Elements:
    """Elements that are narrow enough for the fastest phase that matters."""
    ends = np.array([scales.reach(side, resolution.deviations + _MARGIN) for side in (-1, 1)])
    cell = CELL * min(_FULL_EXPOSURE * share_moving, 1.0) / resolution.boost
    required = np.append(ends, scales.spots)
    if contract.barrier:
        around = barrier_edges(contract.barrier, spot, scales, clock)
        required = np.append(required, around[(ends[0] < around) & (around < ends[1])])

    def width(z: Array) -> Array:
        return cell * (_AT_THE_SPOT * clock.finest + _CELL_GROWTH * np.abs(z))

    return Elements(
        scales.divide(required, width, _STRETCH, CLIMB / resolution.boost), resolution.degree()
    )


def _uncapped(
    contract: Asian, model: Model, scales: Scales, clock: Clock, resolution: Resolution, less: float
) -> Problem:
    """For the positive part of the gain, `less` so much."""
    gain, side = Gain.of(contract, model, clock, less), contract.side
    elements = average_mesh(contract, model.spot, gain.share_moving, scales, clock, resolution)
    prices, bounds = model.spot * np.exp(elements.points), gain.bounds(elements)
    if bounds[0] * bounds[1] >= 0:  # the sign of Y is as good as certain
        u = rule = band = np.empty(0)
        of_one, of_y = 0.0, side * float(side * gain.mean > 0)
    else:
        reach, detailed, finest = ranges(gain, elements, model, scales, resolution)
        highest = resolution.highest_frequency(finest)
        u, rule, total = frequencies(reach, detailed, highest, resolution)
        u, rule, band = faded(u, rule, highest, resolution)
        of_one, of_y = total / 2, side / 2
    turned = turning(prices, u, gain.largest_exposure / gain.width(scales), resolution)
    problem = Problem(
        elements=elements,
        spot=model.spot,
        schedule=contract.schedule_under(model),
        barrier=contract.barrier,
        smooth=not (contract.barrier or scales.dividends),
        sharpness=gain.sharpness,
        payoffs=np.tile(np.exp(1j * u * gain.constant), (len(prices), 1)).view(float),
        fixings={t: partial(turned, w) for t, w in zip(gain.times.tolist(), gain.weights.tolist())},
        weights=(-rule / 2 + 0j).view(float),
        probe=np.outer(band / 2, [1, 1j]).ravel(),
        frequencies=u,
        share_of_the_mean=of_y,
    )
    if contract.barrier or scales.dividends.has_cash:
        return _with_moments(problem, gain, prices, of_one, of_y)
    forwards = forwards_of(model, gain.times, of_y * gain.weights)
    return replace(problem, constant=of_one + of_y * gain.constant, forwards=forwards)


def turning(prices: Array, u: Array, speed: float, resolution: Resolution) -> Callable[..., Array]:
    """For a fixing's weight, its `Fixing`. `speed` is Y's largest exposure over its width."""
    # A phase that turns faster than this in ln S averages to nothing, but would alias on the mesh.
    fastest = resolution.fade_order * resolution.boost * max(speed, 1.0)

    @lru_cache(maxsize=4)
    def phases(weight: float) -> Array:
        angles = weight * np.outer(prices, u)
        return np.exp(1j * angles - np.minimum(np.abs(angles) / fastest, _FADED) ** _FADE_ORDER)

    def turned(weight: float, values: Array, transposed: bool = False) -> Array:
        turn = phases(-weight if transposed else weight)
        return (np.ascontiguousarray(values).view(complex) * turn).view(float)

    return turned


def _with_moments(
    problem: Problem, gain: Gain, prices: Array, of_one: float, of_y: float
) -> Problem:
    """With two more columns: the chance of staying alive, and the mean of Y on those paths."""

    def fixed(turned: Fixing, weight: float, values: Array, transposed: bool = False) -> Array:
        alive, y = values[..., -2], values[..., -1]
        if transposed:
            alive = alive + weight * prices * y
        else:
            y = y + weight * prices * alive
        return np.concatenate([turned(values[..., :-2], transposed), np.stack([alive, y], -1)], -1)

    assert problem.probe is not None
    fixings = zip(problem.fixings.items(), gain.weights.tolist())
    return replace(
        problem,
        payoffs=np.hstack([problem.payoffs, np.tile([1.0, gain.constant], (len(prices), 1))]),
        fixings={time: partial(fixed, turned, weight) for (time, turned), weight in fixings},
        weights=np.append(problem.weights, [of_one, of_y]),
        probe=np.pad(problem.probe, (0, 2)),
    )


def ranges(
    gain: Gain,
    elements: Elements,
    model: Model,
    scales: Scales,
    resolution: Resolution,
) -> tuple[float, float, float]:
    """How far Y reaches, how far its law has detail, and the width of that detail."""
    # Y moves by its exposure times a return, unless the law is so wide that only the bounds hold.
    far = [scales.reach(side, resolution.deviations * gain.share_moving) for side in (-1, 1)]
    mean = abs(gain.mean) + gain.at_other_spots(model.spot, scales)
    reach = mean + gain.largest_exposure * float(np.abs(np.expm1(far)).max())
    if scales.spread > _WIDE or scales.heavy_tails or scales.dividends:
        reach = max(reach, float(np.abs(gain.bounds(elements)).max()))
    # The law is sharp around its mean, and where the price has fallen to nothing.
    sharp_at = max(mean, abs(gain.constant) if elements.edges[0] < _NOTHING else 0.0)
    width = gain.width(scales)
    detailed = sharp_at + (resolution.deviations + 1) * width
    left = math.exp(model.carry(gain.times[-1]) - model.between_dividends.carry(gain.times[-1]))
    finest = width * _width_at_the_money(gain, scales) * max(left, _LEAST_LEFT)
    return reach, min(detailed, reach), finest / (PEAK if scales.climbs else 1)


def _width_at_the_money(gain: Gain, scales: Scales) -> float:
    """How much wider Y's law is near 0 than at its centre, within what it is safe to count on."""
    if gain.constant >= 0 or gain.forwards.min() < 0:
        return 1.0
    ratio, step = -gain.constant / gain.forwards.sum(), 1e-2
    below, above = scales.deviations(math.log(ratio) + np.array([-step, step]) * scales.spread)
    factor = ratio * 2 * step / float(above - below)
    return max(factor, 1 / 2) if factor < 1 else math.sqrt(factor)


def frequencies(
    reach: float, detailed: float, highest: float, resolution: Resolution
) -> tuple[Array, Array, float]:
    """Nodes u, weights w and a total c, with E|Y| = c - sum of w Re E[exp(i u Y)].

    The midpoint rule with nodes pi / R apart is exact while |Y| < R. Here they start as close as
    `reach` needs and grow geometrically until `detailed` does, so a long tail costs few of them.
    """
    first, final = math.pi / reach, math.pi / detailed
    growth = min(_GROWTH / resolution.digits, _FASTEST_GROWTH)

    # Enough nodes that they are evenly spaced by the end, and the rest of the weights is a series.
    settled = (math.log(final / first) + _SETTLING) / growth + highest / final
    steps = growth * (np.arange(math.ceil(settled)) + 0.5)
    capped = np.minimum(steps, _LARGEST_SINH)
    u = final / growth * (np.arcsinh(first / final * np.sinh(capped)) + steps - capped)
    spacings = first * np.cosh(capped) / np.hypot(1.0, first / final * np.sinh(capped))
    weights = 2 / math.pi * spacings / u**2
    total = weights.sum() + 2 / math.pi / final * float(polygamma(1, u[-1] / final + 1))
    return u, weights, total


def faded(
    u: Array, weights: Array, highest: float, resolution: Resolution
) -> tuple[Array, Array, Array]:
    """The frequencies that are kept, their weights, and those of their top band.

    A fade in place of a cut smooths Y, so that only its law near 0 needs to be resolved. If that is
    sharp, as a barrier leaves it, the top band shows what lies beyond.
    """
    exponents = np.minimum(u / highest, 2) ** resolution.fade_order
    kept = exponents < 2 * resolution.digits
    fade, earlier = np.exp(-exponents), np.exp(-exponents / _BAND**resolution.fade_order)
    return u[kept], (weights * fade)[kept], (weights * (fade - earlier))[kept]
