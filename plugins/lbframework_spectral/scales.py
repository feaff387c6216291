"""How far the price goes, and so where the elements and the levels lie.

Positions are x = ln(S / spot). Distances are counted in standard deviations of the whole life,
z = integral of dx / (the local deviation at x), which is Lamperti's coordinate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lbframework.models import LocalVolatility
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


@final
@dataclass(frozen=True)
class Scales:
    """A table of z at each x, and the least and the most `carry` up to the horizon."""

    x: Array
    z: Array
    spread: float
    carry: tuple[float, float]

    @staticmethod
    def of(model: LocalVolatility, horizon: float, variance: float, deviations: float) -> Scales:
        """`variance` is the total at the spot. The model is read as far out as `deviations`."""
        spread = math.sqrt(variance)
        carries = model.carry(np.linspace(0.0, horizon, 17))
        carry = float(carries.min()), float(carries.max())
        needed = min(deviations, _SCOUTED) + spread / 2 + (carry[1] - carry[0]) / spread
        ends = np.full(2, min(1.1 * needed * spread, _FURTHEST))
        while True:
            x = np.concatenate([-ends[0] * _OUTWARDS[:0:-1], ends[1] * _OUTWARDS])
            shape = _shape(model, horizon, model.spot * np.exp(x))
            middle = len(x) // 2
            local = spread * np.sqrt(shape / shape[middle]).clip(1e-2, None)
            z = np.append(0.0, np.cumsum(np.diff(x) * (1 / local[1:] + 1 / local[:-1]) / 2))
            z -= z[middle]
            short = (np.abs(z[[0, -1]]) < needed) & (ends < _FURTHEST)
            if not short.any():
                return Scales(x, z, spread, carry)
            ends = np.where(short, np.minimum(1.8 * ends, _FURTHEST), ends)

    def deviations(self, x: Array | float) -> Any:
        """z at x. Beyond the table the deviation is taken to be that at the spot."""
        inside = np.clip(x, self.x[0], self.x[-1])
        return np.interp(inside, self.x, self.z) + (x - inside) / self.spread

    def position(self, z: Array | float) -> Any:
        return np.interp(z, self.z, self.x)

    def reach(self, side: int, deviations: float, share: float = 1.0) -> float:
        """The x that the price stays short of within a `share` of the whole variance."""
        z = side * (deviations * math.sqrt(share) + self.spread * share / 2)
        # Where the volatility is higher than at the spot, the tail is longer than a normal one.
        rise = abs(self.position(1.02 * z) - self.position(z)) / (
            0.02 * abs(z) * self.spread + 1e-300
        )
        longer = 3 * math.log(min(max(rise, 1.0), 30.0)) + min(self.position(z), 0.0)
        z = side * math.sqrt(z * z + share * max(longer, 0.0))
        carry = self.carry[side > 0] * min(3 * share, 1.0)
        # A price below this adds less to any payoff than the tail beyond `deviations` does.
        negligible = -(deviations**2 / 2 + 6)
        return float(np.clip(self.position(z) + carry, max(negligible, -_FURTHEST), _FURTHEST))

    @property
    def drift(self) -> float:
        """The range of the carry, in standard deviations."""
        return (self.carry[1] - self.carry[0]) / self.spread

    def divide(self, held: Array, width: Callable[[Array], Array], stretch: float = 1.0) -> Array:
        """Edges that include those `held`, and are no more than `width(z)` deviations apart.

        Where the volatility is so high that a deviation spans many e-folds of the price, as near
        zero under a steep skew, the edges are also at most 1.5 `stretch` + 2 |x| / 3 apart.
        """
        held = np.sort(held)
        held = held[np.diff(held, prepend=-math.inf) > _HAIR * self.spread]
        near = self.spread * np.geomspace(1e-3, 0.3, 8)
        x = np.unique(np.concatenate([self.x, near, -near, held]).clip(held[0], held[-1]))
        z = self.deviations(x)
        sizes = np.hypot(
            np.diff(z) / width((z[1:] + z[:-1]) / 2),
            np.diff(x) / (stretch * 1.5 + np.abs(x[1:] + x[:-1]) / 3),
        )
        count = np.append(0.0, np.cumsum(sizes))
        marks = np.interp(held, x, count)
        places = np.append(0, np.cumsum(np.ceil(np.diff(marks) - 0.1).clip(1).astype(int)))
        edges = np.interp(np.interp(np.arange(places[-1] + 1), places, marks), count, x)
        edges[places] = held
        return edges


def _shape(model: LocalVolatility, horizon: float, prices: Array) -> Array:
    """A few instants' mean variance at `prices`. Only its shape is used, so no event is lost."""
    instants = horizon * np.array(_INSTANTS[: 1 if model.is_constant else None])
    shape = np.mean([model.local_variance(t, t + 1e-6 * horizon, prices) for t in instants], axis=0)
    if shape[len(prices) // 2] > 0:
        return shape
    return model.local_variance(0.0, horizon, prices)
