"""Applying a chain's matrix exponential, backwards in time, by Padé steps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from lbframework.numerics import Array

Resolvent = Callable[[Array], Array]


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


class Chain(ABC):
    """A Markov chain on `prices`. Values have the shape (layer, column, node).

    A layer is a regime or a variance; `layer` is today's. A column is one first-passage problem.
    """

    prices: Array
    layers = 1
    layer = 0

    @abstractmethod
    def march(self, values: Array, times: Array, alive: Array | None) -> Array:
        """Carry `values` back through falling `times`, killing the chain off `alive` nodes."""


class PadeChain(Chain):
    model: Any
    _known: tuple[Any, list[Resolvent]] = (None, [])

    @abstractmethod
    def resolvent(self, q: complex, start: float, end: float, alive: Array | None) -> Resolvent:
        """The map from f to (q - G)**-1 f, for the generator G averaged over a period."""

    def march(self, values: Array, times: Array, alive: Array | None) -> Array:
        constant = self.model.is_constant
        for end, start in zip(times.tolist(), times[1:].tolist()):
            dt = end - start
            key = (round(math.log(dt), 9), alive is None) if constant else (start, end)
            if key != self._known[0]:
                self._known = key, [self.resolvent(q / dt, start, end, alive) for q, _ in _pade()]
            source = values + (1e-100 + 1e-100j)  # a tail that decays to subnormals is very slow
            values = np.sum(
                [(w / dt * solve(source)).real for (_, w), solve in zip(_pade(), self._known[1])],
                axis=0,
            )
        return values
