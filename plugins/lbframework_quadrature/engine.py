"""The `quadrature` engine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast, final

import numpy as np

from lbframework import (
    Asian,
    Coverage,
    Curve,
    Lookback,
    PayoffLookback,
    PricingEngine,
    Request,
    Result,
    TwoWindow,
)
from lbframework.contracts.features import TWO_WINDOW
from lbframework.models import BlackScholes, LevyModel, Lognormal, Model
from lbframework.numerics import Array
from lbframework.numerics.transform import Contour

from . import spitzer
from .payoffs import any_payoff
from .recursion import by_extremum, by_ratio
from .refining import Settled, on_contours, on_sum_grids
from .walk import Walk, is_normal
from .windows import window_price

Option = Lookback | Asian | PayoffLookback | TwoWindow


@final
class QuadratureEngine(PricingEngine[Option, Model, Settled]):
    """Recursion over any fixing schedule on a one-dimensional state, with whole curves."""

    name = "quadrature"
    coverage = tuple(
        Coverage(capability, features, contracts=[cls])
        for capability in (LevyModel, Lognormal)
        for cls, features in (
            (Lookback, "floating fixed discrete multiplier early_end"),
            (Asian, "asian average_strike discrete multiplier lb:weights"),
            (PayoffLookback, "payoff discrete lb:payoff_fixings"),
            (TwoWindow, "lb:two_window"),
        )
    )

    def _as_levy(self, contract: Option, model: Model) -> LevyModel:
        """A model that is only `Lognormal` is Black-Scholes with its variance on each date."""
        line = self.line_for(contract, model)
        if line and line.capability is LevyModel:
            return cast(LevyModel, model)
        times = np.array([0.0, *(event.time for event in contract.schedule)])
        rates = np.diff(cast(Lognormal, model).variance(times)) / np.diff(times)
        sigma = Curve(times=tuple(times[1:]), levels=tuple(np.sqrt(rates.clip(0.0))))
        return BlackScholes(spot=model.spot, rate=model.rate, dividend=model.dividend, sigma=sigma)

    def cost(self, contract: Option, model: Model) -> float:
        if "payoff" in contract.features:
            return 100.0 + len(contract.events)
        return 0.3 + 0.01 * len(contract.events)

    def objection(self, contract: Option, model: Model) -> str | None:
        if TWO_WINDOW in contract.features and not cast(TwoWindow, contract).windows_in_order:
            return "needs the out-window to start after the in-window"
        if "payoff" in contract.features and model.volatility(contract.expiry) < 1e-6:
            return "needs a positive volatility"
        return None

    def solve(self, contract: Option, model: Model, request: Request[Settled]) -> Result[Settled]:
        return self.solve_many([contract], model, request)[0]

    def solve_many(
        self, contracts: Sequence[Option], model: Model, request: Request[Settled]
    ) -> list[Result[Settled]]:
        model = self._as_levy(contracts[0], model)
        features = contracts[0].features
        if "payoff" in features:
            return [any_payoff(cast(PayoffLookback, each), model, request) for each in contracts]
        if TWO_WINDOW in features:
            return [self._two_windows(cast(TwoWindow, each), model, request) for each in contracts]
        if not features.isdisjoint(Asian.KINDS):
            return on_sum_grids(cast(Sequence[Asian], contracts), model, request)
        lookbacks = cast(Sequence[Lookback], contracts)
        first, walk = lookbacks[0], Walk(model, np.array((0.0, *(lookbacks[0].fixings or ()))))
        if len(contracts) == 1 and first.level == model.spot and first.linear and walk.is_regular:
            if request.grid is None or not request.grid.greeks:
                return self._spitzer(first, walk, request)
        return self._recursion(lookbacks, walk, request)

    def own_greeks(
        self, contract: Option, model: Model, result: Result[Settled]
    ) -> dict[str, float]:
        """Delta and gamma come from the same law as the price; Spitzer's identity has no law."""
        if not (
            contract.features.isdisjoint(Lookback.KINDS) or (result.grid and result.grid.greeks)
        ):
            fixings = cast(Lookback, contract).fixings or ()
            walk = Walk(self._as_levy(contract, model), np.array((0.0, *fixings)))
            request: Request[Settled] = Request(tolerance=min(self.tolerance, 1e-7) * model.spot)
            (result,) = self._recursion([cast(Lookback, contract)], walk, request)
        return dict(result.grid.greeks) if result.grid else {}

    def _two_windows(self, contract: TwoWindow, model: LevyModel, request: Request) -> Result:
        walk = Walk(
            model, np.unique((0.0, *contract.in_window.fixings, *contract.out_window.fixings))
        )
        record, tail = contract.in_window.record or model.spot, min(self.tolerance, 1e-6) / 1000
        distances = [math.log(record / model.spot), math.log(contract.multiplier)]
        # The contours are sized for prices on the scale of the spot.
        unit = model.spot / contract.tolerance_unit(model.spot)
        request = replace(request, tolerance=request.tolerance * unit)
        (result,) = on_contours(
            lambda line: unit * window_price(contract, model, line, tail), walk, request, distances
        )
        return result.scaled(1 / unit)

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
