"""Functions of time and price: a user's, or a table sampled from one of QuantLib's surfaces."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import numpy as np

from ..errors import InputError
from ..numerics import Array

_DAYS = 365
_MOST_READINGS = 400


@final
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Surface:
    """`squares[i]` holds from `times[i]` to `times[i + 1]`, at each of `log_prices`.

    It is linear between those and flat beyond. `implied` are Black volatilities at the last time.
    """

    times: Array
    log_prices: Array
    squares: Array
    implied: Array | None = None
    fault: str = ""
    """Why the table could not be filled. An engine that reads only `implied` is not held up."""

    @cached_property
    def _totals(self) -> Array:
        return np.cumsum(np.diff(self.times)[:, None] * self.squares, axis=0)

    def _row(self, t: float) -> int:
        return int(np.searchsorted(self.times[1:-1], t, side="right"))

    def mean_square(self, start: float, end: float, prices: Array) -> Array:
        if self.fault:
            raise InputError(self.fault)
        first, last = self._row(start), self._row(end)
        row = self.squares[first]
        if last > first:
            before, after = (
                self._totals[i] - self.squares[i] * (self.times[i + 1] - t)
                for i, t in ((first, start), (last, end))
            )
            row = (after - before) / (end - start)
        return np.interp(np.log(prices), self.log_prices, row)

    def __call__(self, t: float, prices: Array) -> Array:
        return np.sqrt(self.mean_square(t, t, prices))

    def implied_volatility(self, strike: float) -> float:
        assert self.implied is not None
        return float(np.interp(np.log(strike), self.log_prices, self.implied))


def mean_square(
    name: str, function: Callable[[float, Array], Any], start: float, end: float, prices: Array
) -> Array:
    """The mean of `function` squared over a period.

    That of a table is exact. Any other is read in the middle of each day, so as to see an event.
    """
    if isinstance(function, Surface):
        return function.mean_square(start, end, prices)
    first, last = math.floor(_DAYS * start + 1e-6) + 1, math.ceil(_DAYS * end - 1e-6)
    days = range(first, last, max((last - first) // _MOST_READINGS + 1, 1))
    edges = np.array([start, *(day / _DAYS for day in days), end])
    times = ((edges[1:] + edges[:-1]) / 2).tolist()
    values = np.empty((len(times), *prices.shape))
    try:
        for row, t in zip(values, times):
            row[:] = function(t, prices)
    except Exception as cause:
        raise InputError(
            f"{name} must take a time and an array of prices: {type(cause).__name__}: {cause}"
        ) from cause
    sound = np.isfinite(values) & (values >= 0)
    if not sound.all():
        i, at = divmod(int(np.argmin(sound)), prices.size)
        raise InputError(
            f"{name} is {values[i].flat[at]} at time {times[i]:.4g} and price {prices.flat[at]:.6g}"
        )
    return values[0] ** 2 if len(times) == 1 else np.diff(edges) @ values**2 / (end - start)
