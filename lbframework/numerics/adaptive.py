"""Adaptive quadrature of many integrands at once, for functions with kinks and jumps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import final

import numpy as np

from . import Array

_DEGREE = 16
_DEPTH = 45
# Panels evaluated in one call, so that nested integrals stay in bounded memory.
_BATCH = 1024


def _rule() -> tuple[Array, Array]:
    """Chebyshev nodes on [0, 1], and columns that give the integral and the last coefficients.

    The end nodes stand a hair inside, so that a jump on a panel's edge is not seen from across it.
    """
    x = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE) * (1 - 1e-11)
    coefficients = np.linalg.inv(np.polynomial.chebyshev.chebvander(x, _DEGREE))
    weights = (1 / (1 - np.arange(0, _DEGREE + 1, 2) ** 2)) @ coefficients[::2]
    return (x + 1) / 2, np.vstack([weights, coefficients[-3:]]).T


_NODES, _COLUMNS = _rule()


@final
@dataclass
class Budget:
    """Evaluations left. When they run out, panels are accepted with the error that they have."""

    left: float


def integrate(
    function: Callable[[Array, Array], Array], edges: Array, tolerance: float, budget: Budget
) -> Array:
    """Integrate one function for each row of sorted `edges`; return rows of values and errors.

    `function(rows, x)` gets the row that each panel belongs to, and the panels' nodes. It returns
    an array [values] or [values, errors], each shaped like `x`, so that integrals can be nested.
    A panel is halved until its last Chebyshev coefficients are small. Its end points are nodes,
    so a jump cannot hide near them.
    """
    count = len(edges)
    rows = np.repeat(np.arange(count), edges.shape[1] - 1)
    starts, widths = edges[:, :-1].ravel(), np.diff(edges).ravel()
    rows, starts, widths = (array[widths > 0] for array in (rows, starts, widths))
    totals = np.zeros((2, count))
    for depth in range(_DEPTH + 1):
        if not len(rows):
            break
        sums, errors, inner = np.zeros((3, len(rows)))
        for first in range(0, len(rows), _BATCH):
            part = slice(first, first + _BATCH)
            values = function(rows[part], starts[part, None] + widths[part, None] * _NODES)
            moments = values[0] @ _COLUMNS
            sums[part], errors[part] = moments[:, 0], np.abs(moments[:, 1:]).sum(axis=1)
            if len(values) > 1:
                inner[part] = values[1] @ _COLUMNS[:, 0]
        budget.left -= len(rows) * len(_NODES)
        # Halving cannot remove the noise of inner integrals, nor rounding.
        done = (widths * errors <= tolerance / 4) | (errors <= 0.1 * inner + 1e-14 * np.abs(sums))
        if depth == _DEPTH or budget.left <= 0:
            done[:] = True
        for total, amounts in zip(totals, (sums, errors + inner)):
            total += np.bincount(rows, done * widths * amounts, minlength=count)
        rows, starts, widths = np.tile(rows[~done], 2), starts[~done], widths[~done] / 2
        starts, widths = np.append(starts, starts + widths), np.tile(widths, 2)
    return totals
