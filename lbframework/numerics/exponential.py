"""Rational approximations of the exponential, for stepping a parabolic equation in time.

Each has the form exp(z) ~ Re sum w / (q - z) for real z <= 0, so that a step costs one complex
linear solve for each pole q. All of them vanish at infinity, and are exact at 0.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import final

import numpy as np
from numpy.polynomial import Polynomial

from . import Array, laplace

# Where a rule is fitted and measured: from almost constant modes to the stiffest that matter.
_DECAYS = np.geomspace(1e-2, 3e3, 300)


@final
@dataclass(frozen=True, eq=False)
class RationalExponential:
    """The `poles` above the real axis, and their `weights`."""

    poles: Array
    weights: Array

    def __call__(self, z: Array) -> Array:
        return (self.weights / (self.poles - z[..., None])).sum(axis=-1).real

    @property
    def derivative_weights(self) -> Array:
        """Weights for z exp(z) on the same poles, exact at 0."""
        return self.weights * (self.poles - self.weights.sum().real)

    @cached_property
    def error_at_a_jump(self) -> float:
        """The error of one step from a unit jump, over the distance that the step diffuses.

        A jump's spectrum falls like decay**(-3/2), so this is the rule's error under that weight.
        """
        errors = np.abs(self(-_DECAYS) - np.exp(-_DECAYS)) / np.sqrt(_DECAYS)
        return float(errors.sum() * math.log(_DECAYS[1] / _DECAYS[0]))


def _from_polynomials(top: Polynomial, bottom: Polynomial) -> RationalExponential:
    roots = bottom.roots().astype(complex)
    poles = roots[roots.imag > 0]
    return _exact_at_zero(poles, -2 * top(poles) / bottom.deriv()(poles))


def _exact_at_zero(poles: Array, weights: Array) -> RationalExponential:
    """Remove the rounding in exp(0) = 1, which would add up over thousands of steps."""
    return RationalExponential(poles, weights / (weights / poles).sum().real)


@cache
def pade(poles: int) -> RationalExponential:
    """The Padé approximant of order 4 `poles` - 1: best for smooth data and short steps."""
    degree = 2 * poles

    def polynomial(size: int, sign: int) -> Polynomial:
        return Polynomial(
            [sign**j * math.comb(size, j) / math.perm(2 * degree - 1, j) for j in range(size + 1)]
        )

    return _from_polynomials(polynomial(degree - 1, 1), polynomial(degree, -1))


@cache
def uniform(poles: int) -> RationalExponential:
    """A rule that is accurate on the whole negative axis, as data with a jump need.

    Up to five poles it is a least-squares fit that keeps the first two derivatives at 0. Beyond,
    that fit is ill-conditioned, and Talbot's contour takes over with five poles more.
    """
    if poles > 5:
        nodes, weights = laplace.talbot(1.0, poles + 5)
        return _exact_at_zero(nodes, weights[0])
    degree, z = 2 * poles, -_DECAYS
    powers = np.vander(z, degree + 1, increasing=True)
    # The numerator's first three coefficients follow from the denominator's.
    series = np.zeros((degree, degree + 1))
    for i, j in zip(*np.tril_indices(3)):
        series[i, j] = 1 / math.factorial(i - j)
    terms = np.hstack([np.exp(z)[:, None] * powers - powers[:, :-1] @ series, -powers[:, 3:-1]])
    bottom = (1 - z / degree) ** degree
    for _ in range(12):  # Sanathanan and Koerner: divide by the last denominator, and fit again
        rows = terms / (np.abs(bottom) * _DECAYS**0.25)[:, None]
        sizes = np.linalg.norm(rows[:, 1:], axis=0)
        fitted = np.linalg.lstsq(rows[:, 1:] / sizes, -rows[:, 0], rcond=None)[0] / sizes
        below = np.append(1.0, fitted[:degree])
        bottom = powers @ below
    above = series @ below + np.append(np.zeros(3), fitted[degree:])
    return _from_polynomials(Polynomial(above), Polynomial(below))
