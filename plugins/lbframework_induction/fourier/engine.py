"""The `fourier_steps` engine."""

from __future__ import annotations

from typing import final

from lbframework import (
    Asian,
    Contract,
    Coverage,
    EarlyExercise,
    Lookback,
    PayoffLookback,
    TwoWindow,
)
from lbframework.models import LevyModel, Model, ModulatedVolatility, Regimes, StochasticVolatility
from lbframework.numerics.refinement import ErrorModel

from ..grids.engine import ROUGH_PAYOFF, GridEngine, Option
from ..grids.planning import Outline, can_jump, is_peaked
from ..grids.plans import Plan
from ..grids.refining import Convergence
from .planning import FourierPlan, exercise_is_seldom_refined, is_a_smooth_mean
from .propagator import MANY_DATES
from .stretching import StretchedPlan

# On many dates, passes gain about a factor of six.
_DENSE_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.15, least_refinement=2)
# They gain less, and erratically, where two kinks or jumps meet or the price itself can jump.
_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.35, least_refinement=2)
_AMERICAN_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.25, least_refinement=2)
_SELDOM_REFINED_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.5, least_refinement=2)
# Exercise on dates falls short of American exercise by these powers of the time between them.
_AMERICAN_ORDERS = (1, 1.5)
# With fewer dates, American exercise under a diffusion is given a cost above that of differences.
_COST, _FEW_DATES, _AFTER_DIFFERENCES = 100, 40, 2500
_ON_EITHER = "discrete multiplier early_exercise lb:barrier_dates lb:rebate lb:cap"
_TERMS: dict[type[Contract], str] = {
    Lookback: f"floating fixed early_end {_ON_EITHER}",
    Asian: f"asian average_strike lb:weights lb:geometric lb:average_barrier {_ON_EITHER}",
    TwoWindow: "lb:two_window lb:cap",
    PayoffLookback: "payoff discrete lb:payoff_fixings",
}
_PARTS = {LevyModel: "", Regimes: "", StochasticVolatility: "jumps variance_curves"}


@final
class FourierStepsEngine(GridEngine):
    """Exact steps from date to date for each level of the extremum or the mean, under Lévy models,
    regimes or the modes of a variance."""

    name = "fourier_steps"
    coverage = tuple(
        Coverage(capability, features, contracts=[cls], parts=f"{parts} dividends")
        for capability, parts in _PARTS.items()
        for cls, features in _TERMS.items()
    )

    def objection(self, contract: Option, model: Model) -> str | None:
        base = model.between_dividends
        if not base.is_homogeneous:
            return "needs returns that do not depend on the price"
        if (
            isinstance(base, ModulatedVolatility)
            and "jumps" in base.parts
            and not base.has_finite_jumps
        ):
            return "needs jumps that come one at a time, to add them to a variance"
        if _is_american(contract) and isinstance(contract, Lookback | Asian) and contract.cap:
            return "needs dates for exercise, if there is a cap"
        return super().objection(contract, model)

    def cost(self, contract: Option, model: Model) -> float:
        """With American exercise and few dates under a diffusion, finite differences do better."""
        dates = len(contract.events)
        if _is_american(contract) and dates < _FEW_DATES and not is_peaked(model.between_dividends):
            return _AFTER_DIFFERENCES
        return _COST + dates

    def _plan(self, contract: Option, model: Model, outline: Outline, share: float) -> Plan:
        """A stretched axis has no room for the kink of exercise, which moves."""
        stretched = None if _exercise(contract) else StretchedPlan.of(outline, model, share)
        return stretched or FourierPlan.of(outline, model, share)

    def _convergence(self, contract: Option, model: Model, outlines: list[Outline]) -> Convergence:
        if isinstance(contract, PayoffLookback):
            return Convergence((), ROUGH_PAYOFF)
        if _is_american(contract):
            if exercise_is_seldom_refined(outlines[0]):
                return Convergence((), _SELDOM_REFINED_ERRORS)
            # Often exercise pays only just before or after a fixing, and more dates add nothing.
            return Convergence(_AMERICAN_ORDERS, _AMERICAN_ERRORS, may_vanish=True)
        if is_a_smooth_mean(outlines[-1], model.between_dividends):
            return Convergence((), _ERRORS)
        is_dense = all(len(x.schedule) > MANY_DATES for x in outlines) and not can_jump(model)
        return Convergence((), _DENSE_ERRORS if is_dense else _ERRORS)


def _exercise(contract: Option) -> EarlyExercise | None:
    return contract.exercise if isinstance(contract, Lookback | Asian) else None


def _is_american(contract: Option) -> bool:
    exercise = _exercise(contract)
    return exercise is not None and exercise.times is None
