"""One row of a book, as an instrument's `from_row` gets it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, final

import numpy as np
import QuantLib as ql

from ...contracts import Barrier, Contract, Fixings
from ...errors import InputError
from ..markets.closes import Closes
from ..markets.dates import Timeline, iso
from ..trades.barriers import Watch
from . import stated
from .reading import Cells, RowTimeline
from .stated import Expired
from .terms import Exercise, Later, Terms

OWN = "own:"
"""Before the name of one of our later columns, the cell of a plugin that declares it too."""


class Row(Cells):
    """Typed access to the cells of a row that are not empty. It notes which ones were read."""

    def __init__(self, cells: Mapping[str, Any], history: Closes | None = None) -> None:
        super().__init__(cells, history)
        self.past_fixings: list[str] = []
        """Fixing dates before the valuation date, once `fixings` has run."""
        self._past: dict[str, list[int]] = {}

    @property
    def ours(self) -> Row:
        """The row as our own instruments read it, whatever columns a plugin has declared."""
        return self

    def times_ahead(self, column: str) -> tuple[float, ...]:
        """Those of `times` that are to come. Today's is past if the market has its fixing."""
        ruled = column == "fixing_times" and column not in self
        days = (ruled and self.ours.schedule("fixing")) or self.days(column)
        today = self.timeline.today
        fixed = column != "exercise_times" and self.history and self.history.get(today)
        gone = [day < today or (day == today and bool(fixed)) for day in days]
        self._past[column] = [day for day, is_past in zip(days, gone) if is_past]
        return tuple(self.timeline.time(day) for day, is_past in zip(days, gone) if not is_past)

    def past_prices(self, column: str, record: str) -> list[float]:
        """The market's prices on the dates that `times_ahead` left out. Without a market, any such
        date is an error that asks for the column `record`."""
        past = self._past.get(column, [])
        if self.history:
            return list(map(self.history.on, past))
        if past:
            raise InputError(
                f"{record} is missing, though the fixing of {iso(past[0])} lies in the past"
            )
        return []

    def closes_since(self, start: str, end: str, record: str) -> list[float]:
        """The market's closing prices in the past part of a window, on its calendar."""
        yesterday, first = self.timeline.today - 1, self.day(start, None)
        last = min(self.day(end, yesterday), yesterday)
        closes = self.history.on_each_day(first, last) if self.history and first else None
        if closes is None:
            raise InputError(f"{record} is missing, though the window lies in the past")
        self.remarks.append(f"the {record} of a continuous window is taken from closing prices")
        return list(closes.values())

    def expiry(self) -> float:
        """The years to the `expiry` column. Once its date has passed, the row is worth 0."""
        stated.check_alive(self.ours)
        if (years := self.time("expiry", past=True)) >= 0:
            return years
        expired = f"expired on {self.cell('expiry')}"
        if self.ours.time("payment_time") > 0:
            due = self.ours.cell("payment_time")
            raise InputError(f"{expired}, and a known sum is due on {due}: book it as cash")
        raise Expired(expired)

    def option_fields(self) -> dict[str, Any]:
        """The fields that lookbacks and Asians share."""
        expiry, terms = self.expiry(), _Shared(stated.exercise_of(self.ours))
        exercise = terms.early_exercise(self.timeline)
        fields = {"expiry": expiry, "fixings": self._fixing_times(), "exercise": exercise}
        return stated.payoff_fields(self.ours) | fields

    def further_terms(self, expiry: float) -> dict[str, Any]:
        """The fields that a lookback or an Asian may add to `option_fields`."""
        return {"barrier": self._barrier(expiry), **self.settlement()}

    def settlement(self) -> dict[str, Any]:
        """The `cap` and the `payment` of a call or a put."""
        given = stated.settlement_of(self.ours)
        paid = given["paymentDate"] and self.ours.time("payment_time")
        return {"cap": given["cap"], "payment": paid or None}

    def monitoring(self, fixings: Any) -> str | None:
        """The `monitoring` column, which must agree with whether there are `fixings`."""
        return stated.monitoring_of(self.ours, fixings)

    def fixings(self, expiry: float, record: str | None = None) -> Fixings | None:
        """Those to come, by count, by list or by rule; None if the row has none.

        Past fixings are an error, unless the row fills the column that holds their `record`.
        """
        times = self._fixing_times(expiry)
        if self.past_fixings and (record is None or record not in self):
            missing = f"{record} is missing, though " if record else ""
            raise InputError(f"{missing}the fixing of {self.past_fixings[0]} lies in the past")
        return None if times is None else Fixings(times)

    def _fixing_times(self, expiry: float | None = None) -> Any:
        row = self.ours
        if (days := stated.fixings_of(row, expiry)) is None:
            return None
        if row.number("fixing_count", 0) or not days:
            return np.array(days) if isinstance(days, Later) else (0.0,) * len(days)
        times = row.times_ahead("fixing_times")
        self.past_fixings[:] = map(iso, self._past["fixing_times"])
        return times

    def _barrier(self, expiry: float) -> Barrier | None:
        if (barrier := stated.barrier_of(self.ours)) is None:
            return None
        terms = _Shared(Exercise(ql.Exercise.European, [self.timeline.undated(expiry)]))
        terms.read_from(self.history)
        starts = [*self._past.get("fixing_times", ()), self._opening()]
        return Watch(terms, *barrier).as_of(self.timeline, min(filter(None, starts), default=None))

    def _opening(self) -> Any:
        """The window's start, if the plugin has read it."""
        return None if "window_start" in self.unread else self.day("window_start", None)


@final
class _Shared(Terms):
    """The exercise and the past of a contract that a plugin freezes itself."""

    def freeze(self, timeline: Timeline) -> Contract:
        raise NotImplementedError


@final
class PluginsRow(Row):
    """A row as a plugin reads it: the columns that it has `declared` are its own."""

    def __init__(self, row: Row, declared: Collection[str]) -> None:
        vars(self).update(vars(row))
        self._ours, self._declared = row, declared

    @property
    def ours(self) -> Row:
        return self._ours

    @property
    def timeline(self) -> RowTimeline:
        return self._ours.timeline

    def _as_day(self, column: str, cell: Any) -> Any:
        return self._ours._as_day(column, cell)

    def _key(self, column: str) -> str:
        return OWN + column if column in self._declared else column

    def __contains__(self, column: str) -> bool:
        return self._key(column) in self._ours

    def cell(self, column: str) -> Any:
        if column not in self:
            raise InputError(f"{column} is missing")
        return self._ours.cell(self._key(column))
