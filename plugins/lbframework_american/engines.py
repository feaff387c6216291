"""The `trinomial` and `exercise_premium` engines."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar, final

import numpy as np

from lbframework import Coverage, Lookback, PricingEngine, Request, Result
from lbframework.exercise_regions import ExerciseRegion
from lbframework.models import Lognormal
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel, Refined, refine, richardson
from lbframework.pricing.greeks import theta_by_the_equation
from lbframework.pricing.method import seconds_for

from .lattice import Plan, roll_back, undeflated
from .premium import Premium, has_one_boundary, rates_of

G = TypeVar("G")

# The finest lattice may take so many seconds, unless the request says otherwise.
_STEPS_A_SECOND, _USUAL_SECONDS = 85_000, 3.5
# Halving the step gains a factor of 4 after extrapolation, but the boundary falls between nodes.
_LATTICE_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.25, least_refinement=5)
# So does the kink of a multiplier or of Bermudan exercise. Set on 400 random contracts.
_LATTICE_ERRORS_WITH_KINKS = ErrorModel(safety_factor=7.0, min_error_ratio=0.25, least_refinement=5)
_DEGREES = (4, 6, 9, 13, 19, 28)
_PREMIUM_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.1, least_refinement=2)
# In standard deviations. Beyond, the lattice needs too many steps and the integral overflows.
_MOST_DRIFT, _FURTHEST_RECORD = 8.0, 40.0


@final
@dataclass(frozen=True)
class Settled(Generic[G]):
    """What a bumped price starts from, and the Greeks that came with the price."""

    start: G
    refinement: int
    greeks: dict[str, float]


class _AmericanEngine(PricingEngine[Lookback, Lognormal, Settled[G]]):
    def objection(self, contract: Lookback, model: Lognormal) -> str | None:
        deviation = math.sqrt(model.variance(contract.expiry))
        if not contract.exercise:
            return "is for early exercise only"
        if deviation < 1e-6 or abs(model.carry(contract.expiry)) > _MOST_DRIFT * deviation:
            return f"needs a carry of less than {_MOST_DRIFT:g} standard deviations"
        record = model.spot if contract.extremum is None else contract.extremum
        if not record or abs(math.log(record / model.spot)) > _FURTHEST_RECORD * deviation:
            return f"needs a record within {_FURTHEST_RECORD:g} standard deviations"
        return None

    def own_greeks(
        self, contract: Lookback, model: Lognormal, result: Result[Settled[G]]
    ) -> dict[str, float]:
        return dict(result.grid.greeks) if result.grid else {}

    def _result(
        self, contract: Lookback, model: Lognormal, refined: Refined, start: G, boundary: Array
    ) -> Result[Settled[G]]:
        error = refined.error + model.spot * min(self.tolerance, 1e-5) / 20
        value, delta, gamma = contract.held_or_exercised(refined.values, error, model.spot).tolist()
        instant = 1e-7 * contract.expiry
        theta = theta_by_the_equation(model, model.variance(instant) / instant, value, delta, gamma)
        exercised = contract.record and contract.is_exercisable(0.0) and gamma == 0
        greeks = {"delta": delta, "gamma": gamma, "theta": 0.0 if exercised else theta}
        deviation = math.sqrt(model.variance(contract.expiry))
        record = contract.record or model.spot
        region = ExerciseRegion.of_ratios(boundary, record, deviation, -contract.side)
        return Result(
            value=value,
            error_estimate=error,
            grid=Settled(start, refined.level, greeks),
            details={"exercise_region": region, "exercise_boundary": boundary},
        )


@final
class TrinomialEngine(_AmericanEngine[Plan]):
    """An explicit lattice in the ratio of extremum to spot, for any schedule and any curves."""

    name = "trinomial"
    coverage = (
        Coverage(
            Lognormal, "floating discrete multiplier early_end early_exercise", contracts=[Lookback]
        ),
        Coverage(Lognormal, "floating continuous multiplier early_exercise", contracts=[Lookback]),
    )
    bump = 0.06

    def cost(self, contract: Lookback, model: Lognormal) -> float:
        return 15 + 0.1 * len(contract.events)

    def solve(
        self, contract: Lookback, model: Lognormal, request: Request[Settled[Plan]]
    ) -> Result[Settled[Plan]]:
        held = request.grid
        plan = held.start if held else Plan.of(contract, model)
        boundary: list[tuple[float, float]] = []
        steps, most = plan.counts.sum(), _STEPS_A_SECOND * seconds_for(request, _USUAL_SECONDS)
        kinked = contract.multiplier != 1 or (contract.exercise and contract.exercise.times)
        # A difference of prices needs fewer digits than a price does.
        skipped = max(held.refinement - 3, 0) if held else 0
        refined = refine(
            lambda level: roll_back(contract, model, plan, 2 ** (level + skipped), boundary),
            0.9 * request.tolerance,
            max(int(math.log2(most / steps)), 5 if steps < most / 10 else 2),
            extrapolate=partial(richardson, orders=(1, 1.5)),
            errors=_LATTICE_ERRORS_WITH_KINKS if kinked else _LATTICE_ERRORS,
            held=2 if held else None,
        )
        return self._result(contract, model, refined, plan, np.reshape(boundary[::-1], (-1, 2)))


@final
class ExercisePremiumEngine(_AmericanEngine[Array]):
    """The integral equation of the exercise boundary, for continuous monitoring and constants."""

    name = "exercise_premium"
    coverage = (
        Coverage(Lognormal, "floating continuous multiplier early_exercise", contracts=[Lookback]),
    )

    def objection(self, contract: Lookback, model: Lognormal) -> str | None:
        if not model.is_constant or (contract.exercise and contract.exercise.times):
            return "needs constants, and American exercise"
        if not has_one_boundary(contract.side, *rates_of(model)):
            return "needs a positive rate for a put, or a positive dividend yield for a call"
        return super().objection(contract, model)

    def cost(self, contract: Lookback, model: Lognormal) -> float:
        return 3.0

    def solve(
        self, contract: Lookback, model: Lognormal, request: Request[Settled[Array]]
    ) -> Result[Settled[Array]]:
        assert contract.exercise and contract.extremum
        premium, held, start = Premium(contract, model), request.grid, contract.exercise.start
        y = contract.side * math.log(contract.extremum / model.spot)
        found = [held.start if held else None]

        def price(level: int) -> Array:
            with np.errstate(all="ignore"):
                distances = premium.solve(_DEGREES[level], found[-1], 0.1 * self.tolerance)
            found.append(distances)
            if not start and y >= premium.limit + distances[-1]:
                return contract.exercised(model.spot)
            return undeflated(premium.value(distances, y), contract.side, model.spot)

        refined = refine(
            price,
            0.9 * request.tolerance,
            len(_DEGREES) - 1,
            errors=_PREMIUM_ERRORS,
            held=held.refinement if held else None,
        )
        distances = found[-1]
        assert distances is not None
        times = contract.expiry - (contract.expiry - start) * np.linspace(1, 0, 41) ** 2
        ratios = np.exp(contract.side * premium.boundary(distances, contract.expiry - times))
        return self._result(contract, model, refined, distances, np.column_stack([times, ratios]))
