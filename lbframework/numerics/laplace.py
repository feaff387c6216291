"""Numerical Laplace inversion: f(t) is the real part of `weights @ F(nodes)`.

Every rule returns several rows of weights on the same nodes. The first is the best, and the others
are rougher, so that their spread estimates its error. See Abate and Whitt, A Unified Framework for
Numerically Inverting Laplace Transforms.
"""

import math
from functools import cache, lru_cache

import numpy as np

from . import Array


@cache
def _stehfest_weights(n: int) -> list[float]:
    return [
        (-1) ** (n + k)
        * sum(
            j ** (n + 1) * math.comb(n, j) * math.comb(2 * j, j) * math.comb(j, k - j)
            for j in range((k + 1) // 2, min(k, n) + 1)
        )
        / math.factorial(n)
        for k in range(1, 2 * n + 1)
    ]


def gaver_stehfest(t: float, terms: int = 14, dtype: type = float) -> tuple[Array, Array]:
    """Real nodes. Error in F that is rough in q grows 3e7 times: use one grid for all nodes."""
    rows = [_stehfest_weights(terms // 2 - drop) + [0.0] * 2 * drop for drop in range(3)]
    unit = dtype(math.log(2) / t)
    return np.arange(1, terms + 1) * unit, np.array(rows) * unit


def euler(t: float, terms: int, accuracy: float) -> tuple[Array, Array]:
    """The trapezoid rule on the Bromwich line, with Euler summation of its alternating tail.

    It needs F only to the right of the imaginary axis. Aliasing is `accuracy` times f(3t). Rounding
    grows like the root of 1 / `accuracy`, so below 1e-10 the nodes are set twice as densely.
    """
    nodes, weights = _euler_at_one(terms, accuracy)
    return nodes / t, weights / t


@lru_cache(maxsize=64)
def _euler_at_one(terms: int, accuracy: float) -> tuple[Array, Array]:
    density = 1 if accuracy >= 1e-10 else 2
    shift = -math.log(accuracy) / (2 * density)
    k = np.arange(density * (terms + 1))
    weights = math.exp(shift) / density * np.exp(1j * math.pi * k / density)
    weights[0] /= 2
    rows = []
    for last in (terms, terms - 2, terms - 5):
        order = min(last // 2 + 2, 40)
        tapered = np.cumsum([math.comb(order, j) for j in range(order + 1)])[::-1] / 2.0**order
        taper = np.concatenate([np.ones(last - order), tapered, np.zeros(terms - last)])
        rows.append(weights * np.repeat(taper, density))
    return shift + 1j * math.pi * k / density, np.array(rows)


def talbot(t: float, terms: int) -> tuple[Array, Array]:
    """Weideman's cotangent contour, for F whose singularities lie on the negative real axis.

    The error falls like 3.89**(-2 terms). There is one row of weights.
    """
    nodes, weights = _talbot_at_one(terms)
    return nodes / t, weights / t


@cache
def _talbot_at_one(terms: int) -> tuple[Array, Array]:
    theta = math.pi * (np.arange(terms) + 0.5) / terms
    cotangent = 1 / np.tan(0.6407 * theta)
    nodes = 2 * terms * (0.5017 * theta * cotangent - 0.6122 + 0.2645j * theta)
    slopes = 0.5017 * (cotangent - 0.6407 * theta * (1 + cotangent**2)) + 0.2645j
    return nodes, (-2j * np.exp(nodes) * slopes)[None]
