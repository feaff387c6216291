"""Spectral elements in x = ln S, for the equation of a local volatility:

    u_t = v(t, x) (u_xx - u_x) / 2 + carry(t) u_x.

It is the backward equation of a price, and with no carry Dupire's forward equation. The solution
is a polynomial on each element, and the error falls exponentially with its degree as long as every
jump and kink lies on an edge. The weak form divides by v, so that v is never differentiated.

Between steps a function is held by its values at each element's Gauss points. It may therefore
jump at an edge, and whatever happens on a date is a product, point by point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, Protocol, final

import numpy as np
from numpy.polynomial import legendre

from . import Array
from .exponential import RationalExponential
from .quadrature import gauss_legendre, gauss_panels

# Gauss points beyond the degree. One makes the integrals exact for a constant variance, and a
# second lets them see a variance that changes within an element.
_EXTRA_POINTS = 2
# Steps assembled in one product: enough to hide numpy's overhead, few enough to stay in cache.
_BATCH = 16
# Up to this many coefficients one dense product beats a small one for each element.
_DENSE_SIZE = 150


@cache
def _series(degree: int, derivative: int) -> Array:
    series = np.zeros((degree + 1, degree + 1))
    series[:2, 0], series[:2, -1] = (0.5, -0.5), (0.5, 0.5)
    for n in range(2, degree + 1):
        series[[n - 2, n], n - 1] = np.array([-1.0, 1.0]) / np.sqrt(4 * n - 2)
    return legendre.legder(series, derivative, scl=2)


def _shapes(degree: int, at: Array, derivative: int = 0) -> Array:
    """An element's basis at points of [0, 1]: 1 - t, then bubbles that vanish at both ends, then t.

    The bubbles are integrals of Legendre polynomials, whose derivatives are orthogonal.
    """
    return legendre.legvander(2 * at - 1, degree - derivative) @ _series(degree, derivative)


@final
class _Reference:
    """The element [0, 1]: its Gauss rule, its basis there, and its matrices in LAPACK's bands."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.nodes, self.weights = gauss_legendre(degree + _EXTRA_POINTS)
        self.values, self.slopes = (_shapes(degree, self.nodes, n) for n in (0, 1))
        self.mass, self.advection, self.advection_transposed, stiffness = (
            self._banded(test[:, :, None] * trial[:, None, :] * self.weights[:, None, None])
            for test, trial in (
                (self.values, self.values),
                (self.values, self.slopes),
                (self.slopes, self.values),
                (self.slopes, self.slopes),
            )
        )
        self.stiffness = stiffness.sum(axis=1, keepdims=True)
        # From values at the Gauss points to the Legendre series through them.
        terms = legendre.legvander(2 * self.nodes - 1, len(self.nodes) - 1)
        self.to_series = (terms * self.weights[:, None] * (2 * np.arange(len(terms)) + 1)).T

    def _banded(self, matrices: Array) -> Array:
        """What each Gauss point adds to an element's own columns, and to the next element's."""
        degree = self.degree
        bands = np.zeros((2, len(matrices), degree, 3 * degree + 1))
        for j in range(degree + 1):
            rows = slice(2 * degree - j, 3 * degree - j + 1)
            bands[j // degree, :, j % degree, rows] = matrices[:, :, j]
        return bands.reshape(2, len(matrices), -1)


_reference = cache(_Reference)


@lru_cache(maxsize=16)
def _held_rows(
    size: int, degree: int, nodes: tuple[int, ...], transposed: bool
) -> tuple[Array, Array]:
    """In band storage: 0 along the rows of these nodes, and 1 on their diagonal."""
    offsets = np.arange(-2 * degree, degree + 1)
    rows = np.isin(np.arange(size)[:, None] + offsets * (not transposed), nodes)
    return 1.0 - rows, 1.0 * (rows & (offsets == 0))


@final
class Elements:
    """Polynomials of one `degree` between sorted `edges`. The two ends absorb.

    A function has a value at each of `points`: the lower end, the Gauss points, the upper end. A
    continuous one also has coefficients, of which every `degree`-th is its value at an edge.
    """

    def __init__(self, edges: Array, degree: int) -> None:
        self.edges, self.degree, self.widths = edges, degree, np.diff(edges)
        self.size = degree * len(self.widths) + 1
        self._reference = _reference(degree)
        inner = edges[:-1, None] + self.widths[:, None] * self._reference.nodes
        self.points = np.concatenate([edges[:1], inner.ravel(), edges[-1:]])
        self.weights = np.pad(np.outer(self.widths, self._reference.weights).ravel(), 1)

    def node(self, edges: Array | float) -> Array:
        """The index of the coefficient at each of some `edges`."""
        return self.degree * np.searchsorted(self.edges[:-1] + self.widths / 2, edges)

    def _locate(self, at: Array) -> tuple[Array, Array]:
        element = np.searchsorted(self.edges[1:-1], at)
        return element, ((at - self.edges[element]) / self.widths[element]).clip(0.0, 1.0)

    def basis_at(self, at: Array, derivative: int = 0) -> Array:
        """The matrix from coefficients to values `at` any points; flat beyond the ends."""
        element, fraction = self._locate(at)
        matrix = np.zeros((len(at), self.size))
        columns = self.degree * element[:, None] + np.arange(self.degree + 1)
        shapes = _shapes(self.degree, fraction, derivative)
        np.put_along_axis(matrix, columns, shapes / self.widths[element, None] ** derivative, 1)
        return matrix

    @cached_property
    def basis(self) -> Array:
        """The matrix from coefficients to values at `points`."""
        values, matrix = self._reference.values, np.zeros((len(self.points), self.size))
        matrix[0, 0] = matrix[-1, -1] = 1.0
        for i in range(len(self.widths)):
            rows = slice(1 + i * len(values), 1 + (i + 1) * len(values))
            matrix[rows, i * self.degree : (i + 1) * self.degree + 1] = values
        return matrix

    def values(self, coefficients: Array) -> Array:
        """`basis` @ `coefficients`."""
        if self.size < _DENSE_SIZE:
            return self.basis @ coefficients
        degree, columns = self.degree, coefficients.shape[1]
        values = np.empty((len(self.points), columns))
        inner = values[1:-1].reshape(len(self.widths), -1, columns)
        own = np.lib.stride_tricks.sliding_window_view(coefficients, degree + 1, axis=0)[::degree]
        np.matmul(self._reference.values, own.transpose(0, 2, 1), out=inner)
        values[0], values[-1] = coefficients[0], coefficients[-1]
        return values

    def moments(self, values: Array) -> Array:
        """The transpose of `basis`, times `values`."""
        if self.size < _DENSE_SIZE:
            return self.basis.T @ values
        degree, columns = self.degree, values.shape[1]
        own = self._reference.values.T @ values[1:-1].reshape(len(self.widths), -1, columns)
        moments = np.zeros((self.size, columns))
        moments[:-1] = own[:, :-1].reshape(-1, columns)
        moments[degree::degree] += own[:, -1]
        moments[0] += values[0]
        moments[-1] += values[-1]
        return moments

    def below(self, levels: Array) -> Array:
        """A column for each level: the indicator of x < level.

        Within an element it is the polynomial that has the indicator's moments, so that its product
        with a smooth function keeps full accuracy wherever the level lies.
        """
        reference = self._reference
        fractions = ((levels - self.edges[:-1, None]) / self.widths[:, None]).clip(0.0, 1.0)
        integrals = legendre.legint(reference.to_series, lbnd=-1, scl=0.5) / reference.weights
        inner = legendre.legvander(2 * fractions - 1, len(integrals) - 1) @ integrals
        inner = inner.transpose(0, 2, 1).reshape(-1, len(levels))
        return np.vstack([self.edges[0] < levels, inner, self.edges[-1] < levels])

    def composed(self, moved: Callable[[Array], Array], back: Callable[[Array], Array]) -> Array:
        """The matrix that takes the values of u(x) at `points` to those of u(`moved`(x)).

        `moved` increases, and `back` is its inverse. Like `below`, the answer has the true moments
        on each element, wherever the jumps of u land. Beyond the ends u is flat.
        """
        cuts = np.union1d(self.edges, back(self.edges).clip(self.edges[0], self.edges[-1]))
        x, weights = gauss_panels(cuts, len(self._reference.nodes) + 1)
        matrix = (self.reading(x) * weights[:, None]).T @ self.reading(moved(x))
        matrix[1:-1] /= self.weights[1:-1, None]
        matrix[[0, -1]] = self.reading(moved(self.edges[[0, -1]]))
        return matrix

    def reading(self, at: Array) -> Array:
        """The matrix from values at `points` to those `at` any others; flat beyond the ends."""
        count, size = len(self._reference.nodes), len(self.points)
        (element, fraction), rows = self._locate(at), np.zeros((len(at), size))
        own = legendre.legvander(2 * fraction - 1, count - 1) @ self._reference.to_series
        np.put_along_axis(rows, 1 + count * element[:, None] + np.arange(count), own, axis=1)
        rows[at <= self.edges[0]], rows[at >= self.edges[-1]] = np.eye(size)[[0, -1]]
        return rows

    def transforms(self, u: Array) -> Array:
        """The integral of exp(-i u x) times each inner point's polynomial, a row for each `u`."""
        from scipy.special import spherical_jn

        orders = np.arange(len(self._reference.nodes))
        halves = np.multiply.outer(u, self.widths / 2)[..., None]
        series = spherical_jn(orders, halves) * (-1j) ** orders
        phases = self.widths * np.exp(-1j * np.outer(u, self.edges[:-1] + self.widths / 2))
        return ((series @ self._reference.to_series) * phases[..., None]).reshape(len(u), -1)

    def steps(
        self,
        variances: Array,
        carries: Array,
        barriers: Sequence[float] = (),
        forwards: bool = False,
    ) -> Iterator[Step]:
        """A step for each row of total `variances` at `points`, with its total carry.

        `barriers` are further edges that hold the value 0. LAPACK's transposed solve is the faster
        by half, so the matrices are stored transposed, unless it is for a walk `forwards`.
        """
        reference, count = self._reference, len(self.widths)
        advection = reference.advection if forwards else reference.advection_transposed
        pinned = self.node(np.array(barriers))
        held = 0, self.size - 1, *pinned.tolist()
        free, unit = _held_rows(self.size, self.degree, held, not forwards)
        for first in range(0, len(carries), _BATCH):
            batch = slice(first, first + _BATCH)
            inverse = 1 / variances[batch]
            inner = inverse[:, 1:-1].reshape(len(inverse), count, -1)
            masses = self._assemble(inner * self.widths[:, None], reference.mass) * free + unit
            drifts = self._assemble(0.5 - carries[batch, None, None] * inner, advection)
            operators = (drifts + self._stiffness) * free
            for mass, operator, weights in zip(masses, operators, inverse * self.weights):
                yield Step(self, mass, operator, weights[:, None], pinned, not forwards)

    @cached_property
    def _stiffness(self) -> Array:
        return self._assemble(0.5 / self.widths[None, :, None], self._reference.stiffness)

    def _assemble(self, factors: Array, bands: Array) -> Array:
        """Band matrices from a factor for each matrix, element and Gauss point."""
        matrices, count, points = factors.shape
        both = np.zeros((matrices, count + 1, 2, points))
        both[:, :-1, 0] = both[:, 1:, 1] = factors
        product = both.reshape(-1, 2 * points) @ bands.reshape(2 * points, -1)
        return product.reshape(matrices, -1, 3 * self.degree + 1)[:, : self.size]

    def slope(
        self, edge: float, values: Array, rates: Array, variance: Array, carry: float
    ) -> Array:
        """u_x at an inner `edge`, from the coefficients of u and of u_t after a step.

        It comes from the weak form on one neighbouring element, and is as accurate as u itself is
        at an edge. Differentiating the polynomial would give half as many digits.
        """
        reference, degree = self._reference, self.degree
        right = int(self.node(edge)) // degree
        side = 1 if self.widths[right] > self.widths[right - 1] else -1
        element = right if side > 0 else right - 1
        width, count = self.widths[element], len(reference.nodes)
        own = slice(degree * element, degree * (element + 1) + 1)
        inverse = 1 / variance[1 + count * element :][:count, None]
        hat = reference.values[:, 0 if side > 0 else -1, None]
        slopes = reference.slopes @ values[own] / width
        flux = hat * (inverse * (reference.values @ rates[own] - carry * slopes) + slopes / 2)
        return -2 * side * width * reference.weights @ (flux - side * slopes / (2 * width))


class Solver(Protocol):
    def __call__(self, load: Array, transposed: bool = False) -> Array: ...


@final
@dataclass(slots=True)
class Step:
    """One time step of unit length, for the generator G with `mass` G = -`operator`."""

    elements: Elements
    mass: Array
    operator: Array
    weights: Array
    pinned: Array
    is_stored_transposed: bool = False

    def load(self, values: Array) -> Array:
        """The right-hand sides for columns of `values` at the elements' points."""
        load = self.elements.moments(self.weights * values)
        load[0], load[-1] = values[0], values[-1]
        if self.pinned.size:
            load[self.pinned] = 0.0
        return load

    def unload(self, duals: Array) -> Array:
        """The transpose of `load`."""
        inner = duals.copy()
        inner[0] = inner[-1] = inner[self.pinned] = 0.0
        masses = self.elements.values(inner)
        masses *= self.weights
        masses[0], masses[-1] = duals[0], duals[-1]
        return masses

    def solver(self, pole: complex, killed: Array | None = None) -> Solver:
        """The map from a load to the coefficients of (pole - G)**-1 applied to its function, or
        that map's transpose.

        The first columns vanish at the nodes `killed`, one each: a multiple of that node's Green's
        function is taken off. So one factorisation serves a whole ladder of barriers.
        """
        lapack, degree = _lapack(), self.elements.degree
        matrix = pole * self.mass
        matrix += self.operator
        factors, pivots, _ = lapack.zgbtrf(matrix.T, degree, degree, overwrite_ab=True)

        def solve(load: Array, transposed: bool = False) -> Array:
            way = int(transposed != self.is_stored_transposed)
            if killed is None:
                return lapack.zgbtrs(factors, degree, degree, load, pivots, way)[0]
            width, own = load.shape[1], np.arange(len(killed))
            both = np.zeros((len(load), width + len(killed)), dtype=complex, order="F")
            both[:, :width], both[killed, width + own] = load, 1.0
            both = lapack.zgbtrs(factors, degree, degree, both, pivots, way)[0]
            both[:, own] -= both[:, width:] * (both[killed, own] / both[killed, width + own])
            return both[:, :width]

        return solve

    def resolvents(self, values: Array, poles: Array, killed: Array | None = None) -> list[Array]:
        """(pole - G)**-1 `values`, as coefficients, for each pole."""
        load = self.load(values)
        return [self.solver(pole, killed)(load) for pole in poles.tolist()]

    def __call__(
        self, values: Array, rule: RationalExponential, killed: Array | None = None
    ) -> Array:
        """The coefficients of exp(G) `values`."""
        return combine(rule.weights, self.resolvents(values, rule.poles, killed))

    def at_points(
        self, values: Array, rule: RationalExponential, killed: Array | None = None
    ) -> Array:
        """exp(G) `values` at the elements' points."""
        return self.elements.values(self(values, rule, killed))


def combine(weights: Array, resolvents: Sequence[Array]) -> Array:
    """The real part of a rule's weighted sum."""
    total = weights[0] * resolvents[0]
    for weight, resolvent in zip(weights[1:], resolvents[1:]):
        total += weight * resolvent
    return np.ascontiguousarray(total.real)


@cache
def _lapack() -> Any:
    from scipy.linalg import lapack  # slow to import

    return lapack
