"""Choosing how many modes a variance needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from lbframework.models import StochasticVolatility
from lbframework.models.variance_basis import Basis
from lbframework.numerics import Array

from .planning import Plan
from .windows import WindowPlans

P = TypeVar("P", Plan, WindowPlans)

_SIZES = (6, 9, 12, 16, 21, 27)
# The first basis leaves out this many digits of the variance's law, and each next one a half more.
_DIGITS = 4.0
# In units of the typical variance: the least and the most for the scale of a basis.
_SCALES = (0.1, 0.4)
# Bases are compared on this grid: the coarsest that resolves what they differ in.
_REFINEMENT = 1
# The share of the tolerance for the modes. Their error changes sign from one size to the next, so
# two sizes may agree by luck: the difference before still counts for this much.
_SHARE, _MEMORY = 0.3, 0.15


def bases(model: StochasticVolatility, expiry: float, dates: int) -> list[Callable[[], Basis]]:
    """Ever larger ones. Near zero variance, the values bend over the distance that it moves between
    two `dates`."""
    typical = model.variance_range(expiry)[1]
    wander = float(model.variance_dynamics(np.array([typical]))[1][0]) * expiry / dates
    scale = typical * float(np.clip(math.sqrt(wander) / typical / 2, *_SCALES))
    return [
        partial(Basis.of, model, expiry, size, scale, 10 ** -(_DIGITS + place / 2))
        for place, size in enumerate(_SIZES)
    ]


def settled_basis(
    price: Callable[[P, int], Array],
    plan: P,
    choices: Sequence[Callable[[], Basis]],
    tolerance: float,
    work: float,
) -> tuple[P, float, float]:
    """From the `plan` on the first of the `choices`: that on the basis to refine with, what the
    next basis adds to its price, and the error that is left."""
    value, earlier = price(plan, _REFINEMENT)[0], None
    for choice in choices[1:]:
        larger = plan.on(choice())
        gain = price(larger, _REFINEMENT)[0] - value
        error = abs(gain) + _MEMORY * (abs(gain) / _MEMORY if earlier is None else earlier)
        last = choice is choices[-1] or larger.work(_REFINEMENT + 2) > work
        if last or error <= _SHARE * tolerance:
            break
        plan, value, earlier = larger, value + gain, abs(gain)
    return plan, gain, error
