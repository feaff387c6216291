"""A pass's derivative in the variances and the carry of every step, from one walk each way.

A term of a step solves (pole M + A) x = L u, in which M and L are weighted by 1 / v, and A by the
carry over v. Differentiating that, against the transposed walk's solution y, gives at each point

    d price / d ln v = -y (u - pole x + carry x'),    d price / d carry = sum of y x'.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import final

import numpy as np

from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.elements import Elements, Solver, Step

from .forward import Transposed
from .marching import Pass, diffusion_of, read_variances
from .problems import ElementSteps, Watch

# A move changes the variance by a smooth factor, so it is read on fewer points than the values are:
# elements of this degree, which widen so many times an e-fold from this share of a deviation.
_DEGREE, _TO_AN_E_FOLD, _FINEST = 4, 1.7, 0.08


def mean_payoffs(run: Pass, model: Model, others: Sequence[Model]) -> tuple[float, Array]:
    """The mean payoff under `model`, and to first order its change under each of `others`."""
    problem = run.problem
    slope = problem.slope(model)
    mean = problem.constant + slope * model.spot
    changes = model.spot * (np.array([problem.slope(other) for other in others]) - slope)
    if not problem.weights.size:
        return mean, changes
    variances, carries = _market(run, model)
    walks = _BothWalks(run, variances, carries)
    mesh = _for_factors(problem.elements, math.sqrt(variances[:, -1].sum()))
    by_factor = walks.by_log_variance @ mesh.reading(problem.elements.points)
    coarse = replace(run, problem=replace(problem, elements=mesh))
    unmoved = _market(coarse, model)[0]
    for place, other in enumerate(others):
        moved, carried = _market(coarse, other)
        changes[place] += np.vdot(by_factor, (moved / unmoved - 1)[:, :-1])
        changes[place] += walks.by_carry @ (carried - carries)
    return mean + walks.mean, changes


def _market(run: Pass, model: Model) -> tuple[Array, Array]:
    base = diffusion_of(model)
    return run.market(read_variances(base, [run])[0], base)


def _for_factors(elements: Elements, deviation: float) -> Elements:
    finest = _FINEST * deviation
    low, high = np.arcsinh(elements.edges[[0, -1]] / finest)
    places = np.linspace(low, high, math.ceil(_TO_AN_E_FOLD * (high - low)) + 1)
    return Elements(finest * np.sinh(places), _DEGREE)


@final
class _BothWalks(ElementSteps):
    """Walks back, keeping what each step starts from, and then forwards."""

    def __init__(self, run: Pass, variances: Array, carries: Array) -> None:
        super().__init__(run.problem, run.times)
        problem, elements, count = run.problem, run.problem.elements, len(carries)
        walk = Transposed(run, variances, carries, variances[:, -1] / variances[:, -1].sum())
        self._strides, self._carries = walk.strides(range(count - 1, -1, -1), False), carries
        self._kept: list[Array] = [np.empty(0)] * count
        problem.rolled_back(self, run.times[-1])

        self._slopes = elements.basis_at(elements.points, 1)
        self.by_log_variance = np.zeros((count, len(elements.points)))
        self.by_carry = np.zeros(count)
        deque(walk.masses(problem.weights, witness=self._differentiate), maxlen=0)

    def step(self, values: Array, index: int, watches: list[Watch]) -> Array:
        self._kept[index] = values.astype(np.float32)  # a long daily life has many
        step, rule, killed = next(self._strides)
        solved = step(values, rule, killed)
        self.mean = float(solved[self.problem.elements.node(0.0)] @ self.problem.weights)
        return self.problem.elements.values(solved)

    def _differentiate(
        self, index: int, step: Step, pole: complex, solve: Solver, dual: Array
    ) -> None:
        values = self._kept[index].astype(float)
        x = np.ascontiguousarray(solve(step.load(values))).view(float)
        y = step.unload(np.ascontiguousarray(dual).view(float)).view(complex)
        y[0] = y[-1] = 0.0
        at_points, slopes = (
            step.elements.values(x).view(complex),
            (self._slopes @ x).view(complex),
        )
        drift = np.einsum("ij,ij->i", y, slopes).real
        change = np.einsum("ij,ij->i", y, pole * at_points - values).real
        self.by_log_variance[index] += change - self._carries[index] * drift
        self.by_carry[index] += drift.sum()
