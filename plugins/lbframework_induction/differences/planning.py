"""Sizing the coarsest grid."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lbframework import Asian, Barrier, Lookback
from lbframework.contracts import Event
from lbframework.models import JumpMeasure, Model, Regimes
from lbframework.models.variance_basis import Basis
from lbframework.numerics import Array

from .axes import Axis
from .jumps import has_small_jumps, rate_beyond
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
# Small jumps, or a variance near 0, give a step's law a peak that is so many times narrower.
_PEAK = 5
# In nodes: the fixed cost of a step in one state.
_COST_OF_A_STEP = 1500
# Steps are planned to be stable under small jumps after so many halvings. Later ones are cut.
_STABLE_REFINEMENTS = 3
# A level that is this near a barrier, in its logarithm, is on it.
_ON_THE_BARRIER = 1e-9
# A barrier among the last so many levels is out of reach.
_SPARE_LEVELS = 4

Centres = list[tuple[float, float]]
"""Where an axis is fine, each with the width of that part."""


@final
@dataclass(frozen=True)
class Plan:
    """The coarsest axes, and for each period of the `schedule` its times as shares of the way back.

    Where those are `graded`, the share is their square. An exercise boundary leaves a date like a
    root, and so does an extremum's layer at a low variance.
    """

    price_axis: Axis
    level_axis: Axis
    growth: float
    depth: float
    """How far short of the spot the first level of an extremum may lie."""
    schedule: tuple[Event, ...]
    shares: tuple[Array, ...]
    graded: bool
    capability: type
    """That by which the engine covers the model."""
    cost: float
    """Of a node in a step, where that of a plain diffusion is 1."""
    start: float = 0.0
    american: bool = False
    basis: Basis | None = None
    """The modes of the model's variance, if it has one."""

    def on(self, basis: Basis | None) -> Plan:
        return replace(self, basis=basis)

    def times(self, period: int, refinement: int) -> list[float]:
        """From the period's end back to its start."""
        start = self.schedule[period - 1].time if period else self.start
        end, coarse = self.schedule[period].time, self.shares[period]
        places = np.arange(((len(coarse) - 1) << refinement) + 1) / 2**refinement
        shares = np.interp(places, np.arange(len(coarse)), coarse) ** (1 + self.graded)
        return [*(end - (end - start) * shares[:-1]).tolist(), start]

    def axes(self, refinement: int) -> tuple[Axis, Axis]:
        return self.price_axis.refined(2**refinement), self.level_axis.refined(
            self.growth**refinement
        )

    def layout(self, contract: Lookback | Asian, spot: float, refinement: int) -> Layout:
        price_axis, level_axis = self.axes(refinement)
        if isinstance(contract, Asian):
            return AverageLayout(price_axis, level_axis, spot, contract.mean, spot)
        base, barrier, untouched = _first_level(contract, spot, self.depth), contract.barrier, None
        wall = contract.side * math.log(barrier.level / base) if barrier else 0.0
        if barrier and _ON_THE_BARRIER < wall < level_axis.nodes[-_SPARE_LEVELS]:
            level_axis = level_axis.through(wall)
            node, same_side = round(level_axis.position(wall)), barrier.side == contract.side
            untouched = range(node + 1) if same_side else range(node, len(level_axis.nodes))
        return ExtremumLayout(price_axis, level_axis, base, contract.extremum, untouched)

    def nodes(self, refinement: int) -> float:
        """In one state."""
        return (
            len(self.price_axis.nodes)
            * len(self.level_axis.nodes)
            * (2 * self.growth) ** refinement
        )

    def size(self, refinement: int) -> float:
        """The nodes of all states and layers."""
        return self._copies * self.nodes(refinement)

    @property
    def _copies(self) -> float:
        return self.cost * (len(self.basis.variances) if self.basis else 1)

    def work(self, refinement: int) -> float:
        """Nodes times steps."""
        steps = sum(((len(shares) - 1) << refinement) + 1 for shares in self.shares)
        return self._copies * (self.nodes(refinement) + _COST_OF_A_STEP) * steps


