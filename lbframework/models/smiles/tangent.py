"""How a fit moves with its market, to first order, in many directions at once.

A period's best shape makes the gradient of its squared errors vanish, and the implicit function
theorem gives the move that keeps it so. The fit does not meet its quotes exactly, so the Hessian
needs the errors times their second derivatives: without those, a bucket is several per cent off.

The strikes and the knots of the fit stay where they are, as they do for vega.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, final

import numpy as np

from ...curves import largest_share, last_moving
from ...numerics import Array
from ...numerics.elements import Elements
from ..nodes import Moves
from .dupire import elements_for, rule, step_of
from .fitting import FittedPeriod, penalties, splines_on_mesh, weights_of
from .quotes import AtTheMoney, Bump, Quotes, on_day
from .volatility import FittedVolatility

# For the differences of what is cheap to bump: the clock, and the quotes.
_STEP = 1e-7


class _Rates(NamedTuple):
    """A column for each move: of a period's `shape`, and of its last `calls` and `clock`."""

    shape: Array
    calls: Array
    clock: Array


@final
class Tangent:
    """Of `fitted`. For each day and move, `log_forwards` is the change of the forward's logarithm.
    A volatility of the `moves` is so many `units` of the surface's."""

    def __init__(
        self, fitted: FittedVolatility, moves: Moves, log_forwards: Array, units: float
    ) -> None:
        self._fitted, self._moves, self._units = fitted, moves, units
        daily = fitted.daily
        self._log_forwards = log_forwards
        days = last_moving(daily.years)
        forwards = daily.forwards - daily.phased
        self._at_the_money = self.volatilities(fitted.every_time[days], forwards[days])
        self._rates: list[_Rates] = []
        for previous, fit in zip((None, *fitted.periods), fitted.periods):
            key = fit, units, self._of_the_forward(fit).round(12).tobytes()
            if key not in moves.tangents:
                moves.tangents[key] = self._of_a_period(fit, previous)
            self._rates.append(moves.tangents[key])

    def volatilities(self, times: Array, strikes: Array) -> Array:
        """The moves of the surface at these points."""
        return self._units * self._moves.of_volatility(times, strikes)

    @property
    def largest(self) -> Array:
        """For each move, the most that it does to the log of a shape or of a day's variance."""
        shapes = np.abs([rates.shape for rates in self._rates]).max(axis=(0, 1))
        daily = self._fitted.daily
        changes = 2 * np.sqrt(daily.quoted * daily.years)[:, None] * self._at_the_money
        days = slice(math.ceil(self._fitted.periods[-1].quotes.day) + 1)
        return np.maximum(shapes, largest_share(changes[days], daily.variances[days]))

    def moved(self, move: int, size: float) -> FittedVolatility:
        """The local volatility after `size` of one move: to be priced, but not fitted again."""
        periods = (
            replace(fit, shape=fit.shape + size * rates.shape[:, move], _refits={})
            for fit, rates in zip(self._fitted.periods, self._rates)
        )
        return replace(self._fitted, periods=tuple(periods), daily=self._daily(move, size))

    def _daily(self, move: int, size: float) -> AtTheMoney:
        log_forwards, volatilities = self._log_forwards[:, move], self._at_the_money[:, move]
        return self._fitted.daily.bumped(size * log_forwards, size * volatilities)

    @cached_property
    def _bumped(self) -> list[AtTheMoney]:
        return [self._daily(move, _STEP) for move in range(len(self._moves))]

    @cached_property
    def _unbumped(self) -> AtTheMoney:
        return self._daily(0, 0.0)

    @cached_property
    def _clocks(self) -> Array:
        return np.transpose([each.clock - self._unbumped.clock for each in self._bumped]) / _STEP

    def _of_the_forward(self, fit: FittedPeriod) -> Array:
        return _between_days(self._log_forwards, fit.quotes.day)

    def _of_a_period(self, fit: FittedPeriod, previous: FittedPeriod | None) -> _Rates:
        clock, elements = _between_days(self._clocks, fit.quotes.day), _mesh(fit)
        before, growth = np.zeros((len(elements.points), len(clock))), clock
        if previous:
            before = _mesh(previous).basis_at(elements.points) @ self._rates[-1].calls
            growth = clock - self._rates[-1].clock
        shape, calls = _solved(fit, growth / (fit.end - fit.start), before, self._of_quotes(fit))
        return _Rates(shape, calls, clock)

    def _of_quotes(self, fit: FittedPeriod) -> Array:
        """The moves of `_inputs`. Each quote feels a move of the volatility as it feels vega's."""
        quotes, day = fit.quotes, fit.quotes.day
        times = np.full(len(quotes.strikes), on_day(self._fitted.every_time, day))
        unmoved = _inputs(quotes.bumped(Bump(paid=quotes.paid)))
        vegas = _inputs(quotes.bumped(Bump(volatility=_STEP, paid=quotes.paid))) - unmoved
        moved = vegas[..., None] * self.volatilities(times, quotes.strikes - quotes.paid)
        forwards = self._of_the_forward(fit)
        for move in np.flatnonzero(forwards).tolist():
            cash = float(on_day(self._bumped[move].phased - self._unbumped.phased, day))
            bump = Bump(log_forward=_STEP * forwards[move], paid=quotes.paid + cash)
            moved[..., move] += _inputs(quotes.bumped(bump)) - unmoved
        return moved / _STEP


