"""One row of a book, read cell by cell."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import cache, cached_property, lru_cache
from typing import Any, final

import numpy as np
import QuantLib as ql

from ... import checks
from ...contracts import Barrier, EarlyExercise, Fixings
from ...errors import InputError
from ..markets.dates import Clock

SCHEDULES = (
    "fixing_times",
    "exercise_times",
    "barrier_times",
    "dividend_times",
    "in_times",
    "out_times",
)
TIMES = (
    "expiry",
    "window_start",
    "window_end",
    "exercise_from",
    "barrier_end",
    "payment_time",
    *SCHEDULES,
)

_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "1.0"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "0", "0.0"), False)
_REQUIRED: Any = object()
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@cache
def _day_counters() -> dict[str, Any]:
    counters = {
        "actual/365 fixed": ql.Actual365Fixed(),
        "actual/365": ql.Actual365Fixed(),
        "actual/365f": ql.Actual365Fixed(),
        "actual/360": ql.Actual360(),
        "actual/actual": ql.ActualActual(ql.ActualActual.ISDA),
        "actual/actual isda": ql.ActualActual(ql.ActualActual.ISDA),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30e/360": ql.Thirty360(ql.Thirty360.European),
    }
    return {_letters(name): counter for name, counter in counters.items()}


def _letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower()).replace("actual", "act")


def normal_word(text: Any) -> str:
    """Lower case, with underscores for spaces and hyphens."""
    return _normal(str(text))


@lru_cache(maxsize=4096)
def _normal(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return "_".join(text.lower().replace("-", " ").split())


def is_absent(cell: Any) -> bool:
    """Whether a cell is empty: None, blank text, or the NaN or NaT by which arrays say so."""
    if isinstance(cell, str):
        return not cell.strip()
    if isinstance(cell, float | np.floating | np.datetime64 | datetime.date):
        return bool(cell != cell)
    return cell is None or type(cell).__name__ == "NAType"


def as_date(cell: Any) -> Any:
    """The cell as a `ql.Date`, or None if it is not a date."""
    if isinstance(cell, str) and _ISO_DATE.fullmatch(cell.strip()):
        cell = datetime.date.fromisoformat(cell.strip())
    elif isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[D]").item()
    if isinstance(cell, datetime.date):
        return ql.Date(cell.day, cell.month, cell.year)
    return cell if isinstance(cell, ql.Date) else None


@final
class Expired(InputError):
    """A row's expiry date has passed. A book values it at 0."""


