"""Where the levels and the grid go: the scales of a contract under a model."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, final

import numpy as np

from lbframework import Asian, Lookback
from lbframework.models import (
    JumpMeasure,
    LocalVolatility,
    Lognormal,
    Regimes,
    StochasticVolatility,
)
from lbframework.numerics import Array
from lbframework.numerics.quadrature import gauss_legendre, gauss_panels, graded

from .grids import Axis, Mesh, distinct
from .stepping import Pace

RULES = ("gauss", "rectangle", "trapezoid", "simpson")
_MOST_CELLS = 600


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
    def of(
        contract: Lookback | Asian, model: Any, tolerance: float, stretch: float = 1.0
    ) -> Scales:
        expiry, spot = contract.expiry, model.spot
        spread = model.volatility(expiry) * math.sqrt(expiry)
        carry = float(np.abs(model.carry(expiry * np.arange(1, 9) / 8)).max())
        drift = carry + spread**2 / 2
        low, high = log_reach(model, expiry, tolerance, stretch)
        low, high = spot * math.exp(-low - carry), spot * math.exp(high + carry)
        absorbed = low < 1e-12 * spot and not is_homogeneous(model)
        axis = Axis(0.1 * spot if absorbed else 1e-6 * low)
        narrowest = spread
        if isinstance(model, Regimes):
            narrowest = model.regimes()[0].min() * math.sqrt(expiry)
        cell = min(narrowest / 2.5, 0.3, narrowest**2 / (carry + 1e-300))
        if not isinstance(contract, Asian) and len(times := np.unique((0.0, *contract.events))) > 2:
            gaps = np.diff(times)
            cell = min(cell, narrowest * math.sqrt(max(gaps.min(), np.median(gaps) / 9) / expiry))
        centre = axis.coordinate(spot)
        below = centre - (0.0 if absorbed else axis.coordinate(low))
        above, inner, side = axis.coordinate(high) - centre, 0.0, contract.side
        if isinstance(contract, Lookback) and (opens := contract.window[0]):
            distance = log_reach(model, opens, tolerance, stretch)[side < 0]
            distance += abs(model.carry(opens))
            inner = abs(axis.coordinate(spot * math.exp(-side * distance)) - centre)
        inner = min(inner, 0.999 * (below if side > 0 else above))
        return Scales(axis, spread, drift, below, above, inner, cell)

    def reach(self, side: int) -> float:
        return self.above if side > 0 else self.below

    def pace(self, digits: float, level: int) -> Pace:
        return Pace(digits, min(self.drift / self.spread, 30.0), level)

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

    def mesh(self, held: Array, centre: float, low: float, high: float, reach: float = 0.0) -> Mesh:
        outer = np.concatenate(
            [centre - self.marks(centre - low), centre + self.marks(high - centre)]
        )
        spare = np.abs(outer[:, None] - held).min(axis=1) > self.cell
        points = distinct(np.concatenate([held, outer[spare], [low, high]]).clip(low, high))
        return Mesh(points, self.cells(points, centre, reach))


def is_homogeneous(model: Any) -> bool:
    """Whether returns do not depend on the price, so that one solve serves every level."""
    if isinstance(model, StochasticVolatility):
        return not model.has_leverage
    return isinstance(model, Lognormal | Regimes | JumpMeasure)


def log_reach(
    model: Any, expiry: float, tolerance: float, stretch: float = 1.0
) -> tuple[float, float]:
    """How far below and above the spot, in log price and apart from carry, the grid must go."""
    if isinstance(model, JumpMeasure):
        times, tail = np.array([0.0, expiry]), tolerance**stretch / 30
        return model.reach(times, -1, tail), model.reach(times, 1, tail, tilt=1.0)
    deviations = stretch * math.sqrt(-2 * math.log(tolerance / 30))
    if isinstance(model, LocalVolatility) and not isinstance(model, Lognormal):
        return _walk(model, expiry, deviations, -1), _walk(model, expiry, deviations, 1)
    if isinstance(model, Lognormal):
        variance = model.variance(expiry)
    elif isinstance(model, Regimes):
        variance = model.regimes()[0].max() ** 2 * expiry
    else:
        _, typical, highest = model.variance_range(expiry)
        variance = model.volatility(expiry) ** 2 * expiry * math.sqrt(highest / typical)
    reach = deviations * math.sqrt(variance) + variance / 2
    return reach, reach


def _walk(model: LocalVolatility, expiry: float, deviations: float, side: int) -> float:
    """Walk outwards, one local standard deviation at a time."""
    x, steps = 0.0, 12
    for _ in range(steps):
        variance = float(
            model.local_variance(0.0, expiry, np.array([model.spot * math.exp(side * x)]))[0]
        )
        x += (deviations * math.sqrt(variance * expiry) + variance * expiry / 2) / steps
        if x > 30:
            break
    return min(x, 60.0)


@final
@dataclass(frozen=True)
class Levels:
    """A quadrature rule over passage levels, from `start` outwards; `weights` include dS / du."""

    start: float
    coordinates: Array
    weights: Array
    order: int
    truncated: bool

    def error(self, values: Array) -> tuple[float, float]:
        """Estimates of a Gauss rule's error and of the truncated tail, from the integrand's values.

        A rule with n nodes misses the Legendre coefficients from 2n on; they are extrapolated from
        those up to n, which the nodes reveal.
        """
        terms = (self.weights * values).reshape(-1, self.order)
        sizes = np.abs(terms @ _to_legendre(self.order))
        last = np.maximum(sizes[:, -1], sizes[:, -2] / 4)
        missed = np.sum(last**2 / (sizes.max(axis=1) + 1e-300))
        return float(missed), 20 * abs(float(terms[-1, -1])) if self.truncated else 0.0


@cache
def _to_legendre(order: int) -> Array:
    """From the terms of a Gauss rule to the Legendre coefficients of its integrand."""
    nodes = 2 * gauss_legendre(order)[0] - 1
    return np.polynomial.legendre.legvander(nodes, order - 1) * (2 * np.arange(order) + 1)


def _span(contract: Lookback, scales: Scales, spot: float) -> tuple[float, float, float]:
    """The spot's coordinate, and the distances from it at which the integral starts and ends."""
    side, centre = contract.side, scales.axis.coordinate(spot)
    first = -scales.inner
    if contract.level:
        first = max(first, side * (scales.axis.coordinate(contract.level) - centre))
    last = max(scales.reach(side), first + scales.spread)
    return centre, first, last if side > 0 else min(last, centre)


