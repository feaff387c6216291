"""Carrying the columns of a problem back from the horizon to today."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import groupby
from typing import final

import numpy as np

from lbframework.models import LocalVolatility, Model
from lbframework.numerics import Array
from lbframework.numerics.elements import combine
from lbframework.numerics.exponential import RationalExponential, uniform

from .clock import Clock, corrected
from .problems import ElementSteps, Problem, Watch
from .propagators import OVERHEAD, blended_matrices
from .resolution import Resolution

# Below this share of its mean a step's variance is raised to it: the weak form divides by it.
_LEAST_VARIANCE = 1e-9
_DAILY_READING_ERROR, _MOST_READINGS = 4e-7, 30.0
# Measured: an entry of a banded step, plain and watched; and of a dividend's matrix.
_SECONDS_AN_ENTRY, _SECONDS_WATCHED = 3e-9, 9e-9
_SECONDS_TO_INTERPOLATE, _SECONDS_TO_APPLY = 2.5e-7, 2e-10
# An entry of a dense product costs so many times less.
_DENSE_SPEEDUP = 30


@final
@dataclass(frozen=True)
class Pass:
    """A problem at one resolution, with the `times` of its steps and the `pairs` among them."""

    problem: Problem
    resolution: Resolution
    times: Array
    pairs: Array

    @staticmethod
    def of(problem: Problem, resolution: Resolution, clock: Clock, drift: float) -> Pass:
        dates = problem.dates[problem.dates <= clock.times[-1]]
        return Pass(problem, resolution, *clock.steps(dates, drift, resolution))

    @property
    def points(self) -> Array:
        """Where the model is read: the elements' points, then the spot."""
        return np.append(self.problem.elements.points, 0.0)

    def market(self, variances: Array, model: LocalVolatility) -> tuple[Array, Array]:
        """Each step's variances and carry as it uses them, from those of `read_variances`."""
        variances = corrected(variances, self.pairs, most=0.5)
        variances = np.maximum(variances, _LEAST_VARIANCE * variances[:, -1].mean())
        return variances, corrected(np.diff(model.carry(self.times)), self.pairs)

    def rules(self, shares: Array) -> list[RationalExponential]:
        """For steps that have these `shares` of the whole variance."""
        rule_for = cache(lambda octave: self.resolution.rule(2.0**octave, self.problem.smooth))
        felt = (self.problem.sharpness * shares).clip(_LEAST_VARIANCE**2, 1.0)
        return [rule_for(octave) for octave in np.log2(felt).round().tolist()]

    @property
    def first_rule(self) -> RationalExponential:
        """Today's step gives u_t too, so its rule must be accurate on the stiffest modes."""
        return uniform(max(len(self.resolution.rule(1.0, False).poles), 3) + 1)

    @property
    def seconds(self) -> float:
        """Roughly what `march` takes. Watched levels need solves, and twice the columns."""
        elements, columns = self.problem.elements, self.problem.payoffs.shape[1]
        width = elements.degree + elements.size / _DENSE_SPEEDUP
        entries = elements.size * width * len(self.times) * (columns + OVERHEAD)
        each = _SECONDS_WATCHED if self.problem.barrier_levels else _SECONDS_AN_ENTRY
        return entries * each + self.of_dividends

    @property
    def of_dividends(self) -> float:
        """The seconds that they take: each interpolates between all the points."""
        points, columns = self.problem.payoffs.shape
        drops = sum(bool(event.dividend) for event in self.problem.schedule)
        return drops * points**2 * (_SECONDS_TO_INTERPOLATE + _SECONDS_TO_APPLY * columns)


def diffusion_of(model: Model) -> LocalVolatility:
    """The model between its dividends."""
    assert isinstance(model.between_dividends, LocalVolatility)
    return model.between_dividends


def read_variances(model: LocalVolatility, passes: Sequence[Pass]) -> list[Array]:
    """Each pass's total variances, by step and point. A user's function is called once for each
    day whatever the number of prices, so all the passes share one reading."""
    times = np.unique(np.concatenate([each.times for each in passes]))
    if model.varies_between_knots:
        # Reading a function once a day errs by up to this share of the deviation, and more often
        # by that over the count squared.
        readings = min(math.sqrt(_DAILY_READING_ERROR / passes[-1].resolution.aim), _MOST_READINGS)
        if readings > 1:
            times = np.union1d(times, np.arange(0.0, times[-1], 1 / (365 * math.ceil(readings))))
    times = times[np.diff(times, prepend=-1.0) > 1e-13 * times[-1]]
    points = [each.points for each in passes]
    totals = model.local_variances(times, model.spot * np.exp(np.concatenate(points)))
    totals *= np.diff(times)[:, None]
    columns = np.split(totals, np.cumsum([len(part) for part in points])[:-1], axis=1)
    middles = (times[1:] + times[:-1]) / 2
    return [_summed(part, middles, each.times) for each, part in zip(passes, columns)]


