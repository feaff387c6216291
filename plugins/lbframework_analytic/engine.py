"""The `analytic` engine."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, final

import numpy as np

from lbframework import Coverage, Lookback, Request, Result
from lbframework.models import Lognormal
from lbframework.numerics import Array
from lbframework.numerics.black_scholes import lookback
from lbframework.pricing.columns import ColumnEngine, LookbackColumns

from .greeks import standard_greeks
from .partial import partial_lookback

# Rounding, as a fraction of the price plus the spot; the worst case is r - q just off the series.
_ROUNDING = 1e-13


@final
class AnalyticEngine(ColumnEngine[Lookback, Lognormal, None]):
    """Goldman, Sosin and Gatto; Conze and Viswanathan; Heynen and Kat for partial windows."""

    name = "analytic"
    coverage = (
        Coverage(
            Lognormal,
            "floating fixed continuous multiplier late_start early_end",
            contracts=[Lookback],
        ),
    )
    needs_constants = True

    def cost(self, contract: Lookback, model: Lognormal) -> float:
        return 0.01

    def solve(self, contract: Lookback, model: Lognormal, request: Request) -> Result:
        expiry, spot = contract.expiry, float(model.spot)
        if contract.window_start or contract.window_end is not None:
            value, rough = (partial_lookback(contract, model, order) for order in (12, 8))
            error = abs(value - rough)
        else:
            error = 0.0
            value = model.discount(expiry) * lookback(
                contract.floating,
                contract.side,
                spot,
                contract.level,
                float(contract.multiplier if contract.strike is None else contract.strike),
                model.carry(expiry),
                math.sqrt(model.variance(expiry)),
            )
        return Result(value=value, error_estimate=error + _ROUNDING * (abs(value) + spot))

    def in_spot(
        self, contract: Lookback, model: Lognormal
    ) -> Callable[[float], tuple[float, float]] | None:
        expiry, floating, side = contract.expiry, contract.floating, contract.side
        if contract.window != (0, expiry) or contract.extremum == 0 or contract.strike == 0:
            return None
        discount, carry = model.discount(expiry), model.carry(expiry)
        deviation, level = math.sqrt(model.variance(expiry)), contract.level
        strike = float(contract.multiplier if contract.strike is None else contract.strike)

        def price(spot: float) -> tuple[float, float]:
            furthest = level if level and side * (level - spot) > 0 else spot
            value = discount * lookback(floating, side, spot, furthest, strike, carry, deviation)
            return max(value, 0.0), _ROUNDING * (abs(value) + spot)

        return price

    def own_greeks(self, contract: Lookback, model: Lognormal, result: Result) -> dict[str, float]:
        if contract.window != (0, contract.expiry):
            return {}
        columns = LookbackColumns(
            floating=float(contract.floating),
            side=contract.side,
            spot=model.spot,
            level=contract.level,
            strike=contract.multiplier if contract.strike is None else contract.strike,
            expiry=contract.expiry,
            rate=model.rate,
            dividend=model.dividend,
            sigma=model.volatility(contract.expiry),
        )
        greeks = standard_greeks(columns, result.value / contract.notional)
        return {name: float(greek) for name, greek in greeks.items()}

    def solve_columns(self, columns: LookbackColumns, greeks: bool) -> dict[str, Array]:
        c = columns
        carry, deviation = (c.rate - c.dividend) * c.expiry, c.sigma * np.sqrt(c.expiry)
        value: Any = lookback(c.floating, c.side, c.spot, c.level, c.strike, carry, deviation)
        value = np.maximum(value * np.exp(-c.rate * c.expiry), 0.0)
        output = {"npv": value, "error_estimate": _ROUNDING * (value + c.spot)}
        return output | standard_greeks(columns, value) if greeks else output
