"""The `contour` engine."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from lbframework import Coverage, Lookback, PayoffLookback, PricingEngine, Request, Result
from lbframework.models import LevyModel
from lbframework.numerics import Array, laplace
from lbframework.numerics.refinement import ErrorModel, refine
from lbframework.numerics.transform import contour

from . import periods
from .payoffs import any_payoff

_LAST_LEVEL = 7
# Convergence is exponential where the law is smooth, but a kink leaves a tail that oscillates and
# falls only about tenfold from one contour to the next.
_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.1)


@final
class ContourEngine(PricingEngine[Lookback | PayoffLookback, LevyModel, tuple[float, ...]]):
    """Theorem 2.1 with the factors as Cauchy integrals, and Euler's Laplace inversion.

    The contour stays inside the model's strip and the Laplace nodes on the Bromwich line. Bending
    either would sweep the zeros of q - kappa that a finite-variation process has near the axis.
    """

    name = "contour"
    coverage = (
        Coverage(LevyModel, periods.FEATURES, contracts=[Lookback]),
        Coverage(LevyModel, "payoff continuous", contracts=[PayoffLookback]),
    )
    needs_constants = True

    def objection(self, contract: Lookback | PayoffLookback, model: LevyModel) -> str | None:
        if isinstance(contract, PayoffLookback):
            return (
                None if model.volatility(contract.expiry) > 1e-6 else "needs a positive volatility"
            )
        return periods.objection(contract)

    def cost(self, contract: Lookback | PayoffLookback, model: LevyModel) -> float:
        return 100.0 if "payoff" in contract.features else 4.0

    def solve(
        self, contract: Lookback | PayoffLookback, model: LevyModel, request: Request
    ) -> Result:
        if isinstance(contract, PayoffLookback):
            return any_payoff(contract, model, request)
        return self._call_or_put(contract, model, request)

    def _call_or_put(self, contract: Lookback, model: LevyModel, request: Request) -> Result:
        spot = model.spot
        size = max(model.discount(contract.expiry) * max(spot, contract.level or 0.0), spot)
        wanted = min(self.tolerance * spot / size / contract.notional, 1e-5)
        digits = math.ceil(-2 * math.log(wanted)) / 2  # in half steps, so that contours are shared
        nearest = periods.barrier_scale(contract, spot)
        # The integrands fall like ln(frequency) / frequency**2, from the barrier's own scale on.
        frequency = min(math.exp(digits + 7) / nearest, 1e18)
        accuracy = max(math.exp(-digits) / 200, 1e-14)
        held, frequency, accuracy, digits = request.grid or (None, frequency, accuracy, digits)
        kinked = bool(contract.barrier) or not contract.linear or contract.level != spot

        def price(level: int) -> Array:
            finer = 2 ** (level / 2)
            line = contour(
                2 ** (round(2 * math.log2((1.5 if kinked else 3.0) / digits / finer)) / 2),
                frequency,
            )
            terms = round((6 + digits) * finer**0.75)
            kappa = model.cumulant(np.append(line.z, 1.0), 1.0)
            prices = periods.Periods(
                line, model, kappa, lambda t: laplace.euler(t, terms, accuracy)
            ).price(contract)
            return np.array([prices[0], periods.inversion_error(prices)])

        refined = refine(price, request.tolerance / 2, _LAST_LEVEL, errors=_ERRORS, held=held)
        value, inversion = refined.values
        rounding = 3e-15 * accuracy ** (-0.5 if accuracy >= 1e-10 else -0.25)
        error = refined.error + inversion + (abs(value) + size) * (10 * accuracy + rounding)
        # Differences magnify what error is left, so bumps use the next level.
        grid = min(refined.level + 1, _LAST_LEVEL), frequency, accuracy, digits
        return Result(value=value, error_estimate=error, grid=grid)
