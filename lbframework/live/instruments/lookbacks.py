"""Lookback instruments, with QuantLib's constructors where QuantLib has the contract."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, final

import QuantLib as ql

from ... import checks
from ...contracts import Lookback
from ...errors import InputError
from ..markets.dates import Timeline, iso
from .base import LookbackInstrument
from .row import Row
from .terms import Terms, payoff_terms


class LookbackTerms(Terms):
    """What continuous and discrete lookbacks share."""

    def __init__(
        self,
        floating: bool,
        minmax: Any,
        payoff: Any,
        exercise: Any,
        cap: float | None,
        paymentDate: Any,
    ) -> None:
        super().__init__(exercise)
        self.settle(cap, paymentDate)
        self.payoff, self.floating = payoff, floating
        self.minmax = self.quoted("minmax", minmax)
        self.fields = payoff_terms(payoff, floating)
        self.fields["kind"] = "floating" if floating else "fixed"

    @abstractmethod
    def freeze(self, timeline: Timeline) -> Lookback:
        """The contract as of `timeline.today`."""

    def contract(self, timeline: Timeline, **fields: Any) -> Lookback:
        exercise = self.early_exercise(timeline)
        fields |= self.settlement(timeline, fields.get("notional", 1.0))
        return Lookback(
            expiry=timeline.time(self.expiry), exercise=exercise, **self.fields, **fields
        )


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
        self.read_from(index)
        self.scale = checks.positive("lambda", scale)

    def freeze(self, timeline: Timeline) -> Lookback:
        extremum = self.present("minmax", self.minmax)
        closed = (self.end or self.expiry) < timeline.today
        if extremum is None and (closed or (self.start or timeline.today) < timeline.today):
            day = iso(self.start or self.end or self.expiry)
            raise InputError(f"minmax is missing, though the window was open on {day}: give minmax")
        fields: dict[str, Any] = {"fixings": ()}
        if not closed:
            fields = {
                "window_start": timeline.time(self.start or 0),
                "window_end": timeline.time(self.end or self.expiry),
            }
        # (lambda M - S)+ = lambda (M - S / lambda)+
        return self.contract(
            timeline, extremum=extremum, notional=self.scale, multiplier=1 / self.scale, **fields
        )

    def native(self) -> Any:
        minmax, rest = self.present("minmax", self.minmax), (self.payoff, self.exercise)
        if self.cap or self.payment:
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
    def __init__(
        self, *arguments: Any, dates: Iterable[Any], index: Any, multiplier: float = 1.0
    ) -> None:
        super().__init__(*arguments)
        self.fixings = self.fixing_dates(dates, index, repeats=True)
        if not self.fixings.days:
            raise InputError("fixingDates is empty")
        self.fields["multiplier"] = checks.positive("multiplier", multiplier)

    def freeze(self, timeline: Timeline) -> Lookback:
        side = 1 if (self.fields["option_type"] == "call") != self.floating else -1
        extremum, times = self.fixings.furthest(timeline, side, self.present("minmax", self.minmax))
        return self.contract(timeline, extremum=extremum, fixings=times)


class _Lookback(LookbackInstrument):
    terms: LookbackTerms

    def payoff(self) -> Any:
        """The QuantLib payoff that it was given."""
        return self.terms.payoff

    @classmethod
    def from_row(cls, row: Row) -> Lookback:
        row = row.ours
        fields = row.option_fields() | row.further_terms(row.expiry())
        row.monitoring(fields["fixings"])
        start = row.time("window_start", 0.0, past=True)
        end = row.time("window_end", None, past=True)
        extremum = row.number("extremum", None)
        if extremum is None:
            past = row.past_prices("fixing_times", "extremum")
            if fields["fixings"] is None and min(start, end or 0.0) < 0:
                past = row.closes_since("window_start", "window_end", "extremum")
            highest = (fields["option_type"] == "call") == (fields["kind"] == "fixed")
            extremum = (max if highest else min)(past, default=None)
        if end is not None and end < 0 and fields["fixings"] is None:
            fields["fixings"], start, end = (), 0.0, None
        return Lookback(
            **fields,
            extremum=extremum,
            window_start=max(start, 0.0),
            window_end=end,
        )


@final
class ContinuousFloatingLookbackOption(_Lookback):
    """Pays M - S (put) or S - m (call). `lookbackPeriodStart` opens the window later.

    An `index` gives the final price, once exercise has passed and `paymentDate` has not.
    """

    kinds = ("floating",)

    def __init__(
        self,
        minmax: Any,
        payoff: Any,
        exercise: Any,
        *,
        lookbackPeriodStart: Any = None,
        cap: float | None = None,
        paymentDate: Any = None,
        index: Any = None,
    ) -> None:
        shared = minmax, payoff, exercise, cap, paymentDate
        super().__init__(ContinuousTerms(True, *shared, start=lookbackPeriodStart, index=index))


@final
class ContinuousFixedLookbackOption(_Lookback):
    """Pays (M - K)+ (call) or (K - m)+ (put)."""

    kinds = ("fixed",)

    def __init__(
        self,
        minmax: Any,
        payoff: Any,
        exercise: Any,
        *,
        cap: float | None = None,
        paymentDate: Any = None,
    ) -> None:
        super().__init__(ContinuousTerms(False, minmax, payoff, exercise, cap, paymentDate))


@final
class ContinuousPartialFloatingLookbackOption(_Lookback):
    """Pays (lambda M - S)+ or (S - lambda m)+, with the extremum taken to `lookbackPeriodEnd`."""

    def __init__(
        self,
        minmax: Any,
        lambda_parameter: float,
        lookbackPeriodEnd: Any,
        payoff: Any,
        exercise: Any,
        *,
        cap: float | None = None,
        paymentDate: Any = None,
        index: Any = None,
    ) -> None:
        shared = minmax, payoff, exercise, cap, paymentDate
        super().__init__(
            ContinuousTerms(
                True, *shared, end=lookbackPeriodEnd, scale=lambda_parameter, index=index
            )
        )


@final
class ContinuousPartialFixedLookbackOption(_Lookback):
    """A fixed lookback watched from `lookbackPeriodStart`; after that date it needs `minmax`."""

    def __init__(
        self,
        lookbackPeriodStart: Any,
        payoff: Any,
        exercise: Any,
        *,
        minmax: Any = None,
        cap: float | None = None,
        paymentDate: Any = None,
    ) -> None:
        super().__init__(
            ContinuousTerms(
                False, minmax, payoff, exercise, cap, paymentDate, start=lookbackPeriodStart
            )
        )


@final
class DiscreteFloatingLookbackOption(_Lookback):
    """Pays (M - aS)+ (put) or (aS - m)+ (call), with the extremum taken over `fixingDates`."""

    def __init__(
        self,
        minmax: Any,
        fixingDates: Iterable[Any],
        payoff: Any,
        exercise: Any,
        multiplier: float = 1.0,
        *,
        index: Any = None,
        cap: float | None = None,
        paymentDate: Any = None,
    ) -> None:
        shared = minmax, payoff, exercise, cap, paymentDate
        super().__init__(
            DiscreteTerms(True, *shared, dates=fixingDates, index=index, multiplier=multiplier)
        )


@final
class DiscreteFixedLookbackOption(_Lookback):
    """Pays (M - K)+ (call) or (K - m)+ (put), with the extremum taken over `fixingDates`."""

    def __init__(
        self,
        minmax: Any,
        fixingDates: Iterable[Any],
        payoff: Any,
        exercise: Any,
        *,
        index: Any = None,
        cap: float | None = None,
        paymentDate: Any = None,
    ) -> None:
        super().__init__(
            DiscreteTerms(
                False, minmax, payoff, exercise, cap, paymentDate, dates=fixingDates, index=index
            )
        )
