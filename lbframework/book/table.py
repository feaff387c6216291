"""Any form of book, as equally long columns under their normal names."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, final

import numpy as np

from ..errors import InputError
from ..live.instruments.row import as_date, is_absent, normal_word
from ..numerics import Array
from .files.cells import ONE_DATE
from .schema import known_columns, list_columns

# Other names for columns whose absence would not be an error, and would change the price.
_ALIASES = {
    "dividend": "div div_yield dividend_yield dividend_rate dividends foreign_rate",
    "quantity": "qty notional position units",
    "extremum": "minmax running_max running_min maximum minimum",
    "fixing_count": "fixings n_fixings num_fixings number_of_fixings",
    "fixing_times": "fixing_dates schedule",
    "barrier": "barrier_level",
    "exercise": "style exercise_style exercise_type",
    "multiplier": "lambda",
}


@final
@dataclass(frozen=True)
class Table:
    """`length` rows. A column is an array of that length, or of length 1 if it is broadcast."""

    length: int
    columns: dict[str, Array] = field(default_factory=dict)
    lines: Array | None = None
    """Each row's number in the file that it came from."""

    def slice(self, start: int, stop: int) -> Table:
        stop = min(stop, self.length)
        sliced = {k: v if len(v) == 1 else v[start:stop] for k, v in self.columns.items()}
        return Table(stop - start, sliced)

    def rows(self, indices: Array) -> Iterator[dict[str, Any]]:
        """The non-empty cells of each of the chosen rows."""
        picked = {
            name: _python(column) * len(indices) if len(column) == 1 else _python(column[indices])
            for name, column in self.columns.items()
        }
        for i in range(len(indices)):
            yield {name: cells[i] for name, cells in picked.items() if not is_absent(cells[i])}


def _python(column: Array) -> list[Any]:
    return list(column) if column.dtype.kind == "M" else list(column.tolist())


def objects(cells: Iterable[Any]) -> Array:
    return np.fromiter(cells, dtype=object)


def as_table(book: Any) -> Table:
    """Read an iterable of dicts, a mapping of columns or a pandas frame."""
    if isinstance(book, Table):
        return book
    if hasattr(book, "columns") and hasattr(book, "iloc"):
        named = [(name, book.iloc[:, i].to_numpy()) for i, name in enumerate(book.columns)]
        return Table(len(book), recognised(named))
    if isinstance(book, Mapping):
        columns = recognised([(name, cells) for name, cells in book.items()])
        return _from_columns(columns)
    try:
        rows = list(book)
    except TypeError:
        raise InputError(f"a book is rows, columns, a frame or a path, not {book!r}") from None
    for index, row in enumerate(rows):
        if not isinstance(row, Mapping):
            raise InputError(f"row {index} of the book must be a dict, not {row!r}")
    spellings: dict[str, list[Any]] = {}
    for key in dict.fromkeys(key for row in rows for key in row):
        spellings.setdefault(normal_word(key), []).append(key)
    columns = {
        name: objects(row.get(keys[0]) if len(keys) == 1 else _one(row, keys) for row in rows)
        for name, keys in recognised(spellings.items()).items()
    }
    return Table(len(rows), columns)


def _one(row: Mapping[Any, Any], keys: list[Any]) -> Any:
    cells = [row[key] for key in keys if key in row] or [None]
    return cells[0] if len(cells) == 1 else InputError(f"column {keys[0]!r} is given twice")


def _is_one_entry(cell: Any) -> bool:
    """Whether a cell is a single number or date, and not a list or a blank."""
    if isinstance(cell, str):
        return bool(ONE_DATE.fullmatch(cell.strip()))
    return not is_absent(cell) and (isinstance(cell, int | float) or as_date(cell) is not None)


def _from_columns(given: dict[str, Any]) -> Table:
    columns, lengths = {}, {}
    for name, cells in given.items():
        scalar = isinstance(cells, str) or not hasattr(cells, "__len__")
        if isinstance(cells, np.ndarray | np.generic) and np.ndim(cells) == 0:
            cells, scalar = np.asarray(cells)[()], True
        if not scalar and name in list_columns():  # a flat list is one schedule for every row
            scalar = len(cells) > 0 and all(map(_is_one_entry, cells))
        if scalar:
            columns[name] = objects([cells])
        else:
            cells = cells.to_numpy() if hasattr(cells, "to_numpy") else cells
            flat = isinstance(cells, np.ndarray) and cells.ndim == 1
            columns[name] = cells if flat else objects(cells)
            lengths[name] = len(cells)
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"columns differ in length: {sizes}")
    return Table(next(iter(lengths.values()), min(len(columns), 1)), columns)


def recognised(named: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Keep the columns that mean something, and warn of any that nearly does."""
    known, columns, others = known_columns(), {}, []
    for label, column in named:
        name = normal_word(label)
        if name in columns:
            raise InputError(f"column {name!r} appears twice; remove or rename one")
        if name in known:
            columns[name] = column
        else:
            others.append((label, name))
    for label, name in others:
        meant = [ours for ours in _ALIASES.keys() - columns if name in _ALIASES[ours].split()]
        if close := meant or difflib.get_close_matches(name, known, n=1, cutoff=0.8):
            warnings.warn(f"column {label!r} is ignored; did you mean {close[0]!r}?", stacklevel=4)
    return columns
