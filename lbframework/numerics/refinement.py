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


@final
@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """How a method's successive answers bound its error.

    safety_factor: multiplies the last move, for convergence that is slower than it looks.
    min_error_ratio: the least share of the move before last that the estimate admits. It guards
        against two refinements that agree by luck, and is about the ratio that theory expects.
    extrapolation_share: the share of the extrapolation's correction that counts as error. It guards
        against an order of convergence that drifts.
    least_refinement: the first refinement at which the answer may be accepted.
    """

    safety_factor: float = 1.0
    min_error_ratio: float = 0.0
    extrapolation_share: float = 0.0
    least_refinement: int = 1

    def estimate(self, earlier: Any, move: Any, correction: Any, earliest: Any = None) -> Any:
        """From the last `move`, the `earlier` and the `earliest` before it or None, and the
        extrapolation's `correction`.

        Credit is earned. The `earlier` move is about the error of two passes ago, and neither pass
        since is taken to have gained more than that one was seen to.
        """
        left = _UNCONFIRMED * move
        if earlier is not None:
            ratio = self.min_error_ratio
            if earliest is not None:
                shown = earlier / np.maximum(earliest, earlier + 1e-300)
                ratio = np.maximum(ratio, shown**2)
            stalled = _UNCONVERGED * np.maximum(move, earlier)
            converging = np.maximum(move, ratio * earlier)
            left = np.where(move > _CONVERGING * earlier, stalled, converging)
        return self.safety_factor * left + self.extrapolation_share * correction


def refine(
    compute: Callable[[int], Any],
    tolerance: float,
    last_level: int,
    *,
    errors: ErrorModel | None = None,
    extrapolate: Callable[[Sequence[Any]], Any] | None = None,
    held: int | None = None,
    left_out: Callable[[int], Any] | None = None,
    least_level: int = 1,
    safety: float = 1.0,
    memory: float = 0.0,
    doubt: float = 0.0,
) -> Refined:
    """Call `compute(0)`, `compute(1)`, ... until the estimated error is within `tolerance`.

    `compute` returns a price, or an array whose first entry (or row) holds prices and whose other
    entries, such as Greeks, ride along; or None for a level that it cannot afford. The
    moves from one answer to the next must show
    convergence: each under half the one before. A first move, or one that fails that test, counts
    several times over. `errors` says the rest; the last four keywords restate its fields.

    Levels that agree say nothing of an error that they share. `left_out` gives what a level's
    cut-offs and controls show of that, and it is added.

    With `held`, the answer at that level is returned whatever its error: a bumped price must come
    from the same grids as the price it is compared with.
    """
    errors = errors or ErrorModel(
        safety_factor=safety,
        min_error_ratio=memory,
        extrapolation_share=doubt,
        least_refinement=least_level,
    )
    if held is not None and extrapolate is None:
        return Refined(values=np.atleast_1d(compute(held)), error=np.inf, level=held)
    raw: list[Any] = []
    best: Any = None
    error: Any = np.inf
    move: Any = None
    earlier: Any = None
    for level in range((last_level if held is None else held) + 1):
        if (answer := compute(level)) is None:
            return Refined(values=best, error=error, level=level - 1)
        raw.append(np.atleast_1d(answer))
        previous, best = best, raw[-1] if extrapolate is None else extrapolate(raw)
        if previous is None:
            continue
        earliest, earlier, move = earlier, move, np.abs(best[0] - previous[0])
        error = errors.estimate(earlier, move, np.abs(best[0] - raw[-1][0]), earliest)
        if left_out and held is None:
            error = error + left_out(level)
        if held is None and level >= errors.least_refinement and np.all(error <= tolerance):
            break
    return Refined(values=best, error=error, level=level)
