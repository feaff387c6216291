"""The `spectral_element` engine."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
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
)
from lbframework.models import LevyModel, LocalVolatility, Model
from lbframework.models.sharing import market_key
from lbframework.pricing.greeks import theta_by_the_equation
from lbframework.pricing.method import Adjoint

from ..grids.planning import scales_with_the_spot
from . import aims, families, spot_ladders
from .adjoint import mean_payoffs
from .dynamics import Diffusion, Dynamics, Jumps
from .refining import NAME, Refinement, Settled, horizon_of, passes_of
from .resolution import Resolution

Option = Lookback | Asian

# A narrow bucket needs more levels than a price does, and one in the wing needs a long reach. These
# keep buckets 5% apart within 1% of the largest. The first is taken if its walk is `_QUICK`.
FOR_BUCKETS = Resolution(5.0, 1.5, more_levels=2.0), Resolution(5.0, more_levels=1.6)
_QUICK = 0.05
# Delta and gamma divide by today's variance. Below this share of the mean, as within a settlement
# lag, they are left to bumps. It is read over the second share of the life.
_LEAST_SHARE_TODAY, _INSTANT = 1e-3, 1e-7
_ON_EITHER = "discrete multiplier barrier lb:barrier_dates lb:cap"
_TERMS: dict[type[Contract], str] = {
    Lookback: f"floating fixed continuous late_start early_end {_ON_EITHER}",
    Asian: f"asian average_strike lb:weights lb:average_barrier lb:geometric {_ON_EITHER}",
}


Grid = Settled | families.Member


@final
class SpectralElementEngine(PricingEngine[Option, Model, Grid], Adjoint):
    """The backward equation of a local volatility or a Lévy model on spectral elements, with a
    column for each level of an extremum or each frequency of an average."""

    name = NAME
    coverage = tuple(
        Coverage(capability, features, contracts=[cls], parts="dividends")
        for capability in (LocalVolatility, LevyModel)
        for cls, features in _TERMS.items()
    )

    def _dynamics(self, contract: Option, model: Model) -> Dynamics:
        line, base = self.line_for(contract, model), model.between_dividends
        if isinstance(base, LevyModel) and line and line.capability is LevyModel:
            return Jumps(base, horizon_of(contract))
        assert isinstance(base, LocalVolatility)
        return Diffusion(base, horizon_of(contract))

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
        scales = dynamics.scales(clock, FOR_BUCKETS[0].digits)
        scales = scales.paying(model.dated_dividends.until(dynamics.horizon), model.spot)
        for resolution in FOR_BUCKETS:
            passes = passes_of(contract, model, Settled(scales, clock, resolution))
            if sum(run.seconds for run in passes) < _QUICK:
                break
        means, moved = zip(*(mean_payoffs(run, model, others) for run in passes))
        discounts = np.array([other.discount(contract.expiry) for other in others])
        before = model.discount(contract.expiry) * sum(means)
        return list((discounts * (sum(means) + sum(moved)) - before).tolist())

    def batch_key(self, contract: Option, model: Model) -> Hashable | None:
        """One market at any spot; and the same first dates, or else the same terms."""
        if (market := market_key(model)) is None:
            return None
        return market, families.family_key(contract) or spot_ladders.ladder_key(contract)

    def solve_batch(self, problems: Sequence[Problem]) -> list[Result]:
        """Families share a walk forwards, and one contract's spots a walk back. The rest are solved
        one at a time."""
        found: dict[int, Result] = {}
        if problems[0].request.grid is None:
            found = dict(families.shared_results(problems))
            left = {place: each for place, each in enumerate(problems) if place not in found}
            found |= spot_ladders.shared_results(left)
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
            return Refinement(contract, model, dynamics, request).result()
        if isinstance(frozen, families.Member):
            return Result(value=families.bumped_values([Problem(contract, model, request)])[0])
        if frozen.clock.times[-1] != dynamics.horizon:  # theta moves it
            frozen = replace(frozen, clock=dynamics.clock())
        (found,) = dynamics.run([passes_of(contract, model, frozen)])
        return Result(value=model.discount(contract.expiry) * found[0])
