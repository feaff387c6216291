"""One contract's passes, refined to its tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, final

from lbframework import (
    Asian,
    Lookback,
    Request,
    Result,
    UnsupportedError,
)
from lbframework.errors import EffortError
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.refinement import refine
from lbframework.pricing.greeks import beyond_a_method
from lbframework.pricing.method import seconds_for

from . import aims
from .averages import average_problems
from .clock import Clock
from .dynamics import Dynamics
from .geometric import geometric_problems
from .lookbacks import lookback_problems
from .marching import Pass
from .problems import Problem
from .resolution import Resolution
from .scales import Scales

Option = Lookback | Asian

NAME = "spectral_element"
# The least digits to settle for. For want of time, the aim is lowered by at least the second.
_LEAST_DIGITS, _LEAST_CUT = 2.5, 0.3
# Bumps take so many digits fewer, down to the least.
_SAVED_ON_BUMPS, _DIGITS_FOR_BUMPS = 1.5, 4.3
# A level takes about thrice the last.
_GROWTH = 3.0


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
class Refinement:
    """One price's passes. The first three share a reading of the model."""

    def __init__(
        self, contract: Option, model: Model, dynamics: Dynamics, request: Request[Any]
    ) -> None:
        self._contract = contract
        self._model = model
        self._dynamics = dynamics
        self._request = request
        self._clock = clock = dynamics.clock()
        if reason := aims.objection(clock.total, model.between_dividends.carry(dynamics.horizon)):
            raise UnsupportedError(f"{NAME} {reason}")
        self._discount, jump = model.discount(contract.expiry), contract.payoff_jump(model.spot)
        self._size = self._discount * (model.spot * math.sqrt(clock.total) + (jump or 0.0))
        self._first = aims.first_digits(self._size / request.tolerance)
        dividends = model.dated_dividends.until(dynamics.horizon)
        self._scales = dynamics.scales(clock, self._first).paying(dividends, model.spot)
        self._seconds_left = seconds_for(request, aims.USUAL_SECONDS)
        self._last = self._affordable_third()
        self._results = dynamics.run([self._passes(0), self._passes(1), self._last])

    def _grid(self, level: int) -> Settled:
        return Settled(self._scales, self._clock, aims.rung(self._first, level))

    def _passes(self, level: int) -> list[Pass]:
        return passes_of(self._contract, self._model, self._grid(level))

    def _affordable_third(self) -> list[Pass]:
        """If the first three passes would take too long, they aim lower."""
        while True:
            third = self._passes(2)
            seconds = sum(map(self._dynamics.seconds, third)) * _GROWTH / (_GROWTH - 1)
            spare = self._seconds_left / seconds
            if spare >= 1 or self._first <= _LEAST_DIGITS:
                break
            cut = min(max(-math.log(spare, _GROWTH), _LEAST_CUT), 1.0)
            self._first = max(self._first - cut, _LEAST_DIGITS)
        if spare * _GROWTH < 1 and self._request.effort < math.inf:
            raise EffortError(NAME)
        self._seconds_left -= seconds
        return third

    def _price(self, level: int) -> Array | None:
        if level == len(self._results):
            passes = self._passes(level)
            self._seconds_left -= sum(map(self._dynamics.seconds, passes))
            if self._seconds_left < 0:
                return None
            self._last = passes
            self._results += self._dynamics.run([passes])
        return self._discount * self._results[level]

    def result(self) -> Result[Settled]:
        tolerance, dynamics = self._request.tolerance, self._dynamics
        refined = refine(
            self._price,
            (1 - aims.UNSEEN) * tolerance,
            aims.LAST_LEVEL,
            errors=dynamics.errors(self._clock, self._scales),
            left_out=lambda level: self._discount * self._results[level][3],
        )
        grid = self._grid(refined.level)
        allowed = max(tolerance, refined.error)
        unseen = float(aims.unseen(self._size, grid.resolution, allowed, self._model.spot))
        unseen += self._discount * max(map(dynamics.unresolved, self._last))
        value, delta, gamma, _, *jump_gain = refined.values.tolist()
        grid = replace(grid, greeks={"delta": delta, "gamma": gamma}, jump_gain=sum(jump_gain))
        return Result(
            value=value,
            error_estimate=refined.error + unseen,
            grid=for_bumps(self._contract, self._model, grid),
        )


def for_bumps(contract: Option, model: Model, grid: Settled) -> Settled:
    """A difference of prices on one grid needs fewer digits than a price does. But the mesh follows
    the spot and the dates, and is then not quite one grid."""
    if beyond_a_method(contract, model).isdisjoint(("gamma", "theta")):
        digits = max(grid.resolution.digits - _SAVED_ON_BUMPS, _DIGITS_FOR_BUMPS)
        return replace(grid, resolution=replace(grid.resolution, digits=digits))
    return grid


def horizon_of(contract: Option) -> float:
    """The last time at which the price matters."""
    if contract.floating:
        return contract.expiry
    return max(t for t in contract.events[1:] if t <= contract.expiry)


def passes_of(contract: Option, model: Model, grid: Settled) -> list[Pass]:
    def stated(option: Option) -> list[Problem]:
        settings = model, grid.scales, grid.clock, grid.resolution
        if isinstance(option, Lookback):
            return lookback_problems(option, *settings)
        return (geometric_problems if option.geometric else average_problems)(option, *settings)

    found = stated(contract)
    if contract.barrier and not contract.barrier.knocks_out:  # it is plain less knock-out
        found = [*stated(replace(contract, barrier=None)), *(-problem for problem in found)]
    return [Pass.of(each, grid.resolution, grid.clock, grid.scales.drift) for each in found]
