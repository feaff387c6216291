"""The `quadrature` engine."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import final

import numpy as np

from lbframework import (
    Asian,
    Coverage,
    Curve,
    Lookback,
    PayoffLookback,
    Problem,
    Request,
    Result,
    TwoWindow,
)
from lbframework.models import BlackScholes, LevyModel, Lognormal, Model
from lbframework.numerics import Array
from lbframework.numerics.transform import Contour
from lbframework.pricing.columns import FixingColumnEngine, FixingColumns
from lbframework.pricing.greeks import theta_by_the_equation

from . import batches, spitzer
from .payoffs import any_payoff
from .recursion import by_extremum, by_ratio
from .refining import Settled, on_contours, on_sum_grids
from .together import has_a_shortcut, is_struck, rescaled, scaled_back, with_normal_steps
from .walk import Walk, is_normal
from .windows import Sums, window_price

Option = Lookback | Asian | PayoffLookback | TwoWindow


@final
class QuadratureEngine(FixingColumnEngine[Option, Model, Settled]):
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
        if isinstance(model, LevyModel) and line and line.capability is LevyModel:
            return model
        assert isinstance(model, Lognormal)
        times = np.array([0.0, *(event.time for event in contract.schedule)])
        rates = np.diff(model.variance(times)) / np.diff(times)
        sigma = Curve(times=tuple(times[1:]), levels=tuple(np.sqrt(rates.clip(0.0))))
        return BlackScholes(spot=model.spot, rate=model.rate, dividend=model.dividend, sigma=sigma)

    def cost(self, contract: Option, model: Model) -> float:
        if "payoff" in contract.features:
            return 100.0 + len(contract.events)
        return 0.3 + 0.01 * len(contract.events)

    def objection(self, contract: Option, model: Model) -> str | None:
        if isinstance(contract, TwoWindow) and not contract.windows_in_order:
            return "needs the out-window to start after the in-window"
        if "payoff" in contract.features and model.volatility(contract.expiry) < 1e-6:
            return "needs a positive volatility"
        return None

    def solve(self, contract: Option, model: Model, request: Request[Settled]) -> Result[Settled]:
        return self.solve_many([contract], model, request)[0]

    def batch_key(self, contract: Option, model: Model) -> Hashable | None:
        """Normal walks need only be equally long. With jumps, only spot and strike may differ."""
        if not is_struck(contract):
            return None
        terms: Hashable = contract.side
        if isinstance(contract, Asian):
            terms = "asian", contract.weights
        if is_normal(model):
            return terms, len(contract.fixings or ())
        shared = contract.kind, contract.side, contract.expiry, contract.fixings
        return (
            terms,
            shared,
            contract.past_count if isinstance(contract, Asian) else 0,
            model.with_spot(1.0),
        )

    def solve_batch(self, problems: Sequence[Problem]) -> list[Result[Settled]]:
        contracts, first = [each.contract for each in problems], problems[0]
        if is_normal(first.model):
            models = [self._as_levy(each.contract, each.model) for each in problems]
            found = with_normal_steps(contracts, models, [each.request for each in problems])
            return [
                result or self._one_ladder([each.contract], model, each.request)[0]
                for result, each, model in zip(found, problems, models)
            ]
        if first.request.grid or len(problems) == 1:
            return super().solve_batch(problems)
        ratios = [each.model.spot / first.model.spot for each in problems]
        tolerance = min(each.request.tolerance / ratio for each, ratio in zip(problems, ratios))
        ladder = [rescaled(each, ratio, contracts[0]) for each, ratio in zip(contracts, ratios)]
        results = self._one_ladder(ladder, first.model, Request(tolerance=tolerance))
        return list(map(scaled_back, results, ratios))

    def solve_fixing_columns(self, columns: FixingColumns, greeks: bool) -> dict[str, Array]:
        return batches.price_columns(columns, self.tolerance, greeks)

    def solve_many(
        self, contracts: Sequence[Option], model: Model, request: Request[Settled]
    ) -> list[Result[Settled]]:
        model, first = self._as_levy(contracts[0], model), contracts[0]
        if len(contracts) == 1 and is_normal(model) and is_struck(first):
            if not has_a_shortcut(first, model):
                return self.solve_batch([Problem(first, model, request)])
        return self._one_ladder(contracts, model, request)

    def _one_ladder(
        self, contracts: Sequence[Option], model: LevyModel, request: Request[Settled]
    ) -> list[Result[Settled]]:
        if payoffs := [each for each in contracts if isinstance(each, PayoffLookback)]:
            return [any_payoff(each, model, request) for each in payoffs]
        if notes := [each for each in contracts if isinstance(each, TwoWindow)]:
            return [self._two_windows(each, model, request) for each in notes]
        if asians := [each for each in contracts if isinstance(each, Asian)]:
            return on_sum_grids(asians, model, request)
        lookbacks = [each for each in contracts if isinstance(each, Lookback)]
        first, walk = lookbacks[0], Walk(model, np.array((0.0, *(lookbacks[0].fixings or ()))))
        if len(contracts) == 1 and first.level == model.spot and first.linear and walk.is_regular:
            if request.grid is None or not request.grid.greeks:
                return self._spitzer(first, walk, request)
        return self._recursion(lookbacks, walk, request)

    def own_greeks(
        self, contract: Option, model: Model, result: Result[Settled]
    ) -> dict[str, float]:
        """Delta and gamma come from the same law as the price; Spitzer's identity has no law."""
        if isinstance(contract, Lookback) and not (result.grid and result.grid.greeks):
            lookback, levy = contract, self._as_levy(contract, model)
            request: Request[Settled] = Request(tolerance=min(self.tolerance, 1e-7) * model.spot)
            quick = with_normal_steps([lookback], [levy], [request])[0] if is_normal(levy) else None
            walk = Walk(levy, np.array((0.0, *(lookback.fixings or ()))))
            result = quick or self._recursion([lookback], walk, request)[0]
            result = result.scaled(contract.notional)
        greeks = dict(result.grid.greeks) if result.grid else {}
        if greeks and is_normal(model) and is_struck(contract):
            instant = min(1e-7, model.knots.min(initial=1.0) / 2)
            assert isinstance(model, Lognormal | LevyModel)
            variance = model.variance(instant) / instant
            known = result.value / contract.notional, greeks["delta"], greeks["gamma"]
            greeks["theta"] = theta_by_the_equation(model, variance, *known)
        return greeks

    def _two_windows(self, contract: TwoWindow, model: LevyModel, request: Request) -> Result:
        # A date that both windows have is a step of no length, and leaves X / Y an atom.
        walk = Walk(
            model, np.array((0.0, *contract.in_window.fixings, *contract.out_window.fixings))
        )
        record, tail = contract.in_window.record or model.spot, min(self.tolerance, 1e-6) / 1000
        distances = [math.log(record / model.spot), math.log(contract.multiplier)]
        # The contours are sized for prices on the scale of the spot.
        unit = model.spot / contract.tolerance_unit(model.spot)
        request = replace(request, tolerance=request.tolerance * unit)
        sums, lines = Sums(tail), []

        def price(line: Contour) -> Array:
            lines.append(line)
            return unit * window_price(contract, model, line, sums)

        (result,) = on_contours(price, walk, request, distances)
        if sums.crowded and request.grid is None:
            # All that passes share. A law with a spike gains less than first order from more nodes.
            coarser = (Sums(tail, sums.most // share) for share in (2, 4))
            prices = [unit * window_price(contract, model, lines[-1], each) for each in coarser]
            shared = 2 * float(np.abs(np.array(prices) - result.value).max())
            result = result.but(error_estimate=(result.error_estimate or 0.0) + shared)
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
