"""Options on a discrete average."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from numbers import Real
from statistics import fmean
from typing import Any, final

import numpy as np
import QuantLib as ql

from ... import checks
from ...contracts import Asian, ContinuousAsian
from ...contracts.averages import mean_of
from ...errors import InputError
from ..markets.dates import Timeline, serial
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
        averageType: Any,
        fixingDates: Iterable[Any],
        payoff: Any,
        exercise: Any,
        multiplier: float,
        index: Any,
        weights: Iterable[float] | None,
        cap: float | None,
        paymentDate: Any,
        runningAccumulator: float | None = None,
        pastFixings: int | None = None,
        allPastFixings: Iterable[float] = (),
    ) -> None:
        super().__init__(exercise)
        self.settle(cap, paymentDate)
        dates = list(fixingDates) if isinstance(fixingDates, Iterator) else fixingDates
        self.payoff, self.fixings = payoff, self.fixing_dates(dates, index, repeats=True)
        self.fields = average_fields(averageType, payoff, multiplier)
        self._geometric = self.fields["geometric"]
        self._weighted = weights is not None
        self._weights = (
            _weights_by_day(dates, weights) if weights is not None else self.fixings.counts
        )
        self._total = float(self._geometric)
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
        self._in_total: list[int] | None = None
        Asian(expiry=1.0, fixings=(1.0,), **self.fields)

    def notes(self, today: int) -> tuple[str, ...]:
        if self._total not in (0, self._geometric) and not self._count:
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
        shares = [self._weights[day] * left[day] / counts[day] for day in left]
        total, count = self._past(values, shares)
        by_time: dict[float, float] = dict.fromkeys(ahead, 0.0)
        for day in self.fixings.days[len(past) :]:
            by_time[timeline.time(day)] += self._weights[day]
        weights = tuple(map(float, by_time.values()))
        contract = Asian(
            expiry=timeline.time(self.expiry),
            fixings=tuple(ahead),
            weights=weights if self._weighted or max(weights, default=1) > 1 else None,
            **self.settlement(timeline),
            past_sum=total or float(count),
            past_count=count,
            exercise=self.early_exercise(timeline),
            **self.fields,
        )
        return contract if total or not count else _with_past_of_zero(contract)

    def _past(self, values: list[float], shares: list[float]) -> tuple[float, float]:
        """The frozen `past_sum` and `past_count`. Each of the `pastFixings` has a weight of 1."""
        count = (self._count or 0) + sum(shares)
        scale = math.log if self._geometric else float
        total = sum(share * scale(value) for share, value in zip(shares, values))
        total += scale(self._total) if self._count else 0.0
        if self._geometric:
            total = count * math.exp(total / count) if count else 0.0
        return total, count if self._weighted else round(count)

    def native(self) -> Any:
        unusual = self.fixings.index is not None or self._weighted or self.cap or self.payment
        floating = self.fields["strike"] is None
        if unusual or (floating and not (self._geometric and self.fields["multiplier"] == 1)):
            return None
        payoff = ql.PlainVanillaPayoff(self.payoff.optionType(), 1.0) if floating else self.payoff
        rest = ([ql.Date(day) for day in self.fixings.listed], payoff, self.exercise)
        arguments = (
            (*rest, self._values) if self._count is None else (self._total, self._count, *rest)
        )
        return ql.DiscreteAveragingAsianOption(int(self._geometric), *arguments)


def average_fields(averageType: Any, payoff: Any, multiplier: float) -> dict[str, Any]:
    """What discrete and continuous averages share. A floating payoff makes it average-strike."""
    if averageType not in (ql.Average.Arithmetic, ql.Average.Geometric):
        raise InputError(f"averageType must be one of ql.Average's, not {averageType!r}")
    floating = isinstance(payoff, ql.FloatingTypePayoff)
    return payoff_terms(payoff, floating) | {
        "kind": "average_strike" if floating else "asian",
        "multiplier": multiplier,
        "geometric": averageType == ql.Average.Geometric,
    }


def _weights_by_day(dates: Iterable[Any], weights: Iterable[float]) -> Mapping[int, float]:
    days, given = (
        [serial("fixing date", date) for date in dates],
        checks.numbers("weights", weights),
    )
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
    scaled["cap"] = contract.cap and contract.cap / share
    return replace(contract, past_sum=0.0, past_count=0, notional=share, **scaled)


@final
class DiscreteAveragingAsianOption(LookbackInstrument):
    """Takes either of QuantLib's signatures:

        (averageType, runningAccumulator, pastFixings, fixingDates, payoff, exercise)
        (averageType, fixingDates, payoff, exercise, allPastFixings=())

    A `ql.FloatingTypePayoff` makes it average-strike, against `multiplier` times the final spot.
    The dates may come in any order, and one that is repeated counts as often. `weights` has an
    entry for each date; each of the `pastFixings` then has a weight of 1.
    """

    kinds = ("asian", "average_strike")
    columns = ("average", "past_product", "fixing_weights", "past_average", "past_time")
    terms: AsianTerms

    def __init__(
        self,
        averageType: Any,
        *arguments: Any,
        multiplier: float = 1.0,
        index: Any = None,
        weights: Iterable[float] | None = None,
        cap: float | None = None,
        paymentDate: Any = None,
        **named: Any,
    ) -> None:
        with_total = isinstance(arguments[0], Real) if arguments else "pastFixings" in named
        names = _WITH_TOTAL if with_total else _WITH_VALUES
        given = dict(zip(names, arguments)) | named
        required = set(names) - {"allPastFixings"}
        if len(given) != len(arguments) + len(named) or not required <= given.keys() <= set(names):
            raise InputError(f"after averageType come {', '.join(names)}")
        given |= {"weights": weights, "cap": cap, "paymentDate": paymentDate, "index": index}
        super().__init__(AsianTerms(**given, averageType=averageType, multiplier=multiplier))

    def payoff(self) -> Any:
        """The QuantLib payoff that it was given."""
        return self.terms.payoff

    @classmethod
    def from_row(cls, row: Row) -> Asian | ContinuousAsian:
        row = row.ours
        fields = row.option_fields() | row.further_terms(row.expiry())
        style = checks.one_of(
            "average", row.word("average", "arithmetic"), ("arithmetic", "geometric")
        )
        fields["geometric"] = style == "geometric"
        if row.monitoring(fields["fixings"]) == "continuous":
            return _continuous_row(row, fields)
        weights, past = None, len(row.past_fixings)
        if "fixing_weights" in row:
            weights = row.numbers("fixing_weights")
            has_all = len(weights) == past + (
                0 if fields["fixings"] is None else len(fields["fixings"])
            )
            fields["weights"], weights = (
                (weights[past:], weights[:past]) if has_all else (weights, None)
            )
        total, count = _stated_past(row, fields)
        if past and not count and row.history:
            if "weights" in fields and weights is None:
                raise InputError("fixing_weights needs an entry for each past fixing too")
            shares = np.array(weights or np.ones(past))
            prices = np.array(row.past_prices("fixing_times", "past_sum"))
            count = float(shares.sum())
            total = count * float(mean_of(prices, shares, fields["geometric"]))
        elif past > count and not (count and "weights" in fields):
            raise InputError(
                f"the past fixing of {row.past_fixings[int(count)]} is missing: count it in "
                f"{'past_product' if fields['geometric'] else 'past_sum'} and past_count"
            )
        return Asian(**fields, past_sum=total, past_count=count)


def _stated_past(row: Row, fields: dict[str, Any]) -> tuple[float, float]:
    """The frozen `past_sum` and `past_count`, from the row's own cells."""
    count = row.number("past_count", 0)
    count = count if "weights" in fields else checks.whole("past_count", count)
    if not fields["geometric"]:
        total = row.number("past_sum", 0.0)
        if total and not count:
            raise InputError(f"past_sum is {total:g}, but past_count is missing")
        return total, count
    if count > 0:
        return count * checks.positive("past_product", row.number("past_product")) ** (
            1 / count
        ), count
    if row.number("past_product", 1.0) not in (0, 1):
        raise InputError("past_product needs past_count")
    return 0.0, count


def _continuous_row(row: Row, fields: dict[str, Any]) -> ContinuousAsian:
    start = row.time("window_start", 0.0, past=True)
    past_time = row.number("past_time", max(-start, 0.0))
    mean = row.number("past_average", 0.0) or None
    if past_time and mean is None:
        closes = np.array(row.closes_since("window_start", "expiry", "past_average"))
        mean = (
            float(mean_of(closes, np.ones(len(closes)), fields["geometric"]))
            if closes.size
            else None
        )
    return ContinuousAsian(
        **fields,
        window_start=max(start, 0.0),
        past_time=past_time,
        past_average=mean,
        undated="window_start" not in row and not past_time,
    )
