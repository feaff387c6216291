"""The `chain_transform` engine."""

from __future__ import annotations

from typing import final

from lbframework import Asian, Contract, Coverage, Lookback, PricingEngine, Request, Result
from lbframework.models import (
    LocalVolatility,
    Model,
    ModulatedVolatility,
    Regimes,
    StochasticVolatility,
)

from .refining import Settled, by_transform

_AVERAGES = "asian average_strike discrete multiplier lb:weights"
_TERMS: tuple[tuple[type[Contract], str], ...] = (
    (Asian, _AVERAGES),
    (Lookback, "floating fixed discrete multiplier early_end"),
    (Lookback, "floating fixed continuous multiplier barrier"),
)
_UNDER_LOCAL_VOLATILITY = Coverage(LocalVolatility, _AVERAGES, contracts=[Asian])
_PARTS = {Regimes: "", StochasticVolatility: "jumps variance_curves"}


@final
class ChainTransformEngine(PricingEngine[Lookback | Asian, ModulatedVolatility, Settled]):
    """Transform methods for regimes, and on a spectral basis for Heston and its relatives."""

    name = "chain_transform"
    coverage = (
        _UNDER_LOCAL_VOLATILITY,
        *(
            Coverage(capability, features, contracts=[cls], parts=parts)
            for capability, parts in _PARTS.items()
            for cls, features in _TERMS
        ),
    )

    def defers_to(self, contract: Lookback | Asian, model: Model) -> str | None:
        if self.line_for(contract, model) is _UNDER_LOCAL_VOLATILITY:
            return "spectral_element"
        return None if model.is_homogeneous else "statistic_pde"

    def objection(self, contract: Lookback | Asian, model: ModulatedVolatility) -> str | None:
        if self.defers_to(contract, model):
            return None
        if "jumps" in model.parts and not model.has_finite_jumps:
            return "needs jumps that come one at a time, to add them to a variance"
        if isinstance(contract, Lookback) and contract.fixings is None:
            return _objection_to_watching(contract, model)
        horizon = contract.fixings[-1] if contract.fixings else contract.expiry
        return None if model.volatility(horizon) > 1e-6 else "needs a positive volatility"

    def cost(self, contract: Lookback | Asian, model: ModulatedVolatility) -> float:
        fixings = len(contract.fixings or ())
        if self.defers_to(contract, model) or not model.chain_orders:
            return 5 + 0.1 * fixings
        return 20 + 0.2 * fixings

    def solve(
        self, contract: Lookback | Asian, model: ModulatedVolatility, request: Request[Settled]
    ) -> Result[Settled]:
        return by_transform(contract, model, request)


def _objection_to_watching(contract: Lookback, model: Model) -> str | None:
    if model.finite_jumps:
        return "cannot monitor continuously when the price jumps"
    if not (model.is_constant and contract.linear):
        return "needs constant parameters, and a payoff linear in the spot, to monitor continuously"
    barrier = contract.barrier
    if barrier and (barrier.side != contract.side or barrier.end < contract.expiry):
        return "needs the barrier on the extremum's side, and watched to expiry"
    return None if model.volatility(contract.expiry) > 1e-6 else "needs a positive volatility"
