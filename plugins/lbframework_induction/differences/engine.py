"""The `statistic_pde` engine."""

from __future__ import annotations

from typing import final

from lbframework import Asian, Contract, Coverage, Lookback, PayoffLookback, TwoWindow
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
from lbframework.numerics.refinement import ErrorModel

from ..grids.engine import ROUGH_PAYOFF, GridEngine, Option
from ..grids.planning import Outline, has_small_jumps
from ..grids.refining import Convergence
from .planning import DifferencePlan

# The free boundary falls anywhere between nodes, so what extrapolation leaves is erratic, and a
# refinement is credited with what third order would give.
_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=2**-3, least_refinement=3)
_SMOOTH_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=2**-4, least_refinement=3)
# Exercise is due just where a cap is reached, between nodes. That error is of first order.
_CAPPED_ERRORS = ErrorModel(safety_factor=4.0, min_error_ratio=0.5, least_refinement=3)
# Small jumps leave powers of the cell that are not whole, so part of an extrapolation is wrong.
_SMALL_JUMP_ERRORS = ErrorModel(
    safety_factor=3.0, min_error_ratio=2**-2, extrapolation_share=0.1, least_refinement=3
)
# A barrier falls between nodes too.
_BARRIER_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=2**-2, least_refinement=3)
# What `auto` ranks it by.
_COST, _COST_OF_A_DATE, _EUROPEAN, _COST_OF_MODES = 400, 40, 10, 1e5
# An exercise boundary leaves each date like a root, which adds a half power to the error.
_AMERICAN_ORDERS = (2, 2.5)
_ON_EITHER = "discrete multiplier early_exercise barrier lb:barrier_dates lb:rebate lb:cap"
_TERMS: dict[type[Contract], str] = {
    Lookback: f"floating fixed continuous late_start early_end {_ON_EITHER}",
    Asian: f"asian average_strike lb:weights lb:geometric lb:average_barrier {_ON_EITHER}",
    TwoWindow: "lb:two_window lb:cap",
    PayoffLookback: "payoff continuous discrete lb:payoff_fixings",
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
class StatisticPDEEngine(GridEngine):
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
        small_jumps = has_small_jumps(model.between_dividends)
        if small_jumps and self._capability(contract, model) is not JumpMeasure:
            return "needs jumps that come one at a time"
        return super().objection(contract, model)

    def cost(self, contract: Option, model: Model) -> float:
        """Where any other method applies to a European contract, that is the sharper."""
        work = _COST + _COST_OF_A_DATE * len(contract.events)
        if "early_exercise" in contract.features:
            return work
        return _EUROPEAN * work + (_COST_OF_MODES if "variance" in model.parts else 0.0)

    def _plan(
        self, contract: Option, model: Model, outline: Outline, share: float
    ) -> DifferencePlan:
        capability = self._capability(contract, model)
        return DifferencePlan.of(outline, model, capability, share, _is_smooth(contract, model))

    def _convergence(self, contract: Option, model: Model, outlines: list[Outline]) -> Convergence:
        option = contract if isinstance(contract, Lookback | Asian) else None
        exercise, small_jumps = option and option.exercise, has_small_jumps(model.between_dividends)
        orders: tuple[float, ...] = (2, 3) if "variance" in model.parts else (2, 4)
        if _is_smooth(contract, model):  # a second would bring in the coarsest, irregular, grid
            orders = (2,)
        if small_jumps:  # the drift is taken upwind
            orders = 1, 2
        elif exercise and not exercise.times:
            orders = _AMERICAN_ORDERS
        if option and option.cap and exercise:
            return Convergence(orders, _CAPPED_ERRORS)
        if "variance" not in model.parts and kinks_of(model, contract.expiry).positions:
            return Convergence(orders, KINKED)
        if small_jumps:
            return Convergence(orders, _SMALL_JUMP_ERRORS)
        if isinstance(contract, PayoffLookback):
            return Convergence(orders, ROUGH_PAYOFF)
        if option and option.barrier:
            return Convergence(orders, _BARRIER_ERRORS)
        if _is_smooth(contract, model) and "variance" not in model.parts:
            return Convergence(orders, _SMOOTH_ERRORS)
        return Convergence(orders, _ERRORS)


def _is_smooth(contract: Option, model: Model) -> bool:
    if has_small_jumps(model.between_dividends) or isinstance(contract, PayoffLookback):
        return False
    return isinstance(contract, TwoWindow) or not (
        contract.exercise or contract.barrier or contract.cap
    )
