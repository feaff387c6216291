"""The live instrument in QuantLib's dates, and the book kind `range`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import QuantLib as ql

import lbframework as lb
from lbframework.contracts import Fixings, Window

from .contract import Range


class RangeTerms(lb.Terms):
    def __init__(self, maximum: Any, minimum: Any, payoff: Any, exercise: Any, dates: Any) -> None:
        super().__init__(exercise)
        self.maximum, self.minimum = (
            self.quoted("maximum", maximum),
            self.quoted("minimum", minimum),
        )
        self.payoff = payoff
        self.fixings = None if dates is None else self.fixing_dates(dates, repeats=True)

    def freeze(self, timeline: lb.Timeline) -> Range:
        maximum = self.present("maximum", self.maximum)
        expiry = timeline.time(self.expiry)
        monitoring: Fixings | Window = Window(0.0, expiry)
        if self.fixings:
            past, ahead = self.fixings.split(timeline)
            if past and maximum is None:
                raise lb.InputError("a fixing lies in the past: give the maximum and the minimum")
            monitoring = Fixings(tuple(ahead))
        return Range.watched(
            monitoring,
            maximum,
            self.present("minimum", self.minimum),
            expiry=expiry,
            option_type="call" if self.payoff.optionType() == ql.Option.Call else "put",
            strike=self.payoff.strike(),
        )


class RangeOption(lb.LookbackInstrument):
    """An option on the range, watched on `fixingDates` or else continuously.

    `maximum` and `minimum` are the records so far: numbers, quotes, or None for a new trade.
    """

    kinds = ("range",)
    columns = ("maximum", "minimum")

    def __init__(
        self,
        maximum: Any,
        minimum: Any,
        payoff: Any,
        exercise: Any,
        fixingDates: Iterable[Any] | None = None,
    ) -> None:
        super().__init__(RangeTerms(maximum, minimum, payoff, exercise, fixingDates))

    @classmethod
    def from_row(cls, row: lb.Row) -> Range:
        expiry = row.expiry()
        return Range.watched(
            row.fixings(expiry, record="maximum") or Window(0.0, expiry),
            row.number("maximum", None),
            row.number("minimum", None),
            expiry=expiry,
            option_type=row.word("type"),
            strike=row.number("strike"),
        )
