"""The terms of lookback-in and averaging-in notes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, final

import QuantLib as ql

from ... import checks
from ...contracts import Average, Extremum, Fixings, TwoWindow
from ...contracts.two_windows import STATISTIC_NAMES
from ...errors import UnsupportedError
from ..instruments.terms import FixingDates, Terms
from ..markets.dates import AsOf
from .means import Total, mean_as_of


@final
class NoteWindow:
    """The `statistic` of some `fixings`, with any `record` or `total` that is stated for them."""

    record: float | None = None
    total = Total()

    def __init__(self, terms: Terms, name: str, dates: Iterable[Any], statistic: str) -> None:
        self.fixings = FixingDates(terms, dates, terms.index, f"{name}Dates")
        self.statistic = checks.one_of(f"{name}Statistic", statistic, STATISTIC_NAMES)

    def as_of(self, timeline: AsOf) -> Extremum | Average:
        if self.statistic != "mean":
            side = 1 if self.statistic == "max" else -1
            record, times = self.fixings.furthest(timeline, side, self.record, "give an index")
            return Extremum(side=side, monitoring=Fixings(times), record=record)
        mean = mean_as_of(timeline, self.fixings, self.fixings.counts, self.total, "give an index")
        return Average(
            monitoring=Fixings(mean.times),
            weights=tuple(map(float, mean.weights)) if max(mean.weights, default=1) > 1 else None,
            past_sum=mean.past_sum,
            past_count=round(mean.past_count),
        )


@final
class TwoWindowTerms(Terms):
    """`windows` has the dates and the statistic of "in" and of "out"."""

    def __init__(
        self, windows: dict[str, tuple[Any, str]], exercise: Any, index: Any, **fields: Any
    ) -> None:
        super().__init__(exercise)
        if exercise.type() != ql.Exercise.European:
            raise UnsupportedError("a TwoWindowOption cannot be exercised early")
        self.read_from(index)
        self._fields = fields
        self.windows = {name: NoteWindow(self, name, *each) for name, each in windows.items()}
        checks.positive("multiplier", fields["multiplier"])
        checks.one_of("relative", fields["relative"], (True, False))

    def freeze(self, timeline: AsOf) -> TwoWindow:
        return TwoWindow(
            expiry=timeline.time(self.expiry),
            in_window=self.windows["in"].as_of(timeline),
            out_window=self.windows["out"].as_of(timeline),
            **self.settlement(timeline),
            **self._fields,
        )
