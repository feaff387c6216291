"""The `geometric` engine.

The log of a geometric average G is a weighted sum of the periods' returns. With K the strike, or
the multiple of the final price, the option follows from E[G**z K**(1 - z)]: by Black's formula if
the returns are normal, and otherwise by Lewis's integral along Re z = 1/2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from lbframework import Asian, ContinuousAsian, Coverage, PricingEngine, Request, Result
from lbframework.models import LevyModel, Lognormal, Model, StochasticVolatility
from lbframework.numerics import Array
from lbframework.numerics.black_scholes import black
from lbframework.numerics.refinement import ErrorModel, refine
from lbframework.numerics.transform import contour

_TERMS = "asian average_strike multiplier lb:geometric"
_LAST_LEVEL = 12
# A step so small that its square, by which a moment's modulus moves, is lost in rounding.
_BESIDE = 1e-8
# The contour converges exponentially, but for a law that is nearly an atom.
_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.2, least_refinement=2)


@final
@dataclass(frozen=True)
class _Exposure:
    """ln G is `known` plus the sum of the returns between `times`, each times its share.

    `squares` are the shares' mean squares, which differ from their squares if they fall steadily.
    """

    known: float
    times: Array
    shares: Array
    squares: Array

    @staticmethod
    def of(contract: Asian | ContinuousAsian, model: Model) -> _Exposure:
        if isinstance(contract, ContinuousAsian):
            start, past = contract.window_start, contract.past_time
            times = np.union1d(
                [0.0, start, contract.expiry], model.knots[model.knots < contract.expiry]
            )
            ahead = contract.expiry - times.clip(start)
            ahead /= past + ahead[0]
            shares = (ahead[1:] + ahead[:-1]) / 2
            squares, future = shares**2 + np.diff(ahead) ** 2 / 12, ahead[0]
        else:
            times = np.union1d([0.0, contract.expiry], contract.fixings)
            shares = np.cumsum(contract.fixing_weights[::-1])[::-1] / contract.count
            shares = np.pad(shares, (0, len(times) - 1 - len(shares)))
            squares, future = shares**2, shares[0]
        known = future * math.log(model.spot) + (1 - future) * math.log(contract.record or 1.0)
        return _Exposure(float(known), times, shares, squares)


@final
class GeometricEngine(PricingEngine[Asian | ContinuousAsian, Model, int]):
    """Closed forms under Black-Scholes, and one integral under Lévy models and Heston."""

    name = "geometric"
    coverage = (
        Coverage(
            Lognormal, f"{_TERMS} continuous lb:continuous_average", contracts=[ContinuousAsian]
        ),
        *(
            Coverage(capability, f"{_TERMS} discrete lb:weights", contracts=[Asian], parts=parts)
            for capability, parts in (
                (Lognormal, ""),
                (LevyModel, ""),
                (StochasticVolatility, "jumps variance_curves"),
            )
        ),
    )

    def objection(self, contract: Asian | ContinuousAsian, model: Model) -> str | None:
        if not contract.geometric:
            return "is for geometric averages only"
        if model.lognormal_variance(contract.expiry) is not None:
            steady = contract.fixings is not None or not model.varies_between_knots
            return None if steady else "needs a volatility that is constant between knots"
        known = model.weighted_log_moments(
            np.ones((1, 1), complex), np.array([0.0, contract.expiry])
        )
        return "needs a model whose moments are known" if known is None else None

    def cost(self, contract: Asian | ContinuousAsian, model: Model) -> float:
        return 0.2

    def solve(
        self, contract: Asian | ContinuousAsian, model: Model, request: Request[int]
    ) -> Result[int]:
        exposure, discount = _Exposure.of(contract, model), model.discount(contract.expiry)
        strike = contract.strike
        if strike is None:
            strike = contract.multiplier * model.forward(contract.expiry)
        floating, side = float(contract.floating), contract.side
        if model.lognormal_variance(contract.expiry) is not None:
            assert isinstance(model, Lognormal)
            variances = np.diff(model.variance(exposure.times))
            drift = np.diff(model.carry(exposure.times)) - variances / 2
            mean = math.exp(
                exposure.known + drift @ exposure.shares + variances @ exposure.squares / 2
            )
            variance = variances @ (exposure.squares - floating * (2 * exposure.shares - 1))
            value = discount * float(black(side, mean, strike, math.sqrt(max(variance, 0.0))))
            return Result(value=value, error_estimate=1e-14 * (value + model.spot), grid=0)

        def moments(z: Array) -> Array:
            """ln E[(G / exp(known))**z (K / its mean)**(1 - z)]."""
            powers = np.outer(exposure.shares, z) + floating * (1 - z)
            logs = _log_moments(model, powers, exposure.times)
            return logs - floating * (1 - z) * model.carry(contract.expiry)

        # The mean is at the edge of the strip of moments, where a formula may change its root.
        growth, beside = moments(np.array([1.0, 1 + _BESIDE * 1j])).real.tolist()
        mean = math.exp(exposure.known + growth)
        missed = discount * (mean + strike) * _miss_of_controls(model, exposure.times)
        missed += discount * mean * abs(math.expm1(beside - growth))
        if not strike:
            return Result(value=discount * mean, error_estimate=1e-14 * mean + missed, grid=0)

        def price(level: int) -> float:
            line = contour(0.2 * 2 ** (-level / 2), 30 / self.tolerance)
            law = np.exp(moments(line.points) - growth * line.points)
            return discount * mean * line.option(law, side, math.log(strike / mean))

        refined = refine(
            price, request.tolerance / 2, _LAST_LEVEL, errors=_ERRORS, held=request.grid
        )
        error = refined.error + missed + (model.spot + strike) * self.tolerance / 50
        return Result(value=refined.values[0], error_estimate=error, grid=refined.level + 2)


def _log_moments(model: Model, powers: Array, times: Array) -> Array:
    logs = model.weighted_log_moments(powers, times)
    assert logs is not None
    return logs


def _miss_of_controls(model: Model, times: Array) -> float:
    """How far the model's moments are from the two that are known: the total chance, and the
    forward to the last of `times`."""
    powers = np.tile([0j, 1.0], (len(times) - 1, 1))
    logs = _log_moments(model, powers, times)
    return float(np.abs(np.expm1(logs - [0.0, model.carry(times[-1])])).sum())
