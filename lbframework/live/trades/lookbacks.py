"""The terms of lookbacks."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, final

import QuantLib as ql

from ... import checks
from ...contracts import Lookback
from ...errors import InputError
from ..instruments.terms import Terms, further_record, has_settlement
from ..markets.closes import closes_of
from ..markets.dates import AsOf, iso


def side_of(fields: dict[str, Any]) -> int:
    """+1 for a lookback on the maximum, -1 for one on the minimum."""
    return 1 if (fields["option_type"] == "call") == (fields["kind"] == "fixed") else -1


class LookbackTerms(Terms):
    """What continuous and discrete lookbacks share. `fields` go to the contract as they are."""

    payoff: Any = None
    start: int | None
    """The first day that is watched, if it has a date."""

    def __init__(self, fields: dict[str, Any], exercise: Any, minmax: Any) -> None:
        super().__init__(exercise)
        self.fields, self.floating = fields, fields["kind"] == "floating"
        self.minmax = self.quoted("minmax", minmax)

    @abstractmethod
    def freeze(self, timeline: AsOf) -> Lookback:
        """The contract as of `timeline.today`."""

    def contract(self, timeline: AsOf, **fields: Any) -> Lookback:
        fields = self.fields | fields | self.settlement(timeline, fields.get("notional", 1.0))
        exercise = self.early_exercise(timeline)
        return Lookback(expiry=timeline.time(self.expiry), exercise=exercise, **fields)


@final
class ContinuousTerms(LookbackTerms):
    """A window from `start` to `end`; `scale` is QuantLib's lambda, a factor on the extremum."""

    def __init__(
        self,
        *arguments: Any,
        start: Any = None,
        end: Any = None,
        scale: float = 1.0,
        index: Any = None,
    ) -> None:
        super().__init__(*arguments)
        self.start = None if start is None else self.date("lookbackPeriodStart", start)
        self.end = None if end is None else self.date("lookbackPeriodEnd", end)
        if self.start and self.end and self.start > self.end:
            raise InputError(f"lookbackPeriodStart is after lookbackPeriodEnd {iso(self.end)}")
        self.read_from(index)
        self.scale = checks.positive("lambda", scale)

    def freeze(self, timeline: AsOf) -> Lookback:
        start, end = self.start or timeline.today, self.end or self.expiry
        fields: dict[str, Any] = {"extremum": self._record(timeline, start, end)}
        if end < timeline.today:
            fields["fixings"] = ()
        else:
            fields |= {"window_start": timeline.time(start), "window_end": timeline.time(end)}
        if self.scale != 1:  # (lambda M - S)+ = lambda (M - S / lambda)+
            fields |= {"notional": self.scale, "multiplier": 1 / self.scale}
        return self.contract(timeline, **fields)

    def _record(self, timeline: AsOf, start: int, end: int) -> float | None:
        stated, closes = self.present("minmax", self.minmax), closes_of(self.index)
        today, side = timeline.today, side_of(self.fields)
        # Today's close counts beside the spot, unless the window only opens now.
        last = min(end, today if start < today or end == today else today - 1)
        seen = dict(closes.between(start, last)) if closes else {}
        if stated is None and min(start, end) < today:
            daily = closes.on_each_day(start, min(end, today - 1)) if closes else None
            if daily is None or start >= today or (end < today and not daily):
                day = iso(min(start, end))
                raise InputError(f"minmax is missing, though the window was open on {day}")
            seen = daily | {day: close for day, close in seen.items() if day == today}
            taken = "the extremum of a continuous window is taken from closing prices"
            timeline.assumptions += (taken,)
        return further_record(timeline, side, stated, seen)

    def native(self) -> Any:
        minmax, rest = self.present("minmax", self.minmax), (self.payoff, self.exercise)
        if has_settlement(self):
            return None
        if self.start is not None:
            if self.floating or minmax is not None:
                return None
            return ql.ContinuousPartialFixedLookbackOption(ql.Date(self.start), *rest)
        if minmax is None:
            return None
        if self.end is not None:
            end = ql.Date(self.end)
            return ql.ContinuousPartialFloatingLookbackOption(minmax, self.scale, end, *rest)
        if self.floating:
            return ql.ContinuousFloatingLookbackOption(minmax, *rest)
        return ql.ContinuousFixedLookbackOption(minmax, *rest)


@final
class DiscreteTerms(LookbackTerms):
    def __init__(self, *arguments: Any, dates: Iterable[Any], index: Any) -> None:
        super().__init__(*arguments)
        self.fixings = self.fixing_dates(dates, index, repeats=True)
        self.start = min(self.fixings.days, default=None)

    def freeze(self, timeline: AsOf) -> Lookback:
        stated = self.present("minmax", self.minmax)
        extremum, times = self.fixings.furthest(timeline, side_of(self.fields), stated)
        return self.contract(timeline, extremum=extremum, fixings=times)
