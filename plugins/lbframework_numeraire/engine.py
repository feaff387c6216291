"""The `numeraire_pde` engine.

Andreasen (1998), The Pricing of Discretely Sampled Asian and Lookback Options: A Change of
Numeraire Approach.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, final

import numpy as np

from lbframework import Asian, Coverage, PricingEngine, Request, Result, checks, curves
from lbframework.models import JumpDiffusion, Lognormal
from lbframework.numerics import Array
from lbframework.numerics.refinement import refine, richardson

from .equation import Equation, Grid, larger
from .states import state_of

# Nodes times time steps in one level: a few seconds.
_WORK_LIMIT = 1e8
_MOST_NODES = 1500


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


def _dates(contract: Any) -> Array:
    return np.unique((0.0, *contract.events))


@final
class NumerairePDEEngine(PricingEngine):
    """Crank-Nicolson on one state variable, with early exercise and jumps.

    nodes: about this many nodes, with time steps in proportion, in place of refining.
    """

    name = "numeraire_pde"
    coverage = tuple(
        Coverage(capability, features)
        for capability in (Lognormal, JumpDiffusion)
        for features in (
            "floating fixed asian average_strike discrete multiplier early_end early_exercise",
            "floating continuous multiplier early_exercise",
        )
    )

    def __init__(
        self, process: Any = None, *, tolerance: float | None = None, nodes: int | None = None
    ) -> None:
        super().__init__(process, tolerance=tolerance)
        self.nodes = None if nodes is None else checks.whole("nodes", nodes, 40, 100_000)

    @property
    def refines(self) -> bool:
        return self.nodes is None

    def objection(self, contract: Any, model: Any) -> str | None:
        if contract.exercise and not contract.floating:
            return (
                "cannot price American or Bermudan exercise with a fixed strike: the one state "
                "variable does not determine what early exercise would pay"
            )
        return None if model.variance(contract.expiry) > 1e-14 else "needs a positive sigma"

    def cost(self, contract: Any, model: Any) -> float:
        return 50 + 10 * len(contract.fixings or ())

    def own_greeks(self, contract: Any, model: Any, result: Result) -> dict[str, float]:
        return dict(zip(("delta", "gamma"), result.grid.greeks))

    def solve(self, contract: Any, model: Any, request: Request) -> Result:
        return self.solve_many([contract], model, request)[0]

    def solve_many(self, contracts: Sequence[Any], model: Any, request: Request) -> list[Result]:
        first, plan = contracts[0], request.grid
        if plan is None or len(plan.time_steps) != len(_dates(first)) - 1:
            plan = self._plan(first, model)
        boundary: list[tuple[float, float]] = []
        # Each step has a fixed cost worth a thousand nodes.
        weight = (1 + 6 * bool(plan.jump_reach)) * (
            1 + isinstance(first, Asian) + bool(first.exercise)
        )
        work = [
            weight * (plan.time_steps.sum() << n) * (1000 + ((plan.inner + plan.outer) << n))
            for n in range(9)
        ]
        refined = refine(
            lambda level: _solve(contracts, model, plan, level, boundary),
            0.9 * request.tolerance,
            2 if self.nodes else max(int(np.searchsorted(work, _WORK_LIMIT)) - 1, 2),
            extrapolate=partial(richardson, orders=(2,) if first.exercise else (2, 3)),
            least_level=2,
            safety=1.5,
            memory=0.3 if first.exercise else 0.05,
            held=request.grid and request.grid.level,
        )
        details = (
            {"exercise_boundary": np.array(boundary[::-1]).reshape(-1, 2)} if first.exercise else {}
        )
        floor = model.spot * min(self.tolerance, 1e-6) / 20
        errors = np.broadcast_to(refined.error, len(contracts)) + floor
        return [
            Result(
                value=max(value, _intrinsic(first, model)),
                error_estimate=error,
                grid=replace(plan, level=refined.level, greeks=tuple(greeks)),
                details=details,
            )
            for (value, *greeks), error in zip(refined.values.T.tolist(), errors.tolist())
        ]

    def _plan(self, contract: Any, model: Any) -> Plan:
        expiry, periods = contract.expiry, np.diff(_dates(contract))
        tail, variance = min(self.tolerance, 1e-6) / 300, model.variance(expiry)

        def reach(years: float) -> float:
            times = np.array([0.0, years])
            return max(model.reach(times, side, tail, float(side > 0)) for side in (1, -1))

        swing = float(np.ptp(model.carry(np.linspace(0, expiry, 9))))
        outer = reach(expiry) + abs(math.log(contract.multiplier))
        inner, typical = outer, max(np.median(periods), expiry / len(periods) / 4) / expiry
        step = math.sqrt(variance) * min(1 / 8, 2 * math.sqrt(typical))
        if not isinstance(contract, Asian):
            step = math.sqrt(variance) * min(
                1 / 8, 0.6 * math.sqrt(min(typical, 9 * periods.min() / expiry))
            )
            inner = (
                0.0
                if contract.fixings is None
                else reach(periods.max()) + abs(math.log(contract.multiplier))
            )
            inner = max(inner, reach(expiry)) if inner and not model.is_constant else inner
        if (
            contract.exercise
        ):  # the free boundary falls between nodes, an error that does not extrapolate
            step /= 1.5
        step = max(min(step, variance / (swing + 1e-300), 0.25), (inner + outer) / _MOST_NODES)
        scale = (inner + outer) / step / (self.nodes / 4) if self.nodes else 1.0
        intensity = getattr(model, "jump_intensity", 0.0)
        drift = min(swing / math.sqrt(variance), 30.0)
        steps = np.maximum(
            (8 + 4 * bool(contract.exercise) + 4 * drift + variance)
            * np.sqrt(periods / expiry)
            / scale,
            3 * intensity * periods,
        )
        jump_reach = 0.0
        if intensity:
            sizes = np.geomspace(1e-3, 30, 100)
            felt = (
                intensity
                * expiry
                * (np.exp(sizes) * model.jump_excess(sizes, 1) + model.jump_excess(sizes, -1))
            )
            jump_reach = float(sizes[min(np.sum(felt > tail), 99)])
        step *= scale
        return Plan(
            step,
            math.ceil(inner / step),
            max(math.ceil(outer / step), 6),
            np.ceil(steps).clip(2).astype(int),
            jump_reach,
        )


def _exercisable(contract: Any, t: float) -> bool:
    exercise = contract.exercise
    return bool(exercise) and (
        t >= exercise.start if exercise.times is None else t in exercise.times
    )


def _intrinsic(contract: Any, model: Any) -> float:
    """What exercise would pay today, or minus infinity if it is not allowed."""
    if not _exercisable(contract, 0.0):
        return -math.inf
    if isinstance(contract, Asian):
        record = contract.past_sum / contract.past_count if contract.past_count else None
    else:
        record = contract.extremum
    return -math.inf if record is None else float(contract.payoff(model.spot, record))


def _solve(
    contracts: Sequence[Any],
    model: Any,
    plan: Plan,
    level: int,
    boundary: list[tuple[float, float]],
) -> Array:
    """Rows of prices, deltas and gammas from one level's grid; `boundary` is filled on the way."""
    contract = contracts[0]
    side = 1 if contract.kind == "asian" else contract.side
    grid = Grid(plan.step / 2**level, plan.inner << level, plan.outer << level, side)
    equation = Equation(model, grid, contract.fixings is None, plan.jump_reach)
    state, dates = state_of(contract, model, grid), _dates(contract).tolist()
    last, values, taken = state.terminal()
    gain, american = state.gain(), bool(contract.exercise) and contract.exercise.times is None
    boundary.clear()
    for start, end, steps in reversed(list(zip(dates, dates[1:], plan.time_steps << level))):
        if end > last:
            continue
        # Bermudan exercise comes after the day's fixing. American exercise may also come before it.
        if not american and _exercisable(contract, end) and state.has_record(taken):
            pays = np.flatnonzero(gain > np.maximum(values[0], 0.0))
            boundary.append((end, grid.x[pays[0]] if pays.size else math.nan))
            values = larger(values[0], gain)[None]
        if taken and state.fixings[taken - 1] == end:
            taken -= 1
            values = state.before_fixing(values, taken)
        early = american and _exercisable(contract, start) and state.has_record(taken)
        if early and state.fixings:
            values = larger(values[0], gain)[None]
        for t, dt, market, implicit in _steps(model, start, end, steps, graded=early):
            values = equation.step(values, dt, market, implicit, gain if early else None)
            if early:
                boundary.append((t, equation.boundary))
    columns = []
    for each in contracts:
        row, ratio = state.start(each)
        at = np.array([1.0 if ratio is None else ratio])
        deflated = np.array([grid.read(values[row], at, order)[0] for order in range(3)])
        if _intrinsic(each, model) > model.spot * deflated[0] and ratio:
            deflated = side * np.array([ratio - contract.multiplier, ratio, ratio])
        columns.append(state.price(each, deflated))
    return np.array(columns).T


def _steps(model: Any, start: float, end: float, count: int, graded: bool) -> list[Any]:
    """Steps back over one period: the time reached, the length, the market, the implicit weight.

    The first two are each replaced by two implicit halves, which damp the kink left by a fixing.
    With early exercise the steps are `graded`, since the boundary moves like the root of the time.
    """
    fractions = np.append([0.0, 0.5, 1.0, 1.5], np.arange(2, count + 1)) / count
    times = end - (end - start) * fractions ** (1 + graded)
    lengths = -np.diff(times)
    if model.is_constant:
        markets = [(model.carry(1.0), model.variance(1.0), model.dividend)] * len(lengths)
    else:
        totals = model.carry(times), model.variance(times), curves.integral(model.dividend, times)
        markets = list(zip(*((-np.diff(total) / lengths).tolist() for total in totals)))
    return list(zip(times[1:].tolist(), lengths.tolist(), markets, [1.0] * 4 + [0.5] * count))
