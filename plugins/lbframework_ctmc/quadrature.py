"""The quadrature rule (8) over the passage levels, truncated as in (7); see also section 2.4.

The rule is in the coordinate u of an `Axis`, which is ln y but for tiny prices. So each weight
carries the Jacobian dy/du, the axis's `slope`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import final

import numpy as np

from lbframework import Lookback
from lbframework.numerics import Array
from lbframework.numerics.meshes import Axis, distinct
from lbframework.numerics.quadrature import gauss_legendre, gauss_panels, graded

from .scales import Scales

RULES = ("gauss", "rectangle", "trapezoid", "simpson")


@final
@dataclass(frozen=True)
class Quadrature:
    """The nodes y_i and the `weights` of (8), for passage levels from `start` outwards.

    The nodes are held as `coordinates` on the grid's axis. `order` is the nodes in a Gauss panel.
    The rule is `truncated` at the paper's A, unless it is for a minimum and reaches 0.
    """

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
    """The spot's coordinate, and the distances from it at which the integral starts and ends.

    It starts at M v K and ends at A of (7). Minima are truncated alike.
    """
    side, centre = contract.side, scales.axis.coordinate(spot)
    # The first observation passes every level short of `inner`, if there is one to come.
    first = -math.inf if contract.fixings == () else -scales.inner
    if contract.level:
        first = max(first, side * (scales.axis.coordinate(contract.level) - centre))
    last = max(scales.reach(side), first + scales.spread)
    return centre, first, last if side > 0 else min(last, centre)


def gauss_rule(
    contract: Lookback, scales: Scales, spot: float, order: int, grade: bool
) -> Quadrature:
    """Gauss panels. They close in on the spot if the first observation is near, or on `grade`."""
    centre, first, last = _span(contract, scales, spot)
    edges = [scales.marks(last), -scales.marks(max(-first, 0.0)), np.array([first])]
    if grade:
        edges.append(graded(0.0, scales.spread))
    else:
        edges.append(_boundary_layer(scales, contract.window[0] / contract.expiry))
    if barrier := contract.barrier:
        # The integrand kinks at the barrier, and bends there over the time by which the watches
        # differ. It does the same at the level which is the floating strike of the barrier.
        kinks = {barrier.level: contract.window[barrier.side == contract.side]}
        if not contract.linear:
            kinks.setdefault(contract.multiplier * barrier.level, contract.expiry)
        for price, time in kinks.items():
            at = contract.side * (scales.axis.coordinate(price) - centre)
            gap = abs(time - barrier.end) / contract.expiry
            edges.append(at + np.append(0.0, _boundary_layer(scales, gap)))
    distances, weights = gauss_panels(distinct(np.concatenate(edges).clip(first, last)), order)
    return _levels(contract.side, scales.axis, centre, first, distances, weights, order)


def _boundary_layer(scales: Scales, share: float) -> Array:
    """Edges around 0 for a bend that forms within a small `share` of the time to expiry."""
    if not 0 < share < 1 / 4:
        return np.empty(0)
    steps = 3 * scales.spread * math.sqrt(share) * 4.0 ** np.arange(math.log(0.5 / share**0.5, 4))
    return np.append(steps, -steps)


def _levels(
    side: int, axis: Axis, centre: float, first: float, distances: Array, weights: Array, order: int
) -> Quadrature:
    u = centre + side * distances
    reaches_zero = side < 0 and centre - first - weights.sum() < 1e-9
    return Quadrature(
        float(axis.price(centre + side * first)),
        u,
        weights * axis.slope(u),
        order,
        not reaches_zero,
    )


def single_rule(
    contract: Lookback, scales: Scales, spot: float, rule: str, count: int
) -> Quadrature:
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
