"""Where to step in time.

A step is exact, however long, if the volatility and the carry are constant in it, or only speed
up and slow down together. So time is cut wherever they jump, and divided only as finely as they
vary in between.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lbframework.models import LevyModel, LocalVolatility
from lbframework.numerics import Array

from .resolution import Resolution

_DAYS = 365
# Curves with more knots than this are taken as smooth, and are averaged over the steps.
_MOST_KNOTS = 64
_MOST_JUMPS = 64
# Each look at a jump is eight times closer: to a tenth of a second in all.
_LOOKS = 7
# A relative change in a day's variance that is searched for a jump. One below this, put half a day
# wrong, moves a price by under 1e-7 of the spot.
_LEAST_JUMP = 2e-4
# The prices at which each day is read: the spot, and a deviation either way at this volatility over
# at most so many years. A life has at least so many readings.
_PROBES = np.array([0.0, -1.0, 1.0])
_PROBED_VOLATILITY = 0.2
_PROBED_YEARS = 5.0
_LEAST_READINGS = 16
# A step's drift, in its own deviations, for which the rules keep their accuracy.
_MOST_DRIFT = 0.7
# In deviations, the widest element at the spot.
_FINEST = 0.8
# One step errs by this share of the variation times its own share squared. Pairs err as the fourth
# power, and this multiple of them meets the aim; see `benchmarks/tuning.py`.
_ERROR_OF_A_STEP, PAIRS = 0.05, 0.5
# As shares of the mean: the least variance counted at the spot, and beside it.
_QUIET, _SILENT = 0.1, 1e-3
# For changes that three prices do not show.
_UNSEEN_VARIATION = 0.02
# In years: two sightings this close are of one jump.
_SAME_JUMP = 1e-7


@final
@dataclass(frozen=True)
class Clock:
    """The total variance at the spot by each of `times`, the `cuts` at which the model jumps, and
    its `variation` in between: the total change of the smile's shape and of the drift's weight."""

    times: Array
    variances: Array
    cuts: Array
    variation: float
    diffuses: bool = True

    @staticmethod
    def of(model: LocalVolatility, horizon: float) -> Clock:
        knots = model.knots[model.knots < horizon]
        if len(knots) <= _MOST_KNOTS and not model.varies_between_knots:
            times = np.concatenate([[0.0], knots, [horizon]])
            rates = model.local_variances(times, np.array([model.spot]))[:, 0]
            return Clock(times, np.append(0.0, np.cumsum(rates * np.diff(times))), knots, 0.0)
        if len(knots) > _MOST_KNOTS:
            knots = model.variance_knots[model.variance_knots < horizon]
            knots = knots[: 0 if len(knots) > 2 * _MOST_KNOTS else None]
        per_year = _DAYS * math.ceil(_LEAST_READINGS / (_DAYS * horizon))
        times = np.append(np.arange(math.ceil(per_year * horizon - 1e-6)) / per_year, horizon)
        prices = model.spot * np.exp(
            _PROBED_VOLATILITY * math.sqrt(min(horizon, _PROBED_YEARS)) * _PROBES
        )
        rates = model.local_variances(times, prices)
        totals = np.append(0.0, np.cumsum(rates[:, 0] * np.diff(times)))
        cuts = np.union1d(knots, _jumps(model, times, rates, prices, knots))
        return Clock(times, totals, cuts, _variation(model, times, rates, cuts))

    @staticmethod
    def with_jumps(model: LevyModel, horizon: float) -> Clock:
        """Jumps count as a steady variance. Many knots are averaged over, as in `of`."""
        knots = model.knots[model.knots < horizon]
        times = np.concatenate([[0.0], knots, [horizon]])
        steady = model.volatility(horizon) ** 2 - model.variance(horizon) / horizon
        variances = model.variance(times) + steady * times
        return Clock(
            times,
            variances,
            knots[:: len(knots) // _MOST_KNOTS + 1],
            0.0,
            bool(model.variance(horizon) > variances[-1] / 100),
        )

    @property
    def total(self) -> float:
        return float(self.variances[-1])

    @property
    def finest(self) -> float:
        """The widest element at the spot, in deviations. A volatility that is cut early in life was
        fitted to short options, and has detail on their scale."""
        first = self.share(self.cuts[0]) if self.cuts.size else 1.0
        return min(_FINEST / 2 + math.sqrt(first), _FINEST)

    def share(self, t: Array | float) -> Any:
        """The share of the whole variance that has passed by `t`."""
        return np.interp(t, self.times, self.variances) / self.total

    def steps(self, events: Array, drift: float, resolution: Resolution) -> tuple[Array, Array]:
        """Times that include the `events`, and the first step of each pair of equal halves.

        One step at the mean rates is of second order, and a pair is of fourth; see `corrected`.
        """
        horizon = self.times[-1]
        edges = np.unique([0.0, *events, horizon])
        after = np.searchsorted(edges, self.cuts)
        apart = np.minimum(edges[after] - self.cuts, self.cuts - edges[after - 1]) > 1e-8 * horizon
        apart &= np.diff(self.cuts, prepend=0.0) > 1e-8 * horizon
        edges = np.union1d(edges, self.cuts[apart])
        # The price is still concentrated at first, so that early days weigh more.
        graded = (edges / horizon + np.sqrt(edges / horizon)) / 2
        shares = np.diff(edges) / horizon
        paired = _ERROR_OF_A_STEP * self.variation * shares**2 > resolution.aim
        pairs = np.diff(graded) * PAIRS * (self.variation / resolution.aim) ** (1 / 4)
        counts = np.ceil(np.maximum(pairs * paired, shares * (drift / _MOST_DRIFT) ** 2)).clip(1)
        places = np.append(0, np.cumsum(counts.astype(int)))
        inner = np.interp(np.arange(places[-1] + 1), places, graded)
        times = horizon * ((np.sqrt(1 + 8 * inner) - 1) / 2) ** 2
        times[places] = edges
        split = np.flatnonzero(np.repeat(paired, np.diff(places)))
        halves = (times[split] + times[split + 1]) / 2
        return np.insert(times, split + 1, halves), split + np.arange(len(split))


def corrected(totals: Array, pairs: Array, most: float = math.inf) -> Array:
    """Widen the difference within each pair of steps by a third, which makes them fourth order.

    This is the commutator-free Magnus scheme of Blanes and Moan, written for mean rates. No entry
    loses more than `most` of itself, so that a variance stays positive across a jump.
    """
    first, second = totals[pairs], totals[pairs + 1]
    change = (second - first) / 6
    if most < math.inf:
        change = change.clip(-most * second, most * first)
    totals[pairs], totals[pairs + 1] = first - change, second + change
    return totals


def _changes(rates: Array) -> Array:
    """The largest relative change from each row of `rates` to the next."""
    return (np.abs(np.diff(rates, axis=0)) / (rates.mean(axis=0) + 1e-300)).max(axis=1)


def _jumps(
    model: LocalVolatility, times: Array, rates: Array, prices: Array, known: Array
) -> Array:
    """Find where the variance jumps: on the days that stand out, by looking closer and closer."""
    changes = _changes(rates)
    around = np.pad(changes, 2, mode="reflect")
    suspects = np.flatnonzero(changes > _LEAST_JUMP + 4 * np.minimum(around[:-4], around[4:]))
    explained = np.searchsorted(known, times[suspects + 2]) > np.searchsorted(
        known, times[suspects]
    )
    suspects = suspects[~explained]
    least = _LEAST_JUMP * rates.mean() / 4
    days = suspects if len(suspects) <= _MOST_JUMPS else ()
    found = [t for day in days for t in _zoom(model, times[[day, day + 2]], prices, least, _LOOKS)]
    jumps = np.sort(found)
    return jumps[np.diff(jumps, prepend=-1.0) > _SAME_JUMP]


def _zoom(
    model: LocalVolatility, span: Array, prices: Array, least: float, looks: int
) -> list[float]:
    """The times within `span` at which the variance jumps by at least `least`."""
    if not looks:
        return [float(span.mean())]
    times = np.linspace(span[0], span[1], 17)
    steps = np.abs(np.diff(model.local_variances(times, prices), axis=0)).sum(axis=1)
    around = np.pad(steps, 1)
    peaks = (steps > least + 4 * np.median(steps)) & (steps >= around[:-2]) & (steps > around[2:])
    # The first look may hold both ends of a one-day event. Later ones follow one jump.
    cells = np.flatnonzero(peaks if looks == _LOOKS else peaks & (steps == steps.max()))
    return [t for i in cells for t in _zoom(model, times[[i, i + 2]], prices, least, looks - 1)]


def _variation(model: LocalVolatility, times: Array, rates: Array, cuts: Array) -> float:
    lengths, mean = np.diff(times), rates[:, 0].mean() + 1e-300
    level = np.maximum(rates[:, :1], _QUIET * mean)
    drift = np.diff(model.carry(times)) / lengths * math.sqrt(mean * times[-1])
    signature = np.column_stack(
        [np.log(rates[:, 1:].clip(_SILENT * mean) / level), drift / level[:, 0]]
    )
    smooth = np.searchsorted(cuts, times[2:] - 1e-9) == np.searchsorted(cuts, times[:-2] + 1e-9)
    return float(np.abs(np.diff(signature, axis=0))[smooth].sum()) + _UNSEEN_VARIATION
