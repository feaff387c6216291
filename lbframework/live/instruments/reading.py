"""Reading the cells of a book's row: words, numbers, and days."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, final

import QuantLib as ql

from ... import checks
from ...errors import InputError
from ..markets.closes import Closes
from ..markets.dates import Clock, Day, Undated, iso
from .cells import FLAGS, TENOR, as_date, as_number, day_counter, leaves, usual_word
from .schedules import ROLLS, by_rule, rolled

RULED = ("fixing", "in", "out")
"""The schedules that a rule can give."""
SCHEDULES = tuple(f"{name}_times" for name in (*RULED, "exercise", "barrier", "dividend"))
TIMES = (
    "expiry",
    "exercise_from",
    "payment_time",
    *(f"{name}_{end}" for name in ("window", "barrier", *RULED) for end in ("start", "end")),
    *SCHEDULES,
)
_TENORS_A_YEAR = {"d": 365.0, "w": 365 / 7, "m": 12.0, "y": 1.0}
# A row with no dates stands on a day that is more than the longest time from day 0.
_NO_DATES = Clock(50_000, (), ql.Actual365Fixed())
# In a schedule of months, a last period of fewer days than this is more likely a slip than a stub.
_STUB, _MONTH = 7, 25
REQUIRED: Any = object()


def _is_a_tenor(cell: Any) -> bool:
    return isinstance(cell, str) and bool(TENOR.fullmatch(cell.strip()))


@final
class RowTimeline:
    """A row's days as years, by its `clock`."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self.today = clock, clock.origin
        self.notes: tuple[str, ...] = ()
        self.assumptions: tuple[str, ...] = ()

    def undated(self, years: float) -> Any:
        return Undated(self._clock.place_of(years), years)

    def years(self, day: int) -> float:
        """Negative for a day in the past."""
        return day.years if isinstance(day, Undated) else self._clock.years(day)

    def time(self, day: int) -> float:
        return max(self.years(day), 0.0)

    def years_since(self, day: int) -> float:
        return -day.years if isinstance(day, Undated) else self._clock.years_since(day)


