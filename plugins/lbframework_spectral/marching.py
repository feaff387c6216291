"""Carrying the columns of a problem back from the horizon to today."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import groupby
from typing import final

import numpy as np

from lbframework.models import LocalVolatility
from lbframework.numerics import Array
from lbframework.numerics.elements import Elements, combine
from lbframework.numerics.exponential import uniform

from .clock import Clock, corrected
from .propagators import blended_matrices
from .resolution import Resolution

# Below this share of its mean a step's variance is raised to it: the weak form divides by it.
_LEAST_VARIANCE = 1e-9
_DAILY_READING_ERROR = 4e-7


@final
@dataclass(frozen=True)
class Watch:
    """Killing from `start` to `end`. `alive` is 0 at the points beyond.

    The first columns die at the edges `levels`, one each, and all columns at the `barriers`.
    """

    start: float
    end: float
    alive: Array
    levels: Array | None = None
    barriers: tuple[float, ...] = ()


@final
@dataclass(frozen=True, kw_only=True)
class Problem:
    """Columns of `terminal` values at the elements' points, and what each of the `events` does to
    them. The mean payoff is their sum with `weights` today, plus `constant` + `slope` * spot."""

    elements: Elements
    terminal: Array
    events: Mapping[float, Callable[[Array], Array]] = field(default_factory=dict)
    watches: Sequence[Watch] = ()
    smooth: bool = False
    weights: Array
    constant: float = 0.0
    slope: float = 0.0

    @property
    def dates(self) -> Array:
        return np.array([*self.events, *(t for w in self.watches for t in (w.start, w.end))])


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
        return Pass(problem, resolution, *clock.steps(problem.dates, drift, resolution))

    @property
    def points(self) -> Array:
        """Where the model is read: the elements' points, then the spot."""
        return np.append(self.problem.elements.points, 0.0)

    @property
    def work(self) -> float:
        elements, columns = self.problem.elements, self.problem.terminal.shape[1]
        return (
            len(self.times) * elements.size * (columns + 9) * (elements.degree + elements.size / 30)
        )


def read_variances(model: LocalVolatility, passes: Sequence[Pass]) -> list[Array]:
    """Each pass's total variances, by step and point. A user's function is called once for each
    day whatever the number of prices, so all the passes share one reading."""
    times = np.unique(np.concatenate([each.times for each in passes]))
    if model.varies_between_knots:
        # Reading a function once a day errs by up to this share of the deviation, and more often
        # by that over the count squared.
        readings = min(math.sqrt(_DAILY_READING_ERROR / passes[-1].resolution.aim), 30.0)
        if readings > 1:
            times = np.union1d(times, np.arange(0.0, times[-1], 1 / (365 * math.ceil(readings))))
    times = times[np.diff(times, prepend=-1.0) > 1e-13 * times[-1]]
    points = [each.points for each in passes]
    totals = model.local_variances(times, model.spot * np.exp(np.concatenate(points)))
    totals *= np.diff(times)[:, None]
    columns = np.split(totals, np.cumsum([len(part) for part in points])[:-1], axis=1)
    middles = (times[1:] + times[:-1]) / 2
    return [
        np.add.reduceat(part, np.searchsorted(middles, each.times[:-1]))
        for each, part in zip(passes, columns)
    ]


def march(run: Pass, variances: Array, model: LocalVolatility) -> Array:
    """The mean payoff, with its first two derivatives in the spot."""
    problem, elements, ends = run.problem, run.problem.elements, run.times[1:].tolist()
    if not problem.weights.size:
        return np.array([problem.constant + problem.slope * model.spot, problem.slope, 0.0])
    variances = corrected(variances, run.pairs, most=0.5)
    variances = np.maximum(variances, _LEAST_VARIANCE * variances[:, -1].mean())
    carries = corrected(np.diff(model.carry(run.times)), run.pairs)

    def watches_in(step: int) -> list[Watch]:
        return [watch for watch in problem.watches if watch.start < ends[step] <= watch.end]

    values = problem.terminal
    for watches, stretch in groupby(reversed(range(len(ends))), watches_in):
        indices = list(stretch)
        barriers = [barrier for watch in watches for barrier in watch.barriers]
        killed = next((elements.node(w.levels) for w in watches if w.levels is not None), None)
        moves = _moves(run, variances, carries, [i for i in indices if i], barriers, killed)
        for i in indices:
            if ends[i] in problem.events:
                values = problem.events[ends[i]](values)
            for watch in watches:
                values = values * watch.alive
            if i:
                values = next(moves)(values)

    # The last step gives u_t as well, for which the rule must be accurate on the stiffest modes.
    step = next(elements.steps(variances[:1, :-1], carries[:1], barriers))
    rule = uniform(max(len(run.resolution.rule(1.0, False).poles), 3) + 1)
    resolvents = [r @ problem.weights for r in step.resolvents(values, rule.poles, killed)]
    mean, rate = (combine(w, resolvents)[:, None] for w in (rule.weights, rule.derivative_weights))
    node, spot = int(elements.node(0.0)), model.spot
    slope = elements.slope(0.0, mean, rate, variances[0], carries[0])[0]
    bend = 2 * (rate[node, 0] - carries[0] * slope) / variances[0, -1]
    value = mean[node, 0] + problem.constant + problem.slope * spot
    return np.array([value, slope / spot + problem.slope, bend / spot**2])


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
    elements, columns = problem.elements, problem.terminal.shape[1]
    shares = variances[indices, -1] / variances[:, -1].sum()
    market = variances[indices, :-1], carries[indices], barriers
    if killed is None:
        rule = resolution.rule(shares.max(), problem.smooth)
        if matrices := blended_matrices(elements, *market, rule, columns, resolution.aim):
            yield from (matrix.dot for matrix in matrices)
            return
    rule_for = cache(lambda octave: resolution.rule(2.0**octave, problem.smooth))
    for step, octave in zip(elements.steps(*market), np.log2(shares).round().tolist()):
        yield partial(step.at_points, rule=rule_for(octave), killed=killed)
