"""The `statistic_pde` engine."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import final

from lbframework import Asian, Contract, Coverage, Lookback, PricingEngine, Request, Result
from lbframework.models import JumpDiffusion, LocalVolatility, Lognormal, Model, Regimes
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel, refine, richardson

from .induction import Induction
from .planning import Plan, first_plan

# In `Plan.work`, for one pass: some five seconds.
_WORK_LIMIT = 6e7
# The free boundary falls anywhere between nodes, so what extrapolation leaves is erratic, and a
# refinement is credited with what third order would give.
_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=2**-3, least_refinement=3)
_TERMS: dict[type[Contract], str] = {
    Lookback: "floating fixed continuous discrete multiplier late_start early_end early_exercise",
    Asian: "asian average_strike discrete multiplier early_exercise lb:weights",
}
_PARTS = {Lognormal: "", JumpDiffusion: "", LocalVolatility: "jumps", Regimes: ""}


@final
@dataclass(frozen=True)
class Settled:
    """What a price settled on, which a bumped price repeats, and the Greeks that came with it."""

    plan: Plan
    refinement: int
    greeks: dict[str, float]


@final
class StatisticPDEEngine(PricingEngine[Lookback | Asian, Model, Settled]):
    """Finite differences in the spot for each level of the extremum or the mean, with early
    exercise, dividends, jumps and regimes."""

    name = "statistic_pde"
    coverage = tuple(
        Coverage(capability, features, contracts=[cls], parts=f"{parts} dividends")
        for capability, parts in _PARTS.items()
        for cls, features in _TERMS.items()
    )

    def objection(self, contract: Lookback | Asian, model: Model) -> str | None:
        base = model.between_dividends
        if "jumps" in base.parts and not base.has_finite_jumps:
            return "needs jumps that come one at a time"
        variance = base.narrowest_volatility(contract.expiry) ** 2 * contract.expiry
        return None if variance > 1e-12 else "needs a positive volatility"

    def cost(self, contract: Lookback | Asian, model: Model) -> float:
        return (400 + 40 * len(contract.events)) * (1 if contract.exercise else 10)

    def own_greeks(
        self, contract: Lookback | Asian, model: Model, result: Result[Settled]
    ) -> dict[str, float]:
        return dict(result.grid.greeks) if result.grid else {}

    def solve(
        self, contract: Lookback | Asian, model: Model, request: Request[Settled]
    ) -> Result[Settled]:
        line, held = self.line_for(contract, model), request.grid
        assert line
        plan = held.plan if held else first_plan(contract, model, line.capability, self.tolerance)
        passes: list[Induction] = []

        def price(refinement: int) -> Array:
            passes[:] = [Induction(contract, model, line.capability, plan, refinement)]
            return passes[0].run()

        refined = refine(
            price,
            0.9 * request.tolerance,
            max(sum(plan.work(n) <= _WORK_LIMIT for n in range(9)) - 1, 2),
            extrapolate=partial(richardson, orders=(2, 2.5) if plan.graded else (2, 4)),
            errors=_ERRORS,
            held=held.refinement if held else None,
        )
        error = refined.error + model.spot * min(self.tolerance, 1e-5) / 20
        value, *greeks = contract.held_or_exercised(refined.values, error, model.spot).tolist()
        # A difference of prices on one grid needs fewer digits than a price does.
        for_bumps = refined.level - (plan.work(refined.level) > _WORK_LIMIT / 20)
        grid = Settled(plan, max(for_bumps, 2), dict(zip(("delta", "gamma", "theta"), greeks)))
        details = {"exercise_region": passes[0].region} if contract.exercise and not held else {}
        return Result(value=value, error_estimate=error, grid=grid, details=details)