def _first_level(contract: Lookback, spot: float, depth: float) -> float:
    """The record, unless the first observation is sure to pass it."""
    side, sure = contract.side, spot * math.exp(-contract.side * depth)
    if contract.level and (contract.fixings == () or side * (contract.level - sure) > 0):
        return contract.level
    return sure


@final
@dataclass(frozen=True)
class _Sizes:
    """In log price: how far it goes by side, and its deviation over the whole life, over a
    typical period, and up to the first event."""

    reach: dict[int, float]
    life: float
    period: float
    first: float

    @staticmethod
    def of(model: Model, schedule: tuple[Event, ...], tolerance: float) -> _Sizes:
        base, horizon = model.between_dividends, schedule[-1].time
        variance = base.narrowest_volatility(horizon) * base.volatility(horizon) * horizon
        life, periods = min(math.sqrt(variance), 1.5), np.diff([0.0, *(e.time for e in schedule)])
        typical = math.sqrt(max(np.median(periods) / horizon, 0.25 / len(periods)))
        first = math.sqrt(max(periods[0] / horizon, 1e-4))
        return _Sizes(_reach(model, horizon, tolerance), life, life * typical, life * first)

    def at_barrier(self, place: float, room: float = math.inf) -> Centres:
        """Fine enough for the layer beside it, and for several cells in any `room` before it."""
        return [(place, min(max(self.period, self.life / 4), self.life / 2, room / 6))]


def first_plan(
    contract: Lookback | Asian, model: Model, capability: type, tolerance: float
) -> Plan:
    schedule = contract.schedule_under(model)
    if not (contract.floating or contract.barrier):  # after the last observation, it is known
        last = max(contract.statistics[1].events)
        schedule = tuple(event for event in schedule if event.time <= last)
    sizes, depth = _Sizes.of(model, schedule, tolerance), 0.0
    if isinstance(contract, Asian):
        axes, growth = _average_axes(contract, model.spot, sizes), _AVERAGE_GROWTH
    else:
        opens = contract.window[0]
        depth = _reach(model, opens, tolerance)[-contract.side] if opens else 0.0
        axes, growth = _extremum_axes(contract, model, sizes, depth, schedule), _EXTREMUM_GROWTH
    base, american = (
        model.between_dividends,
        bool(contract.exercise and not contract.exercise.times),
    )
    graded = american or ("variance" in base.parts and isinstance(contract, Lookback))
    steps = _steps(base, schedule[-1].time, sizes.life, isinstance(contract, Asian))
    shares = _shares(schedule, base, (steps, _explicit_rate(base, capability, axes[0])), graded)
    cost = _cost(base, capability, contract.barrier)
    return Plan(*axes, growth, depth, schedule, shares, graded, capability, cost, 0.0, american)


def _average_axes(asian: Asian, spot: float, sizes: _Sizes) -> tuple[Axis, Axis]:
    reach, side, life = sizes.reach, asian.side, sizes.life
    centres = [(0.0, max(sizes.period, life / 2)), (0.0, max(sizes.first, life / 2))]
    if asian.barrier:
        place = -side * math.log(asian.barrier.level / spot)
        centres += sizes.at_barrier(place) if -reach[side] < place < reach[-side] else []
    price_axis = Axis.covering(-reach[side], reach[-side], centres, _STEP, -side)

    record = math.log(asian.record / spot) if asian.record else 0.0
    bend = math.log(asian.strike / spot) if asian.strike else record
    low, high = min(record, 0.0) - 0.8 * reach[-1], max(record, 0.0) + 0.8 * reach[1]
    narrow = max(sizes.period**2 / life, 0.02 * life) if asian.strike else sizes.period
    centres = [(float(np.clip(bend, low, high)), narrow), (record, life / 2)]
    return price_axis, Axis.covering(low, high, centres, _STEP, 1)


