"""The `statistic_pde` engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, final

import numpy as np

from lbframework import (
    Asian,
    Contract,
    Coverage,
    Lookback,
    PricingEngine,
    Request,
    Result,
    TwoWindow,
)
from lbframework.errors import EffortError
from lbframework.models import (
    JumpDiffusion,
    JumpMeasure,
    LocalVolatility,
    Lognormal,
    Model,
    Regimes,
    StochasticVolatility,
)
from lbframework.models.kinks import KINKED, kinks_of
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel, Refined, refine, richardson
from lbframework.pricing.method import seconds_for

from .jumps import has_small_jumps
from .options import Induction
from .planning import Plan, first_plan
from .variances import bases, settled_basis
from .windows import WindowPlans, window_price

Option = Lookback | Asian | TwoWindow
P = TypeVar("P", Plan, WindowPlans)

# In `Plan.work`. One pass may take so many seconds, unless the request says otherwise.
_WORK_A_SECOND, _USUAL_SECONDS = 1.5e7, 4.0
# In all states and layers. A step holds some forty arrays of this size, which is 400 MB.
_MOST_NODES, _LAST_REFINEMENT = 1.2e6, 8
# Bumps are taken on the grid before the last, if that took more than this work.
_WORK_FOR_BUMPS = 3e6
# The free boundary falls anywhere between nodes, so what extrapolation leaves is erratic, and a
# refinement is credited with what third order would give.
_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=2**-3, least_refinement=3)
_EUROPEAN_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=2**-4, least_refinement=2)
# Exercise is due just where a cap is reached, between nodes. That error is of first order.
_CAPPED_ERRORS = ErrorModel(safety_factor=4.0, min_error_ratio=0.5, least_refinement=3)
# Small jumps leave powers of the cell that are not whole, so part of an extrapolation is wrong.
_SMALL_JUMP_ERRORS = ErrorModel(
    safety_factor=3.0, min_error_ratio=2**-2, extrapolation_share=0.1, least_refinement=3
)
# A barrier falls between nodes too.
_UNEVEN_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=2**-2, least_refinement=3)
_ON_EITHER = "discrete multiplier early_exercise barrier lb:barrier_dates lb:rebate lb:cap"
_TERMS: dict[type[Contract], str] = {
    Lookback: f"floating fixed continuous late_start early_end {_ON_EITHER}",
    Asian: f"asian average_strike lb:weights lb:geometric lb:average_barrier {_ON_EITHER}",
    TwoWindow: "lb:two_window lb:cap",
}
_PARTS = {
    Lognormal: "",
    JumpDiffusion: "",
    LocalVolatility: "jumps",
    Regimes: "",
    StochasticVolatility: "jumps variance_curves",
    JumpMeasure: "",
}


@final
@dataclass(frozen=True)
class Settled:
    """What a price settled on, which a bumped price repeats, and the Greeks that came with it."""

    plan: Plan | WindowPlans
    refinement: int
    greeks: dict[str, float]


@final
class StatisticPDEEngine(PricingEngine[Option, Model, Settled]):
    """Finite differences in the spot for each level of the extremum or the mean, with early
    exercise, barriers and dividends, under jumps, regimes or the modes of a variance."""

    name = "statistic_pde"
    coverage = tuple(
        Coverage(capability, features, contracts=[cls], parts=f"{parts} dividends")
        for capability, parts in _PARTS.items()
        for cls, features in _TERMS.items()
    )

    def _capability(self, contract: Option, model: Model) -> type:
        line = self.line_for(contract, model)
        assert line
        return line.capability

    def objection(self, contract: Option, model: Model) -> str | None:
        base = model.between_dividends
        if has_small_jumps(base) and self._capability(contract, model) is not JumpMeasure:
            return "needs jumps that come one at a time"
        if isinstance(contract, TwoWindow):
            turn = max(contract.in_window.fixings, default=0.0)
            if not contract.windows_in_order or contract.out_window.fixings[-1] == turn:
                return "needs the out-window to come after the in-window"
        elif contract.cap and contract.legs:
            return "takes a cap on a fixed strike as a spread"
        variance = base.narrowest_volatility(contract.expiry) ** 2 * contract.expiry
        return None if variance > 1e-12 else "needs a positive volatility"

    def cost(self, contract: Option, model: Model) -> float:
        """Where any other method applies to a European contract, that is the sharper."""
        work = 400 + 40 * len(contract.events)
        if "early_exercise" in contract.features:
            return work
        return 10 * work + (1e5 if "variance" in model.parts else 0.0)

    def own_greeks(
        self, contract: Option, model: Model, result: Result[Settled]
    ) -> dict[str, float]:
        return dict(result.grid.greeks) if result.grid else {}

    def solve(self, contract: Option, model: Model, request: Request[Settled]) -> Result[Settled]:
        if isinstance(contract, TwoWindow):
            return self._note(contract, model, request)
        return self._option(contract, model, request)

    def _note(self, note: TwoWindow, model: Model, request: Request[Settled]) -> Result[Settled]:
        plans = WindowPlans.of(note, model, self._capability(note, model), self.tolerance)
        if request.grid and isinstance(frozen := request.grid.plan, WindowPlans):
            same_dates = frozen.late.schedule == plans.late.schedule
            plans = frozen if same_dates else plans.on(frozen.basis)
        refined, plans = _refined(partial(window_price, note, model), plans, note, model, request)
        return _result(refined, plans, {})

    def _option(
        self, option: Lookback | Asian, model: Model, request: Request[Settled]
    ) -> Result[Settled]:
        fresh = partial(first_plan, option, model, self._capability(option, model), self.tolerance)
        frozen = request.grid.plan if request.grid else None
        plan = frozen if isinstance(frozen, Plan) else fresh()
        if plan.schedule[0].time != option.schedule_under(model)[0].time:  # theta moves the dates
            later = fresh()
            plan = replace(plan, schedule=later.schedule, shares=later.shares)
        last: list[Induction] = []

        def holding(plan: Plan, refinement: int) -> Array:
            last[:] = [Induction(option, model, plan, refinement)]
            return last[0].run()

        refined, plan = _refined(holding, plan, option, model, request)
        if not frozen:
            refined = replace(refined, error=refined.error + last[0].miss_of_the_record())
        if not option.barrier or option.barrier.knocks_out:
            best = option.held_or_exercised(refined.values, refined.error, model.spot)
            refined = replace(refined, values=best)
        details = {"exercise_region": last[0].region} if option.exercise and not frozen else {}
        return _result(refined, plan, details)


def _convergence(contract: Option, model: Model) -> tuple[tuple[float, ...], ErrorModel]:
    """The powers of the cell that extrapolation removes, and what it is taken to leave."""
    if has_small_jumps(model.between_dividends):  # the drift is taken upwind
        orders: tuple[float, ...] = (1, 2)
    elif isinstance(contract, TwoWindow) or not contract.exercise or contract.exercise.times:
        orders = (2, 3) if "variance" in model.parts else (2, 4)
    else:
        orders = (2, 2.5)
    if not isinstance(contract, TwoWindow) and contract.cap and contract.exercise:
        return orders, _CAPPED_ERRORS
    if kinks_of(model, contract.expiry).positions:
        return orders, KINKED
    if orders[0] == 1:
        return orders, _SMALL_JUMP_ERRORS
    if not isinstance(contract, TwoWindow) and contract.barrier:
        return orders, _UNEVEN_ERRORS
    smooth = isinstance(contract, TwoWindow) and "variance" not in model.parts
    return orders, _EUROPEAN_ERRORS if smooth else _ERRORS


def _refined(
    price: Callable[[P, int], Array],
    plan: P,
    contract: Option,
    model: Model,
    request: Request[Settled],
) -> tuple[Refined, P]:
    """The price on ever finer grids, and the plan with the modes that it settled on."""
    tolerance, work = request.tolerance, _WORK_A_SECOND * seconds_for(request, _USUAL_SECONDS)
    base, more_modes, modes_error = model.between_dividends, 0.0, 0.0
    choices = []
    if isinstance(base, StochasticVolatility) and not request.grid:
        choices = bases(base, contract.expiry, len(contract.events))
        plan = plan.on(choices[0]())
    if plan.work(2) > _WORK_A_SECOND * request.effort:
        raise EffortError("statistic_pde")
    if choices:
        plan, more_modes, modes_error = settled_basis(price, plan, choices, tolerance, work)
    affordable = [
        n
        for n in range(_LAST_REFINEMENT + 1)
        if plan.work(n) <= work and plan.size(n) <= _MOST_NODES
    ]
    orders, errors = _convergence(contract, model)
    refined = refine(
        partial(price, plan),
        max(0.9 * tolerance - modes_error, tolerance / 2),
        max(affordable, default=0) if len(affordable) > 2 else 2,
        extrapolate=partial(richardson, orders=orders),
        errors=errors,
        held=request.grid.refinement if request.grid else None,
    )
    # What the grid's ends cut off, by the reach that it was given.
    ends = min(tolerance, 1e-5 * contract.tolerance_unit(model.spot)) / 20
    values = refined.values + np.pad([more_modes], (0, len(refined.values) - 1))
    return replace(refined, values=values, error=refined.error + modes_error + ends), plan


def _result(
    refined: Refined, plan: Plan | WindowPlans, details: Mapping[str, object]
) -> Result[Settled]:
    value, *found = refined.values.tolist()
    greeks = {k: greek for k, greek in zip(("delta", "gamma", "theta"), found) if greek == greek}
    # A difference of prices on one grid needs fewer digits than a price does.
    for_bumps = max(refined.level - (plan.work(refined.level) > _WORK_FOR_BUMPS), 2)
    return Result(
        value=value,
        error_estimate=refined.error,
        grid=Settled(plan, for_bumps, greeks),
        details=details,
    )
