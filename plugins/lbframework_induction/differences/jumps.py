"""The generator of a model's jumps on an uneven grid.

A jump that lands between two nodes is shared by both, so as to keep its mean (Cont and Voltchkova,
A finite difference scheme for option pricing in jump diffusion and exponential Lévy models).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lbframework.models import JumpMeasure, Model
from lbframework.numerics import Array

from ..grids.axes import Axis
from ..grids.planning import has_small_jumps

# A Lévy measure is first laid on an even lattice, with so many steps to the grid's narrowest cell.
_STEPS_TO_A_CELL, _MOST_STEPS = 4, 200_000
# Rarer jumps are left out, so that no product is subnormal.
_NEVER = 1e-30


class Jumps(NamedTuple):
    """`generator` has a row for each node. `variance` is what its smallest jumps are left to."""

    generator: Array
    variance: Array | float = 0.0


def jumps_of(model: Model, axis: Axis) -> Jumps | None:
    if jumps := model.finite_jumps:
        return Jumps(jumps.jump_intensity * _shared(jumps.jump_excess, axis))
    if has_small_jumps(model) and isinstance(model, JumpMeasure):
        return _beyond_the_neighbours(model, axis)
    return None


def rate_beyond(model: JumpMeasure, cell: float, reach: float) -> float:
    """How many jumps a year go further than a neighbouring node."""
    count = math.ceil(reach / cell) + 1
    return float(sum(model.jump_rates(cell, count, side)[0][1:].sum() for side in (1, -1)))


def _shared(excess: Callable[[Array, int], Array], axis: Axis) -> Array:
    """The generator of one jump a year, whose mean `excess` over each distance is known."""
    distances = axis.nodes - axis.nodes[:, None]
    outward, inward = (excess(np.abs(distances), s * axis.sign) for s in (1, -1))
    excesses = np.where(distances >= 0, outward, outward[0, 0] - inward[0, 0] - distances + inward)
    beyond = -np.diff(excesses) / np.diff(axis.nodes)
    generator = -np.diff(beyond, prepend=1.0, append=0.0) - np.eye(len(distances))
    generator[[0, -1]] = 0.0
    generator[np.abs(generator) < _NEVER] = 0.0
    return generator


def _beyond_the_neighbours(model: JumpMeasure, axis: Axis) -> Jumps:
    """Jumps to a neighbouring node would be stiff. They become the variance that the rest lack."""
    nodes, length = axis.nodes, float(np.ptp(axis.nodes))
    step = max(np.diff(nodes).min() / _STEPS_TO_A_CELL, length / _MOST_STEPS)
    sizes = step * np.arange(math.ceil(length / step) + 2)
    tails, variance = {}, np.zeros(len(nodes))
    for side in (1, -1):
        rates, smallest = model.jump_rates(step, len(sizes) - 1, side)
        tails[side] = np.append(np.cumsum(rates[::-1])[::-1], 0.0)  # of going beyond each size
        room = nodes[-1] - nodes if side == axis.sign else nodes - nodes[0]
        within = np.append(0.0, np.cumsum(tails[side][:-1] * np.diff(sizes**2)))
        variance += smallest + np.interp(room, sizes, within)
    total = tails[1][0] + tails[-1][0]

    def excess(distances: Array, side: int) -> Array:
        return np.interp(distances, sizes, step * np.cumsum(tails[side][::-1])[::-1]) / total

    generator = total * _shared(excess, axis)
    generator = np.triu(generator, 2) + np.tril(generator, -2)
    variance -= (generator * (nodes - nodes[:, None]) ** 2).sum(axis=1)
    return Jumps(generator - np.diag(generator.sum(axis=1)), variance)
