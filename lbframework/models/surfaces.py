"""Functions of time and price: a user's, or a table sampled from one of QuantLib's surfaces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import numpy as np

from ..errors import InputError
from ..numerics import Array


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
    """The mean of `function` squared over a period: exact for a table, else at the midpoint."""
    if isinstance(function, Surface):
        return function.mean_square(start, end, prices)
    t = (start + end) / 2
    try:
        values = np.broadcast_to(np.asarray(function(t, prices), dtype=float), prices.shape)
    except Exception as cause:
        raise InputError(
            f"{name} must take a time and an array of prices: {type(cause).__name__}: {cause}"
        ) from cause
    sound = np.isfinite(values) & (values >= 0)
    if not sound.all():
        at = np.argmin(sound)
        raise InputError(
            f"{name} is {values.flat[at]} at time {t:.4g} and price {prices.flat[at]:.6g}"
        )
    return values**2
