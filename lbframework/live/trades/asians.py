"""The terms of an option on a discrete average."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from statistics import fmean
from typing import Any, final

import QuantLib as ql

from ... import checks
from ...contracts import Asian
from ...contracts.settlement import payout_of
from ...errors import InputError
from ..instruments.terms import Terms, has_settlement
from ..markets.dates import AsOf, serial
from .means import Total, mean_as_of


@final
class AsianTerms(Terms):
    """The past comes from a running total, from a list of values, or from an index."""

    payoff: Any = None
    remarks: tuple[str, ...] = ()
    """What `attach` had to assume."""
    literal: AsianTerms | None = None
    """The terms of the native option that these were read from, word for word."""

    def __init__(
        self,
        fields: dict[str, Any],
        exercise: Any,
        dates: Iterable[Any],
        weights: Iterable[float] | None,
        index: Any,
    ) -> None:
        super().__init__(exercise)
        dates = list(dates) if isinstance(dates, Iterator) else dates
        self.fields, self.fixings = fields, self.fixing_dates(dates, index, repeats=True)
        self.start = min(self.fixings.days, default=None)
        self._geometric, self._weighted = fields["geometric"], weights is not None
        self.weights = self.fixings.counts if weights is None else _weights_by_day(dates, weights)
        self.stated: Total | None = Total()
        """None until it is known which of the listed dates QuantLib's total covers."""
        self._total, self._built = float(self._geometric), 0
        self._count: int | None = None
        self._values: list[float] = []

    def with_quantlibs_past(
        self,
        runningAccumulator: float | None = None,
        pastFixings: int | None = None,
        allPastFixings: Iterable[float] = (),
    ) -> None:
        if runningAccumulator is not None:
            self._total = checks.non_negative("runningAccumulator", runningAccumulator)
        if self._geometric and pastFixings:
            checks.positive("runningAccumulator", self._total)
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
        self.stated = None if self._count else Total()

    def notes(self, today: int) -> tuple[str, ...]:
        if self._total not in (0, self._geometric) and not self._count:
            return (
                *self.remarks,
                "pastFixings is 0, so runningAccumulator is unused, as in QuantLib",
            )
        return self.remarks

    def freeze(self, timeline: AsOf) -> Asian:
        if self.stated is None:
            # The total covers listed dates that were past when it was given. Those that pass later
            # need values of their own. The evaluation date may have been set only afterwards.
            given = min(self._built, timeline.today)
            covers = [day for day in self.fixings.listed if day < given][: self._count]
            total = math.log(self._total) if self._geometric else self._total
            self.stated = Total(total, self._count or 0, covers)
        remedy = "count it in runningAccumulator, or give an index"
        mean = mean_as_of(
            timeline, self.fixings, self.weights, self.stated, remedy, self._geometric
        )
        count = mean.past_count if self._weighted else round(mean.past_count)
        contract = Asian(
            expiry=timeline.time(self.expiry),
            fixings=mean.times,
            weights=tuple(map(float, mean.weights))
            if self._weighted or max(mean.weights, default=1) > 1
            else None,
            **self.settlement(timeline),
            past_sum=mean.past_sum or float(count),
            past_count=count,
            exercise=self.early_exercise(timeline),
            **self.fields,
        )
        return contract if mean.past_sum or not count else _with_past_of_zero(contract)

    def native(self) -> Any:
        unusual = self.fixings.index is not None or self._weighted or has_settlement(self)
        floating = self.fields["strike"] is None
        if unusual or (floating and not (self._geometric and self.fields["multiplier"] == 1)):
            return None
        payoff = ql.PlainVanillaPayoff(self.payoff.optionType(), 1.0) if floating else self.payoff
        rest = ([ql.Date(day) for day in self.fixings.listed], payoff, self.exercise)
        arguments = (
            (*rest, self._values) if self._count is None else (self._total, self._count, *rest)
        )
        return ql.DiscreteAveragingAsianOption(int(self._geometric), *arguments)


def _weights_by_day(dates: Iterable[Any], weights: Iterable[float]) -> Mapping[int, float]:
    days = [serial("fixing date", date) for date in dates]
    given = checks.numbers("weights", weights)
    if len(given) != len(days):
        raise InputError(f"there are {len(given)} weights for {len(days)} fixingDates")
    totals = dict.fromkeys(days, 0.0)
    for day, weight in zip(days, given):
        totals[day] += checks.positive("weights", weight)
    return totals


def _with_past_of_zero(contract: Asian) -> Asian:
    """Past fixings that sum to 0 only dilute the average: a smaller option on those to come."""
    if contract.exercise or not contract.fixings:
        raise InputError(f"runningAccumulator is 0, but pastFixings is {contract.past_count}")
    share = 1 - contract.past_count / contract.count
    scaled: dict[str, Any] = {"multiplier": contract.multiplier / share}
    if contract.strike is not None:
        scaled = {"strike": contract.strike / share}
    scaled |= payout_of(contract, share)
    return replace(contract, past_sum=0.0, past_count=0, notional=share, **scaled)