@final
class Row:
    """Typed access to the cells of a row that are not empty. It notes which ones were read."""

    def __init__(self, cells: Mapping[str, Any]) -> None:
        self._cells = cells
        self.unread = set(cells) - {"id", "valuation_date", "day_count"}
        self.past_fixings: list[str] = []
        """Fixing dates before the valuation date, once `fixings` has run."""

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

    def word(self, column: str, default: Any = _REQUIRED) -> Any:
        """The cell in lower case, with underscores for spaces."""
        if column not in self and default is not _REQUIRED:
            return default
        return normal_word(self.cell(column))

    def number(self, column: str, default: Any = _REQUIRED) -> Any:
        """The cell as a finite float."""
        if column not in self and default is not _REQUIRED:
            return default
        return _number(column, self.cell(column))

    def numbers(self, column: str) -> tuple[float, ...]:
        """A cell that holds a list of numbers."""
        return tuple(_number(column, item) for item in self._items(column))

    def time(self, column: str, default: Any = _REQUIRED, past: bool = False) -> Any:
        """Years from today, from a number or a date; negative only if `past` allows it."""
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
        """Those of `times` that are not past."""
        return tuple(time for time in self.times(column) if time >= 0)

    def expiry(self) -> float:
        """The years to the `expiry` column. Once its date has passed, the row is worth 0."""
        if self._date("expiry", self.cell("expiry")) and self.time("expiry", past=True) < 0:
            if self.time("payment_time", -1.0, past=True) > 0:
                raise InputError(
                    f"expired on {self.cell('expiry')}, and a known sum is due on "
                    f"{self.cell('payment_time')}: book it as cash"
                )
            raise Expired(f"expired on {self.cell('expiry')}")
        return self.time("expiry")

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
            "fixings": self._fixing_times(expiry),
            "exercise": self._exercise(),
        }

    def _exercise(self) -> EarlyExercise | None:
        styles = "european", "american", "bermudan"
        style = checks.one_of("exercise", self.word("exercise", "european"), styles)
        if style == "bermudan":
            return EarlyExercise(times=self.times_ahead("exercise_times"))
        if style == "american":
            return EarlyExercise(start=max(self.time("exercise_from", 0.0, past=True), 0.0))
        return None

    def further_terms(self, expiry: float) -> dict[str, Any]:
        """The fields that a lookback or an Asian may add to `option_fields`."""
        return {"barrier": self._barrier(expiry), **self.settlement()}

    def settlement(self) -> dict[str, Any]:
        """The `cap` and the `payment` of a call or a put."""
        return {
            "cap": self.number("cap", 0.0) or None,
            "payment": self.time("payment_time", 0.0) or None,
        }

    def flag(self, column: str) -> bool:
        """A cell that says yes or no; no if it is empty."""
        return _FLAGS[checks.one_of(column, self.word(column, "false"), _FLAGS)]

    def monitoring(self, fixings: Any) -> str | None:
        """The `monitoring` column, which must agree with whether there are `fixings`."""
        stated = self.word("monitoring", None)
        if stated is not None:
            checks.one_of("monitoring", stated, ("continuous", "discrete"))
            if (stated == "continuous") != (fixings is None):
                have = "no fixings" if fixings is None else "fixings"
                raise InputError(f"monitoring is {stated}, but the row has {have}")
        return stated

    def past_prices(self, column: str, record: str) -> list[float]:
        """The prices on those dates of a schedule that are past. `record` would stand for them."""
        for item, time in zip(self._items(column), self.times(column)):
            if time < 0:
                raise InputError(
                    f"{record} is missing, though the fixing of {item} lies in the past"
                )
        return []

    def _barrier(self, expiry: float) -> Barrier | None:
        if not ("barrier_type" in self or self.number("barrier", 0.0)):
            return None
        if "barrier_times" in self and "barrier_end" in self:
            raise InputError("give barrier_times or barrier_end, not both")
        return Barrier(
            barrier_type=self.word("barrier_type"),
            level=self.number("barrier"),
            end=self.time("barrier_end", expiry),
            times=self.times_ahead("barrier_times") if "barrier_times" in self else None,
            rebate=self.number("rebate", 0.0),
        )

    def fixings(self, expiry: float, record: str | None = None) -> Fixings | None:
        """Those to come, of `fixing_count` or `fixing_times`; None if the row has neither.

        Past fixings are an error, unless the row fills the column that holds their `record`.
        """
        times = self._fixing_times(expiry)
        if self.past_fixings and (record is None or record not in self):
            missing = f"{record} is missing, though " if record else ""
            raise InputError(f"{missing}the fixing of {self.past_fixings[0]} lies in the past")
        return None if times is None else Fixings(times)

    def _fixing_times(self, expiry: float) -> Any:
        if "fixing_count" in self:
            if "fixing_times" in self:
                raise InputError("give fixing_count or fixing_times, not both")
            count = checks.whole("fixing_count", self.number("fixing_count"), 0, checks.MAX_FIXINGS)
            if not (expiry and count):
                return (0.0,)[:count]
            return expiry * (np.arange(1, count + 1) / count)
        if "fixing_times" not in self:
            return None
        items = self._items("fixing_times")
        times = self.times("fixing_times")
        past = next((i for i, time in enumerate(times) if time >= 0), len(times))
        self.past_fixings = [str(item) for item in items[:past]]
        return times[past:]

    def _items(self, column: str) -> list[Any]:
        return _leaves(self.cell(column))

    def _years(self, column: str, cell: Any) -> float:
        date = self._date(column, cell)
        if date is None:
            return _number(column, cell)
        return self._clock.years(date.serialNumber())

    @cached_property
    def _clock(self) -> Clock:
        today = self._date("valuation_date", self.cell("valuation_date"))
        if today is None:
            raise InputError(f"valuation_date must be a date, not {self.cell('valuation_date')!r}")
        name = str(self.cell("day_count")) if "day_count" in self else "Actual/365 Fixed"
        counter = _day_counters().get(_letters(name))
        if counter is None:
            raise InputError(
                f"day_count {name!r} is not one of Actual/365 Fixed, Actual/360, Actual/Actual, "
                "30/360, 30E/360"
            )
        return Clock(today.serialNumber(), self._days(), counter)

    def _days(self) -> Iterator[int]:
        """The serial number of every date in the row's columns of times."""
        for column in TIMES:
            for item in _leaves(self._cells.get(column)):
                if date := self._date(column, item):
                    yield date.serialNumber()

    @staticmethod
    def _date(column: str, cell: Any) -> Any:
        try:
            return None if type(cell) is float else as_date(cell)
        except (ValueError, RuntimeError) as cause:
            raise InputError(f"{column} is not a valid date: {cell} ({cause})") from None


def _leaves(cell: Any) -> list[Any]:
    if isinstance(cell, str):
        return cell.split()
    if isinstance(cell, list | tuple | np.ndarray):
        return [leaf for item in cell for leaf in (item if np.ndim(item) else [item])]
    return list(cell) if isinstance(cell, ql.Schedule | range) else [cell]


def _number(column: str, cell: Any) -> float:
    if isinstance(cell, str):
        try:
            cell = float(cell)
        except ValueError:
            raise InputError(f"{column} must be a number, not {cell!r}") from None
    return checks.finite(column, cell)
