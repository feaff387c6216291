"""What is carried back from the horizon to today, and what happens to it on the way."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, final

import numpy as np

from lbframework import Barrier
from lbframework.contracts import Event
from lbframework.models import Model
from lbframework.models.ex_dates import Dividend
from lbframework.numerics import Array
from lbframework.numerics.elements import Elements

from ..walk import Knock, Layers, Period, Stage, roll_back

# What a march leaves in a column, as a share of it. The weights magnify that if a law is very wide.
_ROUNDING = 1e-13


class Fixing(Protocol):
    """What a fixing does to the columns at each point. It is linear, and so has a transpose."""

    def __call__(self, values: Array, transposed: bool = False) -> Array: ...


def forwards_of(model: Model, times: Array, weights: Array) -> dict[float, float]:
    """`Problem.forwards` for these `weights` of the prices, if all dividends are proportional."""
    left = np.exp(model.carry(times) - model.between_dividends.carry(times))
    return dict(zip(times.tolist(), (weights * left).tolist()))


def masking(alive: Array) -> Fixing:
    return lambda values, transposed=False: values * alive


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
    """Columns of `payoffs` at the elements' points, and what each of the `fixings` does to
    them. The mean payoff is their sum with `weights` today, plus the `constant` and `forwards`.

    All columns are killed by the `barrier`, which is taken to knock out.
    """

    elements: Elements
    spot: float
    schedule: Sequence[Event]
    payoffs: Array
    fixings: Mapping[float, Fixing] = field(default_factory=dict)
    barrier_levels: Watch | None = None
    barrier: Barrier | None = None
    smooth: bool = False
    sharpness: float = 1.0
    """How many times a step's share of the variance understates what it does to the columns."""
    weights: Array
    probe: Array | None = None
    """Complex weights. The modulus of the columns' sum with them is error that no pass shows."""
    constant: float = 0.0
    forwards: Mapping[float, float] = field(default_factory=dict)
    """By time, multiples of the forward price as it would be with no dividends on dates."""
    frequencies: Array | None = None
    """Of an arithmetic average's first columns. Its last two may be the moments."""
    share_of_the_mean: float = 0.0
    """The weight of that average's mean."""

    def __neg__(self) -> Problem:
        return replace(
            self,
            weights=-self.weights,
            constant=-self.constant,
            forwards={time: -multiple for time, multiple in self.forwards.items()},
            share_of_the_mean=-self.share_of_the_mean,
        )

    def raised(self, by: float) -> Problem:
        """On the same columns, the problem of an average that is higher `by` so much."""
        if not by:
            return self
        assert self.frequencies is not None
        assert self.probe is not None
        turns, size = np.exp(1j * self.frequencies * by), 2 * len(self.frequencies)
        weights, probe = self.weights.copy(), self.probe.copy()
        weights[:size] = (weights[:size].view(complex) * turns.conj()).view(float)
        probe[:size] *= np.repeat(turns, 2)
        if size < len(weights):
            weights[-2] += self.share_of_the_mean * by
            return replace(self, weights=weights, probe=probe)
        constant = self.constant + self.share_of_the_mean * by
        return replace(self, weights=weights, probe=probe, constant=constant)

    def slope(self, model: Model) -> float:
        """What the `forwards` add for each unit of the spot."""
        times, multiples = (np.array(list(x)) for x in (self.forwards, self.forwards.values()))
        return float(multiples @ np.exp(model.between_dividends.carry(times)))

    @cached_property
    def untouched(self) -> Array:
        assert self.barrier
        return ~self.barrier.touched(self._stage.prices)

    @cached_property
    def watches(self) -> list[Watch]:
        watches, barrier = [self.barrier_levels] if self.barrier_levels else [], self.barrier
        if barrier and barrier.times is None:
            at, edges = math.log(barrier.level / self.spot), self.elements.edges
            pinned = (at,) if edges[0] <= at <= edges[-1] else ()
            watches.append(Watch(0.0, barrier.end, self.untouched, barrier.side, barriers=pinned))
        return watches

    @cached_property
    def events(self) -> dict[float, Event]:
        return {event.time: event for event in self.schedule}

    @property
    def dates(self) -> Array:
        return np.array([*(event.time for event in self.schedule), *self.fixings])

    def watches_before(self, t: float) -> list[Watch]:
        return [watch for watch in self.watches if watch.start < t <= watch.end]

    def killing(self, watches: list[Watch]) -> tuple[list[float], Array | None]:
        """Where all the columns die, and the node at which each of the first ones does."""
        barriers = [barrier for watch in watches for barrier in watch.barriers]
        nodes = (self.elements.node(w.levels) for w in watches if w.levels is not None)
        return barriers, next(nodes, None)

    def dropping(self, dividend: Dividend) -> Array:
        """The matrix from the values just after a dividend to those just before it."""
        spot = self.spot
        return self.elements.composed(
            lambda x: np.log(dividend.after(spot * np.exp(x)) / spot + 1e-300),
            lambda x: np.log(dividend.before(spot * np.exp(x)) / spot),
        )

    def watched_at(self, values: Array, time: float) -> Array:
        """Without what lies beyond the levels, if those are being watched."""
        levels = self.barrier_levels
        return values * levels.alive if levels and levels.start <= time <= levels.end else values

    def rolled_back(self, steps: ElementSteps, horizon: float) -> None:
        """Walk the `steps` from the `horizon` to today. They keep what they find there."""
        events = {t: event for t, event in self.events.items() if t <= horizon}
        events |= {
            t: Event(t) for t in (*self.fixings, horizon) if t not in events and t <= horizon
        }
        barrier = self.barrier
        knock = barrier and Knock(barrier if barrier.knocks_out else barrier.opposite)
        roll_back([events[t] for t in sorted(events) if t > 0], self, steps, knock)

    # As the walk's `Columns`.

    @cached_property
    def _stage(self) -> Stage:
        return Stage(self.spot * np.exp(self.elements.points[:, None]))

    def stage(self, start: float) -> Stage:
        return self._stage

    def terminal(self, stage: Stage, time: float) -> Array:
        return self.at_fixing(self.payoffs, stage, time, False)

    def at_fixing(self, values: Array, stage: Stage, time: float, walled: bool) -> Array:
        return self.fixings[time](values) if time in self.fixings else values

    def completed(self, model: Model, derivatives: Array, columns: Array | None = None) -> Array:
        """The mean payoff, delta and gamma, from the columns' sum and two derivatives in ln S; and
        the error that the `columns` at the spot show, to the `probe` and in their rounding."""
        (mean, slope, bend), spot = derivatives, self.spot
        of_forwards = self.slope(model)
        value = mean + self.constant + of_forwards * spot
        found = 0.0
        if self.probe is not None and columns is not None:
            found = float(
                abs(columns @ self.probe) + _ROUNDING * np.abs(columns * self.weights).sum()
            )
        return np.array([value, slope / spot + of_forwards, (bend - slope) / spot**2, found])


class ElementSteps(ABC):
    """The walk's `Propagator` on the elements of a `problem`, in steps between the `times`."""

    def __init__(self, problem: Problem, times: Array) -> None:
        self.problem, self.times = problem, times.tolist()
        self._next = len(self.times) - 2

    @abstractmethod
    def step(self, values: Array, index: int, watches: list[Watch]) -> Array:
        """The values at `times[index]`, from those at the next time."""

    def back(self, layers: Layers, stage: Stage, period: Period) -> Layers:
        (values,) = layers
        while self._next >= 0 and (end := self.times[self._next + 1]) > period.start:
            watches = self.problem.watches_before(end)
            for watch in watches:
                values = values * watch.alive
            values = self.step(values, self._next, watches)
            self._next -= 1
        return [values]

    def drop(self, values: Array, stage: Stage, dividend: Dividend) -> Array:
        problem = self.problem
        return problem.dropping(dividend) @ problem.watched_at(values, self.times[self._next + 1])

    def untouched(self, stage: Stage, barrier: Barrier) -> Array:
        """The barrier is an edge, so no element lies across it."""
        return self.problem.untouched
