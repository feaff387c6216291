"""The `duality` engine."""

from __future__ import annotations

import math
from typing import Any, final

from lbframework import Coverage, Lookback, PricingEngine, Request, Result, checks
from lbframework.models import Lognormal
from lbframework.numerics.refinement import ErrorModel, refine

from .correction import UNEVEN, corrected
from .ladder import GaussRule, SimpsonMidpointRule
from .propositions import Schedule, moments, price

# The paper's advice: recursive integration up to this many dates, and the correction beyond.
_CROSSOVER = 80
# Steps times the width of the grid in standard deviations of a step: about a minute.
_WORK_LIMIT = 5e7
# Two more Gauss nodes in a panel gain about two digits.
_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.001)


@final
class DualityEngine(PricingEngine[Lookback, Lognormal, int]):
    """AitSahlia and Lai's ladder-epoch recursion, for equally spaced fixings.

    step: use the paper's Simpson-midpoint rule with this delta, in place of refined Gauss panels.
    combined: as the paper recommends, use the continuity correction beyond 80 dates.
    """

    name = "duality"
    coverage = (
        Coverage(Lognormal, "floating fixed discrete multiplier early_end", contracts=[Lookback]),
    )
    needs_constants = True

    def __init__(
        self,
        process: Any = None,
        *,
        tolerance: float | None = None,
        step: float | None = None,
        combined: bool = False,
    ) -> None:
        super().__init__(process, tolerance=tolerance)
        self.step = None if step is None else checks.between("step", step, 2e-4, 0.5)
        self.combined = checks.one_of("combined", combined, (True, False))

    @property
    def refines(self) -> bool:
        return self.step is None

    def _corrects(self, contract: Lookback) -> bool:
        return self.combined and len(contract.fixings or ()) > _CROSSOVER and contract.linear

    def objection(self, contract: Lookback, model: Lognormal) -> str | None:
        schedule = Schedule(contract, model.spot)
        if not schedule.is_even:
            return UNEVEN
        mean, deviation = moments(model, contract.side, schedule.spacing)
        width = schedule.count * (deviation + abs(mean) / deviation) + 9 * schedule.count**0.5
        width += 20 * math.sqrt(schedule.lead / schedule.spacing)
        if max(schedule.count, 1000) * width > _WORK_LIMIT and not self._corrects(contract):
            return "would need too fine a grid for so many fixings at this volatility"
        return None

    def cost(self, contract: Lookback, model: Lognormal) -> float:
        return 6 + 0.02 * len(contract.fixings or ()) ** 1.5

    def solve(self, contract: Lookback, model: Lognormal, request: Request) -> Result:
        if self._corrects(contract):
            result = corrected(contract, model, order=2, bumped=request.grid is not None)
            return result.but(notes=(f"more than {_CROSSOVER} dates: {result.notes[0]}",))
        if self.step and request.grid is not None:
            return Result(value=price(contract, model, SimpsonMidpointRule(self.step)))
        refined = refine(
            lambda level: price(contract, model, GaussRule(9 + 2 * level)),
            request.tolerance,
            last_level=4,
            errors=_ERRORS,
            held=request.grid,
        )
        value = refined.values[0]
        error = refined.error + 2e-15 * (100 + len(contract.fixings or ())) * (value + model.spot)
        if self.step:
            value, exact = price(contract, model, SimpsonMidpointRule(self.step)), value
            error += abs(value - exact)
        return Result(value=value, error_estimate=error, grid=refined.level)