def _extremum_axes(
    lookback: Lookback, model: Model, sizes: _Sizes, depth: float, schedule: tuple[Event, ...]
) -> tuple[Axis, Axis]:
    """Prices are measured inwards from their level, and levels outwards from the first."""
    base, reach, side, life = model.between_dividends, sizes.reach, lookback.side, sizes.life
    first = _first_level(lookback, model.spot, depth)
    inside = side * math.log(first / model.spot)
    # From a far level the price may come back. If it can be absorbed, it comes back further.
    absorbed = reach[-1] >= _FURTHEST and side < 0 and not base.is_homogeneous
    deep = max(inside, 0.0) + reach[-side] + (5.0 if absorbed else min(reach[side] / 4, 1.5))
    leaps = base.finite_jumps or has_small_jumps(base) or model.dated_dividends
    closed = lookback.watching and not leaps and lookback.window[1] == schedule[-1].time
    beyond = 1e-9 if closed else max(-inside, 0) + reach[side]
    today, furthest = max(-inside, 0.0), max(-inside, 0.0) + reach[side]
    peaked = has_small_jumps(base) or "variance" in base.parts
    prices = [(0.0, sizes.period / (_PEAK if peaked else 1)), (inside, max(sizes.first, life / 2))]
    levels = [(0.0, life / 2), (today, max(sizes.first, life / 4))]
    if lookback.cap and lookback.strike and lookback.strike + side * lookback.cap > 0:
        capped = side * math.log((lookback.strike + side * lookback.cap) / first)
        levels += [(capped, life / 8)] if 0 < capped < furthest else []
    if barrier := lookback.barrier:
        wall = side * math.log(barrier.level / first)
        if _ON_THE_BARRIER < wall < furthest:
            levels += sizes.at_barrier(wall, room=wall)
        if barrier.side != side and today - wall < deep:  # it is there for the likeliest level
            prices += sizes.at_barrier(
                today - wall, room=today - wall if lookback.watching else math.inf
            )
    price_axis = Axis.covering(-beyond, deep, prices, _FINE_STEP, -side)
    return price_axis, Axis.covering(0.0, furthest, levels, _STEP, side)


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
    centres = [(0.0, min(step, own)), (side * centre, own)]
    price_axis = Axis.covering(-far, far, centres, _FINE_STEP, -side)
    centres = [(centre, spread / 2)] * 2
    level_axis = Axis.covering(min(levels) - spans[-1], max(levels) + spans[1], centres, _STEP, 1)
    steps = _steps(base, horizon, spread, len(periods) >= _FEW_DATES)
    # With fewer steps across a long gap between the windows, the coarsest grid misleads.
    shares = _shares(
        schedule, base, (2 * steps, _explicit_rate(base, capability, price_axis)), False, start
    )
    cost = _cost(base, capability, None)
    return Plan(
        price_axis,
        level_axis,
        _EXTREMUM_GROWTH,
        far,
        schedule,
        shares,
        False,
        capability,
        cost,
        start,
    )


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


def _steps(model: Model, horizon: float, spread: float, averaging: bool) -> float:
    """In the whole life."""
    drift = min(abs(model.carry(horizon)) / spread, 20.0)
    return _STEPS_IN_A_LIFE[averaging] + 2 * drift + spread**2


def _explicit_rate(model: Model, capability: type, axis: Axis) -> float:
    """The least steps a year for the explicit part of a step to be stable."""
    if capability is Regimes and isinstance(model, Regimes):
        return -2 * float(model.regimes()[1].min())
    if has_small_jumps(model) and isinstance(model, JumpMeasure):
        finer = 2**_STABLE_REFINEMENTS
        return rate_beyond(model, np.diff(axis.nodes).min() / finer, np.ptp(axis.nodes)) / finer
    return jumps.jump_intensity if (jumps := model.finite_jumps) else 0.0


def _cost(model: Model, capability: type, barrier: Barrier | None) -> float:
    """A knock-in has a second layer, and a wall a matrix for each level."""
    cost = 1.0
    if capability is Regimes and isinstance(model, Regimes):  # they share half of a step's work
        cost = max(len(model.regimes()[0]) / 2, 1.0)
    if barrier:
        cost *= (1 if barrier.knocks_out else 2) + (0.5 if barrier.times is None else 0.0)
    return cost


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
