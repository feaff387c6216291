"""A continuous American lookback as the European one plus the premium for early exercise.

With the stock as numeraire, y = side ln(extremum / S) is a Brownian motion reflected at 0. Exercise
pays g(y) = side (exp(side y) - multiplier) shares, and while it is due the holder earns
c(y) = side (r exp(side y) - q multiplier) a year. So with b the exercise boundary,

    f(tau, y) = exp(-q tau) E[g(Y)+] + integral of exp(-q s) E[c(Y_s); Y_s > b(tau - s)] ds.

Newton's method finds b from smooth pasting. The square of its distance from b(0) is a polynomial in
the root of tau, as in Andersen, Lake and Offengenden, High-Performance American Option Pricing.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any, final

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import ndtr

from lbframework import Lookback, UnsupportedError, curves
from lbframework.models import Lognormal
from lbframework.numerics import Array
from lbframework.numerics.black_scholes import density
from lbframework.numerics.quadrature import gauss_panels

# Near the boundary the premium's integrand has a layer at s = 0. These panels close in on it.
_PANELS = np.array([0.0, 1e-3, 4e-3, 0.016, 0.06, 0.2, 0.5, 0.8, 1.0])
_MOST_ITERATIONS = 30
_NUDGE = 1e-6
# The law of Y divides by r - q. Moving that off 0 by this costs as much as rounding then does.
_LEAST_TILT = 3e-8


@cache
def _collocation(degree: int) -> tuple[Array, Array]:
    """Roots of tau as shares of the life's, and the matrix from values there to a series."""
    roots = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    return roots[1:], np.linalg.inv(chebvander(2 * roots - 1, degree))[:, 1:]


def _interpolation(degree: int, shares: Array) -> Array:
    return chebvander(2 * np.sqrt(shares) - 1, degree) @ _collocation(degree)[1]


