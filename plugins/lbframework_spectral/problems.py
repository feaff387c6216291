"""What is carried back from the horizon to today, and what happens to it on the way."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import final

import numpy as np

from lbframework import Barrier
from lbframework.contracts import Event
from lbframework.numerics import Array
from lbframework.numerics.elements import Elements

# What a march leaves in a column, as a share of it. The weights magnify that if a law is very wide.
_ROUNDING = 1e-13


@final
@dataclass(frozen=True)
class Watch:
    """Killing from `start` to `end`. `alive` is 0 at the points beyond.

    The first columns die at the edges `levels`, one each, and all columns at the `barriers`. They
    die on this `side` of them.
    """

    start: float
    end: float
    alive: Array
    side: int
    levels: Array | None = None
    barriers: tuple[float, ...] = ()


@final
@dataclass(frozen=True, kw_only=True)
class Problem:
    """Columns of `terminal` values at the elements' points, and what each of the `fixings` does to
    them. The mean payoff is their sum with `weights` today, plus `constant` + `slope` * spot.

    All columns are killed by the `barrier`, which is taken to knock out.
    """

    elements: Elements
    spot: float
    schedule: Sequence[Event]
    terminal: Array
    fixings: Mapping[float, Callable[[Array], Array]] = field(default_factory=dict)
    ladder: Watch | None = None
    barrier: Barrier | None = None
    smooth: bool = False
    sharpness: float = 1.0
    """How many times a step's share of the variance understates what it does to the columns."""
    weights: Array
    probe: Array | None = None
    """Complex weights. The modulus of the columns' sum with them is error that no pass shows."""
    constant: float = 0.0
    slope: float = 0.0

    def __neg__(self) -> Problem:
        return replace(self, weights=-self.weights, constant=-self.constant, slope=-self.slope)

    @cached_property
    def _inside(self) -> Array:
        assert self.barrier
        prices = self.spot * np.exp(self.elements.points[:, None])
        return ~self.barrier.touched(prices)

    @cached_property
    def watches(self) -> list[Watch]:
        watches, barrier = [self.ladder] if self.ladder else [], self.barrier
        if barrier and barrier.times is None:
            at, edges = math.log(barrier.level / self.spot), self.elements.edges
            pinned = (at,) if edges[0] <= at <= edges[-1] else ()
            watches.append(Watch(0.0, barrier.end, self._inside, barrier.side, barriers=pinned))
        return watches

    @cached_property
    def _events(self) -> dict[float, Event]:
        return {event.time: event for event in self.schedule}

    @property
    def dates(self) -> Array:
        return np.array([*self._events, *self.fixings])

    def watches_before(self, t: float) -> list[Watch]:
        return [watch for watch in self.watches if watch.start < t <= watch.end]

    def before(self, t: float, values: Array) -> Array:
        """The values just before time `t`, from those just after it."""
        event = self._events.get(t)
        if t in self.fixings:
            values = self.fixings[t](values)
        if event and event.barrier and self.barrier:
            values = values * self._inside
        if event and (dividend := event.dividend):
            for watch in self.watches:
                values = values * watch.alive if watch.start <= t <= watch.end else values
            values = (
                self.elements.composed(
                    lambda x: np.log(dividend.after(self.spot * np.exp(x)) / self.spot + 1e-300),
                    lambda x: np.log(dividend.before(self.spot * np.exp(x)) / self.spot),
                )
                @ values
            )
        for watch in self.watches_before(t):
            values = values * watch.alive
        return values

    def completed(self, derivatives: Array, columns: Array | None = None) -> Array:
        """The mean payoff, delta and gamma, from the columns' sum and two derivatives in ln S; and
        the error that the `columns` at the spot show, to the `probe` and in their rounding."""
        (mean, slope, bend), spot = derivatives, self.spot
        value = mean + self.constant + self.slope * spot
        found = 0.0
        if self.probe is not None and columns is not None:
            found = float(
                abs(columns @ self.probe) + _ROUNDING * np.abs(columns * self.weights).sum()
            )
        return np.array([value, slope / spot + self.slope, (bend - slope) / spot**2, found])