class Cells:
    """Typed access to the cells of a row that are not empty. It notes which ones were read."""

    def __init__(self, cells: Mapping[str, Any], history: Closes | None = None) -> None:
        self._cells, self.history = cells, history
        self.market_calendar: str | None = None
        self.unread = set(cells) - {"id", "valuation_date", "day_count"}
        self.remarks: list[str] = []
        """What had to be assumed, for the book's notice."""
        self.notes: list[str] = []
        """What the row's message should say of the trade."""

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    def cell(self, column: str) -> Any:
        """The cell as it stands; an error if it is empty."""
        if column not in self._cells:
            raise InputError(f"{column} is missing")
        self.unread.discard(column)
        cell = self._cells[column]
        if isinstance(cell, InputError):  # a file reader could not tell what was meant
            raise cell
        return cell

    def word(self, column: str, default: Any = REQUIRED) -> Any:
        """The cell in lower case, with underscores for spaces."""
        if column not in self and default is not REQUIRED:
            return default
        return usual_word(column, self.cell(column))

    def number(self, column: str, default: Any = REQUIRED) -> Any:
        """The cell as a finite float."""
        if column not in self and default is not REQUIRED:
            return default
        return as_number(column, self.cell(column))

    def numbers(self, column: str) -> tuple[float, ...]:
        """A cell that holds a list of numbers."""
        return tuple(as_number(column, item) for item in self._items(column))

    def flag(self, column: str) -> bool:
        """A cell that says yes or no; no if it is empty."""
        return FLAGS[checks.one_of(column, self.word(column, "false"), FLAGS)]

    def time(self, column: str, default: Any = REQUIRED, past: bool = False) -> Any:
        """Years from today, from a number, a tenor or a date; negative only if `past` allows it."""
        if column not in self and default is not REQUIRED:
            return default
        years = self.timeline.years(self.day(column))
        if years < 0 and not past:
            raise InputError(f"{column} is {self.cell(column)}, which is in the past")
        return years

    def times(self, column: str) -> list[float]:
        """A cell that holds a list of numbers or dates, as years from today; negative if past."""
        return [self.timeline.years(day) for day in self.days(column)]

    @cached_property
    def today(self) -> int:
        """The serial number of the valuation date."""
        today = self._date("valuation_date", self.cell("valuation_date"))
        if today is None:
            raise InputError(f"valuation_date must be a date, not {self.cell('valuation_date')!r}")
        return today

    # Days, as terms take them.

    @cached_property
    def timeline(self) -> RowTimeline:
        if "valuation_date" in self._cells:
            with suppress(InputError):  # a date that needs the clock will raise this again
                return RowTimeline(self._clock)
        return RowTimeline(_NO_DATES)

    def day(self, column: str, default: Any = REQUIRED) -> Any:
        if column not in self and default is not REQUIRED:
            return default
        return self._as_day(column, self.cell(column))

    def days(self, column: str) -> list[Any]:
        return [self._as_day(column, item) for item in self._items(column)]

    def schedule(self, name: str) -> Sequence[Any] | None:
        """The days of one of the `RULED`, from its list or its rule; None if it has neither."""
        if f"{name}_times" in self:
            return self.days(f"{name}_times")
        if not self._has_rule(name):
            return None
        days, expiry = self._by_rule(name), self.day("expiry")
        if days[-1] > expiry:
            raise InputError(
                f"the last fixing rolls to {iso(days[-1])}, after expiry on {iso(expiry)}"
            )
        if len(days) > 2 and days[-1] - days[-2] < _STUB and days[1] - days[0] > _MONTH:
            self.notes.append(f"the last two fixings are {iso(days[-2])} and {iso(days[-1])}")
        return days

    def _has_rule(self, name: str) -> bool:
        if f"{name}_times" in self._cells:
            return False
        if name != "fixing":
            return f"{name}_start" in self._cells
        return "fixing_frequency" in self._cells and not self.number("fixing_count", 0)

    def _by_rule(self, name: str) -> Sequence[Day]:
        if (calendar := self._calendar()) is None:
            raise InputError("calendar is missing, in the row and in the market's spots")
        last = f"{name}_end" if f"{name}_end" in self._cells or name == "in" else "expiry"
        ends = []
        for column in (f"{name}_start", last, "expiry"):
            ends.append(self._date(column, self.cell(column)))
            if ends[-1] is None:
                raise InputError(f"{column} must be a date, for a schedule by rule")
        start, end = map(int, filter(None, ends[:2]))
        if start > end:
            raise InputError(f"{name}_start {iso(start)} is after {iso(end)}")
        own = f"{name}_frequency" in self._cells or "fixing_frequency" not in self._cells
        frequency = self.word(f"{name}_frequency" if own else "fixing_frequency")
        return by_rule(start, end, frequency, calendar, self._roll())

    def _calendar(self) -> str | None:
        return str(self.cell("calendar")) if "calendar" in self._cells else self.market_calendar

    def _roll(self) -> str | None:
        roll = self.word("fixing_roll", None)
        return roll and checks.one_of("fixing_roll", roll, ROLLS)

    def _items(self, column: str) -> list[Any]:
        items = leaves(column, self.cell(column))
        checks.whole(f"the length of {column}", len(items), high=checks.MAX_FIXINGS)
        return items

    def _as_day(self, column: str, cell: Any) -> Any:
        if (
            type(cell) not in (int, float) and (day := self._dated(column, cell)) and self._clock
        ):  # which may raise
            return day
        if isinstance(cell, str) and (tenor := TENOR.fullmatch(cell.strip())):
            return self.timeline.undated(int(tenor[1]) / _TENORS_A_YEAR[tenor[2].lower()])
        return self.timeline.undated(as_number(column, cell))

    def _dated(self, column: str, cell: Any) -> Day | None:
        """The cell's date, if it has one. A tenor that is the expiry's rolls on the calendar."""
        day = self._date(column, cell)
        if day is None or not (_is_a_tenor(cell) and column in TIMES):
            return day
        if not _is_a_tenor(expiry := self._cells.get("expiry")) or day != self._date(
            "expiry", expiry
        ):
            return day
        roll = self._roll()
        try:
            calendar = self._calendar()
            return rolled(day, calendar, roll) if calendar else day
        except InputError as cause:
            self.remarks.append(f"a tenor is not rolled: {cause}")
            return day

    @cached_property
    def _clock(self) -> Clock:
        name = self.cell("day_count") if "day_count" in self else "Actual/365 Fixed"
        return Clock(self.today, self._every_date(), day_counter(name))

    def _every_date(self) -> Iterator[int]:
        for column in TIMES:
            for item in leaves(column, self._cells.get(column)):
                if day := self._dated(column, item):
                    yield day
        for name in filter(self._has_rule, RULED):
            yield from self._by_rule(name)

    def _date(self, column: str, cell: Any) -> Day | None:
        """None if the cell is no date. A tenor is one if the row has a valuation date."""
        try:
            if type(cell) is float:
                return None
            dated = column != "valuation_date" and "valuation_date" in self
            if dated and isinstance(cell, str) and (tenor := TENOR.fullmatch(cell.strip())):
                date = ql.Date(self.today) + ql.Period(tenor[1] + tenor[2].upper())
            else:
                date = as_date(cell)
        except InputError:
            raise
        except (ValueError, RuntimeError) as cause:
            raise InputError(f"{column} is not a valid date: {cell} ({cause})") from None
        return Day(date.serialNumber()) if date else None
