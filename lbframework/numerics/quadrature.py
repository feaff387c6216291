"""Quadrature rules on panels."""

from functools import cache
from typing import Any

import numpy as np

from . import Array


@cache
def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def gauss_panels(edges: Array, order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on each panel between sorted `edges`, on the last axis."""
    nodes, weights = gauss_legendre(order)
    widths = np.diff(edges)[..., None]
    shape = (*edges.shape[:-1], -1)
    points = edges[..., :-1, None] + widths * nodes
    return points.reshape(shape), (widths * weights).reshape(shape)


_GRADES = np.array([1 / 256, 1 / 64, 1 / 16, 1 / 4, 1.0, 2.5, 5.0, 9.0])


def graded(centres: Any, width: float) -> Array:
    """Panel edges that close in on each of `centres`, where an integrand bends over `width`."""
    centres = np.atleast_1d(centres)
    edges = centres[..., None] + width * np.concatenate([-_GRADES, [0.0], _GRADES])
    return edges.reshape(*centres.shape[:-1], -1)


def gauss_for_measure(points: Array, masses: Array, order: int) -> tuple[Array, Array]:
    """The Gauss rule of a discrete measure, by Lanczos's recurrence and Golub and Welsch."""
    vectors = np.empty((order, len(points)))
    vectors[0] = np.sqrt(masses / masses.sum())
    for n in range(1, order):
        following = points * vectors[n - 1]
        for _ in range(2):  # orthogonalising twice keeps the recurrence stable
            following -= (vectors[:n] @ following) @ vectors[:n]
        vectors[n] = following / np.linalg.norm(following)
    nodes, basis = np.linalg.eigh((vectors * points) @ vectors.T)
    return nodes, masses.sum() * basis[0] ** 2
