"""The rows of a market's tables, by underlying or currency, and what is wrong with any of them."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, final

import numpy as np
import QuantLib as ql

from .. import checks
from ..errors import InputError
from ..live.instruments.cells import Percentage, as_date
from ..live.instruments.reading import Cells
from ..live.markets.dates import Undated, iso
from .files.options import Options
from .files.rows import listed
from .market_files import read_tables
from .market_tables import TABLES

YEAR = 365
ANY_DAY = -math.inf
"""The day of a row whose date cannot be read, and which therefore any trade may need."""
Line = tuple[int, dict[str, Any]]
"""A row's number in its file, and its cells."""


def key_of(name: Any) -> str:
    whole = isinstance(name, float) and name.is_integer()
    return unicodedata.normalize("NFKC", str(int(name) if whole else name)).strip().casefold()


@final
@dataclass
class Found:
    """What a table has for one underlying or currency: `entries` of a day and what it says then."""

    entries: list[tuple[int, Any]] = field(default_factory=list)
    faults: list[tuple[float, InputError]] = field(default_factory=list)
    blanks: list[int] = field(default_factory=list)
    """The days of rows that have no figure."""
    bare_terms: list[float] = field(default_factory=list)
    """The dates that were given as bare numbers, which are years."""


@final
class MarketRows:
    def __init__(self, path: Path, options: Options) -> None:
        files = read_tables(path, options)
        self.notices = files.notices
        self._faults = {(name, key_of(key)): text for (name, key), text in files.faults.items()}
        self._doubts = {(name, key_of(key)): text for (name, key), text in files.doubts.items()}
        self.doubts = [
            f"in {name}, {doubt}" for name, each in files.tables for doubt in each.doubts
        ]
        self.doubts += [*self.unread("forwards"), *self.unread("futures")]
        self._rows: dict[tuple[str, str], list[Line]] = {}
        for name, table in files.tables:
            assert table.lines is not None
            column, nameless = TABLES[name].required[0], []
            for line, cells in zip(table.lines.tolist(), table.rows(np.arange(table.length))):
                key = cells.get(column)
                if key is not None and not isinstance(key, InputError):
                    self._rows.setdefault((name, key_of(key)), []).append((line, cells))
                elif name in ("spots", "fixings") or not any(map(_is_a_figure, cells.values())):
                    nameless.append(line)  # a footnote, or what a trade will say that it lacks
                else:
                    raise InputError(
                        f"{path}: in {name}, {key or f'row {line}: {column} is missing'}"
                    )
            if nameless:
                self.notices.append(f"in {name}, not used: {listed(nameless)}, with no {column}")
        self.notices += self._strays()

    def _strays(self) -> Iterator[str]:
        """A row under a misspelt name would otherwise be lost without a word."""
        spots = self.spots()
        for table, vocabulary in TABLES.items():
            column = vocabulary.required[0]
            columns = (column, "foreign_currency") if table == "rates" else (column,)
            known = {key_of(cells.get(each)) for cells in spots for each in columns}
            for (name, key), fault in self._faults.items():
                if name == table and key and key not in known:
                    yield fault
            strays = [
                checks.brief(rows[0][1][column])
                for (name, key), rows in self._rows.items()
                if name == table and key not in known
            ]
            if strays:
                names = ", ".join(strays[:5]) + f" and {len(strays) - 5:,} more" * (len(strays) > 5)
                yield f"in {table}, not used: rows for {names}, which no row of spots has"

    def unread(self, table: str) -> list[str]:
        """Why a whole table was passed over, if it was."""
        return [self._faults[table, ""]] if (table, "") in self._faults else []

    def doubts_of(self, table: str, key: str) -> list[str]:
        """Of the file that is named after this key."""
        return [doubt] if (doubt := self._doubts.get((table, key_of(key)))) else []

    def has(self, table: str, key: str) -> bool:
        return bool(self.lines(table, key))

    def lines(self, table: str, key: str) -> list[Line]:
        """An error, if the file that is named after this key cannot be read."""
        if fault := self._faults.get((table, key_of(key))):
            raise InputError(fault)
        return self._rows.get((table, key_of(key)), [])

    def latest(self, table: str, key: str, today: int) -> tuple[list[Line], int]:
        """Of a history, the rows of the last day up to `today`, and that day."""
        lines = self.lines(table, key)
        days = [
            _as_of(cell) if isinstance(cell := cells.get("as_of"), Hashable) else 0
            for _, cells in lines
        ]
        if len(known := set(days) - {0}) < 2:
            return lines, min(known, default=today)
        if min(known) > today:
            first = iso(min(known))
            raise InputError(f"the market's {table} for {key} begin on {first}, after {iso(today)}")
        latest = max(day for day in known if day <= today)
        return [line for line, day in zip(lines, days) if day == latest], latest

    def cells(self, table: str, key: str) -> list[dict[str, Any]]:
        return [cells for _, cells in self._rows.get((table, key_of(key)), ())]

    def spots(self) -> list[dict[str, Any]]:
        """Each underlying's first row."""
        return [rows[0][1] for (table, _), rows in self._rows.items() if table == "spots"]

    def is_dated(self, table: str, key: str) -> bool:
        """Whether its rows mean the same on any valuation date."""
        dates = (cells.get("date") for cells in self.cells(table, key))
        return all(date is None or isinstance(date, InputError) or as_date(date) for date in dates)

    def read(
        self,
        table: str,
        key: str,
        today: int,
        read: Callable[[Cells, int], Any],
        dates: str = "date",
        lines: list[Line] | None = None,
    ) -> Found:
        """What `read` makes of each row and its day, or None for a blank. No date is day 0."""
        found, valued = Found(), {"valuation_date": ql.Date(today)}
        if fault := self._faults.get((table, key_of(key))):
            found.faults.append((ANY_DAY, InputError(fault)))
        for line, cells in self._rows.get((table, key_of(key)), ()) if lines is None else lines:
            row, at = Cells(cells | valued), ANY_DAY
            try:
                day = row.day(dates) if dates in TABLES[table].required else row.day(dates, 0)
                if isinstance(day, Undated):
                    found.bare_terms.append(_checked_years(dates, day.years))
                at = day = round(day)
                if (entry := read(row, day)) is None:
                    found.blanks.append(day)
                else:
                    found.entries.append((day, entry))
            except InputError as cause:
                where = "" if str(cause).startswith("row ") else f"row {line}: "
                error = InputError(f"in the market's {table}, {where}{cause}")
                found.faults.append((at or ANY_DAY, error))
        return found


