"""Carrying a problem back under a Lévy model.

A step in which nothing is watched is exact: the columns' Fourier transforms are multiplied by that
of the step. A watched step solves Galerkin's equations on the points that are still alive. The
generator's jumps make its matrix dense, and come from the same transforms.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from functools import lru_cache
from typing import final

import numpy as np

from lbframework.models import LevyModel
from lbframework.numerics import Array
from lbframework.numerics.elements import Elements, combine
from lbframework.numerics.exponential import pade

from .marching import Pass
from .problems import ElementSteps, Problem, Watch
from .resolution import Resolution

# The period of the transforms, over the length of the mesh. In between, the values are flat.
_PERIOD = 1.7
# Frequencies for three digits, and the most for any. Only a peaked density needs them all.
_FREQUENCIES, _MOST_FREQUENCIES = 250, 5000
_FOR_EACH_DIGIT = 1.8
# A frequency is felt while a step's transform is above this share of the aim.
_FELT = 0.01
# Unless its logarithm falls to the last figure, it fades as exp(-strength (u / highest) ** order).
_FADE_STRENGTH, _FADE_ORDER, _DIED_OUT = 30, 16, -12
# A watched step's parts for each digit: the least, and a multiple of the root of its share of time.
_LEAST_PARTS, _PARTS = 0.2, 1.3
_SMALLEST_BLOCK = 24
# In columns: a transform's fixed cost, that of a step's matrix for each point, and of a watched
# step's solves for each column and its factors for each point.
_OVERHEAD, _COST_OF_A_MATRIX, _SOLVES, _FACTORS = 10, 1.5, 35, 6
# Measured, for each point.
_SECONDS_A_WAVE, _SECONDS_A_TRANSFORM, _SECONDS_A_PRODUCT = 1e-7, 3e-10, 1e-10
_SECONDS_A_FORM, _SECONDS_A_SOLVE = 4e-10, 6e-11


def drifts_away(model: LevyModel, side: int, horizon: float) -> bool:
    """Whether between jumps the price moves steadily away from a level on this `side`."""
    return not model.variance(horizon) and side * model.bare_drift() < 0


def march_with_jumps(run: Pass, model: LevyModel) -> Array:
    """What `Problem.completed` returns, and then the rate at which jumps add to the price."""
    if not run.problem.weights.size:
        return np.append(run.problem.completed(model, np.zeros(3)), 0.0)
    steps = _LevySteps(run, model)
    run.problem.rolled_back(steps, run.times[-1])
    mean, slope, bend, change = steps.today @ run.problem.weights
    first = run.times[1]
    diffused = model.carry(first) * slope + model.variance(first) * (bend - slope) / 2
    completed = run.problem.completed(model, np.array([mean, slope, bend]), steps.today[0])
    return np.append(completed, (change - diffused) / first)


@final
class _LevySteps(ElementSteps):
    today: Array
    """For each column at the spot: its value, two derivatives, and the first step's generator."""

    def __init__(self, run: Pass, model: LevyModel) -> None:
        super().__init__(run.problem, run.times)
        self._spectrum = _Spectrum(run.problem.elements, _frequencies(run, model), model)
        self._generator = _Generator(self._spectrum, run.problem, run.resolution, self.times[-1])
        self._repeated = _repeated(run, model)
        self._matrices: dict[Hashable, Array] = {}

    def step(self, values: Array, index: int, watches: list[Watch]) -> Array:
        start, end = self.times[index : index + 2]
        if watches:
            coefficients = self._generator.step(values, start, end, watches)
            if not index:
                self.today = self._at_the_spot(coefficients)
            return self.problem.elements.values(coefficients)
        if not index:
            self.today = self._spectrum.at_the_spot(values, end)
            return values
        if not (kind := self._repeated.get(end)):
            return self._spectrum.step(values, start, end)
        if kind not in self._matrices:
            self._matrices[kind] = self._spectrum.step(np.eye(len(values)), start, end)
        return self._matrices[kind] @ values

    def _at_the_spot(self, coefficients: Array) -> Array:
        """The spot is an edge. Its derivatives are those of the wider element beside it."""
        elements = self.problem.elements
        right = int(elements.node(0.0)) // elements.degree
        at = np.array([1e-13 if elements.widths[right] > elements.widths[right - 1] else -1e-13])
        rows = np.vstack([elements.basis_at(at, n) for n in range(3)])
        return np.vstack([rows @ coefficients, rows[0] @ self._generator.change])


def _repeated(run: Pass, model: LevyModel) -> dict[float, Hashable]:
    """By their ends, the steps that have so many alike that their matrix pays."""
    points, columns = run.problem.payoffs.shape
    totals = np.stack([run.times, model.carry(run.times), model.variance(run.times)], axis=1)
    kinds = list(map(tuple, np.diff(totals, axis=0).round(13).tolist()))
    counts = Counter(kinds)
    pays = {
        kind
        for kind, count in counts.items()
        if count * (columns + _OVERHEAD) > _COST_OF_A_MATRIX * points
    }
    return {end: kind for end, kind in zip(run.times[1:].tolist(), kinds) if kind in pays}


