"""An explicit trinomial lattice for f = price / S, in the distance y = side ln(extremum / S).

Nodes are sigma sqrt(3 dt) apart, which matches four moments of a step. What is left is mostly that
exercise waits for the end of a step, and that extrapolates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from lbframework import Lookback, curves
from lbframework.models import Lognormal
from lbframework.numerics import Array
from lbframework.numerics.interpolation import lagrange
from lbframework.numerics.obstacle import premium_near_exercise, smoothed_maximum

_ORDER = 6
# On the coarsest lattice: steps in the whole life, and in the time to the first event.
_STEPS, _FIRST_STEPS = 24, 0.5
# Steps are equal on a clock that is mostly variance. The rest is time, for spells without any.
_SHARE_OF_TIME = 0.2
# The lattice reaches this many deviations.
_REACH = 5.2
# A unit step at the middle node, with Euler and Maclaurin's corrections to sixth order.
_CORRECTIONS = np.array([7843, -1688, 191, 0]) / 120960
_UNIT_STEP = np.concatenate([-_CORRECTIONS[::-1], [0.5], 1 + _CORRECTIONS])


@final
@dataclass(frozen=True)
class Plan:
    """The coarsest lattice: its steps in each period, and the longest one's share of the clock."""

    counts: Array
    share: float

    @staticmethod
    def of(contract: Lookback, model: Lognormal) -> Plan:
        shares = np.diff(_clock(model, _dates(contract), contract.expiry))
        drift = model.carry(contract.expiry) ** 2 / model.variance(contract.expiry)
        typical = float(np.median(shares))
        longest = min(1 / (_STEPS + 4 * drift), max(shares[0] / _FIRST_STEPS, typical / 4))
        longest = max(typical / math.ceil(typical / longest - 1e-6), 0.3 / (_STEPS + len(shares)))
        longest = min(longest, 1 / (4 * drift + 1))
        return Plan(np.ceil(shares / longest - 1e-6).astype(int).clip(1), longest)


def _dates(contract: Lookback) -> Array:
    return np.array([0.0, *(event.time for event in contract.schedule)])


def _clock(model: Lognormal, times: Array, expiry: float) -> Array:
    variance = model.variance(times) / model.variance(expiry)
    return (1 - _SHARE_OF_TIME) * variance + _SHARE_OF_TIME * times / expiry


def _kernels(
    contract: Lookback, model: Lognormal, counts: Array, spacing: float
) -> tuple[Array, Array]:
    """Every step's start, and its discounted weights for the node before, the node and the next."""
    dates, expiry, places = _dates(contract), contract.expiry, np.append(0, np.cumsum(counts))
    times = np.interp(np.arange(places[-1] + 1), places, dates)
    if not model.is_constant:
        known = np.union1d(
            dates, np.append(model.knots, np.linspace(0, expiry, 65)).clip(0, expiry)
        )
        ticks = np.interp(np.arange(places[-1] + 1), places, _clock(model, dates, expiry))
        times = np.interp(ticks, _clock(model, known, expiry), known)
    variances = np.diff(model.variance(times))
    mean = -contract.side * (np.diff(model.carry(times)) + variances / 2) / spacing
    square = variances / spacing**2 + mean**2
    weights = np.stack([(square - mean) / 2, 1 - square, (square + mean) / 2], axis=1)
    return times[:-1], weights * np.exp(-np.diff(curves.integral(model.dividend, times)))[:, None]


