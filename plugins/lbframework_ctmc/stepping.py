"""Applying a chain's matrix exponential, backwards in time, by Padé steps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, final

import numpy as np

from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.exponential import pade
from lbframework.numerics.meshes import distinct

Resolvent = Callable[[Array], Array]
_MOST_KNOTS = 48
# A share of the life from which each refinement adds a step. The error of a shorter period's steps
# falls like its root, and it gets fewer.
_LONG_PERIOD = 0.1


@cache
def _pade() -> list[tuple[complex, complex]]:
    """The poles and weights of the (3, 4) Padé approximant, of order seven."""
    return list(zip(pade(2).poles.tolist(), pade(2).weights.tolist()))


def rates_vary(model: Model) -> bool:
    """Whether a chain's rates change within its periods."""
    return model.varies_between_knots or len(model.knots) > _MOST_KNOTS


@final
@dataclass(frozen=True)
class Stepping:
    """What sets the number of steps: minus the logarithm of the tolerance, the drift to expiry in
    standard deviations, and the refinement."""

    log_precision: float
    drift: float
    refinement: int


class Chain(ABC):
    """A Markov chain on `prices`. Values have the shape (state, column, node).

    A state is a regime or a variance; `state` is today's. A column is one first-passage problem.
    """

    model: Model
    prices: Array
    states = 1
    state = 0
    rounds_relatively = True
    """Whether a tiny value keeps its digits. An FFT rounds alike everywhere."""

    @abstractmethod
    def march(self, values: Array, times: Array, alive: Array | None) -> Array:
        """Carry `values` back through falling `times`, killing the chain off `alive` nodes."""

    @abstractmethod
    def fractions(self, share: float, rough: bool, first: bool, stepping: Stepping) -> Array:
        """Where to step, from 0 to 1, in a period that is a `share` of the whole life.

        A `rough` period starts from values that jump, and the `first` one reaches today.
        """

    def passage_probabilities(
        self,
        expiry: float,
        start: int,
        levels: Array,
        side: int,
        log_precision: float,
        drift: float,
    ) -> Array:
        """The probability of reaching each of `levels`, for a chain that can give all at once."""
        raise NotImplementedError

    def periods(self, expiry: float, cuts: Array, stepping: Stepping) -> Iterator[Array]:
        """From expiry back, the falling step times between `cuts` and the curves' knots.

        The values may jump in the price at each cut.
        """
        knots = self.model.knots[self.model.knots < expiry]
        edges = np.unique([0.0, *cuts, expiry])
        if 0 < len(knots) <= _MOST_KNOTS:
            apart = np.abs(knots[:, None] - edges).min(axis=1) > 1e-9
            edges = np.union1d(edges, distinct(knots[apart]))
        rough = np.isin(edges, np.append(cuts, expiry))
        jumped = expiry
        for i in range(len(edges) - 1, 0, -1):
            length, jumped = edges[i] - edges[i - 1], edges[i] if rough[i] else jumped
            # Past a knot the values are still rough, if they have had less time to smooth.
            still = jumped - edges[i] < length
            yield edges[i] - length * self.fractions(length / expiry, still, i == 1, stepping)


class PadeChain(Chain):
    steps_per_refinement = 1
    _alive: Array | None = None
    _known: tuple[Any, list[Resolvent]] = (None, [])

    @abstractmethod
    def resolvent(self, q: complex, start: float, end: float, alive: Array | None) -> Resolvent:
        """The map from f to (q - G)**-1 f, for the generator G averaged over a period."""

    def fractions(self, share: float, rough: bool, first: bool, stepping: Stepping) -> Array:
        """Padé steps are all but exact at constant rates, as they nearly are in a short period.

        Each refinement still adds some, so that what error they have shows in the estimate.
        """
        damping = math.ceil(stepping.log_precision / 4.7)
        if rates_vary(self.model) and share > 0.01:
            steps = math.ceil((6 + stepping.drift) * share) << stepping.refinement
        else:
            extra = stepping.drift + self.steps_per_refinement * stepping.refinement
            steps = math.ceil((2 * damping + 2 + extra) * share)
        if rough:  # gamma sees what a jump leaves in the last steps
            more = round(stepping.refinement * min(math.sqrt(share / _LONG_PERIOD), 1.0))
            steps = max(steps, damping * (3 if first else 1) + more)
        return np.linspace(0, 1, steps + 1)

    def march(self, values: Array, times: Array, alive: Array | None) -> Array:
        """exp(G dt) f is nearly the real part of the sum of w (q - G dt)**-1 f, over poles q."""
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
