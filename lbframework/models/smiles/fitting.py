"""Fitting a local volatility to a smile, one period after another.

Within a period the local variance is clock(day) * exp(2 shape(k)), where k = ln(S / forward). The
clock is the day's growth of the variance at the money, so it keeps a one-day event. The shape is
a spline, fitted by Gauss-Newton so that Dupire's equation gives the period's last quotes. Any
local volatility is free of arbitrage, so the fit is, whatever the quotes.

Nothing here chooses between cases by the value of a quote, so the fit moves smoothly with them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, final

import numpy as np

from ...numerics import Array
from ...numerics.elements import combine
from ...numerics.splines import UniformSpline
from .dupire import Calls, elements_for, rule, step_of
from .quotes import Bump, Quotes

# The spline's knots are even in 2 asinh(y / 2), for y in standard deviations: 0.4 of one apart
# at the money, and wider out to about -7 and +4.5. Beyond those the shape is flat.
_SPLINE = UniformSpline(first=-4.0, spacing=0.4, count=19)
# The knots' scale counts this many more days than have passed. Otherwise a kink in the quotes
# would leave a spike of almost no width in the first days' local volatility.
_EXTRA_DAYS = 10
# An error in price is divided by vega, or by this if that is less: a tenth of vega at the money.
_LEAST_VEGA = 0.04
# Penalties on the shape's second differences, on its first, and on its size. The first is as
# strong as still follows an index smile to a few basis points; the others act where no quote does.
_CURVATURE, _SLOPE, _SIZE = 6e-4, 6e-5, 1e-5
# Arbitrage drives a local volatility to zero or infinity. Beyond these logarithms of its ratio to
# the clock, a stiff penalty sets in.
_BOUNDS, _STIFFNESS = (-1.4, 1.8), 0.02
# A bump of one basis point moves the errors by 5e-4, so this leaves its effect four digits.
_CONVERGED = 3e-8
_MOST_ITERATIONS = 60
_MOST_REFITS = 64

_IDENTITY = np.eye(_SPLINE.count)
_PENALTY = np.vstack(
    [
        _CURVATURE * np.diff(_IDENTITY, 2, axis=0),
        _SLOPE * np.diff(_IDENTITY, axis=0),
        _SIZE * _IDENTITY,
    ]
)


def _coordinate(deviations: Array, day: float) -> Array:
    return 2 * np.arcsinh(deviations / (2 * math.sqrt(1 + _EXTRA_DAYS / day)))


@lru_cache(maxsize=128)
def splines_on_mesh(day: float) -> Array:
    return _SPLINE.basis(_coordinate(elements_for(1.0).points, day))


@final
@dataclass(frozen=True, kw_only=True, eq=False)
class FittedPeriod:
    """The `shape`'s coefficients for the period that ends with `quotes`, and the calls at its two
    ends. The clock runs from `start` to `end`."""

    quotes: Quotes
    start: float
    end: float
    shape: Array
    before: Calls
    after: Calls
    _refits: dict[Any, FittedPeriod] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_refits": {}}

    @cached_property
    def _pieces(self) -> Array:
        return _SPLINE.pieces(2 * self.shape)

    def profile(self, moneyness: Array) -> Array:
        """The local variance over the clock."""
        coordinate = _coordinate(moneyness / self.quotes.deviation, self.quotes.day)
        return np.exp(_SPLINE.evaluate(self._pieces, coordinate))

    def calls(self, quotes: Quotes, clock: float) -> Array:
        """The fit's prices for `quotes` on a day within the period, whose `clock` is given."""
        if quotes.day == self.quotes.day:
            return self.after.at(quotes.moneyness)
        variances = (clock - self.start) * self.profile(elements_for(quotes.deviation).points)
        return self.before.later(quotes.deviation, variances).at(quotes.moneyness)

    def refitted(
        self, previous: FittedPeriod | None, end: float, bump: Bump, linear: bool
    ) -> FittedPeriod:
        """The fit to bumped quotes, after the `previous` one under the same bump."""
        key = bump, linear, previous
        if key not in self._refits:
            if len(self._refits) == _MOST_REFITS:
                self._refits.clear()
            bumped = self.quotes.bumped(bump)
            self._refits[key] = fit_period(bumped, end, previous, self.shape, linear)
        return self._refits[key]


