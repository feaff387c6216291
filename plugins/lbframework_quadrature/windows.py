"""Two-window options under a Lévy model.

Over the price S on the last date of the in-window, the two statistics Y and X are independent. So
the transform of ln(X / Y) is a product of two, each from one of the engine's recursions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np
from scipy import fft

from lbframework import TwoWindow
from lbframework.contracts import Average, Extremum
from lbframework.models import LevyModel
from lbframework.numerics import Array
from lbframework.numerics.averages import Sum
from lbframework.numerics.extrema import extremum_law, ratio_law
from lbframework.numerics.sums import SumGrid
from lbframework.numerics.transform import Contour

from .walk import Walk

# A sum's grid is spaced at its spread times the contour's step times this. Both then resolve alike.
_SPACING = 1.1
_MOST_NODES = 1 << 13


@final
@dataclass
class Sums:
    """Makes the grids for sums. A range leaves out a chance of `tail`. If a grid would need more
    than the `most` nodes it is `crowded`, and finer contours no longer refine it."""

    tail: float
    most: int = _MOST_NODES
    crowded: bool = False

    def grid(self, total: Sum, walk: Walk, line: Contour, sign: int, tilt: float) -> SumGrid:
        model, times = walk.model, walk.times
        down, up = (
            model.reach(times, side * sign, self.tail, tilt or 0.5 * (side * sign > 0))
            for side in (-1, 1)
        )
        low, high = total.bounds(down, up, steady=False)
        spread = model.volatility(times[-1]) * math.sqrt(total.exposure())
        size = max((high - low) / (min(spread, 1.2) * _SPACING * line.step), 32)
        self.crowded |= size > self.most
        half = math.ceil(min(size, self.most) / 2)
        return SumGrid(low, high, 2 * fft.next_fast_len(half, real=True))


def window_price(contract: TwoWindow, model: LevyModel, line: Contour, sums: Sums) -> Array:
    start = max(contract.in_window.fixings, default=0.0)
    law = _out_law(contract.out_window, start, model, line, sums)
    law = law * _in_law(contract.in_window, contract.relative, model, line, sums)
    unit = model.discount(contract.expiry) * (1.0 if contract.relative else model.spot)
    return np.array([[unit * line.option(law, contract.sign, math.log(contract.multiplier))]])


def _side(window: Extremum | Average) -> int:
    """0 for a mean of more than one price."""
    if isinstance(window, Extremum):
        return window.side
    return int(len(window.fixings) + (window.record is not None) == 1)


def _out_law(
    window: Extremum | Average, start: float, model: LevyModel, line: Contour, sums: Sums
) -> Array:
    """E[(X / S)**z] on the line's points."""
    times = np.array((start, *window.fixings))
    walk = Walk(model, times)
    if side := _side(window):
        return extremum_law(line, side, np.ones(1), walk.steps(line.points, backwards=True))
    assert isinstance(window, Average)
    weights = _weights(window)
    total = Sum(
        fixings=times[1:] - start,
        weights=weights / weights.sum(),
        expiry=times[-1] - start,
        forwards=False,
        past=0.0,
        carry=lambda t: model.carry(t + start) - model.carry(start),
    )
    grid = sums.grid(total, walk, line, 1, 0.0)
    law = total.law(grid, np.ones((1, 1)), walk.steps(grid.z, backwards=True))
    assert law is not None
    nodes, masses = grid.masses(law[0])
    z = line.points[:-2]
    resolved = np.flatnonzero(z.imag < math.pi / (nodes[1] - nodes[0]))
    transform = np.zeros(len(z), dtype=complex)
    transform[resolved] = np.exp(np.outer(z[resolved], nodes)) @ masses
    return np.append(transform, [total.mean, 1.0])


def _in_law(
    window: Extremum | Average, relative: bool, model: LevyModel, line: Contour, sums: Sums
) -> Array:
    """E[(S / Y)**z] on the line's points. Unless it is `relative`, it is weighted by Y / spot."""
    times, record = np.array((0.0, *window.fixings)), window.record
    # The recursion is on ln(Y / S) with the stock as numeraire, or else on ln(S / Y).
    walk, sign = Walk(model, times, inverse=not relative), -1 if relative else 1
    if side := _side(window):
        start = record and sign * math.log(record / model.spot)
        law = ratio_law(line, sign * side, np.ones(1), start, walk.steps(line.points))
        law = line.reflect(law, sign * side) if len(walk) > (record is None) else law
    else:
        assert isinstance(window, Average)
        if len(walk) > (record is None):
            logs, masses = _mean_over_last(window, walk, line, sums)
        else:
            logs, masses = np.array([math.log((record or model.spot) / model.spot)]), np.ones(1)
        smooth = masses @ line.shifts(-sign * logs[:, None])[:, line.half :]
        law = np.append(smooth, [masses @ np.exp(sign * logs), masses.sum()])
    return law if relative else np.append(law[:-2].conj(), law[:-3:-1])


def _mean_over_last(window: Average, walk: Walk, line: Contour, sums: Sums) -> tuple[Array, Array]:
    """Points and masses for ln(Y / S), under the measure of the `walk`."""
    model, weights = walk.model, _weights(window)
    total = Sum(
        fixings=walk.times[1:],
        weights=weights,
        expiry=walk.times[-1],
        forwards=True,
        past=window.past_sum / model.spot,
        carry=model.carry,
    )
    grid = sums.grid(total, walk, line, -1, float(walk.inverse))
    steps = walk.steps(grid.z if walk.inverse else -grid.z)
    law = total.law(grid, np.ones((1, 1)), steps)
    assert law is not None
    nodes, masses = grid.masses(law[0])
    share = weights[-1] / (window.past_count + weights.sum())
    return np.logaddexp(0.0, nodes) + math.log(share), masses


def _weights(window: Average) -> Array:
    return np.array(window.weights or np.ones(len(window.fixings)))
