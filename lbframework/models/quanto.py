"""An asset whose option pays in another currency, at a fixed rate of exchange.

Engines see only a model with an adjusted yield. That yield depends on the asset's volatility, on
its spot and on three curves, so the model keeps the `Quanto` that made it, which bumps it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, final

import numpy as np

from .. import curves
from ..curves import Term
from ..numerics import Array
from .base import Model
from .dividends import with_dividends
from .levy import LevyModel
from .regimes import Regimes
from .smiles.model import SmileModel

QUANTO_GREEKS = ("qvega", "qrho", "qlambda")
# Not a field of the model, so that a copy with other numbers does not claim the same origin.
_ORIGIN = "_lb_quanto"
# Frequencies so high that only a Brownian part is left of an exponent, and a power that fades.
_HIGH_FREQUENCIES = np.array([1e6, 1e9, 1e12])
# A Brownian part with less than this share of the variance is that extrapolation's own error.
_LEAST_BROWNIAN_SHARE = 1e-3


@final
@dataclass(frozen=True, kw_only=True, eq=False)
class Quanto:
    """The `asset` in its own currency, the `rate` of the currency of payment, and the volatility of
    the `exchange` rate. The drift is set at `times`, and a smile is read at `strike`.

    Its bumps have the names of a model's, and each returns a model.
    """

    asset: Model
    rate: Term
    exchange: Term
    correlation: float
    times: Array
    strike: float | None

    def model(self) -> Model:
        """The asset grows at its own rate, less its yield and its covariance with the exchange."""
        asset, times = self.asset.between_dividends, self.times
        variances = _variances(asset, times, self.strike) * curves.integral(self.exchange, times, 2)
        totals = self.correlation * np.sqrt(variances) - asset.carry(times)
        dividend = curves.from_integrals(times, totals + curves.integral(self.rate, times))
        adjusted = replace(asset, rate=self.rate, dividend=dividend)
        # An `advanced` model may hold stand-ins for its methods, which are no fields.
        own = vars(asset).keys() - {field.name for field in fields(asset)}
        stand_ins = {name: vars(asset)[name] for name in own if callable(vars(asset)[name])}
        vars(adjusted).update(stand_ins, **{_ORIGIN: replace(self, asset=asset)})
        return with_dividends(adjusted, self.asset.dated_dividends, math.inf)

    @property
    def drift_moves_with_spot(self) -> bool:
        return not self.asset.between_dividends.is_homogeneous

    def with_spot(self, spot: float) -> Model:
        return replace(self, asset=self.asset.with_spot(spot)).model()

    def with_volatility_shift(self, size: float) -> Model:
        return replace(self, asset=self.asset.with_volatility_shift(size)).model()

    def with_rate_shift(self, size: float) -> Model:
        return replace(self, rate=curves.shifted(self.rate, size)).model()

    def with_dividend_shift(self, size: float) -> Model:
        return replace(self, asset=self.asset.with_dividend_shift(size)).model()

    def with_foreign_shift(self, size: float) -> Model:
        return replace(self, asset=self.asset.with_rate_shift(size)).model()

    def with_exchange_shift(self, size: float) -> Model:
        return replace(self, exchange=curves.shifted(self.exchange, size, 2)).model()

    def with_correlation_shift(self, size: float) -> Model:
        return replace(self, correlation=self.correlation + size).model()

    def advanced(self, dt: float) -> Model:
        return replace(
            self,
            asset=self.asset.advanced(dt),
            rate=curves.advanced(self.rate, dt),
            exchange=curves.advanced(self.exchange, dt),
            times=self.times[self.times > dt] - dt,
        ).model()


def quanto_of(model: Model) -> Quanto | None:
    """What the model was made from, if it is a quanto's."""
    origin = vars(model.between_dividends).get(_ORIGIN)
    if origin is None:
        return None
    return replace(origin, asset=with_dividends(origin.asset, model.dated_dividends, math.inf))


def movable(model: Model) -> Model | Quanto:
    """That whose bumps move the model as the live market would."""
    return quanto_of(model) or model


def with_asset(model: Model, change: Callable[[Any], Model], **of_a_quanto: Any) -> Model:
    """The model with a `change` to its asset: between its dividends, and in its own currency."""
    quanto = quanto_of(model)
    asset = quanto.asset if quanto else model
    asset = with_dividends(change(asset.between_dividends), asset.dated_dividends, math.inf)
    return replace(quanto, asset=asset, **of_a_quanto).model() if quanto else asset


def _variances(asset: Model, times: Array, strike: float | None) -> Array:
    """Of the part of the log price that the exchange rate can be correlated with.

    That is the diffusion. Where there is none and jumps never cease, it is the whole.
    """
    expiry = float(times[-1])
    if isinstance(asset, SmileModel):
        return asset.black_variances(times, strike or asset.spot)
    if isinstance(asset, Regimes):
        return _mean_variance(asset, expiry) * times
    variances = asset.variance(times) if hasattr(asset, "variance") else 0 * times
    if isinstance(asset, LevyModel):
        variances = variances + _brownian_part_of_exponent(asset) * times
    if variances[-1] > 0 or (isinstance(asset, LevyModel) and asset.has_finite_jumps):
        return variances
    flat = asset.flattened(expiry, strike or asset.spot)
    diffusive = flat.narrowest_volatility if flat.finite_jumps else flat.volatility
    return diffusive(expiry) ** 2 * times


def _mean_variance(asset: Regimes, expiry: float) -> float:
    """The corner of this exponential is the integral of the chain's own."""
    from scipy.linalg import expm

    sigmas, generator, today = asset.regimes()
    bordered = np.pad(np.column_stack([generator, sigmas**2]), ((0, 1), (0, 0)))
    return float(expm(expiry * bordered)[today, -1]) / expiry


def _brownian_part_of_exponent(asset: LevyModel) -> float:
    """The variance rate that a model states in its `exponent`, by Aitken's extrapolation."""
    u = _HIGH_FREQUENCIES
    first, second, third = -2 * asset.cumulant(1j * u, 1.0).real / u**2 - asset.variance(1.0)
    bend = first - 2 * second + third
    rate = third - (third - second) ** 2 / bend if abs(bend) > 1e-12 else third
    return float(rate) if rate > _LEAST_BROWNIAN_SHARE * asset.volatility(1.0) ** 2 else 0.0
