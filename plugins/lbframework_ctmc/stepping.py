"""Applying a chain's matrix exponential, backwards in time, by Padé steps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, final

import numpy as np

from lbframework.numerics import Array

from .grids import distinct

Resolvent = Callable[[Array], Array]
_MOST_KNOTS = 48


@cache
def _pade() -> list[tuple[complex, complex]]:
    """Poles q and weights w with exp(x) ~ Re sum w / (q - x): the (3, 4) Padé approximant.

    It has order seven, and it damps a payoff's jumps since it vanishes at infinity.
    """

    def polynomial(degree: int, sign: int) -> Any:
        return np.polynomial.Polynomial(
            [sign**j * math.comb(degree, j) / math.perm(7, j) for j in range(degree + 1)]
        )

    top, bottom = polynomial(3, 1), polynomial(4, -1)
    return [(q, -2 * top(q) / bottom.deriv()(q)) for q in bottom.roots() if q.imag > 0]


def rates_vary(model: Any) -> bool:
    """Whether a chain's rates change within its periods."""
    return model.varies_between_knots or len(model.knots) > _MOST_KNOTS


@final
@dataclass(frozen=True)
class Pace:
    """What sets the number of steps: minus the logarithm of the tolerance, the drift to expiry in
    standard deviations, and the level of refinement."""

    digits: float
    drift: float
    level: int


class Chain(ABC):
    """A Markov chain on `prices`. Values have the shape (layer, column, node).

    A layer is a regime or a variance; `layer` is today's. A column is one first-passage problem.
    """

    model: Any
    prices: Array
    layers = 1
    layer = 0

    @abstractmethod
    def march(self, values: Array, times: Array, alive: Array | None) -> Array:
        """Carry `values` back through falling `times`, killing the chain off `alive` nodes."""

    @abstractmethod
    def fractions(self, share: float, rough: bool, first: bool, pace: Pace) -> Array:
        """Where to step, from 0 to 1, in a period that is a `share` of the whole life.

        A `rough` period starts from values that jump, and the `first` one reaches today.
        """

    def periods(self, expiry: float, cuts: Array, pace: Pace) -> Iterator[Array]:
        """From expiry back, the falling step times between `cuts` and the curves' knots.

        The values may jump in the price at each cut.
        """
        knots = self.model.knots[self.model.knots < expiry]
        edges = np.unique([0.0, *cuts, expiry])
        if 0 < len(knots) <= _MOST_KNOTS:
            apart = np.abs(knots[:, None] - edges).min(axis=1) > 1e-9
            edges = np.union1d(edges, distinct(knots[apart]))
        rough = np.isin(edges, np.append(cuts, expiry))
        for i in range(len(edges) - 1, 0, -1):
            length = edges[i] - edges[i - 1]
            yield edges[i] - length * self.fractions(length / expiry, rough[i], i == 1, pace)


class PadeChain(Chain):
    steps_per_level = 0
    _alive: Array | None = None
    _known: tuple[Any, list[Resolvent]] = (None, [])

    @abstractmethod
    def resolvent(self, q: complex, start: float, end: float, alive: Array | None) -> Resolvent:
        """The map from f to (q - G)**-1 f, for the generator G averaged over a period."""

    def fractions(self, share: float, rough: bool, first: bool, pace: Pace) -> Array:
        """Padé steps are all but exact at constant rates, as they nearly are in a short period."""
        damping = math.ceil(pace.digits / 4.7)
        if rates_vary(self.model) and share > 0.01:
            steps = math.ceil((6 + pace.drift) * share) << pace.level
        else:
            extra = pace.drift + self.steps_per_level * pace.level
            steps = math.ceil((2 * damping + 2 + extra) * share)
        if rough:  # gamma sees what a jump leaves in the last steps
            steps = max(steps, damping * (3 if first else 1))
        return np.linspace(0, 1, steps + 1)

    def march(self, values: Array, times: Array, alive: Array | None) -> Array:
        constant = self.model.is_constant
        for end, start in zip(times.tolist(), times[1:].tolist()):
            dt = end - start
            key = round(math.log(dt), 9) if constant else (start, end)
            if key != self._known[0] or alive is not self._alive:
                self._alive = alive
                self._known = key, [self.resolvent(q / dt, start, end, alive) for q, _ in _pade()]
            source = values + (1e-100 + 1e-100j)  # a tail that decays to subnormals is very slow
            values = np.sum(
                [(w / dt * solve(source)).real for (_, w), solve in zip(_pade(), self._known[1])],
                axis=0,
            )
        return values
