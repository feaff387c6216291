"""Options on a continuous average."""

from __future__ import annotations

from typing import Any, final

import QuantLib as ql

from ...contracts import ContinuousAsian, Contract
from ...errors import InputError
from ..markets.dates import Timeline, iso
from .asians import DiscreteAveragingAsianOption, average_fields
from .base import LookbackInstrument
from .row import Row
from .terms import Terms

_REQUIRED = {"payoff", "exercise"}


@final
class ContinuousAsianTerms(Terms):
    remarks: tuple[str, ...] = ()
    """What `attach` had to assume."""

    def __init__(
        self, fields: dict[str, Any], payoff: Any, exercise: Any, start: Any, average: Any
    ) -> None:
        super().__init__(exercise)
        self.fields, self.payoff = fields, payoff
        self.start = None if start is None else self.date("startDate", start)
        self.average = self.quoted("currentAverage", average)
        if self.start == self.expiry:
            raise InputError("startDate must be before exercise")
        if self.average is not None and self.start is None:
            raise InputError("currentAverage needs the startDate from which it was taken")
        ContinuousAsian(expiry=1.0, **fields)

    def notes(self, today: int) -> tuple[str, ...]:
        return self.remarks

    def freeze(self, timeline: Timeline) -> ContinuousAsian:
        past: dict[str, Any] = {}
        if self.start is not None and self.start < timeline.today:
            average = self.present("currentAverage", self.average)
            if average is None:
                raise InputError(
                    f"currentAverage is missing, though averaging began on {iso(self.start)}"
                )
            past = {"past_average": average, "past_time": timeline.years_since(self.start)}
        return ContinuousAsian(
            expiry=timeline.time(self.expiry),
            window_start=timeline.time(self.start or 0),
            undated=self.start is None,
            exercise=self.early_exercise(timeline),
            **self.settlement(timeline),
            **past,
            **self.fields,
        )

    def native(self) -> Any:
        dated = self.start is not None
        if self.fields["strike"] is None or self.cap or self.payment:
            return None
        try:
            start = [ql.Date(self.start)] if dated else []
            kind = int(self.fields["geometric"])
            return ql.ContinuousAveragingAsianOption(kind, *start, self.payoff, self.exercise)
        except TypeError:  # an older QuantLib has no start date
            return None


@final
class ContinuousAveragingAsianOption(LookbackInstrument):
    """Takes either of QuantLib's signatures:

        (averageType, payoff, exercise)
        (averageType, startDate, payoff, exercise)

    Without a `startDate` the average runs from the evaluation date. Once that date has passed it
    needs `currentAverage`, a number or a quote. A `ql.FloatingTypePayoff` makes it average-strike.
    """

    terms: ContinuousAsianTerms

    @classmethod
    def from_row(cls, row: Row) -> Contract:
        return DiscreteAveragingAsianOption.from_row(row)

    def __init__(
        self,
        averageType: Any,
        *arguments: Any,
        currentAverage: Any = None,
        multiplier: float = 1.0,
        cap: float | None = None,
        paymentDate: Any = None,
        index: Any = None,
        **named: Any,
    ) -> None:
        dated = bool(arguments) and not isinstance(arguments[0], ql.Payoff)
        given = dict(zip(("startDate", "payoff", "exercise")[not dated :], arguments)) | named
        if len(given) != len(arguments) + len(named) or given.keys() - {"startDate"} != _REQUIRED:
            raise InputError("after averageType come an optional startDate, payoff and exercise")
        payoff, exercise = given["payoff"], given["exercise"]
        fields = average_fields(averageType, payoff, multiplier)
        terms = ContinuousAsianTerms(
            fields, payoff, exercise, given.get("startDate"), currentAverage
        )
        terms.settle(cap, paymentDate)
        terms.read_from(index)
        super().__init__(terms)

    def payoff(self) -> Any:
        """The QuantLib payoff that it was given."""
        return self.terms.payoff
