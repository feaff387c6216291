"""Reading a book from a file."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ... import checks
from ...errors import InputError
from ...live.instruments.row import is_absent, normal_word
from ...numerics import Array
from ..schema import TIMES, WORDS, known_columns, list_columns
from ..table import Table, objects, recognised
from .cells import SERIALS, Dialect, items, may_be_a_pair
from .rows import Sheet
from .sheets import read_sheet

# From these sizes on, a bare number is more likely a percentage than a decimal.
_SUSPECT = {"sigma": 4.0, "sigmas": 4.0, "rate": 1.0, "dividend": 1.0}
_REQUIRED = ("kind", "spot", "rate", "expiry")


def read_book(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    date_order: str | None = None,
    percent: Collection[str] = (),
    as_written: bool = False,
    repeated: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a CSV, TSV, JSON or xlsx book, for `price_book`. The options settle what is ambiguous.

    decimal: "." or ",". date_order: "dmy" or "mdy". percent: columns whose bare numbers are
    percentages. as_written: accept a volatility of 30 as 3000%. repeated: which of two columns of
    one name to use, "first" or "last". A cell that stays ambiguous becomes its row's message.
    """
    checks.one_of("decimal", decimal, (None, ".", ","))
    checks.one_of("date_order", date_order, (None, "dmy", "mdy"))
    checks.one_of("repeated", repeated, (None, "first", "last"))
    percent = [percent] if isinstance(percent, str) else percent
    percent = [
        checks.one_of("percent", normal_word(name), sorted(known_columns())) for name in percent
    ]
    try:
        raw = read_sheet(Path(path), encoding, sheet)
        columns = _named(raw, repeated)
    except OSError as cause:
        raise InputError(f"{path}: {cause.strerror}") from None
    except InputError as cause:
        raise InputError(f"{path}: {cause}") from None
    numeric = [name for name in columns if name not in ("id", *WORDS)]
    plain = {name: _plain_numbers(columns[name]) for name in numeric}
    dialect = Dialect(decimal, date_order, semicolons=raw.delimiter == ";")
    for name in numeric:
        dialect.learn(_evidence(name, columns[name], plain[name]))
    for name in columns.keys() - numeric:
        columns[name] = _converted(name, columns[name], raw.lines, _text)
    for name in numeric:
        values, limit = plain.pop(name), np.inf if as_written else _SUSPECT.get(name, np.inf)
        dated = name in TIMES or name == "valuation_date"
        if values is not None and dialect.dots_are_decimal and name not in percent:
            if not (np.abs(values) >= (SERIALS[0] if dated else limit)).any():
                columns[name] = values
                continue
        cells = columns[name]
        columns[name] = _converted(
            name, cells, raw.lines, _parser(name, dialect, name in percent, limit)
        )
        if name == "sigma" and "model" in columns:  # CEV's sigma is not a rate, and may be large
            cev = np.flatnonzero(
                [normal_word(model) == "cev" for model in columns["model"].tolist()]
            )
            columns[name][cev] = _converted(
                name, cells[cev], raw.lines[cev], _parser(name, dialect, name in percent, np.inf)
            )
    for index, fault in raw.faults.items():
        columns["kind"][index] = InputError(f"row {raw.lines[index]}: {fault}")
    return Table(len(raw.lines), columns, raw.lines)


def _evidence(name: str, cells: Array, values: Array | None) -> Iterable[str]:
    """The texts of a column that may show what the file's marks mean."""
    if values is not None:  # plain numbers, of which a few with a fraction are enough
        return cells[np.flatnonzero(values % 1 > 0)[:200]].tolist()
    texts = {cell for cell in cells.tolist() if isinstance(cell, str)}
    if name not in list_columns():
        return texts
    return [item for text in texts if not may_be_a_pair(text) for item in items(text)]


def _named(raw: Sheet, repeated: str | None) -> dict[str, Array]:
    places: dict[str, list[int]] = {}
    for place, label in enumerate(raw.labels):
        places.setdefault(normal_word(label), []).append(place)
    for name, found in places.items():
        if len(found) > 1 and name in known_columns() and not repeated:
            raise InputError(
                f"column {name!r} is repeated in the header row, as columns {found[0] + 1} and "
                f"{found[1] + 1}; give --repeated first or last"
            )
    chosen = [found[-1 if repeated == "last" else 0] for found in places.values()]
    columns = recognised((raw.labels[place], raw.columns[place]) for place in chosen)
    raw.columns.clear()  # a million rows of text are worth freeing as they are converted
    if len(raw.lines) and (missing := [name for name in _REQUIRED if name not in columns]):
        raise InputError(f"the header has no column {', '.join(missing)}")
    return columns


def _plain_numbers(cells: Array) -> Array | None:
    """A column of text that holds nothing but ordinary numbers and blanks, at numpy's speed."""
    if cells.dtype.kind != "T":
        return None
    filled, values = cells != "", np.full(len(cells), np.nan)
    try:
        values[filled] = cells[filled].astype(float)
    except ValueError:
        return None
    return values if np.isfinite(values[filled]).all() else None


def _text(cell: Any) -> Any:
    return cell.strip() if isinstance(cell, str) else cell


def _parser(name: str, dialect: Dialect, percent: bool, limit: float) -> Callable[[Any], Any]:
    def number(cell: Any) -> Any:
        value = dialect.number(cell) if isinstance(cell, str) else cell
        if not isinstance(value, int | float) or (isinstance(cell, str) and "%" in cell):
            return value
        if not percent and abs(value) >= limit:
            raise InputError(
                f"{cell!r} could be {value:g}% or {100 * value:g}%; write {value:g}%, or give "
                f"--percent {name} or --as-written"
            )
        return value / 100 if percent else value

    single = dialect.time if name in TIMES or name == "valuation_date" else number
    if name not in list_columns():
        return single

    def several(cell: Any) -> Any:
        if isinstance(cell, str):
            return tuple(map(single, dialect.entries(cell)))
        return tuple(map(single, np.ravel(np.array(cell, dtype=object))))

    return several


def _converted(name: str, cells: Array, lines: Array, parse: Callable[[Any], Any]) -> Array:
    """Parse each cell. One that cannot be read becomes an error, which its row will report."""
    known: dict[str, Any] = {}

    def convert(cell: Any, line: int) -> Any:
        if type(cell) is str and cell in known:
            return known[cell]
        try:
            value = None if is_absent(cell) else parse(cell)
        except InputError as cause:
            return InputError(f"row {line}, column {name}: {cause}")
        if type(cell) is str and len(known) < 10_000:
            known[cell] = value
        return value

    return objects(map(convert, cells.tolist(), lines.tolist()))
