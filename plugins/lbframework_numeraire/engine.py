"""The `numeraire_pde` engine.

Andreasen (1998), The Pricing of Discretely Sampled Asian and Lookback Options: A Change of
Numeraire Approach.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, final

import numpy as np

from lbframework import Asian, Coverage, Lookback, PricingEngine, Request, Result, checks
from lbframework.errors import EffortError
from lbframework.exercise_regions import ExerciseRegion
from lbframework.models import JumpDiffusion, Lognormal
from lbframework.numerics.refinement import ErrorModel, refine, richardson
from lbframework.pricing.method import seconds_for

from .marching import Plan, key_times, march
from .planning import first_plan
from .problems import Dynamics, Option

# Work is nodes times time steps. A level may take so many seconds, unless the request says
# otherwise; more with an exercise boundary, which converges slowly.
_WORK_A_SECOND, _USUAL_SECONDS, _SECONDS_WITH_EXERCISE = 1e8, 1.0, 6.0
# With h**2 and h**3 removed a refinement should gain 2**4. A multiplier's kink between nodes can
# make it gain less on the coarsest grids.
_EUROPEAN = ErrorModel(safety_factor=2.0, min_error_ratio=2**-4, least_refinement=2)
# The free boundary falls anywhere between nodes, so what extrapolation leaves is erratic, and of
# hardly more than second order.
_WITH_EXERCISE = ErrorModel(safety_factor=1.5, min_error_ratio=0.3, least_refinement=2)


@final
class NumerairePDEEngine(PricingEngine[Option, Dynamics, Plan]):
    """Crank-Nicolson on one state variable, with early exercise and jumps.

    nodes: about this many nodes, with time steps in proportion, in place of refining.
    """

    name = "numeraire_pde"
    coverage = tuple(
        Coverage(capability, f"{features} multiplier early_exercise", contracts=[contract])
        for capability in (Lognormal, JumpDiffusion)
        for contract, features in (
            (Lookback, "floating fixed discrete early_end"),
            (Lookback, "floating continuous"),
            (Asian, "asian average_strike discrete lb:weights"),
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

    def objection(self, contract: Option, model: Dynamics) -> str | None:
        if contract.exercise and not contract.floating:
            return (
                "cannot price American or Bermudan exercise with a fixed strike: the one state "
                "variable does not determine what early exercise would pay"
            )
        return None if model.variance(contract.expiry) > 1e-14 else "needs a positive sigma"

    def cost(self, contract: Option, model: Dynamics) -> float:
        return 50 + 10 * len(contract.fixings or ())

    def own_greeks(
        self, contract: Option, model: Dynamics, result: Result[Plan]
    ) -> dict[str, float]:
        return dict(zip(("delta", "gamma"), result.grid.greeks)) if result.grid else {}

    def solve(self, contract: Option, model: Dynamics, request: Request[Plan]) -> Result:
        return self.solve_many([contract], model, request)[0]

    def solve_many(
        self, contracts: Sequence[Option], model: Dynamics, request: Request[Plan]
    ) -> list[Result]:
        first, plan = contracts[0], request.grid
        if plan is None or len(plan.time_steps) != len(key_times(first, model)) - 1:
            plan = first_plan(first, model, self.tolerance, self.nodes)
        boundary: list[tuple[float, float]] = []
        # Each step has a fixed cost worth a thousand nodes.
        weight = 1 + (1 if first.kind in Asian.KINDS else 0) + (1 if first.exercise else 0)
        weight *= 7 if plan.jump_reach else 1
        work = [
            weight * (plan.time_steps.sum() << n) * (1000 + ((plan.inner + plan.outer) << n))
            for n in range(9)
        ]
        usual = _SECONDS_WITH_EXERCISE if first.exercise else _USUAL_SECONDS
        limit = _WORK_A_SECOND * seconds_for(request, usual)
        if work[2] > _WORK_A_SECOND * request.effort:
            raise EffortError(self.name)
        refined = refine(
            lambda level: march(contracts, model, plan, level, boundary),
            0.9 * request.tolerance,
            2 if self.nodes else max(int(np.searchsorted(work, limit)) - 1, 2),
            extrapolate=partial(richardson, orders=(2,) if first.exercise else (2, 3)),
            errors=_WITH_EXERCISE if first.exercise else _EUROPEAN,
            held=request.grid.level if request.grid else None,
        )
        details = {}
        if first.exercise:
            ratios = np.array(boundary[::-1]).reshape(-1, 2)
            deviation = model.volatility(first.expiry) * first.expiry**0.5
            record = first.record or model.spot
            region = ExerciseRegion.of_ratios(ratios, record, deviation, -first.side)
            details = {"exercise_region": region, "exercise_boundary": ratios}
        floor = model.spot * min(self.tolerance, 1e-6) / 20
        errors = np.broadcast_to(refined.error, len(contracts)) + floor
        prices = refined.values.T
        if first.exercise:
            prices = first.held_or_exercised(prices[0], errors[0], model.spot)[None]
        return [
            Result(
                value=value,
                error_estimate=error,
                grid=replace(plan, level=refined.level, greeks=tuple(greeks)),
                details=details,
            )
            for (value, *greeks), error in zip(prices.tolist(), errors.tolist())
        ]
