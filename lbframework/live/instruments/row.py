"""One row of a book, read cell by cell."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, final

import numpy as np
import QuantLib as ql

from ... import checks
from ...contracts import Barrier, EarlyExercise, Fixings
from ...errors import InputError
from ..markets.dates import Clock, iso
from .cells import TENOR, as_date, as_number, day_counter, leaves, normal_word
from .schedules import by_rule

SCHEDULES = tuple(
    f"{name}_times" for name in ("fixing", "exercise", "barrier", "dividend", "in", "out")
)
TIMES = (
    "expiry",
    "window_start",
    "window_end",
    "exercise_from",
    "barrier_end",
    "payment_time",
    "fixing_start",
    "fixing_end",
    *SCHEDULES,
)

OWN = "own:"
"""Before the name of one of our later columns, the cell of a plugin that declares it too."""
FLAGS = dict.fromkeys(("true", "yes", "y", "1", "1.0"), True)
FLAGS |= dict.fromkeys(("false", "no", "n", "0", "0.0"), False)
# Other words for our own, where they can mean only one thing.
_SPELLINGS = {
    "type": {"c": "call", "p": "put"},
    "kind": {"floating_strike": "floating", "fixed_strike": "fixed", "average_price": "asian"},
    "barrier_type": {f"{a}_and_{b}": f"{a}_{b}" for a in ("up", "down") for b in ("in", "out")},
}
_TENORS_A_YEAR = {"d": 365.0, "w": 365 / 7, "m": 12.0, "y": 1.0}
_REQUIRED: Any = object()


@final
class Expired(InputError):
    """A row's expiry date has passed. A book values it at 0."""


@final
@dataclass(frozen=True)
class History:
    """What a market knows of an underlying's past: its `closes` by serial number of the day."""

    underlying: str
    closes: Mapping[int, float]
    calendar: str | None

    def on(self, day: int) -> float:
        if day not in self.closes:
            raise InputError(f"the fixing of {self.underlying} on {iso(day)} is missing")
        return self.closes[day]