@lru_cache(maxsize=64)
def _as_of(cell: Any) -> int:
    """0 if it is no date."""
    try:
        return date.serialNumber() if (date := as_date(cell)) else 0
    except (ValueError, RuntimeError):
        return 0


def _is_a_figure(cell: Any) -> bool:
    return isinstance(cell, int | float)


def _checked_years(column: str, years: float) -> float:
    if abs(years) > checks.MAX_YEARS:
        raise InputError(f"{column} is {years:g}, which is in years; for days, write {years:g}D")
    return years


def one_each(table: str, key: str, found: Found) -> dict[tuple[int, Any], float]:
    """Entries of a label and a figure, by day and label. Rows may repeat, but not differ."""
    figures: dict[tuple[int, Any], float] = {}
    clashes = set()
    for day, (label, figure) in found.entries:
        if figures.setdefault((day, label), figure) != figure:
            clashes.add((day, label))
    for day, label in sorted(clashes):
        on = f" on {iso(day)}" if day else ""
        fault = InputError(f"the market's {table} have two values for {key}{on}")
        found.faults.append((day or ANY_DAY, fault))
        del figures[day, label]
    return figures


def price_in(row: Cells, column: str, spot: Any) -> float:
    """Only beside a spot that is a percentage too may a price be one."""
    if isinstance(cell := row.cell(column), Percentage) and not isinstance(spot, Percentage):
        raise InputError(f"{column} is {100 * cell:g}%, but must be a price")
    return row.number(column)
