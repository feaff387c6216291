"""Dupire's forward equation, which prices every strike in one pass.

For calls c over the forward, in the moneyness k = ln(strike / forward) and a local variance v,

    c_t = v(t, k) (c_kk - c_k) / 2,    c(0, k) = (1 - exp(k))+.

See Dupire (1994), Pricing with a Smile.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import final

import numpy as np

from ...numerics import Array
from ...numerics.elements import Elements, Step
from ...numerics.exponential import RationalExponential, uniform

# Element edges in standard deviations at the money. A skew makes the lower tail the longer one.
_EDGES = np.array([-18, -11, -7, -4.5, -2.9, -1.7, -0.8, 0, 0.6, 1.2, 1.9, 2.8, 4.2, 7, 12])
# With this degree and rule a flat smile is repriced to a tenth of a basis point.
_DEGREE = 8
_POLES = 3


def rule() -> RationalExponential:
    return uniform(_POLES)


@lru_cache(maxsize=128)
def elements_for(deviation: float) -> Elements:
    """The mesh for a date whose standard deviation at the money is `deviation`."""
    return Elements(deviation * _EDGES, _DEGREE)


def step_of(elements: Elements, variances: Array) -> Step:
    """A step over which the total local variance is `variances`."""
    return next(elements.steps(variances[None], np.zeros(1)))


@final
@dataclass(frozen=True, eq=False)
class Calls:
    """Call prices on one date, on the mesh of `deviation`; with no `coefficients`, today's."""

    deviation: float = 0.0
    coefficients: Array | None = None

    def at(self, moneyness: Array) -> Array:
        intrinsic = -np.expm1(np.minimum(moneyness, 0.0))
        if self.coefficients is None:
            return intrinsic
        elements = elements_for(self.deviation)
        solved = elements.basis_at(moneyness) @ self.coefficients
        return np.where(moneyness < elements.edges[0], intrinsic, solved)

    def later(self, deviation: float, variances: Array) -> Calls:
        """The prices after total local `variances`, at the points of the mesh of `deviation`."""
        elements = elements_for(deviation)
        start = self.at(elements.points)[:, None]
        return Calls(deviation, step_of(elements, variances)(start, rule())[:, 0])
