"""The `chain_recursion` engine."""

from __future__ import annotations

from typing import Any, final

from lbframework import Coverage, PricingEngine, Request, Result
from lbframework.models import LocalVolatility, Regimes, StochasticVolatility

from .characteristic import by_characteristic_function
from .layered import by_transform

_AVERAGES = "asian average_strike discrete multiplier"


@final
class ChainRecursionEngine(PricingEngine):
    """Recursion over the fixings where a step's law depends on the state of a Markov chain.

    It does for local volatility, regimes and Heston what `quadrature` does for Lévy models.
    """

    name = "chain_recursion"
    coverage = (
        Coverage(LocalVolatility, _AVERAGES),
        Coverage(StochasticVolatility, _AVERAGES),
        Coverage(Regimes, _AVERAGES + " floating fixed early_end"),
    )

    def objection(self, contract: Any, model: Any) -> str | None:
        if isinstance(model, StochasticVolatility) and model.has_leverage:
            return "cannot price with a leverage function"
        return (
            None if model.volatility(contract.fixings[-1]) > 1e-6 else "needs a positive volatility"
        )

    def cost(self, contract: Any, model: Any) -> float:
        return (
            5 + 0.1 * len(contract.fixings)
            if isinstance(model, Regimes)
            else 100 + 12 * len(contract.fixings)
        )

    def solve(self, contract: Any, model: Any, request: Request) -> Result:
        if isinstance(model, LocalVolatility):
            return by_characteristic_function(contract, model, request)
        return by_transform(contract, model, request)