class Row:
    """Typed access to the cells of a row that are not empty. It notes which ones were read."""

    def __init__(self, cells: Mapping[str, Any], history: History | None = None) -> None:
        self._cells, self.history = cells, history
        self.unread = set(cells) - {"id", "valuation_date", "day_count"}
        self.past_fixings: list[str] = []
        """Fixing dates before the valuation date, once `fixings` has run."""
        self.remarks: list[str] = []
        """What had to be assumed, for the book's notice."""
        self._past: dict[str, list[Any]] = {}

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    @property
    def ours(self) -> Row:
        """The row as our own instruments read it, whatever columns a plugin has declared."""
        return self

    def cell(self, column: str) -> Any:
        """The cell as it stands; an error if it is empty."""
        if column not in self._cells:
            raise InputError(f"{column} is missing")
        self.unread.discard(column)
        cell = self._cells[column]
        if isinstance(cell, InputError):  # a file reader could not tell what was meant
            raise cell
        return cell

    def word(self, column: str, default: Any = _REQUIRED) -> Any:
        """The cell in lower case, with underscores for spaces."""
        if column not in self and default is not _REQUIRED:
            return default
        word = normal_word(self.cell(column))
        return _SPELLINGS[column].get(word, word) if column in _SPELLINGS else word

    def number(self, column: str, default: Any = _REQUIRED) -> Any:
        """The cell as a finite float."""
        if column not in self and default is not _REQUIRED:
            return default
        return as_number(column, self.cell(column))

    def numbers(self, column: str) -> tuple[float, ...]:
        """A cell that holds a list of numbers."""
        return tuple(as_number(column, item) for item in self._items(column))

    def flag(self, column: str) -> bool:
        """A cell that says yes or no; no if it is empty."""
        return FLAGS[checks.one_of(column, self.word(column, "false"), FLAGS)]

    # Times.

    def time(self, column: str, default: Any = _REQUIRED, past: bool = False) -> Any:
        """Years from today, from a number, a tenor or a date; negative only if `past` allows it."""
        if column not in self and default is not _REQUIRED:
            return default
        years = self._years(column, self.cell(column))
        if years < 0 and not past:
            raise InputError(f"{column} is {self.cell(column)}, which is in the past")
        return years

    def times(self, column: str) -> list[float]:
        """A cell that holds a list of numbers or dates, as years from today."""
        return [self._years(column, item) for item in self._items(column)]

    def times_ahead(self, column: str) -> tuple[float, ...]:
        """Those of `times` that are to come. Today's is past if the market has its fixing."""
        if column == "fixing_times" and column not in self:
            items: list[Any] = list(map(ql.Date, self._by_rule()))
        else:
            items = self._items(column)
        times = [self._years(column, item) for item in items]
        fixed = column != "exercise_times" and self.history and self.today in self.history.closes
        gone = [time < 0 or (time == 0 and bool(fixed)) for time in times]
        self._past[column] = [item for item, is_past in zip(items, gone) if is_past]
        return tuple(time for time, is_past in zip(times, gone) if not is_past)

    def past_prices(self, column: str, record: str) -> list[float]:
        """The market's prices on the dates that `times_ahead` left out. Without a market, any such
        date is an error that asks for the column `record`."""
        prices = []
        for item in self._past.get(column, ()):
            if self.history is None or (date := self._date(column, item)) is None:
                raise InputError(
                    f"{record} is missing, though the fixing of {_as_text(item)} lies in the past"
                )
            prices.append(self.history.on(date.serialNumber()))
        return prices

    def closes_since(self, start: str, end: str, record: str) -> list[float]:
        """The market's closing prices in the past part of a window, on its calendar."""
        first = self._date(start, self._cells.get(start))
        if self.history is None or self.history.calendar is None or first is None:
            raise InputError(f"{record} is missing, though the window lies in the past")
        closed = self._date(end, self._cells.get(end))
        last = min(closed.serialNumber() if closed else self.today, self.today - 1)
        days = by_rule(first.serialNumber(), last, "daily", self.history.calendar)
        self.remarks.append(f"the {record} of a continuous window is taken from closing prices")
        return [self.history.on(day) for day in days if day <= last]

    def expiry(self) -> float:
        """The years to the `expiry` column. Once its date has passed, the row is worth 0."""
        years = self.time("expiry", past=True)
        if years < 0 and self._date("expiry", self.cell("expiry")):
            if self.ours.time("payment_time", -1.0, past=True) > 0:
                raise InputError(
                    f"expired on {self.cell('expiry')}, and a known sum is due on "
                    f"{self.cell('payment_time')}: book it as cash"
                )
            raise Expired(f"expired on {self.cell('expiry')}")
        return years if years >= 0 else self.time("expiry")

    @cached_property
    def today(self) -> int:
        """The serial number of the valuation date."""
        today = self._date("valuation_date", self.cell("valuation_date"))
        if today is None:
            raise InputError(f"valuation_date must be a date, not {self.cell('valuation_date')!r}")
        return int(today.serialNumber())

    # The terms that contracts share.

    def option_fields(self) -> dict[str, Any]:
        """The fields that lookbacks and Asians share."""
        expiry = self.expiry()
        kind, strike = self.word("kind"), self.number("strike", None)
        return {
            "kind": kind,
            "option_type": self.word("type"),
            "expiry": expiry,
            "strike": (strike or None) if kind in ("floating", "average_strike") else strike,
            "multiplier": self.number("multiplier", 1.0),
            "fixings": self.ours._fixing_times(expiry),
            "exercise": self.ours._exercise(),
        }

    def further_terms(self, expiry: float) -> dict[str, Any]:
        """The fields that a lookback or an Asian may add to `option_fields`."""
        return {"barrier": self.ours._barrier(expiry), **self.settlement()}

    def settlement(self) -> dict[str, Any]:
        """The `cap` and the `payment` of a call or a put."""
        cap, payment = self.ours.number("cap", 0.0), self.ours.time("payment_time", 0.0)
        return {"cap": cap or None, "payment": payment or None}

    def monitoring(self, fixings: Any) -> str | None:
        """The `monitoring` column, which must agree with whether there are `fixings`."""
        stated = self.ours.word("monitoring", None)
        if stated is not None:
            checks.one_of("monitoring", stated, ("continuous", "discrete"))
            if (stated == "continuous") != (fixings is None):
                have = "no fixings" if fixings is None else "fixings"
                raise InputError(f"monitoring is {stated}, but the row has {have}")
        return stated

    def fixings(self, expiry: float, record: str | None = None) -> Fixings | None:
        """Those to come, by count, by list or by rule; None if the row has none.

        Past fixings are an error, unless the row fills the column that holds their `record`.
        """
        times = self.ours._fixing_times(expiry)
        if self.past_fixings and (record is None or record not in self):
            missing = f"{record} is missing, though " if record else ""
            raise InputError(f"{missing}the fixing of {self.past_fixings[0]} lies in the past")
        return None if times is None else Fixings(times)

    def _exercise(self) -> EarlyExercise | None:
        styles = "european", "american", "bermudan"
        style = checks.one_of("exercise", self.word("exercise", "european"), styles)
        if style == "bermudan":
            return EarlyExercise(times=self.times_ahead("exercise_times"))
        if style == "american":
            return EarlyExercise(start=max(self.time("exercise_from", 0.0, past=True), 0.0))
        return None

    def _barrier(self, expiry: float) -> Barrier | None:
        if not ("barrier_type" in self or self.number("barrier", 0.0)):
            return None
        if "barrier_times" in self and "barrier_end" in self:
            raise InputError("give barrier_times or barrier_end, not both")
        barrier = Barrier(
            barrier_type=self.word("barrier_type"),
            level=self.number("barrier"),
            end=self.time("barrier_end", expiry),
            times=self.times_ahead("barrier_times") if "barrier_times" in self else None,
            rebate=self.number("rebate", 0.0),
        )
        if self._past.get("barrier_times") and self.history is None:
            self.remarks.append("a barrier is taken as not touched on its past dates")
        elif any(map(barrier.touched, self.past_prices("barrier_times", "a market"))):
            return barrier.once_touched
        return barrier

    def _fixing_times(self, expiry: float) -> Any:
        if "fixing_count" in self:
            if "fixing_times" in self:
                raise InputError("give fixing_count or fixing_times, not both")
            count = checks.whole("fixing_count", self.number("fixing_count"), 0, checks.MAX_FIXINGS)
            return expiry * _fractions(count) if expiry and count else (0.0,)[:count]
        if "fixing_times" not in self and "fixing_frequency" not in self:
            return None
        times = self.times_ahead("fixing_times")
        self.past_fixings[:] = [_as_text(item) for item in self._past["fixing_times"]]
        return times

    def _by_rule(self) -> tuple[int, ...]:
        calendar = (
            self.cell("calendar")
            if "calendar" in self or not self.history
            else self.history.calendar
        )
        if calendar is None:
            raise InputError("calendar is missing, in the row and in the market's spots")
        days = []
        for column in (
            "fixing_start",
            "fixing_end" if "fixing_end" in self else "expiry",
            "expiry",
        ):
            if (date := self._date(column, self.cell(column))) is None:
                raise InputError(f"{column} must be a date, for a schedule by rule")
            days.append(date.serialNumber())
        schedule = by_rule(days[0], days[1], self.word("fixing_frequency"), str(calendar))
        if schedule[-1] > days[2]:
            raise InputError(
                f"the last fixing rolls to {iso(schedule[-1])}, after expiry on {iso(days[2])}"
            )
        return schedule

    def _items(self, column: str) -> list[Any]:
        items = leaves(column, self.cell(column))
        checks.whole(f"the length of {column}", len(items), high=checks.MAX_FIXINGS)
        return items

    def _years(self, column: str, cell: Any) -> float:
        if date := self._date(column, cell):
            return self._clock.years(date.serialNumber())
        if isinstance(cell, str) and (tenor := TENOR.fullmatch(cell.strip())):
            return int(tenor[1]) / _TENORS_A_YEAR[tenor[2].lower()]
        return as_number(column, cell)

    @cached_property
    def _clock(self) -> Clock:
        name = self.cell("day_count") if "day_count" in self else "Actual/365 Fixed"
        return Clock(self.today, self.ours._days(), day_counter(name))

    def _days(self) -> Iterator[int]:
        """The serial number of every date in the row's columns of times."""
        for column in TIMES:
            for item in leaves(column, self._cells.get(column)):
                if date := self._date(column, item):
                    yield date.serialNumber()
        if "fixing_frequency" in self and not ("fixing_times" in self or "fixing_count" in self):
            yield from self._by_rule()

    def _date(self, column: str, cell: Any) -> Any:
        """None if the cell is no date. A tenor is one if the row has a valuation date."""
        try:
            if type(cell) is float:
                return None
            dated = column != "valuation_date" and "valuation_date" in self
            if dated and isinstance(cell, str) and (tenor := TENOR.fullmatch(cell.strip())):
                return ql.Date(self.today) + ql.Period(tenor[1] + tenor[2].upper())
            return as_date(cell)
        except InputError:
            raise
        except (ValueError, RuntimeError) as cause:
            raise InputError(f"{column} is not a valid date: {cell} ({cause})") from None


@final
class PluginsRow(Row):
    """A row as a plugin reads it: the columns that it has `declared` are its own."""

    def __init__(self, row: Row, declared: Collection[str]) -> None:
        vars(self).update(vars(row))
        self._ours, self._declared = row, declared

    @property
    def ours(self) -> Row:
        return self._ours

    def _key(self, column: str) -> str:
        return OWN + column if column in self._declared else column

    def __contains__(self, column: str) -> bool:
        return self._key(column) in self._ours

    def cell(self, column: str) -> Any:
        if column not in self:
            raise InputError(f"{column} is missing")
        return self._ours.cell(self._key(column))


@lru_cache(maxsize=64)
def _fractions(count: int) -> Any:
    return np.arange(1, count + 1) / count


def _as_text(item: Any) -> str:
    return item.ISO() if isinstance(item, ql.Date) else str(item)
