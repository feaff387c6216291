"""The extrema of `NormalWalks`, by Lindley's recursion on a coarse contour.

A law is smooth along the contour, and only the payoff's kernel oscillates there. So the recursion
runs on a few dozen nodes, and its result is interpolated onto finer ones for the last integral.
"""

from __future__ import annotations

import math

import numpy as np

from lbframework.numerics import Array
from lbframework.numerics.transform import contour

from .normal_walks import NormalWalks

# On random walks of up to 252 steps, nine errors in ten were within this times exp(-`_RATE` /
# step) of the spot, and all within four times that.
_SIZE, _RATE = 0.03, 2.95
# This resolves a level that is six deviations away, and beyond that it does not matter.
_UPSAMPLING = 4
# Beyond these, the nodes multiply: the least deviation of a step, and the drift in deviations.
_NARROWEST, _MOST_DRIFT = 1e-4, 4.0


def suits_extrema(walks: NormalWalks) -> Array:
    drift = walks.count * np.abs(walks.carries).mean(axis=0) + walks.deviations**2 / 2
    return (walks.variances.min(axis=0) > _NARROWEST**2) & (drift < _MOST_DRIFT * walks.deviations)


def extremum_options(
    walks: NormalWalks, side: int, columns: Array, levels: Array, digits: float
) -> Array:
    """E[(side (M - level))+] for a spot of 1, with its two derivatives in the spot, in rows.

    Each of `levels` goes with the walk in its entry of `columns`. NaN stands for no level, and
    gives side E[M].
    """
    nepers = digits * math.log(10)
    density = math.ceil(8 * (nepers + math.log(_SIZE)) / _RATE) / 8  # rounded, to share contours
    frequency = math.sqrt(2 * nepers / walks.variances.min())
    line = contour(1 / density, frequency, multiple=2)
    z, reflection = line.points, line.reflection(side)
    steps = walks.transforms(z)
    law = next(steps).copy()
    reflected = np.empty_like(law)
    reflect, multiply, flat_reflected = law.view(float).dot, np.multiply, reflected.view(float)
    for step in steps:
        reflect(reflection, flat_reflected)
        multiply(reflected, step, law)
    # Multiplying by z differentiates in ln S.
    finer, laws = line.upsampled(np.stack([law, law * z, law * (z * (z - 1))]), _UPSAMPLING)
    distinct, places = np.unique(np.nan_to_num(levels, nan=1.0), return_inverse=True)
    kernels = finer.capping(np.log(distinct))
    if len(law) * len(distinct) <= 4 * len(levels):  # spots by volatilities
        capped = (laws[..., :-2] @ kernels.T).real[:, columns, places]
    else:
        capped = np.einsum("dri,ri->dr", laws[:, columns, :-2], kernels[places]).real
    mean, mass = laws[:, columns, -2].real, laws[:, columns, -1].real
    return np.where(np.isnan(levels), side * mean, (mean if side > 0 else levels * mass) - capped)
