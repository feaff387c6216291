"""What the engines on a grid in the statistic share: planning, refining, and the result."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, final

from lbframework import Asian, Lookback, PayoffLookback, PricingEngine, Request, Result, TwoWindow
from lbframework.errors import EffortError
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel, Refined
from lbframework.pricing.method import HasCoarseGrid, seconds_for

from .options import Induction
from .planning import Outline, option_outline
from .plans import Plan, Plans
from .refining import Convergence, Orders, Refinement, Walk
from .windows import window_outlines, window_price

Option = Lookback | Asian | TwoWindow | PayoffLookback

# The most for one price, unless the request says otherwise.
_USUAL_SECONDS = 10.0
# Bumps are taken on the grid before the last, if that took more seconds than this.
_SECONDS_FOR_BUMPS = 0.2
# What the grid's ends cut off is under this share of the tolerance, or of 1e-5 if that is less.
_CUT_OFF, _LOOSEST = 0.05, 1e-5
_LEAST_VARIANCE = 1e-12

ROUGH_PAYOFF = ErrorModel(safety_factor=3.0, min_error_ratio=0.4, least_refinement=3)
"""A user's function may jump between two levels, which leaves an error of first order."""


@final
@dataclass(frozen=True)
class Settled(HasCoarseGrid):
    """What a price settled on, which a bumped price repeats, and the Greeks that came with it."""

    plans: Plans
    refinement: int
    orders: Orders
    greeks: dict[str, float]

    def coarse(self) -> Settled:
        return replace(self, refinement=1)


class GridEngine(PricingEngine[Option, Model, Settled]):
    """A subclass brings the propagator."""

    name: ClassVar[str]

    @abstractmethod
    def _plan(self, contract: Option, model: Model, outline: Outline, share: float) -> Plan:
        """One whose first grid is this `share` as fine as it would like, if that is of any use."""

    @abstractmethod
    def _convergence(
        self, contract: Option, model: Model, outlines: list[Outline]
    ) -> Convergence: ...

    def objection(self, contract: Option, model: Model) -> str | None:
        if isinstance(contract, TwoWindow):
            turn = max(contract.in_window.fixings, default=0.0)
            if not contract.windows_in_order or contract.out_window.fixings[-1] == turn:
                return "needs the out-window to come after the in-window"
        elif isinstance(contract, PayoffLookback):
            if contract.extremum == 0:
                return "needs a positive record"
        elif contract.cap and contract.legs:
            return "takes a cap on a fixed strike as a spread"
        volatility = model.between_dividends.narrowest_volatility(contract.expiry)
        is_random = volatility**2 * contract.expiry > _LEAST_VARIANCE
        return None if is_random else "needs a positive volatility"

    def own_greeks(
        self, contract: Option, model: Model, result: Result[Settled]
    ) -> dict[str, float]:
        return dict(result.grid.greeks) if result.grid else {}

    def solve(self, contract: Option, model: Model, request: Request[Settled]) -> Result[Settled]:
        if isinstance(contract, TwoWindow):
            outlines = window_outlines(contract, model, self.tolerance)
            walk = partial(window_price, contract, model)
            return _result(*self._refined(walk, outlines, contract, model, request))
        return self._option(contract, model, request)

    def _option(
        self, contract: Lookback | Asian | PayoffLookback, model: Model, request: Request[Settled]
    ) -> Result[Settled]:
        function = contract if isinstance(contract, PayoffLookback) else None
        option = _observing_as(contract) if isinstance(contract, PayoffLookback) else contract
        last: list[Induction] = []

        outlines = [option_outline(option, model, self.tolerance, any_payoff=bool(function))]

        def holding(plans: Plans, refinement: int) -> Array:
            last[:] = [Induction(option, model, plans.walks[0], refinement, function)]
            return last[0].run()

        plans, refined, orders = self._refined(holding, outlines, contract, model, request)
        if not request.grid:
            refined = replace(refined, error=refined.error + last[0].miss_of_the_record())
        if not option.barrier or option.barrier.knocks_out:
            best = option.held_or_exercised(refined.values, refined.error, model.spot)
            refined = replace(refined, values=best)
        result = _result(plans, refined, orders)
        if option.exercise and not request.grid:
            return result.but(details={"exercise_region": last[0].region})
        return result

    def _refined(
        self,
        walk: Walk,
        outlines: list[Outline],
        contract: Option,
        model: Model,
        request: Request[Settled],
    ) -> tuple[Plans, Refined, Orders]:
        schedule, seconds = contract.schedule_under(model), seconds_for(request, _USUAL_SECONDS)
        convergence = self._convergence(contract, model, outlines)
        refinement = Refinement(walk, convergence, contract, model, seconds)

        def plan(share: float) -> Plans:
            walks = (self._plan(contract, model, outline, share) for outline in outlines)
            return Plans(tuple(walks), schedule, share)

        if held := request.grid:
            plans = held.plans
            if plans.schedule != schedule:  # theta moves the dates
                plans = plan(plans.share).on_the_grids_of(plans)
            values = refinement.repeated(plans, held.refinement, held.orders)
            return plans, Refined(values=values, error=math.inf, level=held.refinement), held.orders
        plans, has_time = refinement.planned(plan)
        if not has_time and request.effort < math.inf:
            raise EffortError(self.name)
        cut_off = _CUT_OFF * min(request.tolerance, _LOOSEST * contract.tolerance_unit(model.spot))
        plans, refined, orders = refinement.to_tolerance(plans, request.tolerance - 2 * cut_off)
        return plans, replace(refined, error=refined.error + cut_off), orders


def _observing_as(contract: PayoffLookback) -> Lookback:
    """The floating lookback that observes what a user's function does."""
    return Lookback(
        kind="floating",
        option_type="put" if contract.side > 0 else "call",
        expiry=contract.expiry,
        extremum=contract.extremum,
        fixings=contract.fixings,
    )


def _result(plans: Plans, refined: Refined, orders: Orders) -> Result[Settled]:
    value, *found = refined.values.tolist()
    greeks = {k: x for k, x in zip(("delta", "gamma", "theta"), found) if not math.isnan(x)}
    # A difference of prices on one grid needs fewer digits than a price does.
    for_bumps = max(refined.level - (plans.seconds(refined.level) > _SECONDS_FOR_BUMPS), 2)
    return Result(
        value=value, error_estimate=refined.error, grid=Settled(plans, for_bumps, orders, greeks)
    )
