"""The `statistic_pde` engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import cast, final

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
from lbframework.contracts.features import TWO_WINDOW
from lbframework.errors import EffortError
from lbframework.models import JumpDiffusion, LocalVolatility, Lognormal, Model, Regimes
from lbframework.models.kinks import KINKED, kinks_of
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel, Refined, refine, richardson

from .induction import Induction
from .planning import Plan, first_plan
from .windows import WindowPlans, window_price

Option = Lookback | Asian | TwoWindow

# In `Plan.work`, for one pass: some four seconds.
_WORK_LIMIT, _WORK_A_SECOND = 6e7, 1.5e7
# The free boundary falls anywhere between nodes, so what extrapolation leaves is erratic, and a
# refinement is credited with what third order would give.
_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=2**-3, least_refinement=3)
_EUROPEAN_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=2**-4, least_refinement=2)
# Exercise is due just where a cap is reached, between nodes. That error is of first order.
_CAPPED_ERRORS = ErrorModel(safety_factor=4.0, min_error_ratio=0.5, least_refinement=3)
_ON_EITHER = "discrete multiplier early_exercise lb:cap"
_TERMS: dict[type[Contract], str] = {
    Lookback: f"floating fixed continuous late_start early_end {_ON_EITHER}",
    Asian: f"asian average_strike lb:weights lb:geometric {_ON_EITHER}",
    TwoWindow: "lb:two_window lb:cap",
}
_PARTS = {Lognormal: "", JumpDiffusion: "", LocalVolatility: "jumps", Regimes: ""}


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
    exercise, dividends, jumps and regimes."""

    name = "statistic_pde"
    coverage = tuple(
        Coverage(capability, features, contracts=[cls], parts=f"{parts} dividends")
        for capability, parts in _PARTS.items()
        for cls, features in _TERMS.items()
    )

    def objection(self, contract: Option, model: Model) -> str | None:
        base = model.between_dividends
        if "jumps" in base.parts and not base.has_finite_jumps:
            return "needs jumps that come one at a time"
        if TWO_WINDOW in contract.features:
            windows = cast(TwoWindow, contract)
            turn = max(windows.in_window.fixings, default=0.0)
            if not windows.windows_in_order or windows.out_window.fixings[-1] == turn:
                return "needs the out-window to come after the in-window"
        elif contract.cap and contract.legs:
            return "takes a cap on a fixed strike as a spread"
        variance = base.narrowest_volatility(contract.expiry) ** 2 * contract.expiry
        return None if variance > 1e-12 else "needs a positive volatility"

    def cost(self, contract: Option, model: Model) -> float:
        return (400 + 40 * len(contract.events)) * (
            1 if "early_exercise" in contract.features else 10
        )

    def own_greeks(
        self, contract: Option, model: Model, result: Result[Settled]
    ) -> dict[str, float]:
        return dict(result.grid.greeks) if result.grid else {}

    def solve(self, contract: Option, model: Model, request: Request[Settled]) -> Result[Settled]:
        line, held = self.line_for(contract, model), request.grid
        assert line
        settings = model, line.capability
        kinked = KINKED if not request.grid and kinks_of(model, contract.expiry).positions else None
        if TWO_WINDOW in contract.features:
            windows = cast(TwoWindow, contract)
            plans = WindowPlans.of(windows, *settings, self.tolerance)
            if held and cast(WindowPlans, held.plan).late.schedule == plans.late.schedule:
                plans = cast(WindowPlans, held.plan)
            price = partial(window_price, windows, *settings, plans)
            refined = self._refined(
                price,
                plans,
                kinked or _EUROPEAN_ERRORS,
                request,
                windows.tolerance_unit(model.spot),
            )
            return _result(refined, plans, {})

        option = cast(Lookback | Asian, contract)
        plan = cast(Plan, held.plan) if held else first_plan(option, *settings, self.tolerance)
        if plan.schedule[0].time != option.schedule_under(model)[0].time:  # theta moves the dates
            later = first_plan(option, *settings, self.tolerance)
            plan = replace(plan, schedule=later.schedule, shares=later.shares)
        passes: list[Induction] = []

        def hold(refinement: int) -> Array:
            passes[:] = [Induction(option, *settings, plan, refinement)]
            return passes[0].run()

        errors = _CAPPED_ERRORS if option.cap else kinked or _ERRORS
        refined = self._refined(hold, plan, errors, request, model.spot)
        if not held:
            refined = replace(refined, error=refined.error + passes[0].miss_of_the_record())
        best = option.held_or_exercised(refined.values, refined.error, model.spot)
        details = {"exercise_region": passes[0].region} if option.exercise and not held else {}
        return _result(replace(refined, values=best), plan, details)

    def _refined(
        self,
        price: Callable[[int], Array],
        plan: Plan | WindowPlans,
        errors: ErrorModel,
        request: Request[Settled],
        unit: float,
    ) -> Refined:
        """`unit` is the size of the prices: the spot, or 1 for a ratio."""
        tolerance, limit = request.tolerance, min(_WORK_LIMIT, _WORK_A_SECOND * request.effort)
        if plan.work(2) > _WORK_A_SECOND * request.effort:
            raise EffortError(self.name)
        refined = refine(
            price,
            0.9 * tolerance,
            max(sum(plan.work(n) <= limit for n in range(9)) - 1, 2),
            extrapolate=partial(richardson, orders=(2, 2.5) if plan.graded else (2, 4)),
            errors=errors,
            held=request.grid.refinement if request.grid else None,
        )
        return replace(refined, error=refined.error + min(tolerance, 1e-5 * unit) / 20)


def _result(
    refined: Refined, plan: Plan | WindowPlans, details: Mapping[str, object]
) -> Result[Settled]:
    value, *found = refined.values.tolist()
    greeks = {k: greek for k, greek in zip(("delta", "gamma", "theta"), found) if greek == greek}
    # A difference of prices on one grid needs fewer digits than a price does.
    for_bumps = max(refined.level - (plan.work(refined.level) > _WORK_LIMIT / 20), 2)
    return Result(
        value=value,
        error_estimate=refined.error,
        grid=Settled(plan, for_bumps, greeks),
        details=details,
    )
