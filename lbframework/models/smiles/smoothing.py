"""A smooth Black volatility surface through scattered quotes.

In z, the log moneyness over the standard deviation at the money, the log of the volatility is a
level for each expiry, plus Gatheral and Jacquier's SSVI (Arbitrage-Free SVI Volatility Surfaces),
plus a spline for what that misses. Penalties keep the spline smooth along the strikes and from one
expiry to the next (Eilers and Marx, Flexible Smoothing with B-splines and Penalties). So where an
expiry has no quotes, it has the shape of its neighbours; and where none has, that of SSVI.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from ...numerics import Array
from ...numerics.splines import UniformSpline

REACH = (-6.0, 4.0)
"""In z. Further quotes say little of any price, and are not fitted."""
# Its knots are even in 2 asinh(z / 2), and span the reach.
_SPLINE = UniformSpline(first=-4.0, spacing=0.4, count=19)
_WIDTH = 1 + _SPLINE.count
# z and log time count so many more years than there are. Otherwise the skew would grow without
# bound towards today, and the few quotes of the first days would decide gamma.
_EXTRA_YEARS = 10 / 365
# SSVI's correlation, its curvature and that's power of the variance: where the search starts, how
# far each is expected to be from 0, and their bounds.
_START, _SPREAD = np.array([0.0, 0.5, 0.0]), np.array([1.0, 1.0, 0.2])
_BOUNDS = np.array([[-0.95, 0.0, -0.3], [0.95, 3.0, 0.5]])
# In log volatility, the errors below which SSVI is not asked to go, and below which no quote does.
_ROUGHLY, _LEAST_ERROR = 0.01, 5e-4
# What is expected of the spline over a unit of log time, as standard deviations: its second and
# first differences along the strikes, its size, and its first and second derivatives in log time.
_BEND, _SLOPE, _SIZE, _DRIFT, _TURN = 0.04, 0.09, 1.0, 0.07, 0.07
# The same for the first derivative of the level. A step of over so many of those is an event, such
# as earnings, and is penalised no more than that.
_LEVEL_DRIFT, _EVENT = 0.05, 6.0
# A quote is an outlier beyond so many of its errors, or of the typical miss if that is more.
_OUTLIER, _MEDIAN_OF_A_NORMAL = 4.0, 0.6745
# Each round moves the scale of z to the last one's level, and takes weight from outliers.
_ROUNDS = 5


@final
@dataclass(frozen=True, eq=False)
class Scattered:
    """Quotes in order of expiry: its `years`, ln(strike / forward), and the volatility with its
    likely error."""

    years: Array
    moneyness: Array
    volatilities: Array
    errors: Array


@final
@dataclass(frozen=True, eq=False)
class SmoothSurface:
    """For each expiry, in `years`, a row of `coefficients`: its level, and its spline's."""

    years: Array
    scales: Array
    """The total variances that set the scale of z."""
    ssvi: Array
    coefficients: Array

    def deviations(self, years: Array, moneyness: Array) -> Array:
        """z."""
        return moneyness / np.sqrt(self._in_time(self.scales, years) * (1 + _EXTRA_YEARS / years))

    def skew(self, years: Array, moneyness: Array) -> Array:
        """The log of SSVI's volatility over that at the money."""
        rho, curvature, power = self.ssvi
        growth = (self._in_time(self.scales, years) / self.scales[-1]) ** power
        x = curvature * growth * self.deviations(years, moneyness)
        return np.log((1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)) / 2) / 2

    def basis(self, years: Array, moneyness: Array) -> Array:
        """What multiplies the coefficients. The spline is 0 at the money."""
        places = np.append(0.0, 2 * np.arcsinh(self.deviations(years, moneyness) / 2))
        splines = _SPLINE.basis(places)
        return np.column_stack([np.ones(len(moneyness)), splines[1:] - splines[0]])

    @property
    def variances_at_the_money(self) -> Array:
        return self.years * np.exp(2 * self.coefficients[:, 0])

    def volatilities(self, years: float, moneyness: Array) -> Array:
        """Between expiries the total variance at the money is linear in time, and so the spline."""
        at = np.full(len(moneyness), years)
        level = np.log(self._in_time(self.variances_at_the_money, at[0]) / years) / 2
        spline = [np.interp(years, self.years, each) for each in self.coefficients.T[1:]]
        return np.exp(self.skew(at, moneyness) + self.basis(at, moneyness) @ [level, *spline])

    def _in_time(self, variances: Array, years: Array) -> Array:
        return np.interp(years, np.append(0.0, self.years), np.append(0.0, variances))