def _summed(rows: Array, middles: Array, times: Array) -> Array:
    """For each step between `times`, the sum of the rows whose `middles` lie in it, if any do."""
    places = np.searchsorted(middles, times)
    is_empty = np.diff(places) == 0
    if not is_empty.any():
        return np.add.reduceat(rows, places[:-1])
    sums = np.zeros((len(is_empty), rows.shape[1]))
    sums[~is_empty] = np.add.reduceat(rows, places[:-1][~is_empty])
    return sums


def march(
    run: Pass, variances: Array, model: LocalVolatility, readers: Sequence[Problem] = ()
) -> Array:
    """What `Problem.completed` returns. With `readers`, that is a row for each: they have the same
    columns, but their own weights and spots."""
    problems = readers or [run.problem]
    if not run.problem.weights.size:
        found = [problem.completed(model, np.zeros(3)) for problem in problems]
    else:
        steps = _DiffusionSteps(run, variances, model)
        run.problem.rolled_back(steps, run.times[-1])
        found = [steps.at_the_spot_of(problem) for problem in problems]
    return np.array(found if readers else found[0])


@final
class _DiffusionSteps(ElementSteps):
    def __init__(self, run: Pass, variances: Array, model: LocalVolatility) -> None:
        super().__init__(run.problem, run.times)
        self._run, self._model = run, model
        self._variances, self._carries = run.market(variances, model)
        self._moves = self._every_move()

    def _every_move(self) -> Iterator[Callable[[Array], Array]]:
        """From the last step to the second. Steps under the same watches are prepared together."""
        later = reversed(range(1, len(self.times) - 1))
        for watches, stretch in groupby(
            later, lambda i: self.problem.watches_before(self.times[i + 1])
        ):
            market = self._variances, self._carries, list(stretch)
            yield from _moves(self._run, *market, *self.problem.killing(watches))

    def step(self, values: Array, index: int, watches: list[Watch]) -> Array:
        if index:
            return next(self._moves)(values)
        barriers, killed = self.problem.killing(watches)
        step = next(
            self.problem.elements.steps(self._variances[:1, :-1], self._carries[:1], barriers)
        )
        self._today = step.resolvents(values, self._run.first_rule.poles, killed)
        return values

    def at_the_spot_of(self, problem: Problem) -> Array:
        elements, rule = problem.elements, self._run.first_rule
        variances, carry = self._variances[0], self._carries[0]
        edge = math.log(problem.spot / self.problem.spot)
        resolvents = [each @ problem.weights for each in self._today]
        mean, rate = (
            combine(w, resolvents)[:, None] for w in (rule.weights, rule.derivative_weights)
        )
        node = int(elements.node(edge))
        variance = elements.reading(np.array([edge]))[0] @ variances[:-1] if edge else variances[-1]
        slope = elements.slope(edge, mean, rate, variances, carry)[0]
        bend = 2 * (rate[node, 0] - carry * slope) / variance
        columns = combine(rule.weights, [each[node] for each in self._today])
        return problem.completed(
            self._model, np.array([mean[node, 0], slope, bend + slope]), columns
        )


def _moves(
    run: Pass,
    variances: Array,
    carries: Array,
    indices: list[int],
    barriers: list[float],
    killed: Array | None,
) -> Iterator[Callable[[Array], Array]]:
    """For each of the steps `indices`, the function that carries values back through it."""
    problem, resolution = run.problem, run.resolution
    elements, columns = problem.elements, problem.payoffs.shape[1]
    shares = variances[indices, -1] / variances[:, -1].sum()
    market = variances[indices, :-1], carries[indices], barriers
    if killed is None:
        # Few matrices are made, so a digit more costs little, and passes then converge evenly.
        finer = replace(resolution, digits=resolution.digits + (not problem.smooth))
        rule = finer.rule(min(problem.sharpness * shares.max(), 1.0), problem.smooth)
        if matrices := blended_matrices(elements, *market, rule, columns, resolution.aim):
            yield from (matrix.dot for matrix in matrices)
            return
    for step, rule in zip(elements.steps(*market), run.rules(shares)):
        yield partial(step.at_points, rule=rule, killed=killed)
