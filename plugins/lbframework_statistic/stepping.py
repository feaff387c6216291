"""One step back in time, by the L-stable scheme of Ascher, Ruuth and Spiteri.

The diffusion is implicit, and jumps and changes of regime are explicit. Each of the two stages
solves its complementarity problem exactly.
"""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np

from lbframework.numerics import Array
from lbframework.numerics.obstacle import ImplicitStep

from .dynamics import Dynamics
from .layouts import Stage

_GAMMA = 1 - math.sqrt(0.5)
_DELTA = 1 - 1 / (2 * _GAMMA)


@final
class Stepper:
    """Steps within one `stage`, that keep the values above any `floor`."""

    def __init__(
        self, dynamics: Dynamics, stage: Stage, floor: Array | None, both_ends: bool
    ) -> None:
        self._dynamics, self._stage, self._both_ends = dynamics, stage, both_ends
        self._live = slice(stage.reflection.node if stage.reflection else 0, None)
        self._floor = None if floor is None else floor[..., self._live]
        self._known: tuple[Any, Any, Any] = (None, None, None)
        self.rate = np.empty(0)
        """How the values change with time, after the last step."""

    def step(self, values: Array, start: float, end: float) -> Array:
        weight = _GAMMA * (end - start)
        systems = self._systems(start, end)
        if self._dynamics.is_local:
            middle = self._solved(systems, values, values)
            right = values + (1 / _GAMMA - 1) * (middle - values)
            final = self._solved(systems, right, middle)
            self.rate = (right - final) / weight
            return final
        first = weight * self._leaps(values)
        middle = self._solved(systems, values + first, values)
        second = weight * self._leaps(middle)
        right = values + ((1 - _GAMMA) * (middle - values - first) + _DELTA * first) / _GAMMA
        right += (1 - _DELTA) / _GAMMA * second
        final = self._solved(systems, right, middle)
        self.rate = (right - final - second) / weight
        return final

    def _leaps(self, values: Array) -> Array:
        if self._stage.reflection and self._dynamics.has_jumps:
            values = self._stage.reflection.filled(values)
        return self._dynamics.leaps(values)

    def _systems(self, start: float, end: float) -> list[tuple[ImplicitStep, Any]]:
        """For each regime its matrix, and at a reflecting edge the response to a unit slope."""
        rates, weight = self._dynamics.rates(start, end, self._stage.prices), _GAMMA * (end - start)
        if self._known[0] is rates and math.isclose(self._known[1], weight, rel_tol=1e-11):
            return self._known[2]
        systems, reflection = [], self._stage.reflection
        for down, up in zip(*(weight * part[..., self._live] for part in rates[:2])):
            source = np.zeros(down.shape)
            if reflection:  # the node beyond is the node within, plus the slope times their gap
                source[:, 0] = down[:, 0] * reflection.gap
                up[:, 0] += down[:, 0]
                down[:, 0] = 0.0
            matrix = ImplicitStep(-down, 1 + weight * rates[2] + down + up, -up)
            systems.append((matrix, matrix.solve(source) if reflection else None))
        self._known = rates, weight, systems
        return systems

    def _solved(self, systems: list[tuple[ImplicitStep, Any]], right: Array, guess: Array) -> Array:
        """At a reflecting edge the slope is first that of `guess`, and is then made implicit."""
        values, reflection, floor = right.copy(), self._stage.reflection, self._floor
        for own, near, (matrix, response) in zip(values[..., self._live], guess, systems):
            solved = matrix.solve(own)
            if reflection:
                slopes = reflection.slopes @ near[:, reflection.node]
                solved += slopes[:, None] * response
            if floor is not None:
                solved = matrix.lifted(solved, floor, self._both_ends)
            if reflection:
                coupled = np.eye(len(slopes)) - reflection.slopes * response[:, 0]
                change = np.linalg.solve(coupled, reflection.slopes @ solved[:, 0] - slopes)
                solved += change[:, None] * response
                solved = solved if floor is None else np.maximum(solved, floor)
            own[:] = solved
        return values
