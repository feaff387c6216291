"""Local polynomial interpolation on a uniform grid."""

import math
from functools import cache

import numpy as np

from . import Array


@cache
def _basis(order: int) -> Array:
    """Power-series coefficients of the Lagrange polynomials, on nodes centred about zero."""
    nodes = np.arange(order) - (order - 1) / 2
    others = [np.delete(nodes, i) for i in range(order)]
    return np.array(
        [np.poly(rest)[::-1] / np.prod(node - rest) for node, rest in zip(nodes, others)]
    ).T


def lagrange(positions: Array, size: int, order: int, derivative: int = 0) -> tuple[Array, Array]:
    """Indices and weights, `order` for each of `positions`, on the nodes 0 to `size` - 1."""
    first = (np.floor(positions).astype(int) - (order // 2 - 1)).clip(0, size - order)
    powers = np.vander(positions - first - (order - 1) / 2, order - derivative, increasing=True)
    if derivative:
        powers = powers * [math.perm(n, derivative) for n in range(derivative, order)]
    return first[:, None] + np.arange(order), powers @ _basis(order)[derivative:]
