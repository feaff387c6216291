"""Sampling QuantLib's local-volatility surfaces into tables that pickle."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

from ...errors import InputError
from ...models.surfaces import Surface
from ...numerics import Array
from .dates import Timeline, iso

_MOST_DATES = 370
# The core of a row spans this many standard deviations, and must be readable throughout.
_DEVIATIONS = 5.0
# Its strikes, as shares of that. An even count misses the spot, where a bilinear grid's local
# volatility is apt to have a spike.
_STRIKES = np.sinh(np.linspace(-1.5, 1.5, 160)) / math.sinh(1.5)
# A leverage is calibrated on some hundreds of strikes, with noise on each, and is quick to read.
_LEVERAGE_STRIKES = np.sinh(np.linspace(-1.5, 1.5, 560)) / math.sinh(1.5)
# Heavy tails go much further. So each wing goes on, in steps that grow from the core's last one, to
# six times as far: until the surface fails, or its own strikes end.
_WING = np.cumsum((_STRIKES[-1] - _STRIKES[-2]) * 1.12 ** np.arange(1, 30))
# The table's prices, in the same shares: ten to each strike.
_TABLE = np.sinh(np.linspace(-4.3, 4.3, 2753)) / math.sinh(2.5)
# In log price. Beyond it a price is as good as zero, or infinite.
_FURTHEST = 40.0
# A surface is read this factor within its own strikes, which rounding might pass.
_INSIDE = 1 + 1e-9


def sample_surface(
    name: str, surface: Any, timeline: Timeline, market: Any, scaled: bool = True
) -> Surface:
    """Sample `surface` in the middle of each day, or of 370 periods, where the price can be.

    `market` is a frozen model that gives the spot, the forward and a typical volatility. Beyond the
    wings, or beyond its own strikes, the surface is continued flat. A volatility is `scaled` from
    its own day counter to the timeline's; a leverage function is not.
    """
    days = np.unique(
        np.linspace(timeline.origin, timeline.last, _MOST_DATES + 1).round().astype(int)
    )
    times = timeline.times(days)
    distinct = np.diff(times, prepend=-1.0) > 0
    days, times = days[distinct], times[distinct]
    own = [max(surface.timeFromReference(ql.Date(day)), 0.0) for day in days.tolist()]
    log_spot = math.log(market.spot)
    bounds = np.log(
        [max(surface.minStrike(), 1e-300) * _INSIDE, min(surface.maxStrike(), 1e300) / _INSIDE]
    ).clip(log_spot - _FURTHEST, log_spot + _FURTHEST)

    def reach(t: float) -> float:
        return float(_DEVIATIONS * market.volatility(t) * math.sqrt(t) + abs(market.carry(t)))

    def rows(i: int) -> list[Array]:
        """From all of a period's readings, and from every other one but the outermost."""
        read = partial(_read, name, surface, (own[i] + own[i + 1]) / 2, day=days[i])
        ends = log_spot + reach(times[i + 1]) * np.array([-1, 1])
        points, values = _row(read, ends, bounds, _STRIKES if scaled else _LEVERAGE_STRIKES)
        fewer = np.arange(len(points)) % 2 == 0
        fewer[[0, -1]] = np.isin(points[[0, -1]], bounds)
        scale = (own[i + 1] - own[i]) / (times[i + 1] - times[i]) if scaled else 1.0
        return [scale * _squares(points[k], values[k], log_prices) for k in (slice(None), fewer)]

    log_prices = log_spot + reach(times[-1]) * _TABLE
    table = partial(Surface, times=times, log_prices=log_prices)
    try:
        squares, coarser = np.swapaxes([rows(i) for i in range(len(days) - 1)], 0, 1)
    except InputError as error:
        return table(squares=np.empty(0), fault=str(error))
    if timeline.last - timeline.origin > _MOST_DATES:  # the middle of three periods stands for all
        coarser = coarser[np.minimum(np.arange(len(coarser)) // 3 * 3 + 1, len(coarser) - 1)]
    return table(squares=squares, coarser=table(squares=coarser))


def _row(
    read: Callable[[float], float], ends: Array, bounds: Array, strikes: Array
) -> tuple[Array, Array]:
    """Log strikes within the `bounds`, of a core between two `ends` and its wings; and readings."""
    low, high = ends.clip(*bounds)
    half = max(high - low, 1e-6) / 2
    core = (low + high) / 2 + half * strikes
    if high > low:  # exactly, so that an end on a bound is seen to be
        core[[0, -1]] = low, high
    found = {x: read(math.exp(x)) for x in core.tolist()}
    for wing in (low - half * _WING, high + half * _WING):
        with suppress(InputError):
            for x in wing.clip(*bounds).tolist():
                if x in found:
                    break
                found[x] = read(math.exp(x))
    points, values = np.transpose(sorted(found.items()))
    return points, values


def _squares(points: Array, values: Array, at: Array) -> Array:
    from scipy.interpolate import CubicSpline

    return CubicSpline(points, values)(at.clip(points[0], points[-1])).clip(values.min() / 2) ** 2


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
