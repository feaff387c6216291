"""A book as equally long columns under their normal names, and making one from dicts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from operator import methodcaller
from typing import Any, final

import numpy as np

from ..errors import InputError
from ..live.instruments.cells import as_date, is_absent, normal_word
from ..live.instruments.row import OWN
from ..numerics import Array
from .files.cells import ONE_DATE
from .vocabulary import Vocabulary


@final
@dataclass(frozen=True)
class Table:
    """`length` rows. A column is an array of that length, or of length 1 if it is broadcast."""

    length: int
    columns: dict[str, Array] = field(default_factory=dict)
    lines: Array | None = None
    """Each row's number in the file that it came from."""
    others: dict[str, Array] = field(default_factory=dict)
    """The columns that are none of ours, under their own labels."""
    notices: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    """Our name for each of the user's labels that has one."""
    doubts: tuple[str, ...] = ()
    """What may be misread in any of its rows."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"others": {}, "labels": {}} | state)  # an old pickle may lack them

    def slice(self, start: int, stop: int) -> Table:
        stop = min(stop, self.length)
        sliced = {k: v if len(v) == 1 else v[start:stop] for k, v in self.columns.items()}
        return Table(stop - start, sliced)

    def rows(self, indices: Array) -> Iterator[dict[str, Any]]:
        """The non-empty cells of each of the chosen rows."""
        picked = {
            name: cells_of(column) * len(indices) if len(column) == 1 else cells_of(column[indices])
            for name, column in self.columns.items()
        }
        for i in range(len(indices)):
            yield {name: cells[i] for name, cells in picked.items() if not is_absent(cells[i])}


def cells_of(column: Array) -> list[Any]:
    return list(column) if column.dtype.kind == "M" else list(column.tolist())


def objects(cells: Iterable[Any]) -> Array:
    return np.fromiter(cells, dtype=object)


def is_blank(column: Array) -> Array:
    """Which of a column's cells are empty."""
    if column.dtype.kind in "fM":
        return column != column
    if column.dtype.kind in "iub":
        return np.zeros(len(column), dtype=bool)
    return np.fromiter(map(is_absent, column.tolist()), dtype=bool, count=len(column))


def from_columns(given: Mapping[Any, Any], vocabulary: Vocabulary) -> Table:
    """Scalars are broadcast, and a flat list in a column of lists is one list for every row."""
    labels, values = list(given), list(given.values())
    naming = vocabulary.name_columns(labels)
    columns = {k: _column(values[i], k in vocabulary.lists) for k, i in naming.places.items()}
    lengths = {name: len(column) for name, (column, scalar) in columns.items() if not scalar}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"columns differ in length: {sizes}")
    for name in vocabulary.lists & naming.places.keys():  # a plugin's may be a number for each row
        own = _column(values[naming.places[name]], False)
        if OWN + name in vocabulary.untyped and len(own[0]) in lengths.values():
            columns[OWN + name] = own
    return Table(
        next(iter(lengths.values()), min(len(columns), 1)),
        _in_decimals({name: column for name, (column, _) in columns.items()}, naming.percent),
        others={str(labels[i]): _column(values[i], False)[0] for i in naming.others},
        notices=tuple(naming.notices),
        labels=naming.labels,
    )


def from_dicts(rows: Sequence[Any], vocabulary: Vocabulary) -> Table:
    for index, row in enumerate(rows):
        if type(row) is not dict and not isinstance(row, Mapping):
            raise InputError(f"row {index} of the book must be a dict, not {row!r}")
    spellings: dict[str, list[Any]] = {}
    for key in dict.fromkeys(chain.from_iterable(rows)):
        spellings.setdefault(normal_word(key), []).append(key)
    labels = [keys[0] for keys in spellings.values()]
    columns = [
        objects(map(methodcaller("get", *keys) if len(keys) == 1 else partial(_one, keys), rows))
        for keys in spellings.values()
    ]
    naming = vocabulary.name_columns(labels)
    return Table(
        len(rows),
        _in_decimals({name: columns[i] for name, i in naming.places.items()}, naming.percent),
        others={str(labels[i]): columns[i] for i in naming.others},
        notices=tuple(naming.notices),
        labels=naming.labels,
    )


def _in_decimals(columns: dict[str, Array], percent: Iterable[str]) -> dict[str, Array]:
    """Columns whose labels say that they hold percentages are divided by 100."""

    def decimal(name: str, cell: Any) -> Any:
        try:
            return cell if is_absent(cell) else float(cell) / 100
        except (TypeError, ValueError):
            return InputError(f"{name} must be a number, not {cell!r}")

    return columns | {k: objects(decimal(k, cell) for cell in columns[k].tolist()) for k in percent}


def _one(keys: list[Any], row: Mapping[Any, Any]) -> Any:
    cells = [row[key] for key in keys if key in row] or [None]
    return cells[0] if len(cells) == 1 else InputError(f"column {keys[0]!r} is given twice")


def _is_one_entry(cell: Any) -> bool:
    """Whether a cell is a single number or date, and not a list or a blank."""
    if isinstance(cell, str):
        return bool(ONE_DATE.fullmatch(cell.strip()))
    return not is_absent(cell) and (isinstance(cell, int | float) or as_date(cell) is not None)


def _column(cells: Any, holds_lists: bool) -> tuple[Array, bool]:
    """The cells as an array, and whether they are one value for all rows."""
    scalar = isinstance(cells, str) or not hasattr(cells, "__len__")
    if isinstance(cells, np.ndarray | np.generic) and np.ndim(cells) == 0:
        cells, scalar = np.asarray(cells)[()], True
    if not scalar and holds_lists:
        scalar = len(cells) > 0 and all(map(_is_one_entry, cells))
    if scalar:
        return objects([cells]), True
    cells = cells.to_numpy() if hasattr(cells, "to_numpy") else cells
    return cells if isinstance(cells, np.ndarray) and cells.ndim == 1 else objects(cells), False
