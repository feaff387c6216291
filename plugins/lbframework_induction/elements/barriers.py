"""The edges that a barrier needs."""

import math

import numpy as np

from lbframework import Barrier
from lbframework.numerics import Array

from .clock import Clock
from .scales import Scales

# Distances from a barrier, in deviations of the time between two looks at it.
_LAYERS = np.array([2.5, 8.0, 25.0])
# The same under jumps, which may leave a singularity at the barrier however it is watched.
_GRADED = np.array([0.003, 0.02, 0.1, 0.4])
# Further off, the mesh's own elements are as fine.
_FURTHEST = 1.2


def barrier_edges(barrier: Barrier, spot: float, scales: Scales, clock: Clock) -> Array:
    """Its level, and where the layers beside it end."""
    at, distances = math.log(barrier.level / spot), np.empty(0)
    if barrier.times:
        gap = np.diff(clock.share(np.array(barrier.times)), prepend=0.0).min()
        distances = _LAYERS * math.sqrt(gap + 1e-6)
    if scales.heavy_tails and not clock.diffuses:
        distances = np.append(distances, _GRADED)
    distances = distances[distances < _FURTHEST]
    around = scales.deviations(at) + np.concatenate([distances, -distances])
    return np.append(at, scales.position(around))
