"""What a model's Greeks and scenarios hold still."""

from __future__ import annotations

from dataclasses import replace

from ..curves import Curve
from .base import Model
from .black_scholes import BlackScholes
from .quanto import with_asset
from .smiles.model import SmileModel


def holding(model: Model, sticky: str) -> Model:
    """With one of `STICKY`. It matters to a smile, and to the theta of a curve of volatilities."""
    base, by_date = model.between_dividends, sticky != "local_volatility"
    if isinstance(base, SmileModel) and base.sticky != sticky:
        return with_asset(model, lambda own: replace(own, sticky=sticky))
    is_a_curve = isinstance(base, BlackScholes) and isinstance(base.sigma, Curve)
    if is_a_curve and vars(base)["sigma"].by_date != by_date:
        return with_asset(
            model, lambda own: replace(own, sigma=replace(own.sigma, by_date=by_date))
        )
    return model
