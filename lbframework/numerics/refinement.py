"""Refinement to a tolerance, with Richardson extrapolation."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from . import Array

# A move that is more than this share of the last is no evidence of convergence. What is left may
# then be several moves of that size.
_CONVERGING, _UNCONVERGED = 0.5, 2.0
# A first move shows no rate at all. Two levels with one error can agree by luck, but seldom to a
# twentieth of it.
_UNCONFIRMED = 20.0


@final
@dataclass(frozen=True, kw_only=True)
class Refined:
    """The best `values`, the estimated `error` of `values[0]`, and the finest `level` used."""

    values: Array
    error: Any
    level: int


def richardson(values: Sequence[Any], orders: Sequence[float]) -> Any:
    """Remove error terms h**p, for p in `orders`, from values whose step h halves each time."""
    column = list(values[-len(orders) - 1 :])
    for order in orders[: len(column) - 1]:
        column = [b + (b - a) / (2.0**order - 1) for a, b in itertools.pairwise(column)]
    return column[-1]


def three_point(values: Sequence[Any], slowest: float = 0.5) -> Any:
    """Extrapolate the last three values at the order they show, if that is at least `slowest`."""
    if len(values) < 3:
        return richardson(values, (1,))
    first, second = values[-2] - values[-3], values[-1] - values[-2]
    with np.errstate(all="ignore"):
        ratio = np.divide(first, second)
        return values[-1] + np.where(ratio >= 2**slowest, second / (ratio - 1), second)


def _remaining(earlier: Any, move: Any, memory: float) -> Any:
    """What error the last two moves leave possible."""
    if earlier is None:
        return _UNCONFIRMED * move
    slow = move > _CONVERGING * earlier
    return np.where(
        slow, _UNCONVERGED * np.maximum(move, earlier), np.maximum(move, memory * earlier)
    )


def refine(
    compute: Callable[[int], Any],
    tolerance: float,
    last_level: int,
    *,
    extrapolate: Callable[[Sequence[Any]], Any] | None = None,
    least_level: int = 1,
    safety: float = 1.0,
    memory: float = 0.0,
    doubt: float = 0.0,
    held: int | None = None,
) -> Refined:
    """Call `compute(0)`, `compute(1)`, ... until the answer moves by less than `tolerance`.

    `compute` returns a price, or an array whose first entry (or row) holds prices and whose other
    entries, such as Greeks, ride along. The error estimate is `safety` times the last move, if the
    moves show convergence: it must be under half the move before. A first move, or one that fails
    that test, counts several times over. Even then two levels can agree by luck; `memory` is the
    least fraction of the move before last that the estimate admits. Where the order of convergence
    drifts, `doubt` is the share of the extrapolation that counts as error.

    With `held`, the answer at that level is returned whatever its error: a bumped price must come
    from the same grids as the price it is compared with.
    """
    if held is not None and extrapolate is None:
        return Refined(values=np.atleast_1d(compute(held)), error=np.inf, level=held)
    raw: list[Any] = []
    best: Any = None
    error: Any = np.inf
    move: Any = 0.0
    for level in range((last_level if held is None else held) + 1):
        raw.append(np.atleast_1d(compute(level)))
        previous, best = best, raw[-1] if extrapolate is None else extrapolate(raw)
        if previous is None:
            continue
        earlier, move = move, np.abs(best[0] - previous[0])
        error = safety * _remaining(earlier if level > 1 else None, move, memory)
        error = error + doubt * np.abs(best[0] - raw[-1][0])
        if held is None and level >= least_level and np.all(error <= tolerance):
            break
    return Refined(values=best, error=error, level=level)
