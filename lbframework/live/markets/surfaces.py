"""Sampling QuantLib's local-volatility surfaces into tables that pickle."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import QuantLib as ql

from ...errors import InputError
from ...models.surfaces import Surface
from ...numerics import Array
from .dates import Timeline, iso

_MOST_DATES = 370
# An even count misses the spot, where a bilinear grid's local volatility is apt to have a spike.
_STRIKES = np.sinh(np.linspace(-1.5, 1.5, 100)) / math.sinh(1.5)
_TABLE = np.sinh(np.linspace(-2.5, 2.5, 1601)) / math.sinh(2.5)
_DEVIATIONS = 5.0


def sample_surface(
    name: str, surface: Any, timeline: Timeline, market: Any, scaled: bool = True
) -> Surface:
    """Sample `surface` in the middle of each day, or of 370 periods, where the price can be.

    `market` is a frozen model that gives the spot, the forward and a typical volatility. Beyond
    five standard deviations, or beyond its own strikes, the surface is continued flat. A volatility
    is `scaled` from its own day counter to the timeline's; a leverage function is not.
    """
    from scipy.interpolate import CubicSpline

    days = np.unique(
        np.linspace(timeline.origin, timeline.last, _MOST_DATES + 1).round().astype(int)
    )
    times = timeline.times(days)
    distinct = np.diff(times, prepend=-1.0) > 0
    days, times = days[distinct], times[distinct]
    own = [max(surface.timeFromReference(ql.Date(day)), 0.0) for day in days.tolist()]
    log_spot = math.log(market.spot)
    bounds = np.log(
        [max(surface.minStrike(), 1e-300) * 1.001, min(surface.maxStrike(), 1e300) / 1.001]
    )

    def reach(t: float) -> float:
        return float(_DEVIATIONS * market.volatility(t) * math.sqrt(t) + abs(market.carry(t)))

    def row(i: int) -> Array:
        low, high = np.clip(log_spot + reach(times[i + 1]) * np.array([-1, 1]), *bounds)
        points = (low + high) / 2 + max(high - low, 1e-6) / 2 * _STRIKES
        middle = (own[i] + own[i + 1]) / 2
        values = [_read(name, surface, middle, math.exp(x), days[i]) for x in points]
        smooth = CubicSpline(points, values)(log_prices.clip(points[0], points[-1]))
        scale = (own[i + 1] - own[i]) / (times[i + 1] - times[i]) if scaled else 1.0
        return scale * smooth.clip(min(values) / 2) ** 2

    log_prices, fault = log_spot + reach(times[-1]) * _TABLE, ""
    try:
        squares = np.array([row(i) for i in range(len(days) - 1)])
    except InputError as error:
        squares, fault = np.empty(0), str(error)
    return Surface(times=times, log_prices=log_prices, squares=squares, fault=fault)


def _read(name: str, surface: Any, t: float, strike: float, day: int) -> float:
    try:
        value = float(surface.localVol(t, strike, True))
        if not 0 <= value < math.inf:
            raise RuntimeError(f"it is {value}")
    except RuntimeError as cause:
        raise InputError(
            f"{name} fails at time {t:.4f} ({iso(day)}) and strike {strike:.6g}, where the "
            f"surface has arbitrage or is too rough: {cause}"
        ) from cause
    return value
