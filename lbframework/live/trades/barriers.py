"""The terms of a barrier, and what the past has done to it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, final

from ...contracts import Barrier, PathOption
from ...errors import InputError
from ..instruments.terms import FixingDates, Terms
from ..markets.closes import closes_of
from ..markets.dates import AsOf, iso, serial
from .asians import AsianTerms
from .continuous_asians import ContinuousAsianTerms
from .lookbacks import LookbackTerms

Inner = LookbackTerms | AsianTerms | ContinuousAsianTerms


@final
class Watch:
    """When a `barrier` is watched: from `start` to `end`, or on `dates` alone."""

    def __init__(self, terms: Terms, barrier: Barrier, start: Any, end: Any, dates: Any) -> None:
        for name, date in (("barrierStart", start), ("barrierEnd", end)):
            if date is not None and dates is not None:
                raise InputError(f"give barrierDates or {name}, not both")
        self._barrier, self._closes = barrier, closes_of(terms.index)
        self._start = None if start is None else serial("barrierStart", start)
        self._end = terms.expiry if end is None else terms.date("barrierEnd", end)
        if self._start and self._start > self._end:
            raise InputError(f"barrierStart is after the watch's end on {iso(self._end)}")
        self.dates = (
            None if dates is None else FixingDates(terms, dates, terms.index, "barrierDates")
        )

    def as_of(self, timeline: AsOf, opening: int | None) -> Barrier | None:
        """What is left of it. Without a start of its own, it began with the option's `opening`."""
        barrier = self._barrier
        for day, close in self._seen(timeline, opening):
            if barrier.touched(close):
                timeline.notes += (
                    f"knocked {'out' if barrier.knocks_out else 'in'} on {iso(day)}, when the "
                    f"close of {close:g} reached the barrier of {barrier.level:g}",
                )
                return barrier.once_touched
        if self.dates:
            return replace(barrier, times=tuple(self.dates.divided(timeline)[1]))
        if self._end >= timeline.today:
            return replace(barrier, end=timeline.time(self._end))
        return None if barrier.knocks_out else replace(barrier, times=())

    def _seen(self, timeline: AsOf, opening: int | None) -> Iterable[tuple[int, float]]:
        """The closes that it has been held against, in order."""
        today, closes = timeline.today, self._closes
        if self.dates:
            past = self.dates.divided(timeline)[0]
            if past and not closes:
                timeline.assumptions += ("a barrier is taken as not touched on its past dates",)
            return ((day, closes.on(day)) for day in past) if closes else ()
        if self._start and self._start > today:
            raise InputError(
                f"barrierStart is {iso(self._start)}; a watch cannot start after today"
            )
        start = self._start or opening
        seen = list(closes.between(start, min(self._end, today))) if closes and start else []
        if not seen and self._end < today:
            ended = f"the barrier's watch ended on {iso(self._end)}"
            timeline.notes += (f"{ended}, and it is taken as never touched",)
        elif not seen and self._start and self._start < today:
            since = f"there is no close since {iso(self._start)}"
            timeline.notes += (f"{since}, so the barrier is taken as not touched",)
        return seen


@final
class BarrierTerms(Terms):
    def __init__(self, option: Inner, barrier: Barrier, start: Any, end: Any, dates: Any) -> None:
        super().__init__(option.exercise)
        self._option, self.index, self.payment = option, option.index, option.payment
        self.observables, self.days = list(option.observables), list(option.days)
        self.watch = Watch(self, barrier, start, end, dates)
        self.path_between_dates = dates is None or option.path_between_dates

    def notes(self, today: int) -> tuple[str, ...]:
        return self._option.notes(today)

    def freeze(self, timeline: AsOf) -> PathOption:
        contract = self._option.freeze(timeline)
        if (barrier := self.watch.as_of(timeline, self._option.start)) is None:
            return contract
        return replace(
            contract, barrier=replace(barrier, rebate=barrier.rebate / contract.notional)
        )
