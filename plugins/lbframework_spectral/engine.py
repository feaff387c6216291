"""The `spectral_element` engine."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import final

import numpy as np

from lbframework import Asian, Coverage, Lookback, PricingEngine, Request, Result, UnsupportedError
from lbframework.models import LocalVolatility
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel, refine

from .averages import average_problems
from .clock import Clock
from .lookbacks import lookback_problems
from .marching import Pass, Problem, march, read_variances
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
# The work of one pass, in `Pass.work`: some five seconds.
_WORK_LIMIT = 1e9
# In standard deviations. Beyond it the elements and the steps both multiply.
_MOST_DRIFT = 12.0
_LEAST_VARIANCE = 1e-12
# Each pass aims at a tenth of the last one's error, and is credited with no more.
_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=0.1, least_refinement=2)


@final
@dataclass(frozen=True)
class Settled:
    """What a price settled on, which a bumped price repeats, and the Greeks that came with it."""

    scales: Scales
    clock: Clock
    resolution: Resolution
    greeks: dict[str, float] = field(default_factory=dict)


@final
class SpectralElementEngine(PricingEngine[Lookback | Asian, LocalVolatility, Settled]):
    """The backward equation of a local volatility on spectral elements, with a column for each
    level of an extremum or each frequency of an average."""

    name = "spectral_element"
    coverage = (
        Coverage(
            LocalVolatility,
            "floating fixed continuous discrete multiplier late_start early_end barrier",
            contracts=[Lookback],
        ),
        Coverage(
            LocalVolatility,
            "asian average_strike discrete multiplier lb:weights",
            contracts=[Asian],
        ),
    )

    def objection(self, contract: Lookback | Asian, model: LocalVolatility) -> str | None:
        if model.varies_between_knots:  # it would take a reading of every day, which `solve` makes
            return None
        horizon = _horizon(contract)
        return _objection(model.volatility(horizon) ** 2 * horizon, model.carry(horizon))

    def cost(self, contract: Lookback | Asian, model: LocalVolatility) -> float:
        return 10 + len(contract.fixings or ()) * (0.05 if model.is_constant else 0.4)

    def own_greeks(
        self, contract: Lookback | Asian, model: LocalVolatility, result: Result[Settled]
    ) -> dict[str, float]:
        """Theta follows from the equation, with the rates and the variance of this instant."""
        assert result.grid
        greeks, spot = result.grid.greeks, model.spot
        instant = 1e-7 * contract.expiry
        variance = model.local_variance(0.0, instant, np.array([spot]))[0]
        rate, carry = -math.log(model.discount(instant)) / instant, model.carry(instant) / instant
        theta = rate * result.value / contract.notional - carry * spot * greeks["delta"]
        return greeks | {"theta": theta - variance * spot**2 * greeks["gamma"] / 2}

    def solve(
        self, contract: Lookback | Asian, model: LocalVolatility, request: Request[Settled]
    ) -> Result:
        discount, horizon = model.discount(contract.expiry), _horizon(contract)
        held = request.grid
        if held and held.clock.times[-1] == horizon:
            passes = _passes(contract, model, held)
            return Result(value=discount * _run(model, [passes])[0][0])
        clock = Clock.of(model, horizon)
        if reason := _objection(clock.total, model.carry(horizon)):
            raise UnsupportedError(f"{self.name} {reason}")
        size = discount * model.spot * math.sqrt(clock.total)
        first = max(math.log10(size / request.tolerance), 3.0) - _HEAD_START
        first = min(first, _MOST_DIGITS - 2 * _DIGITS_PER_LEVEL)
        scales = Scales.of(model, horizon, clock.total, Resolution(first + 3).deviations + 0.3)
        grids = [
            Settled(scales, clock, _resolution(first, level)) for level in range(_LAST_LEVEL + 1)
        ]
        planned = [_passes(contract, model, grid) for grid in grids[:3]]
        results = _run(model, planned)
        # From one level to the next the work grows three or four times.
        work = sum(each.work for each in planned[-1])
        affordable = 2 + int(np.clip(math.log(_WORK_LIMIT / work, 3.5), 0, _LAST_LEVEL - 2))

        def price(level: int) -> Array:
            if level == len(results):
                results.extend(_run(model, [_passes(contract, model, grids[level])]))
            return discount * results[level]

        refined = refine(
            price,
            0.9 * request.tolerance,
            affordable,
            errors=_ERRORS,
        )
        resolution = grids[refined.level].resolution
        # What no two passes differ in: steps between close dates, and rounding.
        floor = min(2 * size * resolution.aim, 0.1 * request.tolerance) + model.spot * 1e-11
        # A difference of prices on one grid needs fewer digits than a price does.
        for_bumps = replace(resolution, digits=max(resolution.digits - 1.5, _DIGITS_FOR_BUMPS))
        greeks = dict(zip(("delta", "gamma"), refined.values[1:].tolist()))
        return Result(
            value=refined.values[0],
            error_estimate=refined.error + floor,
            grid=Settled(scales, clock, for_bumps, greeks),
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


def _passes(contract: Lookback | Asian, model: LocalVolatility, grid: Settled) -> list[Pass]:
    build: Callable[..., list[Problem]] = lookback_problems
    if contract.kind in Asian.KINDS:
        build = average_problems
    problems = build(contract, model, grid.scales, grid.clock, grid.resolution)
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
