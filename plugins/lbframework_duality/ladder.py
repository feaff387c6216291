"""Proposition 1 of AitSahlia and Lai: the densities of a normal walk that stays positive.

f_1 = psi and f_n(x) = integral over y > 0 of f_(n-1)(y) psi(x - y), with psi the density of one
step. The paper's g_n and g*_n are the same recursion for the mirrored walk.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lbframework.numerics import Array
from lbframework.numerics.black_scholes import density
from lbframework.numerics.quadrature import gauss_panels, graded

# Standard deviations beyond which a normal density is lost in rounding.
REACH = 8.5


class Rule(ABC):
    @abstractmethod
    def nodes(self, low: float, high: float, deviation: float, bends: Array) -> tuple[Array, Array]:
        """Sorted nodes and weights on [low, high], for an integrand that bends at `bends`."""


@final
@dataclass(frozen=True)
class GaussRule(Rule):
    """Gauss-Legendre panels three steps wide, which converge spectrally in `order`."""

    order: int

    def nodes(self, low: float, high: float, deviation: float, bends: Array) -> tuple[Array, Array]:
        even = np.linspace(low, high, math.ceil((high - low) / (3 * deviation)) + 1)
        return gauss_panels(np.union1d(even, bends.clip(low, high)), self.order)


@final
@dataclass(frozen=True)
class SimpsonMidpointRule(Rule):
    """The rule of section 4: Simpson's on [0, 1], and the midpoint rule beyond.

    As printed, Simpson's rule gets only a few nodes and the first midpoint cell is skipped, and the
    scheme does not converge. This reading reproduces the paper's tables.
    """

    step: float

    def nodes(self, low: float, high: float, deviation: float, bends: Array) -> tuple[Array, Array]:
        last = 2 * math.ceil(0.5 / self.step - 1e-9)
        weights = np.append(np.resize([2 / 3, 4 / 3], last), 1 / 3)
        weights[0] = 1 / 3
        midpoints = np.arange(last, math.ceil(high / self.step)) + 0.5
        nodes = np.append(np.arange(last + 1), midpoints)
        return self.step * nodes, self.step * np.append(weights, np.ones(len(midpoints)))


@final
@dataclass(frozen=True)
class Ladder:
    """`count` normal steps of this `mean` and `deviation`, stopped on leaving the positive side."""

    rule: Rule
    mean: float
    deviation: float
    count: int

    def mirrored(self) -> Ladder:
        return Ladder(self.rule, -self.mean, self.deviation, self.count)

    def span(self, origins: Array) -> tuple[float, float]:
        """The range that the walk can visit, with room for a payoff that grows like exp(x)."""
        spread, drift = self.deviation * math.sqrt(self.count), self.mean * self.count
        room = spread * (REACH + spread)
        return max(origins.min() + min(drift, 0) - room, 0.0), origins.max() + max(drift, 0) + room

    def integrals(
        self,
        function: Callable[[Array], Array],
        bend: tuple[float, float] | None = None,
        origins: Any = (0.0,),
        masses: Any = (1.0,),
    ) -> Array:
        """The integral of `function` against f_n for n = 0 to `count`, where f_0 is the start.

        `bend` is the place and the width of the function's kink. The last step of each integral
        uses nodes graded towards it, while the recursion keeps one grid.
        """
        origins, masses = np.asarray(origins), np.asarray(masses)
        values = [masses @ function(origins)]
        if self.count:
            low, high = self.span(origins)
            nodes, weights = self.rule.nodes(low, high, self.deviation, np.empty(0))
            bends = graded(*bend) if bend else np.empty(0)
            ends, end_weights = self.rule.nodes(low, high, self.deviation, bends)
            payoff = end_weights * function(ends)
            first = self._step(origins, nodes).T @ masses
            values.append(masses @ (self._step(origins, ends) @ payoff))
            after_a_step = weights * (self._step(nodes, ends) @ payoff)
            step, f = self._step(nodes, nodes).T.tocsr(), first
            for _ in range(self.count - 1):
                values.append(f @ after_a_step)
                f = step @ (weights * f)
        return np.array(values)

    def _step(self, starts: Array, ends: Array) -> Any:
        """The banded matrix psi(end - start), with a row for each start."""
        from scipy.sparse import csr_array

        reach = self.deviation * (REACH + self.deviation)
        first = np.searchsorted(ends, starts + self.mean - reach)
        counts = np.searchsorted(ends, starts + self.mean + reach) - first
        offsets = np.append(0, np.cumsum(counts))
        columns = np.arange(offsets[-1]) + np.repeat(first - offsets[:-1], counts)
        z = (ends[columns] - np.repeat(starts, counts) - self.mean) / self.deviation
        return csr_array((density(z) / self.deviation, columns, offsets), (len(starts), len(ends)))