def gauss_levels(
    contract: Lookback, scales: Scales, spot: float, order: int, grade: bool
) -> Levels:
    """Gauss panels. They close in on the spot if the first observation is near, or on `grade`."""
    centre, first, last = _span(contract, scales, spot)
    edges = [scales.marks(last), -scales.marks(max(-first, 0.0)), np.array([first])]
    if grade:
        edges.append(graded(0.0, scales.spread))
    else:
        edges.append(_layer(scales, contract.window[0] / contract.expiry))
    if barrier := contract.barrier:
        # The integrand kinks at the barrier, and bends there over the time by which the watches
        # differ. It does the same at the level which is the floating strike of the barrier.
        kinks = {barrier.level: contract.window[barrier.side == contract.side]}
        if not contract.linear:
            kinks.setdefault(contract.multiplier * barrier.level, contract.expiry)
        for price, time in kinks.items():
            at = contract.side * (scales.axis.coordinate(price) - centre)
            gap = abs(time - barrier.end) / contract.expiry
            edges.append(at + np.append(0.0, _layer(scales, gap)))
    distances, weights = gauss_panels(distinct(np.concatenate(edges).clip(first, last)), order)
    return _levels(contract.side, scales.axis, centre, first, distances, weights, order)


def _layer(scales: Scales, share: float) -> Array:
    """Edges around 0 for a bend that forms within a small `share` of the time to expiry."""
    if not 0 < share < 1 / 4:
        return np.empty(0)
    steps = 3 * scales.spread * math.sqrt(share) * 4.0 ** np.arange(math.log(0.5 / share**0.5, 4))
    return np.append(steps, -steps)


def _levels(
    side: int, axis: Axis, centre: float, first: float, distances: Array, weights: Array, order: int
) -> Levels:
    u = centre + side * distances
    reaches_zero = side < 0 and centre - first - weights.sum() < 1e-9
    return Levels(
        float(axis.price(centre + side * first)),
        u,
        weights * axis.slope(u),
        order,
        not reaches_zero,
    )


def single_rule(contract: Lookback, scales: Scales, spot: float, rule: str, count: int) -> Levels:
    """Section 2.4: one of `RULES` with `count` nodes over the whole range."""
    centre, first, last = _span(contract, scales, spot)
    nodes, weights = np.linspace(0, 1, count), np.ones(count)
    if rule == "gauss":
        nodes, weights = gauss_legendre(count)
    elif rule == "rectangle":
        nodes = np.arange(1, count + 1) / count
    elif rule == "trapezoid":
        weights[[0, -1]] = 0.5
    else:
        weights[1:-1:2], weights[2:-1:2] = 4, 2
    length = last - first
    return _levels(
        contract.side,
        scales.axis,
        centre,
        first,
        first + length * nodes,
        length * weights / weights.sum(),
        count,
    )
