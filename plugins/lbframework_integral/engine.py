"""The `integral` engine."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import final

from lbframework import Coverage, Lookback, PayoffLookback, PricingEngine, Request, Result
from lbframework.models import Lognormal, LognormalPair
from lbframework.numerics import Array
from lbframework.numerics.adaptive import Budget

from .formulas import any_payoff, ratio_payoff

# Evaluations of the payoff that one price may take: some ten seconds.
_EVALUATIONS = 1e8


@final
@dataclass(frozen=True)
class RatioPayoff:
    """The payoff S f(M / S). Marking it so lets the engine use the single integral (3.3)."""

    f: Callable[[Array], Array]

    def __call__(self, spot: Array, extremum: Array) -> Array:
        return spot * self.f(extremum / spot)


def fixed_from_floating(
    floating: float, option_type: str, strike: float, discount: float, forward: float
) -> float:
    """Parity (3.9): the price of a fixed-strike `option_type`, from that of a floating one.

    For a call, `floating` is the floating put whose maximum is max(M, K); for a put, the floating
    call whose minimum is min(m, K). It holds under every model, and for discrete fixings that end
    at expiry.
    """
    sign = {"call": 1, "put": -1}[option_type]
    return floating + sign * discount * (forward - strike)


@final
class IntegralEngine(PricingEngine[Lookback | PayoffLookback, Lognormal | LognormalPair, object]):
    """Xu and Kwok's formulas by adaptive quadrature, which finds a payoff's kinks and jumps."""

    name = "integral"
    coverage = (
        Coverage(Lognormal, "floating fixed continuous multiplier", contracts=[Lookback]),
        Coverage(Lognormal, "payoff continuous", contracts=[PayoffLookback]),
        Coverage(LognormalPair, "two_asset continuous", contracts=[PayoffLookback]),
    )
    needs_constants = True

    def objection(
        self, contract: Lookback | PayoffLookback, model: Lognormal | LognormalPair
    ) -> str | None:
        return None if model.volatility(contract.expiry) else "needs a positive volatility"

    def cost(self, contract: Lookback | PayoffLookback, model: Lognormal | LognormalPair) -> float:
        return 3.0

    def solve(
        self,
        contract: Lookback | PayoffLookback,
        model: Lognormal | LognormalPair,
        request: Request,
    ) -> Result:
        discount, tolerance = model.discount(contract.expiry), request.tolerance
        if request.grid is not None:  # adaptive nodes cannot be held, so bumps get more digits
            finest = 2e-8 if "two_asset" in contract.features else 1e-10
            tolerance = min(tolerance, model.spot * finest)
        lookback = contract if isinstance(contract, Lookback) else None
        terms = _as_payoff(contract) if isinstance(contract, Lookback) else contract
        by_ratio = isinstance(terms.function, RatioPayoff) and terms.extremum
        formula = ratio_payoff if by_ratio else any_payoff
        budget, target = Budget(_EVALUATIONS), tolerance / discount
        mean, error = formula(terms, model, target, budget)
        while (
            discount * error > tolerance
            and budget.left > 0.8 * _EVALUATIONS
            and target > 1e-3 * tolerance
        ):
            target *= min(0.5 * tolerance / (discount * error), 0.3)
            mean, error = formula(terms, model, target, budget)
        value = discount * mean
        if lookback and lookback.strike is not None:
            forward = model.forward(contract.expiry)
            value = fixed_from_floating(
                value, lookback.option_type, lookback.strike, discount, forward
            )
        return Result(
            value=value,
            error_estimate=discount * (error + 1e-13 * (abs(mean) + model.spot)),
            grid=(),
        )


def _as_payoff(contract: Lookback) -> PayoffLookback:
    """A floating contract, or the floating one from which parity gives a fixed one."""
    side, multiplier = contract.side, contract.multiplier
    function = RatioPayoff(lambda ratio: (side * (ratio - multiplier)).clip(0.0))
    return PayoffLookback(
        function=function, side=side, extremum=contract.level, expiry=contract.expiry
    )
