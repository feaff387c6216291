"""Which models are one market, frozen for contracts of different lengths."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import fields
from typing import Any

import numpy as np

from .. import curves
from .base import Model
from .black_scholes import BlackScholes
from .diffusions import CEV, LocalVolatilityModel
from .smiles.model import SmileModel
from .smiles.volatility import FittedVolatility, Stretched

# A subclass of these may hold anything, and shares nothing.
_KNOWN = (BlackScholes, CEV, LocalVolatilityModel, SmileModel)
# These reach as far as the contract does. The last three say nothing of the dynamics.
_BY_LENGTH = ("rate", "dividend", "sigma", "fitted", "final", "report")
# In the integral of a rate or a variance: what reading a curve to another length can change.
_ROUNDING = 1e-11


def market_key(model: Model) -> Hashable | None:
    """What models share if they can be one market, at any spot; None if there is no telling."""
    base: Any = model.between_dividends
    if type(base) not in _KNOWN:
        return None
    own = [
        getattr(base, each.name) for each in fields(base) if each.name not in ("spot", *_BY_LENGTH)
    ]
    sigma = getattr(base, "sigma", None)
    today = round(sigma.levels[0], 10) if isinstance(sigma, curves.Curve) else sigma
    key: Any = type(base), today, *map(_origin, own)
    try:
        hash(key)
    except TypeError:  # a user's function need not be hashable
        return None
    return key


def _origin(field: Any) -> Any:
    if isinstance(field, Stretched):
        return _origin(field.base), field.factor
    return field.periods[0] if isinstance(field, FittedVolatility) else field


def continues(longer: Model, model: Model, horizon: float) -> bool:
    """Whether `longer`, which has the same `market_key`, is `model` up to the `horizon`, but for
    its spot."""
    if longer is model:
        return True
    if longer.dated_dividends.until(horizon) != model.dated_dividends.until(horizon):
        return False
    first, second = longer.between_dividends, model.between_dividends
    for name, power in (("rate", 1), ("dividend", 1), ("sigma", 2)):
        terms = [getattr(each, name, 0.0) for each in (first, second)]
        knots = [term.times for term in terms if isinstance(term, curves.Curve)]
        times = np.concatenate([[horizon], *knots]).clip(max=horizon)
        one, other = (curves.integral(term, times, power) for term in terms)
        if np.abs(one - other).max() > _ROUNDING:
            return False
    if not (isinstance(first, SmileModel) and isinstance(second, SmileModel)):
        return True
    long, short = first.fitted, second.fitted
    days = slice(min(len(long.times), len(short.times)))
    return (
        all(one is other for one, other in zip(long.periods, short.periods))
        and long.times[-1] >= min(horizon + first.elapsed, short.times[-1])
        and np.array_equal(long.times[days], short.times[days])
    )
