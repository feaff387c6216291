"""The `chain_transform` engine."""

from __future__ import annotations

from typing import Any, final

from lbframework import Coverage, PricingEngine, Request, Result, make_engine
from lbframework.models import LocalVolatility, Regimes, StochasticVolatility

from .layered import by_transform

_AVERAGES = "asian average_strike discrete multiplier weights"
_CONTINUOUS = "floating fixed continuous multiplier barrier"
_FOR_LOCAL_VOLATILITY = "spectral_element"


@final
class ChainTransformEngine(PricingEngine):
    """Transform methods on a Markov chain, for regimes and Heston."""

    name = "chain_transform"
    coverage = (
        Coverage(LocalVolatility, _AVERAGES),
        Coverage(Regimes, _AVERAGES + " floating fixed early_end"),
        Coverage(StochasticVolatility, _AVERAGES),
        Coverage(Regimes, _CONTINUOUS),
        Coverage(StochasticVolatility, _CONTINUOUS),
    )

    def objection(self, contract: Any, model: Any) -> str | None:
        if isinstance(model, StochasticVolatility) and model.has_leverage:
            return "cannot price with a leverage function"
        if contract.fixings is None and not (model.is_constant and contract.linear):
            return "needs constant rates, and a payoff linear in the spot, to monitor continuously"
        barrier = getattr(contract, "barrier", None)
        if barrier and (barrier.side != contract.side or barrier.end < contract.expiry):
            return "needs the barrier on the extremum's side, and watched to expiry"
        horizon = contract.fixings[-1] if contract.fixings else contract.expiry
        return None if model.volatility(horizon) > 1e-6 else "needs a positive volatility"

    def defers_to(self, contract: Any, model: Any) -> str | None:
        return _FOR_LOCAL_VOLATILITY if isinstance(model, LocalVolatility) else None

    def cost(self, contract: Any, model: Any) -> float:
        fixings = len(contract.fixings or ())
        if isinstance(model, Regimes):
            return 5 + 0.1 * fixings
        if not fixings:  # the chain of prices is quicker while it needs only three levels
            return 200.0 if self.tolerance < 5e-6 or contract.barrier else 500.0
        return 100 + 12 * fixings

    def solve(self, contract: Any, model: Any, request: Request) -> Result:
        if isinstance(model, LocalVolatility):
            result = make_engine(_FOR_LOCAL_VOLATILITY, tolerance=self.tolerance).solve(
                contract, model, request
            )
            return result.but(notes=(*result.notes, f"by the method of {_FOR_LOCAL_VOLATILITY}"))
        return by_transform(contract, model, request)
