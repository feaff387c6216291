"""The `spectral_element` engine."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import final

import numpy as np

from lbframework import (
    Asian,
    Contract,
    Coverage,
    Lookback,
    PricingEngine,
    Problem,
    Request,
    Result,
    UnsupportedError,
)
from lbframework.errors import EffortError
from lbframework.models import LevyModel, LocalVolatility, Model
from lbframework.numerics import Array
from lbframework.numerics.refinement import refine
from lbframework.pricing.greeks import beyond_a_method, theta_by_the_equation
from lbframework.pricing.method import Adjoint, seconds_for

from ..grids.planning import scales_with_the_spot
from . import aims, families
from .adjoint import mean_payoffs
from .averages import average_problems
from .clock import Clock
from .dynamics import Diffusion, Dynamics, Jumps
from .geometric import geometric_problems
from .lookbacks import lookback_problems
from .marching import Pass
from .problems import Problem as ElementProblem
from .resolution import Resolution
from .scales import Scales

Option = Lookback | Asian

# The least digits to settle for. For want of time, the aim is lowered by at least the second.
_LEAST_DIGITS, _LEAST_CUT = 2.5, 0.3
# Bumps take so many digits fewer, down to the least.
_SAVED_ON_BUMPS, _DIGITS_FOR_BUMPS = 1.5, 4.3
# A level takes about thrice the last.
_GROWTH = 3.0
# Buckets need few digits, but a narrow one needs more levels and elements than a price does.
FOR_BUCKETS = Resolution(3.9, boost=1.3)
# Delta and gamma divide by today's variance. Below this share of the mean, as within a settlement
# lag, they are left to bumps. It is read over the second share of the life.
_LEAST_SHARE_TODAY, _INSTANT = 1e-3, 1e-7
_ON_EITHER = "discrete multiplier barrier lb:barrier_dates lb:cap"
_TERMS: dict[type[Contract], str] = {
    Lookback: f"floating fixed continuous late_start early_end {_ON_EITHER}",
    Asian: f"asian average_strike lb:weights lb:average_barrier lb:geometric {_ON_EITHER}",
}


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


Grid = Settled | families.Member


@final
class SpectralElementEngine(PricingEngine[Option, Model, Grid], Adjoint):
    """The backward equation of a local volatility or a Lévy model on spectral elements, with a
    column for each level of an extremum or each frequency of an average."""

    name = "spectral_element"
    coverage = tuple(
        Coverage(capability, features, contracts=[cls], parts="dividends")
        for capability in (LocalVolatility, LevyModel)
        for cls, features in _TERMS.items()
    )

    def _dynamics(self, contract: Option, model: Model) -> Dynamics:
        line, base = self.line_for(contract, model), model.between_dividends
        if isinstance(base, LevyModel) and line and line.capability is LevyModel:
            return Jumps(base, _horizon(contract))
        assert isinstance(base, LocalVolatility)
        return Diffusion(base, _horizon(contract))

    def objection(self, contract: Option, model: Model) -> str | None:
        base, dynamics = model.between_dividends, self._dynamics(contract, model)
        if isinstance(contract, Asian) and contract.geometric:
            # A price of 0 makes the average 0, which no power of the mesh's lowest price does.
            if contract.cap or contract.strike == 0 or not scales_with_the_spot(model):
                return "needs a strike, no cap and a price that stays above 0, for a geometric mean"
        if reason := dynamics.objection(contract, model):
            return reason
        if base.varies_between_knots:  # it would take a reading of every day, which `solve` makes
            return None
        horizon = dynamics.horizon
        return aims.objection(base.volatility(horizon) ** 2 * horizon, base.carry(horizon))

    def cost(self, contract: Option, model: Model) -> float:
        return self._dynamics(contract, model).cost(contract)

    def own_greeks(self, contract: Option, model: Model, result: Result[Grid]) -> dict[str, float]:
        """Theta follows from the equation, with the rates and the variance of this instant."""
        grid = result.grid
        assert grid
        clock = grid.clock if isinstance(grid, Settled) else grid.family.clock
        variance = self._dynamics(contract, model).variance_today(_INSTANT * contract.expiry)
        if clock.diffuses and variance * clock.times[-1] < _LEAST_SHARE_TODAY * clock.total:
            return {}
        greeks = grid.greeks
        known = result.value / contract.notional, greeks["delta"], greeks["gamma"]
        theta = theta_by_the_equation(model.between_dividends, variance, *known)
        return greeks | {"theta": theta - (grid.jump_gain if isinstance(grid, Settled) else 0.0)}

    def changes(
        self, contract: Option, model: Model, others: Sequence[Model]
    ) -> list[float] | None:
        dynamics = self._dynamics(contract, model)
        if not isinstance(dynamics, Diffusion):
            return None
        clock, base = dynamics.clock(), model.between_dividends
        if aims.objection(clock.total, base.carry(dynamics.horizon)):
            return None
        scales = dynamics.scales(clock, FOR_BUCKETS.digits)
        scales = scales.paying(model.dated_dividends.until(dynamics.horizon), model.spot)
        passes = _passes(contract, model, Settled(scales, clock, FOR_BUCKETS))
        means, moved = zip(*(mean_payoffs(run, model, others) for run in passes))
        discounts = np.array([other.discount(contract.expiry) for other in others])
        changes = discounts * (sum(means) + sum(moved)) - model.discount(contract.expiry) * sum(
            means
        )
        return list(changes.tolist())

    def batch_key(self, contract: Option, model: Model) -> Hashable | None:
        return families.family_key(contract, model)

    def solve_batch(self, problems: Sequence[Problem]) -> list[Result]:
        """Those that have a family are solved with it, and the rest one at a time."""
        found: dict[int, Result] = {}
        if problems[0].request.grid is None:
            found = dict(families.shared_results(problems))
        elif places := [
            i for i, each in enumerate(problems) if isinstance(each.request.grid, families.Member)
        ]:
            values = families.bumped_values([problems[place] for place in places])
            found = {place: Result(value=value) for place, value in zip(places, values)}
        return [
            found.get(place) or self.solve(each.contract, each.model, each.request)
            for place, each in enumerate(problems)
        ]

    def solve(self, contract: Option, model: Model, request: Request[Grid]) -> Result:
        dynamics, frozen = self._dynamics(contract, model), request.grid
        if frozen is None:
            return _Refinement(contract, model, dynamics, request).result()
        if isinstance(frozen, families.Member):
            return Result(value=families.bumped_values([Problem(contract, model, request)])[0])
        if frozen.clock.times[-1] != dynamics.horizon:  # theta moves it
            frozen = replace(frozen, clock=dynamics.clock())
        (found,) = dynamics.run([_passes(contract, model, frozen)])
        return Result(value=model.discount(contract.expiry) * found[0])


@final
class _Refinement:
    """One price's passes. The first three share a reading of the model."""

    def __init__(
        self, contract: Option, model: Model, dynamics: Dynamics, request: Request[Grid]
    ) -> None:
        self._contract = contract
        self._model = model
        self._dynamics = dynamics
        self._request = request
        self._clock = clock = dynamics.clock()
        if reason := aims.objection(clock.total, model.between_dividends.carry(dynamics.horizon)):
            raise UnsupportedError(f"{SpectralElementEngine.name} {reason}")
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
        return _passes(self._contract, self._model, self._grid(level))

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
            raise EffortError(SpectralElementEngine.name)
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
            value=value, error_estimate=refined.error + unseen, grid=self._for_bumps(grid)
        )

    def _for_bumps(self, grid: Settled) -> Settled:
        """A difference of prices on one grid needs fewer digits than a price does. But the mesh
        follows the spot and the dates, and is then not quite one grid."""
        if beyond_a_method(self._contract, self._model).isdisjoint(("gamma", "theta")):
            digits = max(grid.resolution.digits - _SAVED_ON_BUMPS, _DIGITS_FOR_BUMPS)
            return replace(grid, resolution=replace(grid.resolution, digits=digits))
        return grid


def _horizon(contract: Option) -> float:
    """The last time at which the price matters."""
    if contract.floating:
        return contract.expiry
    return max(t for t in contract.events[1:] if t <= contract.expiry)


def _passes(contract: Option, model: Model, grid: Settled) -> list[Pass]:
    def stated(option: Option) -> list[ElementProblem]:
        settings = model, grid.scales, grid.clock, grid.resolution
        if isinstance(option, Lookback):
            return lookback_problems(option, *settings)
        return (geometric_problems if option.geometric else average_problems)(option, *settings)

    found = stated(contract)
    if contract.barrier and not contract.barrier.knocks_out:  # it is plain less knock-out
        found = [*stated(replace(contract, barrier=None)), *(-problem for problem in found)]
    return [Pass.of(each, grid.resolution, grid.clock, grid.scales.drift) for each in found]