def smooth_surface(quotes: Scattered, may_be_stale: bool) -> tuple[SmoothSurface, Array, Array]:
    """The surface, which of the `quotes` are beyond its reach, and which it took for outliers."""
    years, starts = np.unique(quotes.years, return_index=True)
    groups = [slice(*ends) for ends in zip(starts, [*starts[1:], len(quotes.years)])]
    logs = np.log(quotes.volatilities)
    errors = np.hypot(quotes.errors / quotes.volatilities, _LEAST_ERROR)
    coefficients = np.zeros((len(years), _WIDTH))
    for row, group in zip(coefficients, groups):  # the median of those nearest the money
        row[0] = np.median(logs[group][np.argsort(np.abs(quotes.moneyness[group]))[:5]])
    surface = SmoothSurface(years, years, _START, coefficients)
    trust, of_the_spline = np.ones(len(logs)), _penalty_of_the_spline(years)
    for turn in range(_ROUNDS):
        surface = replace(surface, scales=np.maximum.accumulate(surface.variances_at_the_money))
        z = surface.deviations(quotes.years, quotes.moneyness)
        far = (z < REACH[0]) | (z > REACH[1])
        if turn < 2:
            rough = trust * ~far / np.hypot(errors, _ROUGHLY)
            surface = _with_ssvi(surface, quotes, starts, rough)
        targets = logs - surface.skew(quotes.years, quotes.moneyness)
        bases = [surface.basis(quotes.years[g], quotes.moneyness[g]) for g in groups]
        weights = trust * ~far / errors
        penalty = of_the_spline + _penalty_of_the_level(years, coefficients[:, 0])
        coefficients = _penalised(
            bases, [targets[g] for g in groups], [weights[g] for g in groups], penalty
        )
        surface = replace(surface, coefficients=coefficients)
        misses = np.abs(np.concatenate(list(map(np.dot, bases, coefficients))) - targets) / errors
        misses /= _OUTLIER * max(np.median(misses) / _MEDIAN_OF_A_NORMAL, 1.0)
        if may_be_stale:  # Cauchy's weights, and at last a cut
            trust = 1 / np.hypot(1, 2 * misses) if turn < _ROUNDS - 2 else 1.0 * (misses < 1)
    return surface, far, (trust == 0) & ~far


def _with_ssvi(
    surface: SmoothSurface, quotes: Scattered, starts: Array, weights: Array
) -> SmoothSurface:
    """With the SSVI that is nearest the quotes, whatever each expiry's level."""
    from scipy.optimize import least_squares  # slow to import

    logs, counts = np.log(quotes.volatilities), np.diff(starts, append=len(weights))
    totals = np.add.reduceat(weights**2, starts) + 1e-300

    def misses(ssvi: Array) -> Array:
        left = logs - replace(surface, ssvi=ssvi).skew(quotes.years, quotes.moneyness)
        levels = np.add.reduceat(weights**2 * left, starts) / totals
        return np.append(weights * (left - np.repeat(levels, counts)), ssvi / _SPREAD)

    best = least_squares(misses, surface.ssvi, bounds=_BOUNDS, loss="soft_l1")
    return replace(surface, ssvi=best.x)


def _penalty_of_the_level(years: Array, levels: Array) -> Any:
    """With Cauchy's weights, from the `levels` so far."""
    from scipy import sparse

    usual = _LEVEL_DRIFT * np.sqrt(np.diff(np.log(years + _EXTRA_YEARS)))
    steps = sparse.diags(1 / np.hypot(usual, np.diff(levels) / _EVENT)) @ _differences(len(years))
    rows = sparse.kron(steps, np.eye(_WIDTH)[:1])
    return rows.T @ rows


def _penalty_of_the_spline(years: Array) -> Any:
    """A quadratic form, on the coefficients of one expiry after another."""
    from scipy import sparse

    times = np.log(years + _EXTRA_YEARS)
    gaps, count = np.diff(times), len(years)
    spans = np.diff(np.concatenate([[times[0] - 0.5], times[:-1] + gaps / 2, [times[-1] + 0.5]]))
    spline = np.eye(_WIDTH)[1:]
    along = np.vstack(
        [np.diff(spline, 2, axis=0) / _BEND, np.diff(spline, axis=0) / _SLOPE, spline / _SIZE]
    )
    first = sparse.diags(1 / gaps) @ _differences(count)
    second = sparse.diags(1 / np.sqrt(spans[1:-1])) @ _differences(count - 1) @ first
    rows = sparse.vstack(
        [
            sparse.kron(sparse.diags(np.sqrt(spans)), along),
            sparse.kron(sparse.diags(np.sqrt(gaps)) @ first, spline / _DRIFT),
            sparse.kron(second, spline / _TURN),
        ]
    )
    return rows.T @ rows


def _differences(count: int) -> Any:
    from scipy import sparse

    identity = sparse.identity(count, format="csr")
    return identity[1:] - identity[:-1]


def _penalised(
    bases: list[Array], targets: list[Array], weights: list[Array], penalty: Any
) -> Array:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    weighted = [basis.T * weight**2 for basis, weight in zip(bases, weights)]
    normal = sparse.block_diag(list(map(np.dot, weighted, bases))) + penalty
    right = np.concatenate(list(map(np.dot, weighted, targets)))
    return spsolve(normal.tocsc(), right, permc_spec="NATURAL").reshape(-1, _WIDTH)
