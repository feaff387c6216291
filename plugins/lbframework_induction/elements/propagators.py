"""Many similar steps as blends of a few steps' matrices.

A step's matrix is a smooth function of its variances and its carry. Over a daily schedule those
trace a thin set, so a few steps can be chosen from which all the others are interpolated. A step
then costs one small product in place of several banded solves.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lbframework.numerics import Array
from lbframework.numerics.elements import Elements
from lbframework.numerics.exponential import RationalExponential

# A banded solve's fixed cost, in columns.
OVERHEAD = 9
# Matrices are made if that takes under this share of the time that plain steps would.
_WORTH_BLENDING = 0.6
# The modes on which steps are compared, by how much they decay in a mean step.
_DECAYS = np.geomspace(0.15, 25.0, 9)
# In aims: the most by which the blends may miss the variances at any point, on average. They
# miss a mild smile by up to 5, and a fit to a chain by 500 or more.
_MOST_MISSED = 30
# Numbers in the matrices that are blended in one product: 2 MB, to stay in cache.
_BATCH = 1 << 18


def blended_matrices(
    elements: Elements,
    variances: Array,
    carries: Array,
    barriers: Sequence[float],
    rule: RationalExponential,
    columns: int,
    aim: float,
) -> Iterator[Array] | None:
    """Each step's matrix on the elements' points, or None if plain steps would be faster."""
    size = len(elements.points)
    most = int(_WORTH_BLENDING * len(carries) * (columns + OVERHEAD) / (size + OVERHEAD))
    skeleton = _skeleton(_features(variances, carries), most, max(aim, 1e-13)) if most else None
    if skeleton is None:
        return None
    chosen, weights = skeleton
    # The steps were compared at a few points, and a steep smile may differ between those.
    missed = np.abs(weights @ variances[chosen] - variances).mean(axis=0) / variances.mean(axis=0)
    if missed.max() > _MOST_MISSED * aim:
        return None
    steps = elements.steps(variances[chosen], carries[chosen], barriers)
    matrices = np.array([step.at_points(np.eye(size), rule).ravel() for step in steps])
    batch = max(_BATCH // size**2, 1)
    return (
        matrix
        for first in range(0, len(weights), batch)
        for matrix in (weights[first : first + batch] @ matrices).reshape(-1, size, size)
    )


def _features(variances: Array, carries: Array) -> Array:
    """A row for each step, of what it does to slow, middling and fast modes across the mesh."""
    sampled = variances[:, :: max(variances.shape[1] // 12, 1)]
    relative, count = sampled / sampled.mean(axis=0), len(carries)
    drift = carries[:, None] * count / math.sqrt(np.median(variances.sum(axis=0)))
    # Fast modes carry a share of the price like the root of a step's share of the time.
    modes = np.exp(-np.multiply.outer(relative, _DECAYS)).reshape(count, -1) * 4 / math.sqrt(count)
    plain = np.hstack([np.ones_like(drift), drift, drift**2 / count, relative, relative**2 / count])
    return np.hstack([plain, modes, drift * modes[:, ::4] / math.sqrt(count)])


def _skeleton(features: Array, most: int, aim: float) -> tuple[list[int], Array] | None:
    """Rows that span all `features` to within `aim`, found greedily, and each row's weights."""
    rest = features.copy()
    chosen: list[int] = []
    while (sizes := np.einsum("ij,ij->i", rest, rest)).max() > (4 * aim) ** 2:
        if len(chosen) == most:
            return None
        chosen.append(int(sizes.argmax()))
        direction = rest[chosen[-1]] / math.sqrt(sizes.max())
        rest -= np.outer(rest @ direction, direction)
    weights = np.linalg.lstsq(features[chosen].T, features.T, rcond=1e-15)[0].T
    # Each matrix keeps a constant, and so must every blend, to the last digit.
    return chosen, weights / weights.sum(axis=1, keepdims=True)
