"""The `quadrature` engine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, final

import numpy as np

from lbframework import Asian, Coverage, Lookback, PricingEngine, Request, Result
from lbframework.models import LevyModel, Lognormal
from lbframework.numerics import Array
from lbframework.numerics.transform import Contour

from . import spitzer
from .recursion import by_extremum, by_ratio
from .refining import Grid, on_contours, on_sum_grids
from .walk import Walk


@final
class QuadratureEngine(PricingEngine):
    """Recursion over any fixing schedule on a one-dimensional state, with whole curves."""

    name = "quadrature"
    coverage = (
        Coverage(
            LevyModel, "floating fixed asian average_strike discrete multiplier weights early_end"
        ),
    )

    def cost(self, contract: Any, model: LevyModel) -> float:
        return 0.3 + 0.01 * len(contract.fixings)

    def solve(self, contract: Any, model: LevyModel, request: Request) -> Result:
        return self.solve_many([contract], model, request)[0]

    def solve_many(
        self, contracts: Sequence[Any], model: LevyModel, request: Request
    ) -> list[Result]:
        first = contracts[0]
        if isinstance(first, Asian):
            return on_sum_grids(contracts, model, request)
        walk = Walk(model, np.array((0.0, *first.fixings)))
        if len(contracts) == 1 and first.level == model.spot and first.linear and walk.is_regular:
            if request.grid is None or not request.grid.greeks:
                return self._spitzer(first, walk, request)
        return self._recursion(contracts, walk, request)

    def own_greeks(self, contract: Any, model: LevyModel, result: Result) -> dict[str, float]:
        """Delta and gamma come from the same law as the price; Spitzer's identity has no law."""
        if result.grid.greeks:
            return dict(result.grid.greeks)
        walk = Walk(model, np.array((0.0, *contract.fixings)))
        request = Request(tolerance=min(self.tolerance, 1e-7) * model.spot)
        return dict(self._recursion([contract], walk, request)[0].grid.greeks)

    def _spitzer(self, contract: Lookback, walk: Walk, request: Request) -> list[Result]:
        model, side, expiry = walk.model, contract.side, contract.expiry

        def price(line: Contour | None) -> Array:
            mean = spitzer.mean_extremum(spitzer.vanilla_terms(walk, side, line))
            excess = side * model.spot * (mean - 1)
            value = contract.value_from_excess(
                excess, model.discount(expiry), model.forward(expiry)
            )
            return np.array([[value]])

        if isinstance(model, Lognormal):
            value = price(None)[0, 0]
            error = 1e-14 * (40 + len(walk) ** 0.5) * (abs(value) + model.spot)
            results = [Result(value=value, error_estimate=error, grid=Grid(0, 0.0, {}))]
        else:
            results = on_contours(price, walk, request, [0.0])
        return [replace(results[0], notes=("by Spitzer's identity",))]

    def _recursion(
        self, contracts: Sequence[Lookback], walk: Walk, request: Request
    ) -> list[Result]:
        first, spot = contracts[0], walk.model.spot
        distances = [math.log((contract.level or spot) / spot) for contract in contracts]
        if first.linear:
            return on_contours(
                lambda line: by_extremum(contracts, walk, line), walk, request, distances
            )
        inverse = Walk(walk.model, np.union1d(walk.times, [first.expiry]), inverse=True)
        distances.append(math.log(first.multiplier))
        result = on_contours(
            lambda line: by_ratio(first, inverse, line), inverse, request, distances
        )
        return result * len(contracts)
