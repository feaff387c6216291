"""Solving one grid from expiry back to today, through the fixings and the exercise dates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lbframework import curves
from lbframework.contracts import Event
from lbframework.numerics import Array
from lbframework.numerics.obstacle import smoothed_maximum

from .equation import Equation, RatioGrid
from .problems import Dynamics, Option
from .states import state_of

# Curves with more knots than this are taken as smooth.
_MOST_KNOTS = 16


@final
@dataclass(frozen=True)
class Plan:
    """The coarsest grid; each level halves its steps in space and in time."""

    step: float
    inner: int
    outer: int
    time_steps: Array
    jump_reach: float
    level: int = 0
    greeks: tuple[float, ...] = ()


def schedule(contract: Option, model: Dynamics) -> list[Event]:
    """The best time to exercise may be a knot of the curves, so steps end on those too."""
    events = list(contract.schedule)
    knots = model.knots[model.knots < contract.expiry]
    if contract.exercise and 0 < len(knots) <= _MOST_KNOTS:
        apart = np.abs(knots[:, None] - [event.time for event in events]).min(axis=1) > 1e-9
        events += map(Event, knots[apart].tolist())
    return sorted(events, key=lambda event: event.time)


def key_times(contract: Option, model: Dynamics) -> Array:
    return np.array([0.0, *(event.time for event in schedule(contract, model))])


def march(
    contracts: Sequence[Option],
    model: Dynamics,
    plan: Plan,
    level: int,
    boundary: list[tuple[float, float]],
) -> Array:
    """Rows of prices, deltas and gammas from one level's grid; `boundary` is filled on the way."""
    contract = contracts[0]
    side = 1 if contract.kind == "asian" else contract.side
    grid = RatioGrid(plan.step / 2**level, plan.inner << level, plan.outer << level, side)
    equation = Equation(model, grid, contract.fixings is None, plan.jump_reach)
    state, dates = state_of(contract, model, grid), key_times(contract, model).tolist()
    last, values, taken = state.terminal()
    gain, american = state.gain(), bool(contract.exercise and contract.exercise.times is None)
    boundary.clear()
    for start, event, steps in reversed(
        list(zip(dates, schedule(contract, model), plan.time_steps << level))
    ):
        end = event.time
        if end > last:
            continue
        # Bermudan exercise comes after the day's fixing. American exercise may also come before it.
        # Expiry's own is in the terminal values, which may already stand before its fixing.
        if event.exercise and end < contract.expiry and state.has_record(taken):
            pays = np.flatnonzero(gain > np.maximum(values[0], 0.0))
            boundary.append((end, grid.x[pays[0]] if pays.size else math.nan))
            values = smoothed_maximum(values[0], gain)[None]
        if event.fixing and taken and state.fixings[taken - 1] == end:
            taken -= 1
            values = state.before_fixing(values, taken)
        early = american and contract.is_exercisable(start) and state.has_record(taken)
        if early and state.fixings:
            values = smoothed_maximum(values[0], gain)[None]
        for t, dt, market, implicit in _steps(model, start, end, steps, graded=early):
            values = equation.step(values, dt, market, implicit, gain if early else None)
            if early:
                boundary.append((t, equation.boundary))
    columns = []
    for each in contracts:
        row, ratio = state.start(each)
        at = np.array([1.0 if ratio is None else ratio])
        deflated = np.array([grid.read(values[row], at, order)[0] for order in range(3)])
        if american and ratio and each.is_exercisable(0.0) and each.exercised(model.spot)[0] > 0:
            at_once = side * np.array([ratio - contract.multiplier, ratio, ratio])
            premium = grid.premium(values[0] - gain, ratio)
            deflated = deflated if premium is None else at_once + premium
        columns.append(state.price(each, deflated))
    return np.array(columns).T


def _steps(model: Dynamics, start: float, end: float, count: int, graded: bool) -> list[Any]:
    """Steps back over one period: the time reached, the length, the market, the implicit weight.

    The first two are each replaced by two implicit halves, which damp the kink left by a fixing.
    With early exercise the steps are `graded`, since the boundary moves like the root of the time.
    It leaves a new kink at every step, so the last two before today are damped as well.
    """
    fractions = np.append([0.0, 0.5, 1.0, 1.5], np.arange(2, count + 1)) / count
    implicit = np.where(np.arange(len(fractions) - 1) < 4, 1.0, 0.5)
    if graded and start == 0 and count > 2:
        kept = max(len(fractions) - 2, 5)
        fractions = np.append(fractions[:kept], np.linspace(fractions[kept - 1], 1, 7)[1:])
        implicit = np.append(implicit[: kept - 1], np.ones(6))
    times = end - (end - start) * fractions ** (1 + graded)
    lengths = -np.diff(times)
    if model.is_constant:
        markets = [(model.carry(1.0), model.variance(1.0), model.dividend)] * len(lengths)
    else:
        totals = model.carry(times), model.variance(times), curves.integral(model.dividend, times)
        markets = list(zip(*((-np.diff(total) / lengths).tolist() for total in totals)))
    return list(zip(times[1:].tolist(), lengths.tolist(), markets, implicit.tolist()))
