"""Lookback-in and averaging-in notes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, final

import QuantLib as ql

from ... import checks
from ...contracts import Average, Extremum, Fixings, TwoWindow
from ...contracts.two_windows import STATISTIC_NAMES, window_statistic
from ...errors import InputError, UnsupportedError
from ..markets.dates import Timeline
from .base import LookbackInstrument
from .row import Row
from .terms import FixingDates, Terms


@final
class _TwoWindowTerms(Terms):
    def __init__(
        self, windows: dict[str, tuple[Any, str]], exercise: Any, index: Any, **fields: Any
    ) -> None:
        super().__init__(exercise)
        if exercise.type() != ql.Exercise.European:
            raise UnsupportedError("a TwoWindowOption cannot be exercised early")
        self._fields, self._windows = fields, {}
        for name, (dates, statistic) in windows.items():
            fixings = FixingDates(self, dates, index, f"{name}Dates")
            if not fixings.days:
                raise InputError(f"{name}Dates is empty")
            self._windows[name] = (
                fixings,
                checks.one_of(f"{name}Statistic", statistic, STATISTIC_NAMES),
            )
        checks.positive("multiplier", fields["multiplier"])
        checks.one_of("relative", fields["relative"], (True, False))

    def freeze(self, timeline: Timeline) -> TwoWindow:
        windows: dict[str, Any] = {}
        for name, (fixings, statistic) in self._windows.items():
            past, ahead = fixings.split(timeline)
            values = fixings.values(past, "give an index")
            seen = [value for day, value in zip(past, values) for _ in range(fixings.counts[day])]
            windows[f"{name}_window"] = window_statistic(
                statistic, tuple(ahead), seen, ahead.values()
            )
        return TwoWindow(
            expiry=timeline.time(self.expiry),
            **windows,
            **self.settlement(timeline),
            **self._fields,
        )


@final
class TwoWindowOption(LookbackInstrument):
    """With Y the `inStatistic` of the prices on `inDates`, and X the `outStatistic` of those on
    `outDates`, a call pays (X - `multiplier` Y)+, or if it is `relative` (X / Y - `multiplier`)+.

    A statistic is "min", "max" or "mean". The `index` holds the prices of the dates that are past.
    """

    kinds = ("two_window",)
    columns = ("in_times", "in_statistic", "out_times", "out_statistic", "relative")

    def __init__(
        self,
        inDates: Iterable[Any],
        inStatistic: str,
        outDates: Iterable[Any],
        outStatistic: str,
        optionType: Any,
        exercise: Any,
        multiplier: float = 1.0,
        relative: bool = False,
        *,
        index: Any = None,
        cap: float | None = None,
        paymentDate: Any = None,
    ) -> None:
        if optionType not in (ql.Option.Call, ql.Option.Put):
            raise InputError(f"optionType must be ql.Option.Call or Put, not {optionType!r}")
        terms = _TwoWindowTerms(
            {"in": (inDates, inStatistic), "out": (outDates, outStatistic)},
            exercise,
            index,
            option_type="call" if optionType == ql.Option.Call else "put",
            multiplier=multiplier,
            relative=relative,
        )
        terms.settle(cap, paymentDate)
        super().__init__(terms)

    @classmethod
    def from_row(cls, row: Row) -> TwoWindow:
        row = row.ours
        expiry = row.expiry()
        checks.one_of("exercise", row.word("exercise", "european"), ("european",))
        return TwoWindow(
            expiry=expiry,
            option_type=row.word("type"),
            in_window=_window(row, "in", expiry),
            out_window=_window(row, "out", expiry),
            multiplier=row.number("multiplier", 1.0),
            relative=row.flag("relative"),
            **row.settlement(),
        )


def _window(row: Row, name: str, expiry: float) -> Extremum | Average:
    """The past comes from the market's fixings, or for the in-window from the row's own columns."""
    column = f"{name}_times"
    statistic = checks.one_of(f"{name}_statistic", row.word(f"{name}_statistic"), STATISTIC_NAMES)
    record = "past_sum" if statistic == "mean" else "extremum"
    stated = name == "in" and bool(row.number(record, 0.0))
    times = checks.schedule(
        column, row.times_ahead(column) if column in row or not stated else (), expiry
    )
    if not stated:
        return window_statistic(statistic, times, row.past_prices(column, record))
    if statistic != "mean":
        return window_statistic(statistic, times, [row.number(record)])
    count = checks.whole("past_count", row.number("past_count"), 1)
    return Average(monitoring=Fixings(times), past_sum=row.number(record), past_count=count)