def seconds_with_jumps(run: Pass, model: LevyModel) -> float:
    """Roughly what `march_with_jumps` takes, from the flops of its products and solves, and
    leaving out its dividends."""
    (points, columns), steps = run.problem.payoffs.shape, len(run.times) - 1
    frequencies, repeated = len(_frequencies(run, model)), _repeated(run, model)
    if run.problem.watches:
        solves = steps * (_SOLVES * columns + (0 if model.is_constant else _FACTORS * points))
        each = _SECONDS_A_FORM * frequencies + _SECONDS_A_SOLVE * solves
        return points * (_SECONDS_A_WAVE * frequencies + points * each)
    transformed = len(set(repeated.values())) * points + (steps - len(repeated)) * (
        columns + _OVERHEAD
    )
    products = len(repeated) * points * columns
    each = _SECONDS_A_WAVE + _SECONDS_A_TRANSFORM * transformed
    return points * (frequencies * each + _SECONDS_A_PRODUCT * products)


def unresolved(run: Pass, model: LevyModel) -> float:
    """What a kink loses to the highest frequency, if the whole life's law is nearly an atom."""
    highest = _frequencies(run, model)[-1:]
    return float(
        model.spot * np.exp(model.cumulant(1j * highest, run.times[-1]).real[0]) / highest[0]
    )


def _frequencies(run: Pass, model: LevyModel) -> Array:
    """From 0, as far as the narrowest step's transform is felt."""
    spacing = 2 * math.pi / (_PERIOD * np.ptp(run.problem.elements.edges))
    resolution = run.resolution
    wanted = _FREQUENCIES * _FOR_EACH_DIGIT ** (resolution.digits - 3) * resolution.boost
    most = min(wanted, _MOST_FREQUENCIES)
    count = int(most)
    if not run.problem.watches:
        counts = np.geomspace(8, most, 40)
        sizes = model.cumulants(1j * spacing * counts, run.times).real.max(axis=0)
        felt = np.flatnonzero(sizes > math.log(_FELT * resolution.aim))
        count = int(counts[min(felt.max(initial=0) + 1, len(counts) - 1)])
    elif model.has_finite_jumps:  # the jumps' transform decays, and the rest is not done by it
        count //= 3
    return spacing * np.arange(count + 1)


@final
class _Spectrum:
    """Functions on the elements, continued flat and then periodically, at the frequencies `u`."""

    def __init__(self, elements: Elements, u: Array, model: LevyModel) -> None:
        self.elements, self.u, self.model = elements, u, model
        period, (low, high) = 2 * math.pi / u[1], elements.edges[[0, -1]]
        margin = (period - high + low) / 2
        flat = margin * np.sinc(u * margin / (2 * math.pi))
        ends = (flat * np.exp(-1j * u * at) for at in (low - margin / 2, high + margin / 2))
        self.forward = np.column_stack([next(ends), elements.transforms(u), next(ends)])
        # A fade in place of a cut keeps the ripples of a peaked density near their cause.
        self.weights = np.where(u > 0, 2.0, 1.0) / period
        self._fade = np.exp(-_FADE_STRENGTH * (u / u[-1]) ** _FADE_ORDER)
        self._stacked = np.vstack([self.forward.real, self.forward.imag])

    def applied(self, symbol: Array, values: Array) -> Array:
        """The moments at the inner points of the operator with this `symbol`, on `values`."""
        real, imaginary = np.split(self._stacked @ values, 2)
        moved = (real + 1j * imaginary) * (symbol * self.weights)[:, None]
        return self._stacked[:, 1:-1].T @ np.vstack([moved.real, moved.imag])

    def _transform(self, start: float, end: float) -> Array:
        exponents = self.model.cumulants(1j * self.u, np.array([start, end]))[0]
        return np.exp(exponents) * (self._fade if exponents[-1].real > _DIED_OUT else 1.0)

    def step(self, values: Array, start: float, end: float) -> Array:
        inner = self.applied(self._transform(start, end), values)
        return np.vstack([values[:1], inner / self.elements.weights[1:-1, None], values[-1:]])

    def at_the_spot(self, values: Array, end: float) -> Array:
        """The value after a step from today, two derivatives in ln S, and the step's generator."""
        z, step = 1j * self.u, self._transform(0.0, end) * self.weights
        symbols = np.stack([z**0, z, z * z, self.model.cumulant(z, end)]) * step
        return (symbols @ self.forward).real @ values


