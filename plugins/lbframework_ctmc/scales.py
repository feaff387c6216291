"""How far the price goes under a model, and how fine a grid a contract needs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import final

import numpy as np

from lbframework import Lookback
from lbframework.models import Model
from lbframework.models.base import normal_reach
from lbframework.numerics import Array
from lbframework.numerics.meshes import Axis, Mesh, distinct

from .stepping import Stepping

_MOST_CELLS = 600
# In log price. A stochastic variance has tails that go further than any chain can. The ends absorb,
# and what lies beyond the last level is in the rule's estimate.
_FURTHEST = 25.0


@final
@dataclass(frozen=True)
class Scales:
    """Distances in the coordinate of `axis`.

    spread, drift: the width and the displacement of the price's law at expiry.
    below, above: how far the price can get, at the tolerance asked for.
    inner: how far it can get by the first observation, away from the extremum's side.
    cell: the coarsest step that resolves the contract.
    """

    axis: Axis
    spread: float
    drift: float
    below: float
    above: float
    inner: float
    cell: float

    @staticmethod
    def of(contract: Lookback, model: Model, tolerance: float, stretch: float = 1.0) -> Scales:
        expiry, spot = contract.expiry, model.spot
        spread = model.volatility(expiry) * math.sqrt(expiry)
        carry = float(np.abs(model.carry(expiry * np.arange(1, 9) / 8)).max())
        drift = carry + spread**2 / 2
        furthest = max(_FURTHEST, normal_reach(spread**2, tolerance, stretch)[0])
        reaches = partial(model.log_reach, tolerance=tolerance, stretch=stretch)
        low, high = reaches(expiry)
        if "variance" in model.parts:
            low, high = min(low, furthest), min(high, furthest)
        low, high = spot * math.exp(-low - carry), spot * math.exp(high + carry)
        absorbed = low < 1e-12 * spot and not model.is_homogeneous
        axis = Axis(0.1 * spot if absorbed else 1e-6 * low)
        narrowest = model.narrowest_volatility(expiry) * math.sqrt(expiry)
        cell = min(narrowest / 2.5, 0.3, narrowest**2 / (carry + 1e-300))
        if len(times := np.unique((0.0, *contract.events))) > 2:
            gaps = np.diff(times)
            cell = min(cell, narrowest * math.sqrt(max(gaps.min(), np.median(gaps) / 9) / expiry))
        centre = axis.coordinate(spot)
        below = centre - (0.0 if absorbed else axis.coordinate(low))
        above, inner, side = axis.coordinate(high) - centre, 0.0, contract.side
        if opens := contract.window[0]:
            distance = reaches(opens)[side < 0]
            distance += abs(model.carry(opens))
            inner = abs(axis.coordinate(spot * math.exp(-side * distance)) - centre)
        # A price that is absorbed before the first observation passes no level at all.
        inner = min(inner, below if absorbed and side > 0 else 0.999 * (below, above)[side < 0])
        return Scales(axis, spread, drift, below, above, inner, cell)

    def reach(self, side: int) -> float:
        return self.above if side > 0 else self.below

    def stepping(self, log_precision: float, refinement: int) -> Stepping:
        return Stepping(log_precision, min(self.drift / self.spread, 30.0), refinement)

    def marks(self, reach: float) -> Array:
        """Edges that cut `reach` into panels: even over the bulk of the law, then growing."""
        width = min(2.2 * self.spread, 3.0) if self.spread < 3 else self.spread
        width = max(width, self.drift / 30)
        marks = [0.0]
        while marks[-1] < reach:
            marks.append(marks[-1] + max(width, 0.8 * (marks[-1] - self.drift)))
        return np.array(marks) * (reach / marks[-1]) if reach else np.zeros(1)

    def cells(self, points: Array, centre: float, reach: float = 0.0) -> Array:
        """Cells between `points`, which grow beyond the bulk of the law around `centre`."""
        distance = np.abs((points[1:] + points[:-1]) / 2 - centre) - self.drift - reach
        cells = np.diff(points) / (self.cell * np.maximum(distance / (2 * self.spread), 1.0))
        return np.ceil(cells * min(_MOST_CELLS / cells.sum(), 1.0)).astype(int)

    def mesh(
        self, required: Array, centre: float, low: float, high: float, reach: float = 0.0
    ) -> Mesh:
        outer = np.concatenate(
            [centre - self.marks(centre - low), centre + self.marks(high - centre)]
        )
        spare = np.abs(outer[:, None] - required).min(axis=1) > self.cell
        points = distinct(np.concatenate([required, outer[spare], [low, high]]).clip(low, high))
        return Mesh(points, self.cells(points, centre, reach))
