"""The `spectral_element` engine."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast, final

import numpy as np

from lbframework import Asian, Coverage, Lookback, PricingEngine, Request, Result, UnsupportedError
from lbframework.errors import EffortError
from lbframework.models import LevyModel, LocalVolatility, Model
from lbframework.models.kinks import KINKED
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel, refine
from lbframework.pricing.greeks import beyond_a_method, theta_by_the_equation
from lbframework.pricing.method import seconds_for

from .averages import average_problems
from .clock import Clock
from .jumping import march_with_jumps, seconds_with_jumps, unresolved
from .lookbacks import lookback_problems
from .marching import Pass, march, read_variances
from .problems import Problem
from .resolution import Resolution
from .scales import Scales

# Each pass aims at this many more digits than the last. The first starts short of the tolerance,
# so that the second is within it and the third can confirm that.
_DIGITS_PER_LEVEL = 1.0
_HEAD_START = 0.5
_MOST_DIGITS = 13.0
_DIGITS_FOR_BUMPS = 4.3
# Each pass after the third is this much finer again.
_BOOST, _LAST_LEVEL = 1.35, 7
# The most for one price, unless the request says otherwise. A level takes about thrice the last.
_USUAL_SECONDS, _GROWTH = 20.0, 3.0
_LEAST_DIGITS = 2.5
# In standard deviations. Beyond it the elements and the steps both multiply.
_MOST_DRIFT = 12.0
_LEAST_VARIANCE = 1e-12
# Delta and gamma divide by today's variance. Below this share of the mean, as within a settlement
# lag, they are left to bumps.
_LEAST_SHARE_TODAY = 1e-3
# In deviations. Under pure jumps the price need not fall to 0 at a barrier, as the elements' do.
_NEAREST_BARRIER = 0.05
# Each costs some ten milliseconds.
_MOST_DATES_WITH_JUMPS = 530
_ON_EITHER = "discrete multiplier barrier lb:barrier_dates lb:cap"
# Each pass aims at a tenth of the last one's error, and is credited with no more.
_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=0.1, least_refinement=2)
# Without a diffusion to smooth it, a jump of the values is resolved only algebraically.
_ERRORS_OF_PURE_JUMPS = ErrorModel(safety_factor=3.0, min_error_ratio=0.4, least_refinement=2)


@final
@dataclass(frozen=True)
class Settled:
    """What a price settled on, which a bumped price repeats, and the Greeks that came with it."""

    scales: Scales
    clock: Clock
    resolution: Resolution
    greeks: dict[str, float] = field(default_factory=dict)
    jump_gain: float = 0.0
    """What jumps add to the price's rate of change today."""


