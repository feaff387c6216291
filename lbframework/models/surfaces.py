"""Functions of time and price: a user's, or a table sampled from one of QuantLib's surfaces."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from ..errors import InputError
from ..numerics import Array

_DAYS = 365
# Readings of a function in one period. A longer period is read every few days.
_MOST_READINGS = 400


def cut_at(times: Array, cuts: Array) -> tuple[Array, Array]:
    """`times` with the `cuts` that lie between them, and where each of `times` then stands."""
    cuts = cuts[(cuts > times[0]) & (cuts < times[-1])]
    if not cuts.size:
        return times, np.arange(len(times))
    after = np.searchsorted(times, cuts)
    apart = np.minimum(times[after] - cuts, cuts - times[after - 1]) > 1e-9
    edges = np.sort(np.append(times, cuts[apart]))
    return edges, np.searchsorted(edges, times)


def period_means(edges: Array, places: Array, values: Array) -> Array:
    """Average rows of `values`, one between each two `edges`, over the periods of `cut_at`."""
    if len(places) == len(edges):
        return values
    totals = np.add.reduceat(np.diff(edges)[:, None] * values, places[:-1])
    return totals / np.diff(edges[places])[:, None]


class TabulatedVolatility(ABC):
    """A function of time and price that knows its own mean square over a period."""

    @abstractmethod
    def mean_squares(self, times: Array, prices: Array) -> Array:
        """A row for each period between successive `times`, and a column for each price."""

    @property
    def knots(self) -> Array:
        """The times at which it changes shape abruptly."""
        return np.empty(0)

    def __call__(self, t: float, prices: Array) -> Array:
        flat = self.mean_squares(np.array([t, t + 1e-8]), np.ravel(prices))[0]
        return np.sqrt(flat).reshape(np.shape(prices))


@final
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Surface(TabulatedVolatility):
    """`squares[i]` holds from `times[i]` to `times[i + 1]`, at each of `log_prices`.

    It is linear between those and flat beyond. `implied` are Black volatilities at the last time.
    """

    times: Array
    log_prices: Array
    squares: Array
    implied: Array | None = None
    fault: str = ""
    """Why the table could not be filled. An engine that reads only `implied` is not held up."""
    coarser: Surface | None = None
    """The table from fewer of the readings. What that does to a price bounds the sampling."""

    def mean_squares(self, times: Array, prices: Array) -> Array:
        if self.fault:
            raise InputError(self.fault)
        edges, places = cut_at(times, self.times[1:-1])
        rows = np.searchsorted(self.times[1:-1], (edges[1:] + edges[:-1]) / 2)
        log_prices = np.log(prices)
        means = period_means(edges, places, self.squares[rows])
        return np.array([np.interp(log_prices, self.log_prices, row) for row in means])

    def implied_volatility(self, strike: float) -> float:
        assert self.implied is not None
        return float(np.interp(np.log(strike), self.log_prices, self.implied))


def mean_squares(
    name: str,
    function: Callable[[float, Array], Any],
    times: Array,
    prices: Array,
    shift: float = 0.0,
) -> Array:
    """The mean of (`function` + `shift`)**2 over each period between successive `times`.

    That of a table is exact. Any other is read in the middle of each day, so as to see an event.
    """
    if isinstance(function, TabulatedVolatility):
        means = function.mean_squares(times, prices)
        return (np.sqrt(means) + shift) ** 2 if shift else means
    first, last = math.floor(_DAYS * times[0]) + 1, math.ceil(_DAYS * times[-1])
    stride = max(last - first, 0) // (_MOST_READINGS * (len(times) - 1)) + 1
    edges, places = cut_at(times, np.arange(first, last, stride) / _DAYS)
    middles = ((edges[1:] + edges[:-1]) / 2).tolist()
    values = np.empty((len(middles), len(prices)))
    try:
        for row, t in zip(values, middles):
            row[:] = function(t, prices)
    except Exception as cause:
        raise InputError(
            f"{name} must take a time and an array of prices: {type(cause).__name__}: {cause}"
        ) from cause
    if not (values.min() >= 0 and values.max() < math.inf):
        i, at = divmod(int(np.argmin(np.isfinite(values) & (values >= 0))), len(prices))
        raise InputError(
            f"{name} is {values[i, at]} at time {middles[i]:.4g} and price {prices[at]:.6g}"
        )
    return period_means(edges, places, np.square(values + shift if shift else values))


def mean_square(
    name: str,
    function: Callable[[float, Array], Any],
    start: float,
    end: float,
    prices: Array,
    shift: float = 0.0,
) -> Array:
    """`mean_squares` for one period, and prices of any shape."""
    means = mean_squares(name, function, np.array([start, end]), np.ravel(prices), shift)
    return means.reshape(np.shape(prices))
