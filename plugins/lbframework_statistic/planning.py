"""Sizing the coarsest grid."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import cast, final

import numpy as np

from lbframework import Asian, Lookback
from lbframework.contracts import Event
from lbframework.models import Model, Regimes
from lbframework.numerics import Array

from .axes import Axis
from .layouts import AverageLayout, ExtremumLayout, Layout

# A price that has fallen this far in its logarithm is as good as absorbed.
_FURTHEST = 14.0
# The coarsest steps along the axes. These and the time steps were balanced on the reference prices.
_FINE_STEP, _STEP = 0.38, 0.5
_STEPS_IN_A_LIFE = {True: 5.5, False: 7.0}  # for an average, and for an extremum
# Curves with more knots than this are taken as smooth.
_MOST_KNOTS = 16
_FEW_DATES = 10
# Levels are interpolated to sixth order, so they can grow more slowly than the rest. Those of an
# average cross the exercise boundary, and need more.
_EXTREMUM_GROWTH, _AVERAGE_GROWTH = 1.3, 1.5


@final
@dataclass(frozen=True)
class Plan:
    """The coarsest axes, and for each period of the `schedule` its times as shares of the way back.

    Where those are `graded`, the share is their square: an exercise boundary moves like a root.
    """

    spots: Axis
    ladder: Axis
    growth: float
    depth: float
    """How far short of the spot the first level of an extremum may lie."""
    schedule: tuple[Event, ...]
    shares: tuple[Array, ...]
    graded: bool
    start: float = 0.0

    def times(self, period: int, refinement: int) -> list[float]:
        """From the period's end back to its start."""
        start = self.schedule[period - 1].time if period else self.start
        end, coarse = self.schedule[period].time, self.shares[period]
        places = np.arange(((len(coarse) - 1) << refinement) + 1) / 2**refinement
        shares = np.interp(places, np.arange(len(coarse)), coarse) ** (1 + self.graded)
        return [*(end - (end - start) * shares[:-1]).tolist(), start]

    def axes(self, refinement: int) -> tuple[Axis, Axis]:
        return self.spots.refined(2**refinement), self.ladder.refined(self.growth**refinement)

    def layout(self, contract: Lookback | Asian, spot: float, refinement: int) -> Layout:
        spots, ladder = self.axes(refinement)
        if contract.kind in Asian.KINDS:
            return AverageLayout(spots, ladder, spot, cast(Asian, contract).mean, spot)
        base = _first_level(cast(Lookback, contract), spot, self.depth)
        return ExtremumLayout(spots, ladder, base, cast(Lookback, contract).extremum)

    def work(self, refinement: int) -> float:
        """Nodes times steps, where a step has a fixed cost of some thousand nodes."""
        nodes = len(self.spots.nodes) * len(self.ladder.nodes) * (2 * self.growth) ** refinement
        return (nodes + 1500) * sum(((len(shares) - 1) << refinement) + 1 for shares in self.shares)


def _first_level(contract: Lookback, spot: float, depth: float) -> float:
    """The record, unless the first observation is sure to pass it."""
    side, sure = contract.side, spot * math.exp(-contract.side * depth)
    if contract.level and (contract.fixings == () or side * (contract.level - sure) > 0):
        return contract.level
    return sure


def first_plan(
    contract: Lookback | Asian, model: Model, capability: type, tolerance: float
) -> Plan:
    schedule = contract.schedule_under(model)
    if not contract.floating:  # after the last observation, the payoff is known
        last = max(contract.statistics[1].events)
        schedule = tuple(event for event in schedule if event.time <= last)
    horizon, base, side = schedule[-1].time, model.between_dividends, contract.side
    reach = _reach(model, horizon, tolerance)
    spread = min(
        math.sqrt(base.narrowest_volatility(horizon) * base.volatility(horizon) * horizon), 1.5
    )
    periods = np.diff([0.0, *(event.time for event in schedule)])
    typical = math.sqrt(max(np.median(periods) / horizon, 0.25 / len(periods)))
    soon = spread * math.sqrt(max(periods[0] / horizon, 1e-4))
    depth = 0.0
    averaging = contract.kind in Asian.KINDS
    if averaging:
        asian = cast(Asian, contract)
        record = math.log(asian.record / model.spot) if asian.record else 0.0
        foci = [(0.0, spread * max(typical, 0.5)), (0.0, max(soon, spread / 2))]
        spots = Axis.covering(-reach[side], reach[-side], foci, _STEP, -side)
        bend = math.log(asian.strike / model.spot) if asian.strike else record
        low, high = min(record, 0.0) - 0.8 * reach[-1], max(record, 0.0) + 0.8 * reach[1]
        narrow = spread * (max(typical**2, 0.02) if asian.strike else typical)
        foci = [(float(np.clip(bend, low, high)), narrow), (record, spread / 2)]
        ladder = Axis.covering(low, high, foci, _STEP, 1)
    else:
        lookback = cast(Lookback, contract)
        opens = lookback.window[0]
        depth = _reach(model, opens, tolerance)[-side] if opens else 0.0
        inside = side * math.log(_first_level(lookback, model.spot, depth) / model.spot)
        # From a far level the price may come back. If it can be absorbed, it comes back further.
        absorbed = reach[-1] >= _FURTHEST and side < 0 and not base.is_homogeneous
        deep = max(inside, 0.0) + reach[-side] + (5.0 if absorbed else min(reach[side] / 4, 1.5))
        closed = lookback.watching and not (base.finite_jumps or model.dated_dividends)
        beyond = 1e-9 if closed and lookback.window[1] == horizon else max(-inside, 0) + reach[side]
        foci = [(0.0, spread * typical), (inside, max(soon, spread / 2))]
        spots = Axis.covering(-beyond, deep, foci, _FINE_STEP, -side)
        centre = max(-inside, 0.0)
        foci = [(0.0, spread / 2), (centre, max(soon, spread / 4))]
        if lookback.cap and lookback.strike and lookback.strike + side * lookback.cap > 0:
            capped = side * math.log((lookback.strike + side * lookback.cap) / model.spot) - inside
            if 0 < capped < centre + reach[side]:
                foci.append((capped, spread / 8))
        ladder = Axis.covering(0.0, centre + reach[side], foci, _STEP, side)
    graded = bool(contract.exercise and contract.exercise.times is None)
    shares = _shares(schedule, base, _pace(base, capability, horizon, spread, averaging), graded)
    growth = _AVERAGE_GROWTH if averaging else _EXTREMUM_GROWTH
    return Plan(spots, ladder, growth, depth, schedule, shares, graded)