def _inputs(quotes: Quotes) -> Array:
    """What the fit takes from each quote: its call, its moneyness, and the log of its weight."""
    return np.array([quotes.calls, quotes.moneyness, np.log(weights_of(quotes) + 1e-300)])


def _mesh(fit: FittedPeriod) -> Elements:
    return elements_for(fit.quotes.deviation)


def _between_days(rows: Array, day: float) -> Array:
    whole, part = divmod(day, 1.0)
    return rows[int(whole)] * (1 - part) + rows[int(whole) + bool(part)] * part


def _solved(fit: FittedPeriod, growth: Array, before: Array, inputs: Array) -> tuple[Array, Array]:
    """The moves of the shape and of the calls' coefficients, from those of the log of the period's
    clock, of the calls `before` it, and of the quotes' `inputs`.

    A term of Dupire's step is x = R s, with R = (pole - G)**-1. If the log of the variance moves by
    b and the start by ds, then dx = R (b G x + ds), where G x = pole x - s.
    """
    elements, quotes, splines = _mesh(fit), fit.quotes, 2 * splines_on_mesh(fit.quotes.day)
    step = step_of(elements, (fit.end - fit.start) * np.exp(splines @ fit.shape))
    start, weights = fit.before.at(elements.points)[:, None], weights_of(quotes)[:, None]
    reading, slopes = (weights * elements.basis_at(quotes.moneyness, n) for n in (0, 1))
    misses = reading @ fit.after.coefficients - weights[:, 0] * quotes.calls
    # The first columns are the shape's own, and the rest are the moves.
    own = splines.shape[1]
    logs = np.hstack([splines, np.tile(growth, (len(splines), 1))])
    starts = np.hstack([np.zeros_like(splines), before])

    first, second = np.zeros((elements.size, logs.shape[1])), np.zeros((own, logs.shape[1]))
    for pole, weight in zip(rule().poles, rule().weights):
        solve = step.solver(pole)
        generated = pole * (elements.basis @ solve(step.load(start))) - start
        sources = logs * generated + starts
        solved = solve(step.load(sources.view(float)).view(complex))
        first += (weight * solved).real
        # What the errors make of a source at each point, by one transposed solve.
        dual = weight * solve((misses @ reading)[:, None], transposed=True)
        dual = step.unload(np.ascontiguousarray(dual).view(float)).view(complex)
        dual[[0, -1]] = 0.0
        of_shape = pole * (elements.basis @ solved[:, :own]) - sources[:, :own]
        second += (pole * ((dual * splines).T @ elements.basis) @ solved).real
        second += ((dual * of_shape).T @ logs - (dual * splines).T @ starts).real

    jacobian, of_penalties = reading @ first[:, :own], penalties(fit.shape)[1]
    hessian = jacobian.T @ jacobian + of_penalties.T @ of_penalties + second[:, :own]
    # The stiff penalty is a square, so its error times its curvature is half its slope squared.
    hessian += of_penalties[-own:] ** 2 / 2
    calls, moneyness, log_weights = inputs
    moved = reading @ first[:, own:] - weights * calls + 2 * misses[:, None] * log_weights
    moved += (slopes @ fit.after.coefficients)[:, None] * moneyness
    gradient = jacobian.T @ moved + second[:, own:]
    gradient += (slopes @ first[:, :own]).T @ (misses[:, None] * moneyness)
    shape = -np.linalg.solve(hessian, gradient)
    return shape, first[:, :own] @ shape + first[:, own:]