def _rule(edges: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1] that remove a root at either end."""
    angles, weights = gauss_panels(edges * math.pi / 2, order)
    return np.sin(angles) ** 2, weights * np.sin(2 * angles)


@cache
def _equations(degree: int) -> tuple[Array, Array, Array, Array]:
    """As shares of the life: each tau, its rule's nodes and weights, and the boundary's reading."""
    lives = _collocation(degree)[0][:, None] ** 2
    nodes, weights = _rule(np.array([0.0, 1.0]), 2 * degree)
    return lives[:, 0], lives * nodes, lives * weights, _interpolation(degree, lives * (1 - nodes))


@cache
def _final_rule(degree: int) -> tuple[Array, Array]:
    return _rule(_PANELS, degree // 2 + 3)


def rates_of(model: Lognormal) -> tuple[float, float]:
    """The rate and the dividend yield as given, since a sign of rounding would pick a branch."""
    return curves.integral(model.rate, 1.0), curves.integral(model.dividend, 1.0)


def has_one_boundary(side: int, rate: float, dividend: float) -> bool:
    """Whether exercise earns interest however far the spot is from the extremum."""
    earned, forgone = (rate, dividend)[::side]
    return earned > 0 or (earned == 0 and forgone < 0)


@final
class Premium:
    """`distances` are those of the boundary from its limit, at the collocation points.

    Those span the years in which exercise is allowed, however few they are.
    """

    def __init__(self, contract: Lookback, model: Lognormal) -> None:
        self.side = contract.side
        self.expiry = contract.expiry
        self.multiplier = contract.multiplier
        assert contract.exercise
        self.span = self.expiry - contract.exercise.start
        self.rate, self.dividend = rates_of(model)
        carry, self.variance = self.rate - self.dividend, model.variance(self.expiry) / self.expiry
        self.drift = -self.side * (carry + self.variance / 2)
        tilt = -2 * self.side * carry / self.variance
        self.tilt = math.copysign(max(abs(tilt), _LEAST_TILT), tilt)
        self.limit = self.strike = max(self.side * math.log(self.multiplier), 0.0)
        if self.rate * self.dividend > 0:
            even = self.side * math.log(self.dividend * self.multiplier / self.rate)
            self.limit = max(self.strike, even)

    def _earning(self, y: Any) -> Any:
        return self.side * (self.rate * np.exp(self.side * y) - self.dividend * self.multiplier)

    def _terms(self, y: Any, level: Any, s: Any) -> tuple[Any, Any, Any, Any]:
        """For Y_s beyond `level`: the deviations to it of the free and of the mirrored path, and
        the mean of exp(side Y) on each."""
        mean, deviation = y + self.drift * s, np.sqrt(self.variance * s)
        free, mirrored = (mean - level) / deviation, (-mean - level) / deviation
        side, tilt = self.side, self.tilt
        direct = np.exp(side * mean + deviation**2 / 2) * ndtr(free + side * deviation)
        image = np.exp(tilt * (tilt * deviation**2 / 2 - mean)) * ndtr(mirrored + tilt * deviation)
        return free, mirrored, direct, image

    def _tails(self, y: Any, level: Any, s: Any) -> tuple[Any, Any]:
        """E[exp(side Y_s); Y_s > level], and the chance of that."""
        free, mirrored, direct, image = self._terms(y, level, s)
        reflected = np.exp(self.tilt * level) * ndtr(mirrored)
        growth = direct + reflected + self.side * (image - reflected) / self.tilt
        return growth, ndtr(free) + np.exp(-self.side * level) * reflected

    def _slope(self, y: Any, tau: Any, s: Array, weights: Array, levels: Array) -> Any:
        """The derivative of f in y, by a rule on the last axis with the boundary at `levels`."""
        _, _, direct, image = self._terms(y, self.strike, tau)
        european = np.exp(-self.dividend * tau) * (direct - image)
        free, mirrored, direct, image = self._terms(y[..., None], levels, s)
        crossing = density(free) - np.exp((self.tilt - self.side) * levels) * density(mirrored)
        earned = self._earning(levels) * crossing / np.sqrt(self.variance * s)
        earned += self.rate * (direct - image)
        return european + (weights * np.exp(-self.dividend * s) * earned).sum(axis=-1)

    def levels(self, distances: Array, reading: Array) -> Array:
        squares = np.tensordot(distances**2, reading, (-1, -1))
        return self.limit + np.sqrt(np.maximum(squares, 0.0))

    def boundary(self, distances: Array, taus: Array) -> Array:
        return self.levels(distances, _interpolation(len(distances), taus / self.span))

    def solve(self, degree: int, coarser: Array | None, accuracy: float) -> Array:
        """The `distances`, by Newton's method from those of a `coarser` polynomial if given."""
        *shares, reading = _equations(degree)
        taus, s, weights = (self.span * share for share in shares)
        deviations = np.sqrt(self.variance * taus)
        if coarser is not None:
            distances = np.maximum(self.boundary(coarser, taus) - self.limit, 0.3 * deviations)
        elif self.limit > self.strike + deviations[-1]:
            distances = 0.6 * deviations
        else:
            earned = self._earning(self.limit + deviations) * taus
            distances = deviations * np.sqrt(1.5 * np.log1p(deviations / earned / 2))
        for _ in range(_MOST_ITERATIONS):
            trials = distances * (1 + _NUDGE * np.eye(degree + 1, degree, -1))
            at = self.limit + trials
            slopes = self._slope(at, taus, s, weights, self.levels(trials, reading))
            misses = slopes * np.exp(-self.side * at) - 1
            try:
                moves = np.linalg.solve((misses[1:] - misses[0]).T / _NUDGE, misses[0])
            except np.linalg.LinAlgError:
                break
            distances = distances * (1 - moves.clip(-0.3, 0.3))
            if np.abs(moves * distances).max() ** 2 < accuracy * deviations[-1]:
                return distances
        raise UnsupportedError("exercise_premium did not find the boundary; use trinomial")

    def value(self, distances: Array, y: float) -> Array:
        """f and its first two derivatives in y."""
        nodes, weights = _final_rule(len(distances))
        s, weights = self.expiry - self.span + self.span * nodes, self.span * weights
        levels = self.boundary(distances, self.span * (1 - nodes))
        growth, chance = self._tails(y, self.strike, self.expiry)
        value = math.exp(-self.dividend * self.expiry) * (growth - self.multiplier * chance)
        growth, chance = self._tails(y, levels, s)
        earned = self.rate * growth - self.dividend * self.multiplier * chance
        value += weights @ (np.exp(-self.dividend * s) * earned)
        slopes = self._slope(y + np.array([0.0, -_NUDGE]), self.expiry, s, weights, levels)
        return np.array([self.side * value, slopes[0], (slopes[0] - slopes[1]) / _NUDGE])
