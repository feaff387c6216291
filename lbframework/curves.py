"""Frozen term structures: a rate or a volatility is a number or a `Curve`."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, final

import numpy as np

from . import checks
from .errors import InputError
from .numerics import Array

# As a ratio of their times. A Black volatility is then held to 0.3% of its change between them.
_MOST_BETWEEN_KNOTS = 1.12
# As a share of a total's mean growth: less is rounding.
_STILL = 1e-9


@final
@dataclass(frozen=True, kw_only=True)
class Curve:
    """An instantaneous forward rate or volatility, constant between knots.

    `levels[i]` holds up to `times[i]` years; the last level holds for ever.

    A curve with a settlement lag `opens` at one of its `times`, and is 0 until then. If the clock
    has the lag and the curve does not, `opens` is negative, and the first level includes what
    accrued since. Either way a shift counts from there, and the lag stays as time passes.

    As time passes the forward levels stay; but a volatility that is held `by_date` keeps the Black
    volatility of each date.
    """

    times: tuple[float, ...]
    levels: tuple[float, ...]
    opens: float = field(default=0.0, repr=False)
    by_date: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        times = checks.schedule("curve times", self.times, np.inf)
        levels = np.asarray(self.levels, dtype=float)
        if not times or times[0] == 0 or levels.shape != (len(times),):
            raise InputError("a curve needs one level for each of its positive times")
        if not np.isfinite(levels).all():
            raise InputError(f"curve levels must be finite: {levels[~np.isfinite(levels)][0]}")
        if checks.finite("a curve's opening", self.opens) > 0 and self.opens not in times:
            raise InputError(f"a curve opens at one of its times, and not at {self.opens:g}")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "levels", tuple(levels.tolist()))

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array((0.0, *self.times)), np.array(self.levels)


@final
class LaggedZero(float):
    """A rate of 0 with a settlement lag. It is a constant, as closed forms need, until shifted."""

    curve: Curve


Term = float | Curve


def lagged_zero(times: Array, opens: float) -> float:
    zero = LaggedZero()
    zero.curve = Curve(times=tuple(times.tolist()), levels=(0.0,) * len(times), opens=opens)
    return zero


def integral(term: Term, t: Any, power: int = 1) -> Any:
    """Integrate `term ** power` from 0 to `t`, a number or an array."""
    if not isinstance(term, Curve):
        return term**power * t
    knots, levels = term._arrays
    totals = np.concatenate(([0.0], np.cumsum(levels**power * np.diff(knots))))
    return np.interp(t, knots, totals) + levels[-1] ** power * np.maximum(t - knots[-1], 0.0)


def opening(term: Term) -> float:
    """When it starts to accrue: 0 but for a settlement lag."""
    term = term.curve if isinstance(term, LaggedZero) else term
    return term.opens if isinstance(term, Curve) else 0.0


def from_integrals(times: Array, totals: Array, power: int = 1, opens: float = 0.0) -> Term:
    """Invert `integral`: the simplest term that has these totals at these positive times."""
    times, totals = np.append(0.0, times), np.append(0.0, totals)
    slopes = (totals[1:] - totals[:-1]) / (times[1:] - times[:-1])
    # Differences of logarithms of discount factors a day apart carry noise of about 1e-13.
    kept = np.ones(len(times), dtype=bool)
    kept[1:-1] = np.abs(slopes[1:] - slopes[:-1]) > 1e-11
    kept[1:] |= times[1:] == opens
    times, totals = times[kept], totals[kept]
    slopes, times = (totals[1:] - totals[:-1]) / (times[1:] - times[:-1]), times[1:]
    levels = slopes if power == 1 else np.maximum(slopes, 0.0) ** (1 / power)
    if len(levels) == 1 and not opens:
        return float(levels[0])
    return Curve(times=tuple(times.tolist()), levels=tuple(levels.tolist()), opens=opens)


def on_knots(times: Array, totals: Array, power: int = 1, opens: float = 0.0) -> Curve:
    """As `from_integrals`, but with every knot kept, so that bumps of it share one grid."""
    slopes = np.diff(totals, prepend=0.0) / np.diff(times, prepend=0.0)
    levels = slopes if power == 1 else np.sqrt(slopes.clip(0.0))
    opens = opens if opens <= times[-1] else 0.0
    return Curve(times=tuple(times.tolist()), levels=tuple(levels.tolist()), opens=opens)


def flattened(term: Term, expiry: float, power: int = 1) -> float:
    """The constant with the same integral to `expiry`: a zero rate or a Black volatility."""
    if not isinstance(term, Curve):
        return term
    return float(integral(term, expiry, power) / expiry) ** (1 / power)


def last_moving(totals: Array) -> Array:
    """For each of these totals, the place of the last at which they grew, if they ever do."""
    grows = np.diff(totals, prepend=0.0) >= _STILL * totals.max() / len(totals)
    return np.maximum.accumulate(np.where(grows, np.arange(len(totals)), 0))


def largest_share(changes: Array, totals: Array) -> Array:
    """For each column of `changes` to the `totals`, the most that it does to a piece that grows, as
    a share of that growth."""
    growth = np.diff(totals, prepend=0.0)
    grows = growth > _STILL * totals.max() / len(totals)
    shares = np.abs(np.diff(changes, axis=0, prepend=0.0))[grows] / growth[grows, None]
    return shares.max(axis=0, initial=0.0)


def years_of_variance(volatility: Term, times: Array) -> Array:
    """The years over which a shift of its Black volatility accrues. One that counts business days
    has no variance on a weekend, and nor has its shift."""
    years = np.maximum(times - opening(volatility), 0.0)
    moving = years[last_moving(integral(volatility, times, 2))]
    return moving * (years[-1] / moving[-1]) if moving[-1] else years


def shifted(term: Term, size: float, power: int = 1) -> Term:
    """Add `size` to every zero rate, or with `power=2` to every Black volatility."""
    term = term.curve if isinstance(term, LaggedZero) else term
    if not isinstance(term, Curve):
        return term + size
    times = term._arrays[0][1:]
    years = np.maximum(times - term.opens, 0.0) if power == 1 else years_of_variance(term, times)
    means = integral(term, times, power) / np.where(years > 0, years, 1.0)
    return from_integrals(times, (means ** (1 / power) + size) ** power * years, power, term.opens)


def advanced(term: Term, dt: float) -> Term:
    """The same term seen `dt` years later. It loses the first years after any lag."""
    if not isinstance(term, Curve):
        return term
    if term.by_date and not term.opens and dt < term.times[0]:
        return _aged(term, dt)
    pieces = list(zip(term.times, term.levels))
    lag = [(t, level) for t, level in pieces if term.opens and t <= max(term.opens, term.times[0])]
    start = lag[-1][0] if lag else 0.0
    kept = lag + [(t - dt, level) for t, level in pieces if t > start + dt]
    if len(kept) < 2:
        return term.levels[-1]
    times, levels = zip(*kept)
    return Curve(times=times, levels=levels, opens=term.opens)


def _aged(volatility: Curve, dt: float) -> Curve:
    """With the same Black volatility on each date. Between its knots that bends the variance."""
    ratios = np.diff(np.log(volatility.times)) / math.log(_MOST_BETWEEN_KNOTS)
    spans = zip(itertools.pairwise(volatility.times), np.ceil(ratios).astype(int))
    inner = (np.geomspace(start, end, count + 1)[1:] for (start, end), count in spans)
    dates = np.concatenate([volatility.times[:1], *inner])
    return on_knots(dates - dt, integral(volatility, dates, 2) * (1 - dt / dates), 2)


def is_held_by_date(term: Any) -> bool:
    return isinstance(term, Curve) and term.by_date
