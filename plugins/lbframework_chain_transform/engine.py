"""The `chain_transform` engine."""

from __future__ import annotations

from typing import cast, final

from lbframework import Asian, Coverage, Lookback, PricingEngine, Request, Result
from lbframework.models import (
    LocalVolatility,
    Model,
    ModulatedVolatility,
    Regimes,
    StochasticVolatility,
)

from .refining import Settled, by_transform

_AVERAGES = "asian average_strike discrete multiplier lb:weights"
_LOOKBACKS = (
    "floating fixed discrete multiplier early_end",
    "floating fixed continuous multiplier barrier",
)
_UNDER_LOCAL_VOLATILITY = Coverage(LocalVolatility, _AVERAGES, contracts=[Asian])
_CAPABILITIES = (Regimes, StochasticVolatility)


@final
class ChainTransformEngine(PricingEngine[Lookback | Asian, ModulatedVolatility, Settled]):
    """Transform methods on a Markov chain of variances, for regimes and Heston."""

    name = "chain_transform"
    coverage = (
        _UNDER_LOCAL_VOLATILITY,
        *(Coverage(capability, _AVERAGES, contracts=[Asian]) for capability in _CAPABILITIES),
        *(
            Coverage(capability, features, contracts=[Lookback])
            for capability in _CAPABILITIES
            for features in _LOOKBACKS
        ),
    )

    def defers_to(self, contract: Lookback | Asian, model: Model) -> str | None:
        local = self.line_for(contract, model) is _UNDER_LOCAL_VOLATILITY
        return "spectral_element" if local else None

    def objection(self, contract: Lookback | Asian, model: ModulatedVolatility) -> str | None:
        if self.defers_to(contract, model):
            return None
        if model.has_leverage:
            return "cannot price with a leverage function"
        if contract.fixings is None:
            return _objection_to_watching(cast(Lookback, contract), model)
        horizon = contract.fixings[-1] if contract.fixings else contract.expiry
        return None if model.volatility(horizon) > 1e-6 else "needs a positive volatility"

    def cost(self, contract: Lookback | Asian, model: ModulatedVolatility) -> float:
        fixings = len(contract.fixings or ())
        if self.defers_to(contract, model) or not model.chain_orders:
            return 5 + 0.1 * fixings
        if not fixings:  # the chain of prices is quicker while it needs only three refinements
            return 200.0 if self.tolerance < 5e-6 or "barrier" in contract.features else 500.0
        return 100 + 2 * fixings

    def solve(
        self, contract: Lookback | Asian, model: ModulatedVolatility, request: Request[Settled]
    ) -> Result[Settled]:
        return by_transform(contract, model, request)


def _objection_to_watching(contract: Lookback, model: Model) -> str | None:
    if not (model.is_constant and contract.linear):
        return "needs constant rates, and a payoff linear in the spot, to monitor continuously"
    barrier = contract.barrier
    if barrier and (barrier.side != contract.side or barrier.end < contract.expiry):
        return "needs the barrier on the extremum's side, and watched to expiry"
    return None if model.volatility(contract.expiry) > 1e-6 else "needs a positive volatility"
