"""The terms of an option on a continuous average."""

from __future__ import annotations

from typing import Any, final

import numpy as np
import QuantLib as ql

from ...contracts import ContinuousAsian
from ...contracts.averages import mean_of
from ...errors import InputError
from ..instruments.terms import Terms, has_settlement
from ..markets.closes import closes_of
from ..markets.dates import AsOf, iso


@final
class ContinuousAsianTerms(Terms):
    payoff: Any = None
    remarks: tuple[str, ...] = ()
    """What `attach` had to assume."""
    past_time: float | None = None
    """The years that the average so far covers, if they are not those since `start`."""

    def __init__(
        self, fields: dict[str, Any], exercise: Any, start: Any, average: Any, index: Any
    ) -> None:
        super().__init__(exercise)
        self.fields = fields
        self.start = None if start is None else self.date("startDate", start)
        self.average = self.quoted("currentAverage", average)
        self.read_from(index)
        if self.start == self.expiry:
            raise InputError("startDate must be before exercise")

    def notes(self, today: int) -> tuple[str, ...]:
        return self.remarks

    def freeze(self, timeline: AsOf) -> ContinuousAsian:
        start, past_time = self.start or timeline.today, self.past_time or 0.0
        if self.past_time is None and start < timeline.today:
            past_time = timeline.years_since(start)
        return ContinuousAsian(
            expiry=timeline.time(self.expiry),
            window_start=timeline.time(start),
            undated=self.start is None and not past_time,
            exercise=self.early_exercise(timeline),
            past_time=past_time,
            past_average=self._so_far(timeline, start) if past_time else None,
            **self.settlement(timeline),
            **self.fields,
        )

    def _so_far(self, timeline: AsOf, start: int) -> float:
        if (average := self.present("currentAverage", self.average)) is not None:
            return average
        closes = closes_of(self.index)
        if not (
            closes and (seen := closes.on_each_day(start, min(self.expiry, timeline.today - 1)))
        ):
            since = f" on {iso(start)}" * (start < timeline.today)
            raise InputError(f"currentAverage is missing, though averaging began{since}")
        timeline.assumptions += ("the average so far is taken from closing prices",)
        prices = np.array(list(seen.values()))
        return float(mean_of(prices, np.ones(len(prices)), self.fields["geometric"]))

    def native(self) -> Any:
        if self.fields["strike"] is None or has_settlement(self):
            return None
        try:
            start = [] if self.start is None else [ql.Date(self.start)]
            kind = int(self.fields["geometric"])
            return ql.ContinuousAveragingAsianOption(kind, *start, self.payoff, self.exercise)
        except TypeError:  # an older QuantLib has no start date
            return None
