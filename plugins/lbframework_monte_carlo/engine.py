"""The `monte_carlo` engine."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, cast, final

import numpy as np
from scipy.special import ndtr, ndtri

from lbframework import (
    Asian,
    Contract,
    Coverage,
    Lookback,
    PayoffLookback,
    PricingEngine,
    Request,
    Result,
    checks,
)
from lbframework.models import LevyModel, LognormalPair, PathSampler
from lbframework.models.inverted import inverted
from lbframework.numerics import Array
from lbframework.numerics.sampling import Draws
from lbframework.results import STANDARD_ERRORS, RetiredGrid

from .estimator import REPLICATES, Estimator
from .payoffs import TWO_SIDED_STEPS, key_times, payoffs, subdivided, watched_sides

# Work is counted in Black-Scholes steps of one path. The limit is about half a minute.
_WORK_LIMIT, _WORK_A_SECOND = 6e8, 2.5e7
_OVERHEAD = 10
_CONTROLS = 12
# The share of the extrapolation's correction that may still be bias: all of it is gone at first
# order, and this much is left if the order is only 0.85.
_BIAS_LEFT = 0.25
_TERMS: tuple[tuple[list[type[Contract]], str], ...] = (
    ([Lookback], "floating fixed continuous discrete multiplier late_start early_end barrier"),
    ([Asian], "asian average_strike discrete multiplier lb:weights"),
    ([PayoffLookback], "payoff continuous"),
    ([], "lb:statistics"),
)


@final
@dataclass(frozen=True)
class Sample:
    """What a bumped price must reuse, so that it has the same random numbers."""

    points: int
    parts: Array
    slopes: Array


@final
class MonteCarloEngine(PricingEngine[Contract, PathSampler, Sample]):
    """Simulation, the independent check. Its error estimate is one standard error.

    paths: a fixed number of paths, in place of running to the tolerance.
    steps: the number of time steps, for a model that cannot be sampled exactly.
    seed: the same seed gives the same price.
    """

    name = "monte_carlo"
    coverage = (
        *(
            Coverage(capability, features, contracts=contracts, parts="dividends")
            for capability in (PathSampler, LevyModel)
            for contracts, features in _TERMS
        ),
        Coverage(LognormalPair, "two_asset continuous", contracts=[PayoffLookback]),
    )
    default_tolerance = 2e-4
    bump = 0.15

    def __init__(
        self,
        process: Any = None,
        *,
        tolerance: float | None = None,
        paths: int | None = None,
        steps: int | None = None,
        seed: int = 42,
    ) -> None:
        super().__init__(process, tolerance=tolerance)
        self.paths = (
            None if paths is None else checks.whole("paths", paths, 32 * REPLICATES, 10**10)
        )
        self.steps = None if steps is None else checks.whole("steps", steps, 1, checks.MAX_FIXINGS)
        checks.whole("seed", seed)
        self.seed = int(seed)

    @property
    def refines(self) -> bool:
        return self.paths is None

    def objection(self, contract: Contract, model: PathSampler) -> str | None:
        assets = max(statistic.assets for statistic in contract.statistics)
        return None if assets <= len(model.spots) else f"needs a model of {assets} assets"

    def cost(self, contract: Contract, model: PathSampler) -> float:
        return 1e7  # the last resort, however loose the tolerance: its error is only probable

    def solve(
        self, contract: Contract, model: PathSampler, request: Request[Sample]
    ) -> Result[Sample]:
        expiry, sides = contract.expiry, watched_sides(contract)
        unit = contract.tolerance_unit(model.spot)
        line = self.line_for(contract, model)
        sampler = inverted(model) if line and line.capability is LevyModel else model
        base = cast(PathSampler, sampler.between_dividends)
        biased = base.sampling_steps(expiry) > 0
        steps = self.steps or max(base.sampling_steps(expiry), TWO_SIDED_STEPS * (len(sides) > 1))
        keys = key_times(contract, model)
        parts = np.ceil(np.diff(keys) * steps / expiry - 1e-9).clip(1).astype(int)
        held = request.grid if request.grid and len(request.grid.parts) == len(parts) else None
        coarse = subdivided(keys, held.parts if held else parts)
        times = subdivided(coarse, np.full(len(coarse) - 1, 2)) if biased else coarse
        watched = keys[np.unique(np.linspace(1, len(keys) - 1, _CONTROLS).round().astype(int))]

        def run(grid: Array, draws: Draws) -> Array:
            paths = sampler.sample(grid, draws, sides)
            returns = paths.returns if paths.reinvested is None else paths.reinvested
            controls = np.expm1(
                returns[np.searchsorted(grid, watched) - 1] - base.carry(watched)[:, None]
            )
            return np.vstack([payoffs(contract, model, grid, paths), controls])

        corrections = [0.0]

        def sample(draws: Draws) -> Array:
            fine = run(times, draws)
            if not biased:
                return fine
            correction = fine - run(coarse, draws.coarsened())
            corrections.append(correction[0].sum())
            return fine + correction

        estimator = Estimator(sample, len(times), self.seed, record=biased)
        discount = model.discount(expiry)
        if request.grid or self.paths:
            estimator.extend(
                request.grid.points if request.grid else -(-(self.paths or 0) // REPLICATES)
            )
        else:
            path = len(times) * base.sampling_cost(expiry / len(times)) * (1 + len(sides))
            cost = REPLICATES * (_OVERHEAD + path)
            usual = self.default_tolerance * unit / discount
            limit = min(_WORK_LIMIT, _WORK_A_SECOND * request.effort)
            _run_to(estimator, request.tolerance / discount, usual, limit / cost)
        mean, error, slopes = estimator.estimate(held.slopes if held else None)
        count = estimator.points * REPLICATES
        notes = [f"{count:,} paths; the estimate is one standard error"]
        if biased:
            notes.append(
                f"extrapolated from {len(coarse) - 1} and {len(times) - 1} steps; "
                "the estimate has a share of that correction added"
            )
        if len(sides) > 1:
            notes.append(
                f"maximum and minimum drawn independently within each of {len(times) - 1} steps"
            )
        if base.sampling_note:
            notes.append(base.sampling_note)
        # Paths that all pay the same show no spread, though the next one might not.
        least = _rare_payoff(contract, model) / count
        error = discount * max(error, least) + unit * _unseen(contract, model, count)
        error += discount * _BIAS_LEFT * abs(sum(corrections)) / count / STANDARD_ERRORS
        return Result(
            value=discount * mean,
            error_estimate=error,
            statistical=True,
            notes=tuple(notes),
            grid=Sample(estimator.points, parts, slopes),
            details={"paths": count},
        )


def _run_to(estimator: Estimator, tolerance: float, usual: float, most: float) -> None:
    """Double the paths until the error is met. A hopeless run ends at the `usual` error."""
    estimator.extend(256 if most > 256 else 64)
    while (error := estimator.estimate()[1]) > tolerance and 2 * estimator.points <= most:
        # Sobol points bring the error down like n**(-2/3) at best on these payoffs.
        if error <= usual and estimator.points * (error / tolerance) ** 1.5 > most:
            return
        estimator.extend(2 * estimator.points)


def _unseen(contract: Contract, model: PathSampler, count: int) -> float:
    """The share of spot that paths too rare to have been drawn may carry.

    It is the part of the forward beyond the furthest of `count` lognormal draws. A sample's own
    spread cannot reveal it. It counts once it is worth more than 30 paths: at very high variance.
    """
    spread = model.volatility(contract.expiry) * math.sqrt(contract.expiry)
    beyond = max(float(ndtr(spread + ndtri(1 / count))) - 30 / count, 0.0)
    growth = model.discount(contract.expiry) * math.exp(model.carry(contract.expiry))
    return 0.5 * growth * spread * max(1.0, spread) * beyond


def _rare_payoff(contract: Contract, model: PathSampler) -> float:
    """Roughly what one path unlike all the others would add to the sum of the payoffs."""
    overshoot, jump = model.overshoot(contract.expiry), contract.payoff_jump(model.spot)
    if jump is None:
        return contract.tolerance_unit(model.spot) * overshoot
    spread = model.volatility(contract.expiry) * math.sqrt(contract.expiry)
    return model.spot * max(spread, overshoot) + jump


Grid = RetiredGrid
