"""Options on a discrete arithmetic average."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from numbers import Real
from operator import mul
from statistics import fmean
from typing import Any, final

import QuantLib as ql

from ... import checks
from ...contracts import Asian
from ...errors import InputError, UnsupportedError
from ..markets.dates import Timeline
from .base import LookbackInstrument
from .row import Row
from .terms import Terms, payoff_terms

_WITH_TOTAL = ("runningAccumulator", "pastFixings", "fixingDates", "payoff", "exercise")
_WITH_VALUES = ("fixingDates", "payoff", "exercise", "allPastFixings")


@final
class AsianTerms(Terms):
    """The past comes from a running total, from a list of values, or from an index."""

    remarks: tuple[str, ...] = ()
    """What `attach` had to assume."""
    literal: AsianTerms | None = None
    """The terms of the native option that these were read from, word for word."""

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
        self.payoff, self.fixings = payoff, self.fixing_dates(fixingDates, index, repeats=True)
        self.fields: dict[str, Any] = payoff_terms(payoff, floating) | {"multiplier": multiplier}
        self.fields["kind"] = "average_strike" if floating else "asian"
        self._total = checks.non_negative("runningAccumulator", runningAccumulator)
        self._count = None if pastFixings is None else checks.whole("pastFixings", pastFixings)
        self._values = [checks.positive("allPastFixings", value) for value in allPastFixings]
        listed = self.fixings.listed
        if len(self._values) > len(listed):
            raise InputError(
                f"allPastFixings has {len(self._values)} values for {len(listed)} fixingDates"
            )
        if not (listed or self._count):
            raise InputError("fixingDates is empty, and there are no pastFixings")
        for day, pairs in groupby(zip(listed, self._values), key=lambda pair: pair[0]):
            self.fixings.given[day] = fmean(value for _, value in pairs)
        self._built = ql.Settings.instance().evaluationDate.serialNumber()
        self._in_total: list[int] | None = None
        Asian(expiry=1.0, fixings=(1.0,), **self.fields)

    def notes(self, today: int) -> tuple[str, ...]:
        if self._total and not self._count:
            return (
                *self.remarks,
                "pastFixings is 0, so runningAccumulator is unused, as in QuantLib",
            )
        return self.remarks

    def freeze(self, timeline: Timeline) -> Asian:
        past, ahead = self.fixings.split(timeline)
        counts = self.fixings.counts
        if self._in_total is None:
            # The total covers listed dates that were past when it was given. Those that pass later
            # need values of their own. The evaluation date may have been set only afterwards.
            given = min(self._built, timeline.today)
            self._in_total = [day for day in self.fixings.listed if day < given][: self._count or 0]
        if self._in_total and self._in_total[-1] not in past:
            raise InputError("runningAccumulator includes fixings after the evaluation date")
        covered = Counter(self._in_total)
        left = {day: counts[day] - covered[day] for day in past if counts[day] > covered[day]}
        values = self.fixings.values(
            {day: past[day] for day in left}, "give its value, or an index"
        )
        total = (self._total if self._count else 0.0) + sum(map(mul, values, left.values()))
        count = (self._count or 0) + sum(left.values())
        weights = tuple(map(float, ahead.values()))
        contract = Asian(
            expiry=timeline.time(self.expiry),
            fixings=tuple(ahead),
            weights=weights if max(weights, default=1) > 1 else None,
            past_sum=total or float(count),
            past_count=count,
            exercise=self.early_exercise(timeline),
            **self.fields,
        )
        return contract if total or not count else _with_past_of_zero(contract)

    def native(self) -> Any:
        if self.fields["strike"] is None or self.fixings.index is not None:
            return None
        rest = ([ql.Date(day) for day in self.fixings.listed], self.payoff, self.exercise)
        arguments = (
            (*rest, self._values) if self._count is None else (self._total, self._count, *rest)
        )
        return ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, *arguments)


def _with_past_of_zero(contract: Asian) -> Asian:
    """Past fixings that sum to 0 only dilute the average: a smaller option on those to come."""
    if contract.exercise or not contract.fixings:
        raise InputError(f"runningAccumulator is 0, but pastFixings is {contract.past_count}")
    share = 1 - contract.past_count / contract.count
    scaled: dict[str, Any] = {"multiplier": contract.multiplier / share}
    if contract.strike is not None:
        scaled = {"strike": contract.strike / share}
    return replace(contract, past_sum=0.0, past_count=0, notional=share, **scaled)


@final
class DiscreteAveragingAsianOption(LookbackInstrument):
    """Takes either of QuantLib's signatures, for an arithmetic average:

        (averageType, runningAccumulator, pastFixings, fixingDates, payoff, exercise)
        (averageType, fixingDates, payoff, exercise, allPastFixings=())

    A `ql.FloatingTypePayoff` makes it average-strike, against `multiplier` times the final spot.
    The dates may come in any order, and one that is repeated counts as often.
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
        with_total = isinstance(arguments[0], Real) if arguments else "pastFixings" in named
        names = _WITH_TOTAL if with_total else _WITH_VALUES
        given = dict(zip(names, arguments)) | named
        required = set(names) - {"allPastFixings"}
        if len(given) != len(arguments) + len(named) or not required <= given.keys() <= set(names):
            raise InputError(f"after averageType come {', '.join(names)}")
        super().__init__(AsianTerms(**given, multiplier=multiplier, index=index))

    def payoff(self) -> Any:
        """The QuantLib payoff that it was given."""
        return self.terms.payoff

    @classmethod
    def from_row(cls, row: Row) -> Asian:
        fields, count = row.option_fields(), checks.whole("past_count", row.number("past_count", 0))
        if len(row.past_fixings) > count:
            raise InputError(
                f"the past fixing of {row.past_fixings[count]} is missing: count it in "
                f"past_sum and past_count"
            )
        fields |= row.further_terms(row.expiry())
        return Asian(**fields, past_sum=row.number("past_sum", 0.0), past_count=count)