def window_plan(
    model: Model,
    capability: type,
    schedule: tuple[Event, ...],
    start: float,
    side: int,
    levels: tuple[float, ...],
    tolerance: float,
    one_way: bool = False,
) -> Plan:
    """For one window of two, from `start`. Its levels are near the spot times exp of `levels`.

    After the first event they may move only `one_way`, as an extremum does.
    """
    base, horizon = model.between_dividends, schedule[-1].time
    reach = _reach(model, horizon, tolerance)
    rate = math.sqrt(base.narrowest_volatility(horizon) * base.volatility(horizon))
    spread, own = (min(rate * math.sqrt(t), 1.5) for t in (horizon, horizon - start))
    periods = np.diff([start, *(event.time for event in schedule)])
    step = rate * math.sqrt(max(np.median(periods), 0.02 * periods.mean()))
    far, centre = max(reach.values()) + max(map(abs, levels)), sum(levels) / len(levels)
    spans = dict(reach)
    if one_way:
        spans[-side] = _reach(model, schedule[0].time, tolerance)[-side]
    foci = [(0.0, min(step, own)), (side * centre, own)]
    spots = Axis.covering(-far, far, foci, _FINE_STEP, -side)
    foci = [(centre, spread / 2)] * 2
    ladder = Axis.covering(min(levels) - spans[-1], max(levels) + spans[1], foci, _STEP, 1)
    steps, leaps = _pace(base, capability, horizon, spread, len(periods) >= _FEW_DATES)
    # With fewer steps across a long gap between the windows, the coarsest grid misleads.
    shares = _shares(schedule, base, (2 * steps, leaps), False, start)
    return Plan(spots, ladder, _EXTREMUM_GROWTH, far, schedule, shares, False, start)


def _reach(model: Model, horizon: float, tolerance: float) -> dict[int, float]:
    """How far the log price goes, by side."""
    base = model.between_dividends
    down, up = base.log_reach(horizon, min(tolerance, 1e-5))
    carries = base.carry(np.linspace(0.0, horizon, 9))
    lowest = model.dated_dividends.until(horizon).left_of(
        model.spot * math.exp(carries.min() - down)
    )
    down = -math.log(max(lowest / model.spot, math.exp(-_FURTHEST)))
    return {-1: down, 1: min(up + float(carries.max()), 2 * _FURTHEST)}


def _pace(
    model: Model, capability: type, horizon: float, spread: float, averaging: bool
) -> tuple[float, float]:
    """Steps in the whole life, and the least steps a year for the explicit part to be stable."""
    drift = min(abs(model.carry(horizon)) / spread, 20.0)
    leaps = jumps.jump_intensity if (jumps := model.finite_jumps) else 0.0
    if capability is Regimes:
        leaps = -2 * float(cast(Regimes, model).regimes()[1].min())
    return _STEPS_IN_A_LIFE[averaging] + 2 * drift + spread**2, leaps


def _shares(
    schedule: tuple[Event, ...],
    model: Model,
    pace: tuple[float, float],
    graded: bool,
    opens: float = 0.0,
) -> tuple[Array, ...]:
    horizon, found = schedule[-1].time, []
    knots = model.knots[model.knots < horizon]
    knots = knots[: 0 if len(knots) > _MOST_KNOTS else None]
    for start, end in itertools.pairwise([opens, *(event.time for event in schedule)]):
        length = end - start
        cuts = (end - knots[(knots > start + 1e-9) & (knots < end - 1e-9)][::-1]) / length
        cuts = np.concatenate([[0.0], cuts ** (0.5 if graded else 1), [1.0]])
        count = max(pace[0] * math.sqrt(length / horizon), (1 + graded) * pace[1] * length)
        places = np.append(0, np.cumsum(np.ceil(count * np.diff(cuts) - 0.1).clip(1)))
        found.append(np.interp(np.arange(places[-1] + 1), places, cuts))
    return tuple(found)
