"""The terms of a barrier, and what the past has done to it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, final

from ...contracts import Barrier, Lookback, PathOption
from ...errors import InputError
from ..instruments.terms import FixingDates, Terms
from ..markets.closes import MissingFixing, closes_of
from ..markets.dates import AsOf, iso, serial
from .asians import AsianTerms
from .continuous_asians import ContinuousAsianTerms
from .lookbacks import LookbackTerms

Inner = LookbackTerms | AsianTerms | ContinuousAsianTerms
_UNTOUCHED = "a barrier is taken as not touched on its past dates"
# In days, how far back a trade of unknown age may have begun.
_A_TRADES_AGE = 366


@final
class Watch:
    """When a `barrier` is watched: from `start` to `end`, or on `dates` alone."""

    def __init__(self, terms: Terms, barrier: Barrier, start: Any, end: Any, dates: Any) -> None:
        if end is not None and dates is not None:
            raise InputError("give barrierEnd or barrierDates, not both")
        self._barrier, self._closes = barrier, closes_of(terms.index)
        self._start = None if start is None else serial("barrierStart", start)
        self._end = terms.expiry if end is None else terms.date("barrierEnd", end)
        if self._start and self._start > self._end:
            raise InputError(f"barrierStart is after the watch's end on {iso(self._end)}")
        self.dates = (
            None if dates is None else FixingDates(terms, dates, terms.index, "barrierDates")
        )

    def as_of(
        self, timeline: AsOf, opening: int | None, given: Mapping[int, float] = {}
    ) -> Barrier | None:
        """What is left of it. Without a start of its own, it began with the option's `opening`.
        `given` are the fixings that came with the option."""
        barrier = self._barrier
        seen = self._on_its_dates(timeline) if self.dates else self._since(timeline, opening, given)
        for day, close in seen:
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

    def _on_its_dates(self, timeline: AsOf) -> Iterable[tuple[int, float]]:
        assert self.dates
        past, closes = self.dates.divided(timeline)[0], self._closes
        if past and not closes:
            timeline.assumptions += (_UNTOUCHED,)
        return ((day, closes.on(day)) for day in past) if closes else ()

    def _since(
        self, timeline: AsOf, opening: int | None, given: Mapping[int, float]
    ) -> Iterator[tuple[int, float]]:
        """The closes of a continuous watch, in order. What is missing matters if none touches."""
        today, closes = timeline.today, self._closes
        if self._start and self._start > today:
            raise InputError(
                f"barrierStart is {iso(self._start)}; a watch cannot start after today"
            )
        start, last = self._start or opening or math.inf, min(self._end, today)
        seen = dict(closes.between(start, last)) if closes and start <= last else {}
        seen |= {day: price for day, price in given.items() if start <= day <= last}
        yield from sorted(seen.items())
        if closes and start <= last and (gap := closes.gap(start, last)):
            timeline.notes += (f"the barrier is taken as not touched, though {gap}",)
        elif not seen and self._end < today:
            ended = f"the barrier's watch ended on {iso(self._end)}"
            timeline.notes += (f"{ended}, and it is taken as never touched",)
        elif not seen and start < today and (closes or self._start):
            since = f"there is no close since {iso(start)}"
            timeline.notes += (f"{since}, so the barrier is taken as not touched",)

    def doubt(self, timeline: AsOf) -> None:
        """For a trade that does not show when it began: say if a recent close would knock it."""
        if self._start or self.dates or not self._closes:
            return
        recent = self._closes.between(
            timeline.today - _A_TRADES_AGE, min(self._end, timeline.today)
        )
        if touches := [(day, close) for day, close in recent if self._barrier.touched(close)]:
            day, close = touches[-1]
            timeline.notes += (
                f"the close of {close:g} on {iso(day)} is past the barrier, which is watched from "
                "now; if the watch had begun by then, give barrierStart",
            )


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
        option = self._option
        given = option.fixings.given if isinstance(option, AsianTerms) else {}
        barrier = self.watch.as_of(timeline, option.start, given)
        contract: PathOption
        try:
            contract = option.freeze(timeline)
        except MissingFixing:
            if not (barrier and barrier.times == () and not barrier.knocks_out):
                raise
            # It can only pay its rebate, so any option will do.
            dead: dict[str, Any] = {"kind": "fixed", "option_type": "call", "strike": 0.0}
            dead |= option.settlement(timeline) | {"fixings": (), "extremum": 0.0}
            contract = Lookback(expiry=timeline.time(self.expiry), **dead)
        if option.start > timeline.today if option.start else contract.record:
            self.watch.doubt(timeline)
        if barrier is None:
            return contract
        return replace(
            contract, barrier=replace(barrier, rebate=barrier.rebate / contract.notional)
        )
