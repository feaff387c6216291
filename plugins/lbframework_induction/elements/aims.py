"""What successive passes aim at, for one contract or for a family."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .resolution import Resolution

# Each pass aims at one more digit than the last. The first starts this far short of the tolerance,
# so that the second is within it and the third can confirm that.
_HEAD_START = 0.5
# The least digits to ask for, and the most that rounding leaves.
_LEAST_WANTED, _MOST_DIGITS = 3.0, 13.0
# Each pass after the third is this much finer again.
_BOOST, LAST_LEVEL = 1.35, 7
# The most for one price, unless the request says otherwise.
USUAL_SECONDS = 20.0
# The share of the tolerance for what no two passes differ in, and of the spot for rounding.
UNSEEN, _ROUNDING = 0.1, 1e-11
# In standard deviations. Beyond it the elements and the steps both multiply.
_MOST_DRIFT = 12.0
_LEAST_VARIANCE = 1e-12


def first_digits(size_over_tolerance: float) -> float:
    wanted = max(math.log10(size_over_tolerance), _LEAST_WANTED)
    return min(wanted - _HEAD_START, _MOST_DIGITS - 2)


def rung(first: float, level: int) -> Resolution:
    """Three passes should do. Any more are for features of the model, and gain fewer digits."""
    extra = max(level - 2, 0)
    return Resolution(min(first + level - extra / 2, _MOST_DIGITS), _BOOST**extra)


def unseen(size: Any, resolution: Resolution, error: Any, spot: float) -> Any:
    """What no two passes differ in, beside an `error`: steps between close dates, and rounding."""
    return np.minimum(2 * size * resolution.aim, UNSEEN * error) + _ROUNDING * spot


def objection(variance: float, carry: float) -> str | None:
    if variance < _LEAST_VARIANCE:
        return "needs a positive volatility"
    if abs(carry) > _MOST_DRIFT * math.sqrt(variance):
        return f"needs a carry of less than {_MOST_DRIFT:g} standard deviations"
    return None
