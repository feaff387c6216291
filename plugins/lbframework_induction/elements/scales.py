"""How far the price goes, and so where the elements and the levels lie.

Positions are x = ln(S / spot). Distances are counted in standard deviations of the whole life,
z = integral of dx / (the local deviation at x), which is Lamperti's coordinate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, final

import numpy as np

from lbframework.models import Dividends, LevyModel, LocalVolatility
from lbframework.models.ex_dates import NO_DIVIDENDS
from lbframework.models.kinks import Kinks, kinks_of
from lbframework.numerics import Array

# A price that has fallen this far in its logarithm is as good as absorbed; none rises this far.
_FURTHEST = 25.0
# The scouting goes this many deviations out: what the finest resolution reaches.
_SCOUTED = 7.0
_OUTWARDS = np.sinh(np.linspace(0, 2.5, 41)) / math.sinh(2.5)
# Shares of the life at which the shape of the volatility is read.
_INSTANTS = (0.11, 0.37, 0.63, 0.89)
# Edges that are closer than this, over the spread, are taken as one. A kink so near an edge
# costs the square of it.
_HAIR = 1e-6
# Deviations within which jumps are taken not to widen the law.
_CORE = 3.0
_CARRY_READINGS = 17
# Scouting starts this much beyond a flat volatility's reach, and widens by the second factor.
_FIRST_GUESS, _WIDENING = 1.1, 1.8
# A volatility counts as no less than the first share of the spot's, and no more than the second.
_QUIETEST, _STEEPEST = 1e-2, 30.0
# The share by which a distance is moved to read the volatility there.
_NUDGE = 0.02
# In spreads: where a table goes on for dividends, and where it is read more finely.
_FURTHER_DOWN, _NEAR_THE_SPOT = 1.25 ** np.arange(60)[::-1], np.geomspace(1e-3, 0.3, 8)
# In log price, the longest element at the spot; and the share of one that earns no further edge.
_LONGEST, _SLACK = 1.5, 0.1
# Where, in spreads, and at which shares of the life the volatility's steepness is read; and for how
# many deviations it counts.
_PROBED = 0.2 * np.sinh(np.linspace(-3.7, 3.7, 121))
_EARLY, _REACHED = np.array([0.008, 0.02, 0.045, 0.1, 0.25, 0.6]), 3.5
# A smile that climbs less than this in all needs no care. A fit to a chain climbs 6 to 16.
_STEEP = 5.0
_SMOOTH = Kinks()


@final
@dataclass(frozen=True)
class Scales:
    """A table of z at each x, and the least and the most `carry` up to the horizon.

    The `dividends` are in units of the spot. With `heavy_tails` a short time reaches as far as a
    long one, since a single jump does it.
    """

    x: Array
    z: Array
    spread: float
    carry: tuple[float, float]
    dividends: Dividends = NO_DIVIDENDS
    heavy_tails: bool = False
    unpaid: Scales | None = None
    kinks: Kinks = _SMOOTH
    climbs: tuple[Array, Array] | None = None
    """Positions, and how far the log of the variance climbs up to each, where it is steepest."""
    spots: tuple[float, ...] = (0.0,)
    """The positions from which the price may start."""

    @staticmethod
    def of(model: LocalVolatility, horizon: float, variance: float, deviations: float) -> Scales:
        """`variance` is the total at the spot. The model is read as far out as `deviations`."""
        spread = math.sqrt(variance)
        carries = model.carry(np.linspace(0.0, horizon, _CARRY_READINGS))
        carry = float(carries.min()), float(carries.max())
        needed = min(deviations, _SCOUTED) + spread / 2 + (carry[1] - carry[0]) / spread
        ends = np.full(2, min(_FIRST_GUESS * needed * spread, _FURTHEST))
        while True:
            x = np.concatenate([-ends[0] * _OUTWARDS[:0:-1], ends[1] * _OUTWARDS])
            shape = _shape(model, horizon, model.spot * np.exp(x))
            middle = len(x) // 2
            local = spread * np.sqrt(shape / shape[middle]).clip(_QUIETEST, None)
            z = np.append(0.0, np.cumsum(np.diff(x) * (1 / local[1:] + 1 / local[:-1]) / 2))
            z -= z[middle]
            short = (np.abs(z[[0, -1]]) < needed) & (ends < _FURTHEST)
            if not short.any():
                kinks = kinks_of(model, horizon, spread)
                is_smooth = kinks.complete and not kinks.positions and not model.is_constant
                climbs = _climbs(model, horizon, spread) if is_smooth else None
                return Scales(x, z, spread, carry, kinks=kinks, climbs=climbs)
            ends = np.where(short, np.minimum(_WIDENING * ends, _FURTHEST), ends)

    @staticmethod
    def with_jumps(model: LevyModel, horizon: float, variance: float) -> Scales:
        """Near the spot a deviation is mostly the diffusion's. Far out, z is that of a normal tail
        of the same mass, by Chernoff's bound."""
        spread = math.sqrt(max(model.variance(horizon), variance / 3))
        carries = model.carry(np.linspace(0.0, horizon, _CARRY_READINGS))
        times = np.array([0.0, horizon])
        z, halves = (_SCOUTED + 1) * _OUTWARDS[2::2], []
        for side in (-1, 1):
            far = np.array([model.reach(times, side, math.exp(-n * n / 2), side > 0) for n in z])
            beyond = np.maximum(far - spread * z - side * carries[-1], 0.0)
            halves.append(side * (spread * z + beyond * z**2 / np.hypot(z**2, _CORE**2)))
        x = np.concatenate([halves[0][::-1], [0.0], halves[1]])
        carry = float(carries.min()), float(carries.max())
        return Scales(x, np.concatenate([-z[::-1], [0.0], z]), spread, carry, heavy_tails=True)

    def paying(self, dividends: Dividends, spot: float) -> Scales:
        """These scales with dividends, which carry the price further down: to 0, if they are large.

        Below the cash to be paid little depends on the price, so deviations there count for less.
        """
        if not dividends:
            return self
        shares = replace(dividends, amounts=tuple(amount / spot for amount in dividends.amounts))
        extra = self.x[0] - self.spread * _FURTHER_DOWN
        x = np.append(extra[extra > -2 * _FURTHEST], self.x)
        knee = math.log(sum(shares.amounts) + 1e-300) - 1
        steps = np.diff(self.deviations(x)) / (1 + 3 * np.maximum(knee - x[1:], 0.0))
        z = np.append(0.0, np.cumsum(steps))
        return replace(self, x=x, z=z - np.interp(0.0, x, z), dividends=shares, unpaid=self)

    def from_spots(self, spots: tuple[float, ...]) -> Scales:
        return replace(self, spots=spots, unpaid=self.unpaid and self.unpaid.from_spots(spots))

    @cached_property
    def _starts(self) -> tuple[float, float]:
        """z at the lowest of the `spots` and at the highest."""
        return float(self.deviations(min(self.spots))), float(self.deviations(max(self.spots)))

    def deviations(self, x: Array | float) -> Any:
        """z at x. Beyond the table the deviation is taken to be that at the spot."""
        inside = np.clip(x, self.x[0], self.x[-1])
        return np.interp(inside, self.x, self.z) + (x - inside) / self.spread

    def position(self, z: Array | float) -> Any:
        return np.interp(z, self.z, self.x)

    def reach(
        self, side: int, deviations: float, share: float = 1.0, by: float = math.inf
    ) -> float:
        """The x that the price stays short of within a `share` of the variance, `by` some time."""
        # A price below this adds less to any payoff than the tail beyond `deviations` does.
        negligible = max(-(deviations**2 / 2 + 6), -_FURTHEST)
        if self.unpaid:
            x = self.unpaid.reach(side, deviations, share)
            left = self.dividends.until(by).left_of(math.exp(x))
            return x if side > 0 else math.log(max(left, math.exp(negligible)))
        if self.heavy_tails:
            x = self.position(side * deviations) + self.carry[side > 0]
            return float(np.clip(x, negligible, _FURTHEST)) if share else 0.0
        z = side * (deviations * math.sqrt(share) + self.spread * share / 2)
        # Where the volatility is higher than at the spot, the tail is longer than a normal one.
        rise = abs(self.position((1 + _NUDGE) * z) - self.position(z)) / (
            _NUDGE * abs(z) * self.spread + 1e-300
        )
        longer = 3 * math.log(min(max(rise, 1.0), _STEEPEST)) + min(self.position(z), 0.0)
        z = side * math.sqrt(z * z + share * max(longer, 0.0)) + self._starts[side > 0]
        carry = self.carry[side > 0] * min(3 * share, 1.0)
        return float(np.clip(self.position(z) + carry, negligible, _FURTHEST))

    @property
    def drift(self) -> float:
        """The range of the carry, in standard deviations."""
        return (self.carry[1] - self.carry[0]) / self.spread

    def divide(
        self,
        required: Array,
        width: Callable[[Array], Array],
        stretch: float = 1.0,
        climb: float = math.inf,
    ) -> Array:
        """Edges that include those `required` and the volatility's kinks between them, and are no
        more than `width(z)` deviations apart. Within the `spots`, z counts as 0.




        Where the volatility is so high that a deviation spans many e-folds of the price, as near
        zero under a steep skew, their distance in x is limited too, by `stretch`. Nor does the
        log of the variance change by much more than `climb` between them, early in life or late.
        """
        kinks = np.array(self.kinks.positions)
        apart = np.abs(kinks[:, None] - required).min(axis=1) > _HAIR * self.spread
        required = np.sort(
            np.append(required, kinks[apart & (required.min() < kinks) & (kinks < required.max())])
        )
        required = required[np.diff(required, prepend=-math.inf) > _HAIR * self.spread]
        near = self.spread * _NEAR_THE_SPOT
        climbs = self.climbs or (np.zeros(1), np.zeros(1))
        x = np.concatenate([self.x, near, -near, required, climbs[0]])
        x = np.unique(x.clip(required[0], required[-1]))
        z = self.deviations(x)
        middles = (z[1:] + z[:-1]) / 2
        sizes = np.hypot(
            np.diff(z) / width(middles - middles.clip(*self._starts)),
            np.diff(x) / (stretch * _LONGEST + np.abs(x[1:] + x[:-1]) / 3),
        )
        sizes = np.maximum(sizes, np.diff(np.interp(x, *climbs)) / climb)
        count = np.append(0.0, np.cumsum(sizes))
        marks = np.interp(required, x, count)
        places = np.append(0, np.cumsum(np.ceil(np.diff(marks) - _SLACK).clip(1).astype(int)))
        edges = np.interp(np.interp(np.arange(places[-1] + 1), places, marks), count, x)
        edges[places] = required
        return edges


