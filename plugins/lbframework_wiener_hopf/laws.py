"""Laws of log prices as transforms on Re z = 1/2, whether on a contour or on a lattice."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol, final

from lbframework.numerics import Array


class Line(Protocol):
    """Nodes z, and operations on transforms given there; `Contour` documents each."""

    z: Array

    def shift(self, distance: float, sharp: bool = False) -> Array: ...
    def mass_above(self, transform: Array) -> Any: ...
    def growth_below(self, transform: Array) -> Any: ...
    def above(self, transform: Array) -> Array: ...
    def excess(self, transform: Array) -> Array: ...
    def real(self, transform: Array) -> Array: ...


@final
class Law:
    """A measure in U, or a batch of them: its `mass`, its `growth` E[exp(U)], and its transform.

    The transform is worked out only if it is needed. A new contract gets by without it.
    """

    def __init__(self, line: Line, mass: Any, growth: Any, transform: Callable[[], Array]) -> None:
        self.line, self.mass, self.growth, self._transform = line, mass, growth, transform

    @cached_property
    def transform(self) -> Array:
        return self._transform()

    def plus(self, other: Law | None) -> Law:
        """The law of the sum with an independent variable."""
        if other is None:
            return self
        return Law(
            self.line,
            self.mass * other.mass,
            self.growth * other.growth,
            lambda: self.transform * other.transform,
        )

    def _split(self, level: float) -> tuple[Any, Any]:
        shifted = self.transform * self.line.shift(level, sharp=True)
        return self.line.mass_above(shifted), self.line.growth_below(shifted)

    def short_of(self, level: float, side: int) -> Law:
        """The law of U - `level` on the event that `side` U has not reached `side` `level`."""
        above, below = self._split(level)

        def transform() -> Array:
            shifted = self.transform * self.line.shift(level)
            return shifted - self.line.above(shifted) if side > 0 else self.line.above(shifted)

        if side > 0:
            return Law(self.line, self.mass - above, below, transform)
        return Law(self.line, above, self.growth * math.exp(-level) - below, transform)

    def floating_payoff(self, side: int, multiplier: float) -> Any:
        """E[(side (1 - multiplier exp(U)))+]."""
        capped = sum(self._split(-math.log(multiplier)))
        return (self.mass if side > 0 else multiplier * self.growth) - capped

    def inverted(self, weights: Array) -> Law:
        """Turn a batch over Laplace nodes into the law at a fixed time, by each row of weights."""
        mass, growth = (
            (weights * part).sum(-1, keepdims=True).real for part in (self.mass, self.growth)
        )
        return Law(
            self.line, mass, growth, lambda: self.line.real(weights @ self.transform)[:, None]
        )
