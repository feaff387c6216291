"""The walk back through a contract's schedule.

It knows the order of events on a date, and what a barrier and a right to exercise do. It knows
nothing of any model or statistic: a `Propagator` stands for the one, and `Columns` for the other.
The statistic is what the payoff remembers of the path, such as the running extremum or mean. Values
have a column for each of its levels, say, and in each column a value for each price.

Going forwards, a day has its dividend, then its fixing and its look at the barrier, and Bermudan
exercise last. American exercise may come between any two of these.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, TypeVar, final

from lbframework import Barrier
from lbframework.contracts import Event, PathOption
from lbframework.models.ex_dates import Dividend
from lbframework.numerics import Array

Layers = list[Array]
"""The option's values; and behind a knock-in barrier, a second layer of its values while it waits.

So exercise acts on the first layer, and a barrier on the last.
"""
ApplyExercise = Callable[[Array], Array]
"""The greater of the values and what exercise would pay."""


@dataclass(frozen=True, eq=False)
class Stage:
    """The grid between two fixings: its `prices`, and the statistic's `levels`. Those are None
    while nothing has been observed, and there is then nothing to exercise on."""

    prices: Array
    levels: Array | None = None


S = TypeVar("S", bound=Stage)


@final
@dataclass(frozen=True)
class Knock:
    """A `barrier`, and what its rebate is worth at each time."""

    barrier: Barrier
    rebate: Callable[[float], float] = lambda time: 0.0

    def is_watched_at(self, time: float) -> bool:
        return self.barrier.times is None and time <= self.barrier.end

    def beyond(self, layers: Layers | Array, time: float) -> Any:
        """What the last layer is worth where the barrier is touched."""
        return self.rebate(time) if self.barrier.knocks_out else layers[0]


class Period(NamedTuple):
    """From one event to the next. The values stay above any `floor`, and `knock` is any barrier
    that is watched throughout."""

    start: float
    end: float
    floor: Array | None
    knock: Knock | None


class Columns(Protocol[S]):
    """The statistic's part."""

    def stage(self, start: float) -> S:
        """The grid of the period that begins at `start`."""

    def terminal(self, stage: S, time: float) -> Array:
        """The payoff just before the last event."""

    def at_fixing(self, values: Array, stage: S, time: float, walled: bool) -> Array:
        """The values on `stage` just before an event, from those just after it. It is called for
        every event but the last, be that a fixing or not.

        Values are `walled` if they kink at a barrier that is watched continuously, and must not be
        interpolated across it.
        """


class Propagator(Protocol[S]):  # type: ignore[misc]
    """The model's part."""

    def back(self, layers: Layers, stage: S, period: Period) -> Layers:
        """The values at the period's start, from those at its end."""

    def drop(self, values: Array, stage: S, dividend: Dividend) -> Array:
        """The values just before a dividend, from those just after it."""

    def untouched(self, stage: S, barrier: Barrier) -> Array:
        """Each node's quadrature weight on the living side of the barrier: 1 or 0 far from it."""


@final
class Exercise:
    """The `option`'s rights.

    `just_after` gives a stage's prices with the statistic as it is just after an event. `maximum`
    takes the greater of two functions on the grid, with whatever care its kink needs.
    """

    def __init__(
        self,
        option: PathOption,
        just_after: Callable[[Any, float], Stage],
        maximum: Callable[[Array, Array], Array],
    ) -> None:
        self._option, self._just_after, self._maximum = option, just_after, maximum
        self._american = option.exercise is not None and option.exercise.times is None
        self.gain = lru_cache(maxsize=2)(self._gain)
        """What exercise pays on a stage. Most dates have the same two."""

    def _gain(self, stage: Stage) -> Array:
        return self._option.gain(stage.prices, stage.levels) + 0 * stage.prices

    def floor(self, stage: Stage, start: float) -> Array | None:
        """What American exercise pays in the period that begins at `start`, if it is allowed."""
        allowed = self._american and self._option.is_exercisable(start)
        return self.gain(stage) if allowed and stage.levels is not None else None

    def after_event(self, values: Array, stage: Stage, time: float) -> Array:
        if not self._option.is_exercisable(time):
            return values
        after = self._just_after(stage, time)
        return values if after.levels is None else self._maximum(values, self.gain(after))

    def against(self, floor: Array | None) -> ApplyExercise:
        return _unchanged if floor is None else lambda values: self._maximum(values, floor)


def roll_back(
    schedule: Sequence[Event],
    columns: Columns[S],
    propagator: Propagator[S],
    knock: Knock | None = None,
    exercise: Exercise | None = None,
    opening: float = 0.0,
) -> Layers:
    """The values at `opening`, from the payoff at the last event of the `schedule`."""
    layers: Layers = []
    starts = [opening, *(event.time for event in schedule[:-1])]
    for start, event in zip(reversed(starts), reversed(schedule)):
        time, stage = event.time, columns.stage(start)
        floor = exercise.floor(stage, start) if exercise else None
        apply_exercise = exercise.against(floor) if exercise else _unchanged
        watched = knock if knock and knock.is_watched_at(time) else None

        if layers:
            walled = bool(watched and time < watched.barrier.end)
            layers = [columns.at_fixing(x, stage, time, walled and x is layers[-1]) for x in layers]
            if (
                exercise
            ):  # just after the fixing, but on the grid before it: no kink is interpolated
                layers[0] = exercise.after_event(layers[0], stage, time)
        else:
            layers = _terminal(columns.terminal(stage, time), knock, time)

        # American exercise just before the fixing and the look. `_looked_at` applies it too.
        if knock and (event.barrier or (watched and event.dividend)):
            untouched = propagator.untouched(stage, knock.barrier)
            layers = _looked_at(layers, knock, time, untouched, apply_exercise)
        elif event.fixing:
            layers[0] = apply_exercise(layers[0])

        if event.dividend:
            layers = [propagator.drop(values, stage, event.dividend) for values in layers]
            layers[0] = apply_exercise(layers[0])

        layers = propagator.back(layers, stage, Period(start, time, floor, watched))
    return layers


def _unchanged(values: Array) -> Array:
    return values


def _terminal(payoff: Array, knock: Knock | None, time: float) -> Layers:
    if knock is None or knock.barrier.knocks_out:
        return [payoff]
    return [payoff, 0 * payoff + knock.rebate(time)]


def _looked_at(
    layers: Layers, knock: Knock, time: float, untouched: Array, apply_exercise: ApplyExercise
) -> Layers:
    """The values just before a look at the barrier. A holder may exercise before it knocks out."""
    inside, beyond = layers[-1], knock.beyond(layers, time)
    if not knock.barrier.knocks_out:
        return [apply_exercise(layers[0]), beyond + untouched * (inside - beyond)]
    if apply_exercise is not _unchanged:
        inside, beyond = apply_exercise(inside), apply_exercise(beyond + 0 * inside)
    return [beyond + untouched * (inside - beyond)]
