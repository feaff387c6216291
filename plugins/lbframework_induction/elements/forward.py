"""A problem's walk transposed: from today's spot forwards.

The walk back is a product of matrices. Its transpose carries, for each column, the masses with
which the values of that date enter today's. So one walk forwards prices every expiry, and beside a
walk back it gives the derivative in every step's variances. See Giles and Glasserman, Smoking
Adjoints: Fast Monte Carlo Greeks, for the idea.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple, final

import numpy as np

from lbframework.numerics import Array
from lbframework.numerics.elements import Solver, Step, combine
from lbframework.numerics.exponential import RationalExponential

from .marching import Pass

Witness = Callable[[int, Step, complex, Solver, Array], None]
"""Is shown each solve: the index of its step, the step, a pole, its solver, and its term of the
coefficients' weights."""


class Stride(NamedTuple):
    """One step with its rule, and the nodes at which the first columns are `killed` in it."""

    step: Step
    rule: RationalExponential
    killed: Array | None


@final
class Transposed:
    """A pass under the `variances` and `carries` of its `market`, or of its first steps."""

    def __init__(self, run: Pass, variances: Array, carries: Array, shares: Array) -> None:
        self._problem, self._times = run.problem, run.times.tolist()
        self._variances, self._carries = variances, carries
        self._rules = [run.first_rule, *run.rules(shares[1:])]

    def strides(self, indices: range, forwards: bool) -> Iterator[Stride]:
        """Steps under the same watches are prepared together."""
        problem = self._problem
        for watches, stretch in groupby(
            indices, lambda i: problem.watches_before(self._times[i + 1])
        ):
            own, (barriers, killed) = list(stretch), problem.killing(watches)
            market = self._variances[own, :-1], self._carries[own]
            steps = problem.elements.steps(*market, barriers, forwards)
            yield from (Stride(step, self._rules[i], killed) for i, step in zip(own, steps))

    def masses(
        self, columns: Array, derivatives: int = 0, witness: Witness | None = None
    ) -> Iterator[tuple[float, list[Array]]]:
        """After each step and whatever happens at its end: the time, and the masses at the points.

        They start as `columns` at the spot, and as so many of its `derivatives` in ln S.
        """
        problem, masses = self._problem, list[Array]()
        for index, (step, rule, killed) in enumerate(self.strides(range(len(self._carries)), True)):
            weights = rule.weights
            if index:
                own = [np.asfortranarray(problem.elements.moments(x), complex) for x in masses]
                loads = [own] * len(weights)
            else:
                readings, weights = self._at_the_spot()[:, : derivatives + 1], np.ones(len(weights))
                loads = [[np.outer(each, columns) for each in by_pole] for by_pole in readings]
            duals = []
            for pole, weight, own in zip(rule.poles.tolist(), weights, loads):
                solve = step.solver(pole, killed)
                duals.append([solve(load, transposed=True) for load in own])
                if witness:
                    witness(index, step, pole, solve, weight * duals[-1][0])
            time = self._times[index + 1]
            masses = self._past(time, [step.unload(combine(weights, x)) for x in zip(*duals)])
            yield time, masses

    def _at_the_spot(self) -> Array:
        """For each pole, what reads u and two derivatives in ln S off its coefficients. It is the
        transpose of how the walk back reads them, from u and u_t."""
        elements, rule = self._problem.elements, self._rules[0]
        variances, carry, identity = self._variances[0], self._carries[0], np.eye(elements.size)
        at_spot, none = identity[int(elements.node(0.0))], np.zeros_like(identity)
        from_u = elements.slope(0.0, identity, none, variances, carry)
        from_rate = elements.slope(0.0, none, identity, variances, carry)
        values = np.outer(rule.weights, at_spot)
        slopes = np.outer(rule.weights, from_u) + np.outer(rule.derivative_weights, from_rate)
        bends = 2 * (np.outer(rule.derivative_weights, at_spot) - carry * slopes) / variances[-1]
        return np.stack([values, slopes, bends + slopes], axis=1)

    def _past(self, time: float, masses: list[Array]) -> list[Array]:
        """The order of `roll_back`, reversed."""
        problem = self._problem
        for watch in problem.watches_before(time):
            masses = [each * watch.alive for each in masses]
        if (event := problem.events.get(time)) and event.dividend:
            dropping = problem.dropping(event.dividend).T
            masses = [problem.watched_at(dropping @ each, time) for each in masses]
        if event and (barrier := problem.barrier):
            is_watched = barrier.times is None and time <= barrier.end
            if event.barrier or (is_watched and event.dividend):
                masses = [each * problem.untouched for each in masses]
        if fixing := problem.fixings.get(time):
            masses = [fixing(each, transposed=True) for each in masses]
        return masses