@final
class SpectralElementEngine(PricingEngine[Lookback | Asian, Model, Settled]):
    """The backward equation of a local volatility or a Lévy model on spectral elements, with a
    column for each level of an extremum or each frequency of an average."""

    name = "spectral_element"
    coverage = tuple(
        Coverage(capability, f"{features} {_ON_EITHER}", contracts=[cls], parts="dividends")
        for capability in (LocalVolatility, LevyModel)
        for cls, features in (
            (Lookback, "floating fixed continuous late_start early_end"),
            (Asian, "asian average_strike lb:weights lb:average_barrier"),
        )
    )

    def _jumps(self, contract: Lookback | Asian, model: Model) -> bool:
        line = self.line_for(contract, model)
        return bool(line and line.capability is LevyModel)

    def objection(self, contract: Lookback | Asian, model: Model) -> str | None:
        base, horizon = model.between_dividends, _horizon(contract)
        if self._jumps(contract, model):
            if len(contract.events) > _MOST_DATES_WITH_JUMPS:
                return f"takes at most {_MOST_DATES_WITH_JUMPS} dates when the price jumps"
            plain = not (contract.barrier or contract.cap or model.dated_dividends)
            if plain and not cast(LevyModel, base).variance(horizon):
                return "converges slowly without a diffusion, and leaves plain contracts to others"
            # The elements are 0 where a path is killed. So is the price, unless it drifts away.
            drift = (
                0.0
                if cast(LevyModel, base).variance(horizon)
                else cast(LevyModel, base).bare_drift()
            )
            if any(side * drift < 0 for each in contract.statistics for side in each.watched_sides):
                return "needs a diffusion, to watch a level from which the price drifts away"
            barrier, spread = contract.barrier, base.volatility(horizon) * math.sqrt(horizon)
            if barrier and barrier.times is None and not cast(LevyModel, base).variance(horizon):
                if abs(math.log(barrier.level / model.spot)) < _NEAREST_BARRIER * spread:
                    return "needs a diffusion, when the spot is so near the barrier"
        if base.varies_between_knots:  # it would take a reading of every day, which `solve` makes
            return "needs jumps that do not change" if self._jumps(contract, model) else None
        return _objection(base.volatility(horizon) ** 2 * horizon, base.carry(horizon))

    def cost(self, contract: Lookback | Asian, model: Model) -> float:
        steps = len(contract.events)
        if self._jumps(contract, model):
            return (200 if contract.sees_only_its_events else 3000) + 10 * steps
        return 10 + steps * (0.05 if model.is_constant else 0.4)

    def own_greeks(
        self, contract: Lookback | Asian, model: Model, result: Result[Settled]
    ) -> dict[str, float]:
        """Theta follows from the equation, with the rates and the variance of this instant."""
        assert result.grid
        greeks, spot = result.grid.greeks, model.spot
        base: Any = model.between_dividends
        instant = 1e-7 * contract.expiry
        if self._jumps(contract, model):
            variance = base.variance(instant) / instant
        else:
            variance = base.local_variance(0.0, instant, np.array([spot]))[0]
        clock = result.grid.clock
        if clock.diffuses and variance * clock.times[-1] < _LEAST_SHARE_TODAY * clock.total:
            return {}
        known = result.value / contract.notional, greeks["delta"], greeks["gamma"]
        return greeks | {
            "theta": theta_by_the_equation(base, variance, *known) - result.grid.jump_gain
        }

    def solve(self, contract: Lookback | Asian, model: Model, request: Request[Settled]) -> Result:
        discount, horizon = model.discount(contract.expiry), _horizon(contract)
        held, jumps = request.grid, self._jumps(contract, model)
        base: Any = model.between_dividends
        run = partial(_run_with_jumps if jumps else _run, base)
        clock = held.clock if held else None
        if clock is None or clock.times[-1] != horizon:  # theta moves it
            clock = Clock.with_jumps(base, horizon) if jumps else Clock.of(base, horizon)
        if held:
            passes = _passes(contract, model, replace(held, clock=clock))
            return Result(value=discount * run([passes])[0][0])

        if reason := _objection(clock.total, base.carry(horizon)):
            raise UnsupportedError(f"{self.name} {reason}")
        size = discount * (
            model.spot * math.sqrt(clock.total) + (contract.payoff_jump(model.spot) or 0.0)
        )
        first = max(math.log10(size / request.tolerance), 3.0) - _HEAD_START
        first = min(first, _MOST_DIGITS - 2 * _DIGITS_PER_LEVEL)
        if jumps:
            scales = Scales.with_jumps(base, horizon, clock.total)
        else:
            scales = Scales.of(base, horizon, clock.total, Resolution(first + 3).deviations + 0.3)
        scales = scales.paying(model.dated_dividends.until(horizon), model.spot)

        def seconds(passes: list[Pass]) -> float:
            return sum(
                seconds_with_jumps(p, base) + p.of_dividends if jumps else p.seconds for p in passes
            )

        # If the first three passes would take too long, they aim lower.
        effort = seconds_for(request, _USUAL_SECONDS)
        while True:
            grids = [Settled(scales, clock, _resolution(first, n)) for n in range(_LAST_LEVEL + 1)]
            third = _passes(contract, model, grids[2])
            spare = effort / (seconds(third) * _GROWTH / (_GROWTH - 1))
            if spare >= 1 or first <= _LEAST_DIGITS:
                break
            first = max(first + min(math.log(spare, _GROWTH), -0.3), _LEAST_DIGITS)
        if spare * _GROWTH < 1 and request.effort < math.inf:
            raise EffortError(self.name)
        results = run([*(_passes(contract, model, grid) for grid in grids[:2]), third])
        spent = effort / spare

        def price(level: int) -> Array | None:
            nonlocal spent
            if level == len(results):
                passes = _passes(contract, model, grids[level])
                if (spent := spent + seconds(passes)) > effort:
                    return None
                results.extend(run([passes]))
            return discount * results[level]

        errors = _ERRORS if clock.diffuses else _ERRORS_OF_PURE_JUMPS
        refined = refine(
            price,
            0.9 * request.tolerance,
            _LAST_LEVEL,
            errors=errors if scales.kinks.complete else KINKED,
            left_out=lambda level: discount * results[level][3],
        )
        resolution = grids[refined.level].resolution
        # What no two passes differ in: steps between close dates, and rounding.
        floor = (
            min(2 * size * resolution.aim, 0.1 * max(request.tolerance, refined.error))
            + model.spot * 1e-11
        )
        if jumps:
            floor += discount * max(
                unresolved(each, base) for each in _passes(contract, model, grids[refined.level])
            )
        # A difference of prices on one grid needs fewer digits than a price does. But the mesh
        # follows the spot and the dates, and is then not quite one grid.
        for_bumps = resolution
        if beyond_a_method(contract, model).isdisjoint(("gamma", "theta")):
            for_bumps = replace(resolution, digits=max(resolution.digits - 1.5, _DIGITS_FOR_BUMPS))
        greeks = dict(zip(("delta", "gamma"), refined.values[1:].tolist()))
        return Result(
            value=refined.values[0],
            error_estimate=refined.error + floor,
            grid=Settled(scales, clock, for_bumps, greeks, float(refined.values[4:].sum())),
        )