def fit_period(
    quotes: Quotes,
    end: float,
    previous: FittedPeriod | None,
    guess: Array | None = None,
    linear: bool = False,
) -> FittedPeriod:
    """Fit one more period, in which the clock reaches `end`. No later one affects it.

    If the quotes are a small bump away from those of the `guess`, a `linear` fit is enough.
    """
    start, before = (previous.end, previous.after) if previous else (0.0, Calls())
    if guess is None:
        guess = previous.shape if previous else np.zeros(_SPLINE.count)
    problem = _LeastSquares(quotes, before, end - start)
    shape, coefficients = problem.step(guess) if linear else problem.solve(guess)
    after = Calls(quotes.deviation, coefficients)
    return FittedPeriod(
        quotes=quotes, start=start, end=end, shape=shape, before=before, after=after
    )


def weights_of(quotes: Quotes) -> Array:
    """What makes each error in price one in relative volatility."""
    vegas = np.hypot(quotes.vegas, _LEAST_VEGA)
    return quotes.trust * np.sqrt(quotes.spans * vegas) / (vegas * quotes.deviation)


def penalties(shape: Array) -> tuple[Array, Array]:
    """Further errors, with their Jacobian. The last are the stiff ones, beyond the bounds."""
    beyond = shape - shape.clip(*_BOUNDS)
    errors = np.append(_PENALTY @ shape, _STIFFNESS * beyond * np.abs(beyond))
    return errors, np.vstack([_PENALTY, np.diag(2 * _STIFFNESS * np.abs(beyond))])


@final
class _LeastSquares:
    """The relative errors in volatility on one date, as a function of the shape that leads there
    from the prices `before` over a total `clock`."""

    def __init__(self, quotes: Quotes, before: Calls, clock: float) -> None:
        self._elements, self._clock = elements_for(quotes.deviation), clock
        self._start = before.at(self._elements.points)[:, None]
        self._splines = splines_on_mesh(quotes.day)
        weights = weights_of(quotes)
        self._reading = weights[:, None] * self._elements.basis_at(quotes.moneyness)
        self._target = weights * quotes.calls

    def _linearised(self, shape: Array) -> tuple[Array, Array, Array]:
        """The penalised errors and their Jacobian, and the prices' coefficients beside theirs."""
        step = step_of(self._elements, self._clock * np.exp(2 * self._splines @ shape))
        load, solved = step.load(self._start).astype(complex), []
        for pole in rule().poles:
            solve = step.solver(pole)
            prices = solve(load)
            # Scaling the variance scales the generator, and G x = pole x - start.
            change = 2 * self._splines * (pole * (self._elements.basis @ prices) - self._start)
            load_of_change = step.load(change.view(float)).view(complex)
            solved.append(np.hstack([prices, solve(load_of_change)]))
        both = combine(rule().weights, solved)
        read = self._reading @ both
        errors, jacobian = penalties(shape)
        errors = np.append(read[:, 0] - self._target, errors)
        return errors, np.vstack([read[:, 1:], jacobian]), both

    def step(self, shape: Array) -> tuple[Array, Array]:
        """One step of `solve`. Its second-order error cancels in a central difference."""
        errors, jacobian, prices = self._linearised(shape)
        move = -np.linalg.solve(jacobian.T @ jacobian, jacobian.T @ errors)
        return shape + move, prices @ np.append(1.0, move)

    def solve(self, shape: Array) -> tuple[Array, Array]:
        """The best shape, by Gauss-Newton with backtracking, and the prices' coefficients."""
        errors, jacobian, prices = self._linearised(shape)
        damping = 1.0
        for _ in range(_MOST_ITERATIONS):
            move = -damping * np.linalg.solve(jacobian.T @ jacobian, jacobian.T @ errors)
            move /= max(1.0, 2 * np.abs(move).max())
            if np.linalg.norm(jacobian @ move) < _CONVERGED:
                break
            trial = self._linearised(shape + move)
            if trial[0] @ trial[0] < errors @ errors:
                shape, (errors, jacobian, prices) = shape + move, trial
                damping = min(1.5 * damping, 1.0)
            else:
                damping /= 3
        return shape, prices[:, 0]
