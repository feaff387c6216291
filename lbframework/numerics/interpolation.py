"""Local polynomial interpolation on a uniform grid."""

import itertools
from functools import cache

import numpy as np

from . import Array

SHARES_ORDER = 8
"""Of `cardinal_shares`. Higher orders gain little, and overshoot more."""


@cache
def _basis(order: int, derivative: int) -> Array:
    """Power series of the Lagrange polynomials, a column each, on nodes centred about zero."""
    nodes = np.arange(order) - (order - 1) / 2
    others = [np.delete(nodes, i) for i in range(order)]
    series = [np.poly(rest)[::-1] / np.prod(node - rest) for node, rest in zip(nodes, others)]
    derived = np.polynomial.polynomial.polyder(np.transpose(series), derivative)
    return np.pad(derived, ((0, order - len(derived)), (0, 0)))


def lagrange(
    positions: Array, size: int, order: int, derivative: int = 0, kink: int | None = None
) -> tuple[Array, Array]:
    """Indices and weights, `order` for each of `positions`, on the nodes 0 to `size` - 1. None
    crosses the node of a `kink`."""
    first = (np.floor(positions).astype(int) - (order // 2 - 1)).clip(0, size - order)
    if kink is not None:
        first = np.where(positions < kink, first.clip(max=kink + 1 - order), first.clip(min=kink))
    weights = _basis(order, derivative).T @ _powers(positions - first - (order - 1) / 2, order)
    return (first + np.arange(order)[:, None]).T, weights.T


def _powers(x: Array, count: int) -> Array:
    powers = np.ones((count, len(x)))
    for lower, power in itertools.pairwise(powers):
        np.multiply(lower, x, out=power)
    return powers


@cache
def _integrals(order: int) -> Array:
    """Power series of each node's cardinal function, integrated from the far left into the middle
    cell of the stencil."""
    series = np.polynomial.polynomial.polyint(_basis(order, 0), lbnd=-0.5)
    cells = 0.5 ** np.arange(order + 1) @ series
    series[0] += np.cumsum(cells[::-1])[::-1] - cells
    return series


def shares_near(positions: Array, order: int = SHARES_ORDER) -> tuple[Array, Array]:
    """The `order` nodes around each of `positions`, and the share of each that lies below it.

    A share is the integral of the node's cardinal function. Summed with them, a smooth function
    gives its integral up to the position, with an error of that `order`.
    """
    cells = np.floor(positions)
    nodes = cells.astype(int)[:, None] + np.arange(1 - order // 2, 1 + order // 2)
    return nodes, _powers(positions - cells - 0.5, order + 1).T @ _integrals(order)


def cardinal_shares(positions: Array, size: int) -> Array:
    """`shares_near` for all the nodes 0 to `size` - 1, with a row for each of `positions`."""
    nodes, near = shares_near(positions)
    shares = 1.0 * (np.arange(size) < nodes[:, :1])
    rows, places = np.nonzero((nodes >= 0) & (nodes < size))
    shares[rows, nodes[rows, places]] = near[rows, places]
    return shares