@final
class _Generator:
    """Watched steps, on the continuous functions of the elements."""

    def __init__(
        self, spectrum: _Spectrum, problem: Problem, resolution: Resolution, horizon: float
    ) -> None:
        self._spectrum, self._resolution, self._horizon = spectrum, resolution, horizon
        self._elements, self._model = problem.elements, spectrum.model
        self.change = np.empty(0)
        """The last step's generator on its result."""
        self._factors = lru_cache(maxsize=8)(self._factorised)
        self._forms = lru_cache(maxsize=2)(self._new_forms)

    def _new_forms(self, side: int, barrier: float) -> tuple[Array, Array, Array, Array]:
        """The mass matrix, and the weak forms of a unit of carry, of variance and of time. With a
        `side`, functions end abruptly at the `barrier`, and are 0 on that side of it."""
        elements, u, model = self._elements, self._spectrum.u, self._model
        alive = side * (elements.points[:, None] - barrier) <= 0
        basis, slopes = elements.basis * alive, elements.basis_at(elements.points, 1) * alive
        tests = basis.T * elements.weights
        mass, carry = tests @ basis, tests @ slopes
        variance = -((slopes.T * elements.weights) @ slopes + carry) / 2
        z = 1j * u
        jumps = (
            model.cumulant(z, 1.0) - model.carry(1.0) * z - model.variance(1.0) * z * (z - 1) / 2
        )
        # What the exponent tends to is applied exactly, so that the rest may be cut off.
        level, drift = jumps[-1].real, jumps[-1].imag / u[-1]
        rest = basis[1:-1].T @ self._spectrum.applied(jumps - level - drift * z, basis)
        return mass, carry, variance, rest + level * mass + drift * carry

    def step(self, values: Array, start: float, end: float, watches: list[Watch]) -> Array:
        """The coefficients at `start`. Nodes are ordered so that each column lives on the first
        so many, and then one factorisation serves them all."""
        from scipy.linalg import solve_triangular

        elements, model, resolution = self._elements, self._model, self._resolution
        first, last, open_end = 0, elements.size, (0, 0.0)
        for watch in watches:
            for barrier in watch.barriers:
                # A price that drifts away from the barrier is still worth something beside it.
                free = drifts_away(model, watch.side, self._horizon)
                node = int(elements.node(barrier))
                first, last = (first, node + free) if watch.side > 0 else (node + 1 - free, last)
                open_end = (watch.side, barrier) if free else open_end
        nodes, lives = np.arange(first, last), np.full(values.shape[1], last - first)
        for watch in watches:
            if watch.levels is not None:
                nodes, ends = nodes[:: watch.side], elements.node(watch.levels)
                lives[: len(ends)] = np.searchsorted(watch.side * nodes, watch.side * ends)
        alive = np.arange(len(nodes))[:, None] < lives

        share = (end - start) / self._horizon
        for_each_digit = _LEAST_PARTS + _PARTS * math.sqrt(share)
        count = math.ceil(resolution.boost * resolution.digits * for_each_digit)
        totals = (total(end) - total(start) for total in (model.carry, model.variance, float))
        market = tuple(float(f"{total / count:.12g}") for total in totals)
        factors, mass = self._factors(market, tuple(nodes.tolist()), open_end)
        load = elements.basis.T @ (elements.weights[:, None] * values)
        load[0], load[-1] = values[0], values[-1]
        load = load[nodes]
        solved = np.zeros(load.shape)
        for _ in range(count):
            earlier, resolvents = solved, []
            for both in factors:
                half = solve_triangular(
                    both, load, lower=True, unit_diagonal=True, check_finite=False
                )
                resolvents.append(solve_triangular(both, half * alive, check_finite=False))
            solved = combine(pade(2).weights, resolvents)
            load = mass @ solved
        coefficients, self.change = np.zeros((2, elements.size, values.shape[1]))
        coefficients[nodes] = solved
        rate = combine(pade(2).weights * pade(2).poles, resolvents)
        self.change[nodes] = count * (rate - pade(2).weights.sum().real * earlier)
        return coefficients

    def _factorised(
        self, market: tuple[float, ...], nodes: tuple[int, ...], open_end: tuple[int, float]
    ) -> tuple[list[Array], Array]:
        mass, *forms = self._forms(*open_end)
        mass, operator = mass.copy(), np.tensordot(market, forms, 1)
        operator[[0, -1]], mass[[0, -1]] = 0.0, np.eye(len(mass))[[0, -1]]  # the ends absorb
        mass, operator = (matrix[np.ix_(nodes, nodes)] for matrix in (mass, operator))
        return [_unpivoted(pole * mass - operator) for pole in pade(2).poles], mass


def _unpivoted(matrix: Array) -> Array:
    """Overwrite a matrix by its LU factors. Without pivoting, those of each leading block are
    among them. It is stable because a multiple of the matrix has a positive definite real part."""
    from scipy.linalg import solve_triangular

    if len(matrix) <= _SMALLEST_BLOCK:
        for k in range(len(matrix) - 1):
            matrix[k + 1 :, k] /= matrix[k, k]
            matrix[k + 1 :, k + 1 :] -= matrix[k + 1 :, k, None] * matrix[k, k + 1 :]
        return matrix
    n = len(matrix) // 2
    top = _unpivoted(matrix[:n, :n])
    matrix[:n, n:] = solve_triangular(
        top, matrix[:n, n:], lower=True, unit_diagonal=True, check_finite=False
    )
    matrix[n:, :n] = solve_triangular(top, matrix[n:, :n].T, trans="T", check_finite=False).T
    matrix[n:, n:] -= matrix[n:, :n] @ matrix[:n, n:]
    _unpivoted(matrix[n:, n:])
    return matrix
