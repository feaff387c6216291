"""Options on a discrete arithmetic average."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, final

import QuantLib as ql

from .. import checks
from ..book.row import Row
from ..contracts import Asian
from ..errors import InputError, UnsupportedError
from .instrument import LookbackInstrument
from .market import Timeline
from .terms import Fixings, Terms, payoff_terms

_WITH_TOTAL = ("runningAccumulator", "pastFixings", "fixingDates", "payoff", "exercise")
_WITH_VALUES = ("fixingDates", "payoff", "exercise", "allPastFixings")


@final
class AsianTerms(Terms):
    """The past comes from a running total, from a list of values, or from an index."""

    def __init__(
        self,
        *,
        fixingDates: Iterable[Any],
        payoff: Any,
        exercise: Any,
        multiplier: float,
        index: Any,
        runningAccumulator: float = 0.0,
        pastFixings: int | None = None,
        allPastFixings: Iterable[float] = (),
    ) -> None:
        super().__init__(exercise)
        floating = isinstance(payoff, ql.FloatingTypePayoff)
        self.payoff, self.fixings = payoff, Fixings(self, fixingDates, index)
        self.fields = payoff_terms(payoff, floating) | {"multiplier": multiplier}
        self.fields["kind"] = "average_strike" if floating else "asian"
        self._total = checks.non_negative("runningAccumulator", runningAccumulator)
        self._count = None if pastFixings is None else checks.whole("pastFixings", pastFixings)
        self._values = [checks.positive("allPastFixings", value) for value in allPastFixings]
        if len(self._values) > len(self.fixings.days):
            raise InputError(
                f"allPastFixings has {len(self._values)} values for {len(self.fixings.days)} dates"
            )
        self.fixings.given = dict(zip(self.fixings.days, self._values))
        self._built = ql.Settings.instance().evaluationDate.serialNumber()
        self._in_total: list[int] | None = None
        Asian(
            expiry=1.0,
            fixings=(1.0,),
            past_sum=self._total,
            past_count=self._count or 0,
            **self.fields,
        )

    def freeze(self, timeline: Timeline) -> Asian:
        past, times = self.fixings.split(timeline)
        if self._in_total is None:
            # The total covers listed dates that were past when it was given. Those that pass later
            # need values of their own. The evaluation date may have been set only afterwards.
            given = min(self._built, timeline.today)
            self._in_total = [day for day in past if day < given][: self._count or 0]
        if self._in_total and self._in_total[-1] not in past:
            raise InputError("runningAccumulator includes fixings after the evaluation date")
        past = {day: past[day] for day in list(past)[len(self._in_total) :]}
        values = self.fixings.values(past, "give its value, or an index")
        return Asian(
            expiry=timeline.time(self.expiry),
            fixings=times,
            past_sum=self._total + sum(values),
            past_count=(self._count or 0) + len(values),
            exercise=self.early_exercise(timeline),
            **self.fields,
        )

    def native(self) -> Any:
        if self.fields["strike"] is None or self.fixings.index is not None:
            return None
        rest = ([ql.Date(day) for day in self.fixings.days], self.payoff, self.exercise)
        arguments = (
            (*rest, self._values) if self._count is None else (self._total, self._count, *rest)
        )
        return ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, *arguments)


@final
class DiscreteAveragingAsianOption(LookbackInstrument):
    """Takes either of QuantLib's signatures, for an arithmetic average:

        (averageType, runningAccumulator, pastFixings, fixingDates, payoff, exercise)
        (averageType, fixingDates, payoff, exercise, allPastFixings=())

    A `ql.FloatingTypePayoff` makes it average-strike, against `multiplier` times the final spot.
    """

    kinds = ("asian", "average_strike")
    terms: AsianTerms

    def __init__(
        self,
        averageType: Any,
        *arguments: Any,
        multiplier: float = 1.0,
        index: Any = None,
        **named: Any,
    ) -> None:
        if averageType != ql.Average.Arithmetic:
            raise UnsupportedError(
                f"averageType is {averageType!r}; only ql.Average.Arithmetic is priced"
            )
        with_total = isinstance(arguments[0], int | float) if arguments else "pastFixings" in named
        names = _WITH_TOTAL if with_total else _WITH_VALUES
        given = dict(zip(names, arguments)) | named
        required = set(names) - {"allPastFixings"}
        if len(given) != len(arguments) + len(named) or not required <= given.keys() <= set(names):
            raise InputError(f"after averageType come {', '.join(names)}")
        super().__init__(AsianTerms(**given, multiplier=multiplier, index=index))

    def payoff(self) -> Any:
        return self.terms.payoff

    @classmethod
    def from_row(cls, row: Row) -> Asian:
        fields, count = row.option_fields(), checks.whole("past_count", row.number("past_count", 0))
        if len(row.past_fixings) > count:
            raise InputError(
                f"the past fixing of {row.past_fixings[count]} is missing: count it in "
                f"past_sum and past_count"
            )
        return Asian(**fields, past_sum=row.number("past_sum", 0.0), past_count=count)
