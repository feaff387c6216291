"""The `monte_carlo` engine."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, final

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
from lbframework.models import Heston, LevyModel, LognormalPair, PathSampler
from lbframework.models.inverted import inverted
from lbframework.numerics import Array
from lbframework.pricing.method import seconds_for
from lbframework.results import STANDARD_ERRORS, RetiredGrid

from .estimator import REPLICATES
from .hedges import can_hedge
from .levels import LEAST_HEDGED_STEPS, Levels, Scheme
from .payoffs import TWO_SIDED_STEPS, key_times, subdivided, watched_sides

# Work is counted in Black-Scholes steps of one path. One price may take so many seconds, unless the
# request says otherwise.
_WORK_A_SECOND, _USUAL_SECONDS = 2.5e7, 24.0
# The share of the extrapolation's correction that may still be bias: all of it is gone at first
# order, and this much is left if the order is only 0.85.
_BIAS_LEFT = 0.25
# A bias that is known to be small is left in, if it takes no more than this share of the tolerance.
_SHARE_FOR_BIAS = 0.3
# Over the step times the pace of the variance: five times the largest in `benchmarks/tuning.py`.
HESTON_BIAS = 0.02
# The standard error always has at least this share of the tolerance.
_SHARE_FOR_NOISE = 0.5
# Paths too rare to be drawn count once they are worth more than so many.
_RARE_PATHS = 30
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

    scheme: Scheme
    parts: Array
    points: tuple[int, ...]
    slopes: tuple[Array, ...]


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
        line, frozen = self.line_for(contract, model), request.grid
        sampler = inverted(model) if line and line.capability is LevyModel else model
        base, keys = sampler.between_dividends, key_times(contract, model)
        assert isinstance(base, PathSampler)
        parts = self._parts(contract, base, keys)
        same_dates = frozen and len(frozen.parts) == len(parts)
        times = subdivided(keys, frozen.parts if frozen and same_dates else parts)
        discount, unit = model.discount(contract.expiry), contract.tolerance_unit(model.spot)
        bias = unit * known_bias(contract, base, times) / STANDARD_ERRORS
        scheme = (
            frozen.scheme
            if frozen
            else self._scheme(contract, base, keys, bias / request.tolerance)
        )
        levels = Levels(contract, model, sampler, times, scheme, self.seed)

        def beside_the_noise() -> float:
            unseen = unit * _unseen(contract, model, levels.paths)
            if scheme is Scheme.PLAIN:
                return unseen + (bias if base.sampling_steps(contract.expiry) else 0.0)
            return unseen + discount * _BIAS_LEFT * abs(levels.correction) / STANDARD_ERRORS

        def for_the_noise() -> float:
            left = max(request.tolerance - beside_the_noise(), _SHARE_FOR_NOISE * request.tolerance)
            return left / discount

        if frozen or self.paths:
            points = frozen.points if frozen else [math.ceil((self.paths or 0) / REPLICATES)]
            for estimator, count in zip(levels.estimators, points):
                estimator.extend(count)
        else:
            work = _WORK_A_SECOND * seconds_for(request, _USUAL_SECONDS)
            levels.run_to(for_the_noise, self.default_tolerance * unit / discount, work)
        held = frozen.slopes if frozen and same_dates else (None, None)
        means, errors, slopes = zip(*(each.estimate(s) for each, s in zip(levels.estimators, held)))
        # Paths that all pay the same show no spread, though the next one might not.
        noise = max(math.hypot(*errors), _rare_payoff(contract, model) / levels.paths)
        return Result(
            value=discount * sum(means),
            error_estimate=discount * noise + beside_the_noise(),
            statistical=True,
            notes=tuple(_notes(contract, base, scheme, len(times) - 1, levels.paths)),
            grid=Sample(scheme, parts, tuple(each.points for each in levels.estimators), slopes),
            details={"paths": levels.paths},
        )

    def _parts(self, contract: Contract, base: PathSampler, keys: Array) -> Array:
        """The steps in each period between the `keys`."""
        least = TWO_SIDED_STEPS if len(watched_sides(contract)) > 1 else 0
        steps = self.steps or max(base.sampling_steps(contract.expiry), least)
        return np.ceil(np.diff(keys) * steps / contract.expiry - 1e-9).clip(1).astype(int)

    def _scheme(self, contract: Contract, base: PathSampler, keys: Array, bias: float) -> Scheme:
        """The `bias` is a share of the tolerance."""
        if not base.sampling_steps(contract.expiry):
            return Scheme.PLAIN
        if self.paths or len(keys) <= LEAST_HEDGED_STEPS or not can_hedge(contract):
            return Scheme.EXTRAPOLATED
        return Scheme.PLAIN if bias <= _SHARE_FOR_BIAS else Scheme.TWO_LEVELS


def known_bias(contract: Contract, base: PathSampler, times: Array) -> float:
    """The most that steps between `times` move the price, as a share of spot; infinite if that is
    not known. It is for Andersen's steps, if they end on the dates of a continuous payoff."""
    smooth = can_hedge(contract) and contract.payoff_jump(base.spot) is None
    if type(base) is not Heston or base.leverage or watched_sides(contract) or not smooth:
        return math.inf
    variance, steps = base.volatility(contract.expiry) ** 2, np.diff(times)
    pace = max(base.heston_xi**2 / variance, base.heston_kappa, 1 / contract.expiry)
    return HESTON_BIAS * math.sqrt(variance * pace) * float(steps @ steps / times[-1])


def _notes(
    contract: Contract, base: PathSampler, scheme: Scheme, steps: int, paths: int
) -> Iterator[str]:
    yield f"{paths:,} paths; the estimate is one standard error"
    if scheme is not Scheme.PLAIN:
        yield (
            f"extrapolated from {steps} and {2 * steps} steps; "
            "the estimate has a share of that correction added"
        )
        steps *= 2
    elif base.sampling_steps(contract.expiry):
        yield f"{steps} steps; the estimate has a share of their greatest bias added"
    if len(watched_sides(contract)) > 1:
        yield f"maximum and minimum drawn independently within each of {steps} steps"
    if base.sampling_note:
        yield base.sampling_note


def _unseen(contract: Contract, model: PathSampler, count: int) -> float:
    """The share of spot that paths too rare to have been drawn may carry.

    It is the part of the forward beyond the furthest of `count` lognormal draws. A sample's own
    spread cannot reveal it. It counts only at very high variance.
    """
    spread = model.volatility(contract.expiry) * math.sqrt(contract.expiry)
    beyond = max(float(ndtr(spread + ndtri(1 / count))) - _RARE_PATHS / count, 0.0)
    growth = model.discount(contract.expiry) * math.exp(model.carry(contract.expiry))
    return growth * spread * max(1.0, spread) * beyond / 2


def _rare_payoff(contract: Contract, model: PathSampler) -> float:
    """Roughly what one path unlike all the others would add to the sum of the payoffs."""
    overshoot, jump = model.overshoot(contract.expiry), contract.payoff_jump(model.spot)
    if jump is None:
        return contract.tolerance_unit(model.spot) * overshoot
    spread = model.volatility(contract.expiry) * math.sqrt(contract.expiry)
    return model.spot * max(spread, overshoot) + jump


Grid = RetiredGrid