def roll_back(
    contract: Lookback,
    model: Lognormal,
    plan: Plan,
    factor: int,
    boundary: list[tuple[float, float]],
) -> Array:
    """The price of holding, with its delta and gamma, on `factor` times the coarsest steps."""
    side, record, schedule = contract.side, contract.extremum, contract.schedule
    variance, counts = model.variance(contract.expiry), plan.counts * factor
    spacing = math.sqrt(3 * variance * plan.share / factor)
    start = side * math.log(record / model.spot) if record else 0.0
    zero, y = _nodes(contract, model, start, spacing)
    gain = side * (np.exp(side * y) - contract.multiplier)
    times, kernels = _kernels(contract, model, counts, spacing)
    watching, american = contract.fixings is None, contract.exercise and not contract.exercise.times
    first_fixing = -1.0 if record else contract.window[0]

    reset = np.interp(np.arange(len(y)) - zero, np.arange(-4, 5), _UNIT_STEP)

    def fix(values: Array, time: float) -> Array:
        at_zero = values[zero]
        return at_zero + (values - at_zero) * (0.0 if time == first_fixing else reset)

    f, last, floor = gain.copy(), len(kernels), gain[1:-1]
    correlate, maximum = np.correlate, np.maximum
    boundary.clear()
    for period in reversed(range(len(schedule))):
        event, opens = schedule[period], schedule[period - 1].time if period else 0.0
        if event.time < contract.expiry and event.time >= first_fixing:
            if contract.is_exercisable(event.time):
                boundary.append((event.time, _boundary(f, gain, y, zero, side)))
            f = smoothed_maximum(f, gain) if event.exercise else f
        f = fix(f, event.time) if event.fixing else f
        f = smoothed_maximum(f, 0.0) if event.time == contract.expiry else f
        early = american and contract.is_exercisable(opens) and opens >= first_fixing
        inner, steps = f[1:-1], kernels[last - counts[period] : last][::-1]
        if watching:
            for i, kernel in enumerate(steps):
                f[0] = f[2]
                maximum(correlate(f, kernel), floor if early else 0.0, out=inner)
                if early and not i % factor:
                    boundary.append((times[last - i - 1], _boundary(f, gain, y, zero, side)))
        elif early:
            for kernel in steps:
                maximum(correlate(f, kernel), floor, out=inner)
        else:
            for kernel in steps:
                inner[:] = correlate(f, kernel)
        last -= counts[period]

    live = slice(zero if watching else 0, None)
    f, gain, position = f[live], gain[live], (start - y[live][0]) / spacing
    stencils = (lagrange(np.array([position]), len(f), _ORDER, n) for n in range(3))
    found, at_once = np.array([w[0] @ f[indices[0]] for indices, w in stencils]), np.zeros(3)
    if early:
        premium = premium_near_exercise(f - gain, f - gain <= 1e-14, position)
        if premium is not None:
            found, at_once = premium, contract.exercised(model.spot)
    found = found / spacing ** np.arange(3) if record else found * [1, 0, 0]
    return at_once + undeflated(found, side, model.spot)


def undeflated(derivatives: Array, side: int, spot: float) -> Array:
    """The price, delta and gamma, from f and its first two derivatives in y."""
    f, slope, bend = derivatives
    return np.array([spot * f, f - side * slope, (bend - side * slope) / spot])


def _nodes(contract: Lookback, model: Lognormal, start: float, spacing: float) -> tuple[int, Array]:
    """The index of y = 0, and the nodes. Short of 0 they cover one period's move."""
    dates = _dates(contract)
    variances, carries = model.variance(dates), model.carry(dates)
    reach = _REACH * math.sqrt(variances[-1]) + variances[-1] / 2 + float(np.ptp(carries))
    zero = 1
    if contract.fixings is not None:
        edges = np.union1d([0.0, contract.expiry], contract.fixings)
        longest = np.diff(model.variance(edges)).max()
        short = (
            _REACH * math.sqrt(longest) + longest / 2 + np.abs(np.diff(model.carry(edges))).max()
        )
        zero = math.ceil((short + max(-start, 0.0)) / spacing) + _ORDER
    return zero, spacing * np.arange(-zero, math.ceil((max(start, 0.0) + reach) / spacing) + _ORDER)


def _boundary(f: Array, gain: Array, y: Array, zero: int, side: int) -> float:
    """The ratio of extremum to spot at which exercise begins."""
    exercised = (f[zero:-1] <= gain[zero:-1]) & (gain[zero:-1] > 0)
    first = int(exercised.argmax())
    return math.exp(side * y[zero + first]) if exercised[first] else math.nan