def _climbs(model: LocalVolatility, horizon: float, spread: float) -> tuple[Array, Array] | None:
    """Short options have a steep smile, whose detail is far finer than the life's deviation. It
    counts as far as the price can have gone by then."""
    x, times = spread * _PROBED, horizon * _EARLY
    prices = model.spot * np.exp(x)
    variances = np.array([model.local_variance(t, t + 1e-6 * horizon, prices) for t in times])
    variances = np.maximum(variances, (_QUIETEST * spread) ** 2 / horizon)
    steps = np.diff(x) / np.sqrt(times[:, None] * (variances[:, 1:] + variances[:, :-1]) / 2)
    z = np.cumsum(steps, axis=1)
    reached = np.abs(z - z[:, [len(x) // 2]]) < _REACHED
    climbs = np.diff(np.log(variances))
    if (reached * np.abs(climbs)).max(axis=0).sum() < _STEEP:
        return None
    # The dip of a smile is level, and is detail all the same.
    bends = np.gradient(climbs / np.diff(x), (x[1:] + x[:-1]) / 2, axis=1)
    detail = np.hypot(climbs, np.sqrt(np.abs(bends)) * np.diff(x))
    return x, np.append(0.0, np.cumsum((reached * detail).max(axis=0)))


def _shape(model: LocalVolatility, horizon: float, prices: Array) -> Array:
    """A few instants' mean variance at `prices`. Only its shape is used, so no event is lost."""
    instants = horizon * np.array(_INSTANTS[: 1 if model.is_constant else None])
    shape = np.mean([model.local_variance(t, t + 1e-6 * horizon, prices) for t in instants], axis=0)
    if shape[len(prices) // 2] > 0:
        return shape
    return model.local_variance(0.0, horizon, prices)