def _resolution(first: float, level: int) -> Resolution:
    """Three passes should do. Any more are for features of the model, and gain fewer digits."""
    extra = max(level - 2, 0)
    digits = first + _DIGITS_PER_LEVEL * (level - extra / 2)
    return Resolution(min(digits, _MOST_DIGITS), _BOOST**extra)


def _horizon(contract: Lookback | Asian) -> float:
    """The last time at which the price matters."""
    if contract.floating:
        return contract.expiry
    return max(t for t in contract.events[1:] if t <= contract.expiry)


def _objection(variance: float, carry: float) -> str | None:
    if variance < _LEAST_VARIANCE:
        return "needs a positive volatility"
    if abs(carry) > _MOST_DRIFT * math.sqrt(variance):
        return f"needs a carry of less than {_MOST_DRIFT:g} standard deviations"
    return None


def _passes(contract: Lookback | Asian, model: Model, grid: Settled) -> list[Pass]:
    build: Callable[..., list[Problem]] = lookback_problems
    if contract.kind in Asian.KINDS:
        build = average_problems
    settings = model, grid.scales, grid.clock, grid.resolution
    problems = build(contract, *settings)
    if contract.barrier and not contract.barrier.knocks_out:  # it is plain less knock-out
        problems = [*build(replace(contract, barrier=None), *settings), *(-p for p in problems)]
    return [
        Pass.of(problem, grid.resolution, grid.clock, grid.scales.drift) for problem in problems
    ]


def _run(model: LocalVolatility, levels: Sequence[list[Pass]]) -> list[Array]:
    """For each level, the mean payoff and its two derivatives."""
    variances = iter(read_variances(model, [each for passes in levels for each in passes]))
    return [
        np.sum([march(each, next(variances), model) for each in passes], axis=0)
        for passes in levels
    ]


def _run_with_jumps(model: LevyModel, levels: Sequence[list[Pass]]) -> list[Array]:
    return [np.sum([march_with_jumps(each, model) for each in passes], axis=0) for passes in levels]
