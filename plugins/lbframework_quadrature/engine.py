"""The `quadrature` engine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast, final

import numpy as np

from lbframework import Asian, Coverage, Curve, Lookback, PricingEngine, Request, Result
from lbframework.models import BlackScholes, LevyModel, Lognormal, Model
from lbframework.numerics import Array
from lbframework.numerics.transform import Contour

from . import spitzer
from .recursion import by_extremum, by_ratio
from .refining import Settled, on_contours, on_sum_grids
from .walk import Walk, is_normal


@final
class QuadratureEngine(PricingEngine[Lookback | Asian, Model, Settled]):
    """Recursion over any fixing schedule on a one-dimensional state, with whole curves."""

    name = "quadrature"
    coverage = tuple(
        Coverage(capability, features, contracts=[cls])
        for capability in (LevyModel, Lognormal)
        for cls, features in (
            (Lookback, "floating fixed discrete multiplier early_end"),
            (Asian, "asian average_strike discrete multiplier lb:weights"),
        )
    )

    def _as_levy(self, contract: Lookback | Asian, model: Model) -> LevyModel:
        """A model that is only `Lognormal` is Black-Scholes with its variance on each date."""
        line = self.line_for(contract, model)
        if line and line.capability is LevyModel:
            return cast(LevyModel, model)
        times = np.array([0.0, *(event.time for event in contract.schedule)])
        rates = np.diff(cast(Lognormal, model).variance(times)) / np.diff(times)
        sigma = Curve(times=tuple(times[1:]), levels=tuple(np.sqrt(rates.clip(0.0))))
        return BlackScholes(spot=model.spot, rate=model.rate, dividend=model.dividend, sigma=sigma)

    def cost(self, contract: Lookback | Asian, model: Model) -> float:
        return 0.3 + 0.01 * len(contract.fixings or ())

    def solve(
        self, contract: Lookback | Asian, model: Model, request: Request[Settled]
    ) -> Result[Settled]:
        return self.solve_many([contract], model, request)[0]

    def solve_many(
        self, contracts: Sequence[Lookback | Asian], model: Model, request: Request[Settled]
    ) -> list[Result[Settled]]:
        model = self._as_levy(contracts[0], model)
        if contracts[0].kind in Asian.KINDS:
            return on_sum_grids(cast(Sequence[Asian], contracts), model, request)
        lookbacks = cast(Sequence[Lookback], contracts)
        first, walk = lookbacks[0], Walk(model, np.array((0.0, *(lookbacks[0].fixings or ()))))
        if len(contracts) == 1 and first.level == model.spot and first.linear and walk.is_regular:
            if request.grid is None or not request.grid.greeks:
                return self._spitzer(first, walk, request)
        return self._recursion(lookbacks, walk, request)

    def own_greeks(
        self, contract: Lookback | Asian, model: Model, result: Result[Settled]
    ) -> dict[str, float]:
        """Delta and gamma come from the same law as the price; Spitzer's identity has no law."""
        if not (result.grid and result.grid.greeks):
            walk = Walk(self._as_levy(contract, model), np.array((0.0, *(contract.fixings or ()))))
            request: Request[Settled] = Request(tolerance=min(self.tolerance, 1e-7) * model.spot)
            (result,) = self._recursion([cast(Lookback, contract)], walk, request)
        return dict(result.grid.greeks) if result.grid else {}

    def _spitzer(self, contract: Lookback, walk: Walk, request: Request) -> list[Result]:
        model, side, expiry = walk.model, contract.side, contract.expiry

        def price(line: Contour | None) -> Array:
            mean = spitzer.mean_extremum(spitzer.vanilla_terms(walk, side, line))
            excess = side * model.spot * (mean - 1)
            value = contract.value_from_excess(
                excess, model.discount(expiry), model.forward(expiry)
            )
            return np.array([[value]])

        if is_normal(model):
            value = price(None)[0, 0]
            error = 1e-14 * (40 + len(walk) ** 0.5) * (abs(value) + model.spot)
            results = [Result(value=value, error_estimate=error, grid=Settled(0, 0.0, {}))]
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
