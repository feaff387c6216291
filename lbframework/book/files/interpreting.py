"""From raw cells to values, a column at a time. What is ambiguous becomes its row's message."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from ... import checks
from ...errors import InputError
from ...live.instruments.cells import is_absent, leaves, normal_word
from ...live.instruments.row import OWN
from ...numerics import Array
from ..table import Table, cells_of, is_blank, objects
from ..vocabulary import Vocabulary
from .cells import SERIALS, Dialect, NotANumber, items, may_be_a_pair
from .rows import Sheet

# From the first size on, a bare number is more likely a percentage than a decimal. Once a column
# has such a number, so is any from the second size on: no volatility is 0.25%, but a rate may be.
_VOLATILITY, _RATE = (4.0, 1.0), (1.0, 1e-300)
_SUSPECT = dict.fromkeys(("sigma", "sigmas", "volatility"), _VOLATILITY)
_SUSPECT |= dict.fromkeys(("rate", "dividend", "yield", "fraction"), _RATE)
_NEVER = (np.inf, np.inf)
# An accountant's dash is 0. Where 0 would be a value of its own, it is an empty cell.
_DASHES, _DASH_IS_ZERO = ("-", "--", "\u2013", "\u2014"), ("quantity", "rate", "dividend", "yield")


@final
@dataclass(frozen=True, kw_only=True)
class Options:
    """What settles the ambiguous; `read_book` describes each."""

    decimal: str | None = None
    date_order: str | None = None
    percent: Collection[str] = ()
    as_written: bool = False
    repeated: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        checks.one_of("decimal", self.decimal, (None, ".", ","))
        checks.one_of("date_order", self.date_order, (None, "dmy", "mdy"))
        checks.one_of("repeated", self.repeated, (None, "first", "last"))
        names = [self.percent] if isinstance(self.percent, str) else self.percent
        object.__setattr__(self, "percent", frozenset(map(normal_word, names)))


def interpreted(raw: Sheet, vocabulary: Vocabulary, options: Options) -> Table:
    naming = vocabulary.name_columns(raw.labels, options.repeated)
    columns = {name: raw.columns[place] for name, place in naming.places.items()}
    columns |= {OWN + name: columns[name] for name in columns if OWN + name in vocabulary.untyped}
    others = {}
    for place in naming.others:
        label, column = raw.labels[place], raw.columns[place]
        if not is_absent(label):
            others[f"{label} ({place + 1})" if str(label) in others else str(label)] = column
        elif not is_blank(column).all():
            others[f"number {place + 1}"] = column
    raw.columns.clear()  # a million rows of text are worth freeing as they are converted
    numeric = [name for name in columns if name not in vocabulary.words]
    plain = {name: _plain_numbers(columns[name]) for name in numeric}
    dialect = Dialect(
        options.decimal, options.date_order, raw.delimiter == ";", raw.counts_from_1904
    )
    for name in numeric:
        dialect.learn(_evidence(columns[name], plain[name], name in vocabulary.lists))
    for name in columns.keys() - numeric:
        if columns[name].dtype.kind not in "iub":
            columns[name] = _converted(
                name, columns[name], raw.lines, _label if name == "id" else _text
            )
    for name in numeric:
        percent = name.removeprefix(OWN) in {*options.percent, *naming.percent}
        reader = _Column(name, vocabulary, dialect, raw.lines, percent)
        literal = options.as_written or percent or name in vocabulary.plugins
        limits = _NEVER if literal else _SUSPECT.get(name, _NEVER)
        columns[name] = reader.read(columns[name], plain.pop(name), limits, _exempt(name, columns))
    if raw.faults:
        key = vocabulary.required[0]
        columns[key] = objects(cells_of(columns.get(key, np.full(len(raw.lines), None))))
    for index, fault in raw.faults.items():
        columns[key][index] = InputError(f"row {raw.lines[index]}: {fault}")
    return Table(len(raw.lines), columns, raw.lines, others, (*naming.notices, *raw.notices))


def _exempt(name: str, columns: dict[str, Array]) -> Array | None:
    """CEV's sigma is not a rate, and may be large."""
    if name != "sigma" or "model" not in columns:
        return None
    return np.array(
        [normal_word(model).startswith("cev") for model in columns["model"].tolist()], bool
    )


@final
@dataclass
class _Column:
    name: str
    vocabulary: Vocabulary
    dialect: Dialect
    lines: Array
    percent: bool
    limit: float = np.inf
    tripped: bool = False

    def read(
        self, cells: Array, plain: Array | None, limits: tuple[float, float], exempt: Array | None
    ) -> Array:
        if cells.dtype.kind == "M":
            return cells
        if plain is not None and not self.percent:
            if self.dialect.dots_are_decimal or cells.dtype.kind != "T":
                largest = SERIALS[0] if self.name in self.vocabulary.times else limits[0]
                if not (np.abs(plain if exempt is None else plain[~exempt]) >= largest).any():
                    return plain
        values = np.empty(len(cells), dtype=object)
        exempt = np.zeros(len(cells), dtype=bool) if exempt is None else exempt
        values[exempt] = _converted(self.name, cells[exempt], self.lines[exempt], self._cell)
        for self.limit in limits:  # the column is judged as a whole
            values[~exempt] = _converted(self.name, cells[~exempt], self.lines[~exempt], self._cell)
            if not self.tripped:
                break
        return values

    def _cell(self, cell: Any) -> Any:
        if isinstance(cell, str) and cell.replace("$", "").strip() in _DASHES:
            return 0.0 if self.name in _DASH_IS_ZERO else None
        if self.name in self.vocabulary.untyped and isinstance(cell, str):
            return self._as_it_looks(cell)
        single = self.dialect.time if self.name in self.vocabulary.times else self._number
        if self.name not in self.vocabulary.lists:
            return single(cell)
        entries = self.dialect.entries(cell) if isinstance(cell, str) else leaves("it", cell)
        checks.whole("its length", len(entries), high=checks.MAX_FIXINGS)
        return tuple(map(single, entries))

    def _as_it_looks(self, cell: str) -> Any:
        """A number, a time, a list of them, or else the text."""
        if len(cell) <= checks.MAX_ENTRY:
            with suppress(NotANumber):
                return self._entry(cell)
        with suppress(NotANumber):
            return tuple(map(self._entry, self.dialect.entries(cell)))
        return cell.strip()

    def _entry(self, text: str) -> Any:
        try:
            return self._number(text)
        except NotANumber:
            return self.dialect.time(text)

    def _number(self, cell: Any) -> Any:
        value = self.dialect.number(cell) if isinstance(cell, str) else cell
        if not isinstance(value, int | float) or (isinstance(cell, str) and "%" in cell):
            return value
        if abs(value) >= self.limit:
            self.tripped = True
            raise InputError(
                f"{cell!r} could be {value:g}% or {100 * value:g}%; write its percent sign, or "
                f"give --percent {self.name} or --as-written"
            )
        return value / 100 if self.percent else value


def _evidence(cells: Array, values: Array | None, lists: bool) -> Iterable[str]:
    """The texts of a column that may show what the file's marks mean."""
    if cells.dtype.kind not in "TOU":
        return ()
    if values is not None:  # plain numbers, of which a few with a fraction are enough
        some = cells[np.flatnonzero(values % 1 > 0)[:200]].tolist()
        return [cell for cell in some if isinstance(cell, str)]
    texts = set(filter(str.__instancecheck__, cells.tolist()))
    texts = {text for text in texts if len(text) <= checks.MAX_CELL}
    if not lists:
        return texts
    return {item for text in texts if not may_be_a_pair(text) for item in items(text)}


def _plain_numbers(cells: Array) -> Array | None:
    """A column that holds nothing but ordinary numbers and blanks, at numpy's speed."""
    if cells.dtype.kind in "fiu":
        return cells
    if cells.dtype.kind == "O" and set(map(type, cells.tolist())) == {float}:
        return cells.astype(float)
    if cells.dtype.kind != "T":
        return None
    filled, values = cells != "", np.full(len(cells), np.nan)
    try:
        values[filled] = cells[filled].astype(float)
    except ValueError:
        return None
    return values if np.isfinite(values[filled]).all() else None


def _label(cell: Any) -> Any:
    """A workbook holds every number as a float."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() else _text(cell)


def _text(cell: Any) -> Any:
    if isinstance(cell, list | dict):
        raise InputError("it must be a word, not a list")
    if isinstance(cell, str):
        return None if cell.strip() in _DASHES else cell.strip()
    return cell


def _converted(name: str, cells: Array, lines: Array, parse: Callable[[Any], Any]) -> Array:
    """Parse each cell. One that cannot be read becomes an error, which its row will report."""

    def convert(cell: Any) -> Any:
        try:
            if isinstance(cell, str) and len(cell) > checks.MAX_CELL:
                raise InputError(
                    f"it has {len(cell):,} characters; the limit is {checks.MAX_CELL:,}"
                )
            return (
                cell if isinstance(cell, InputError) else None if is_absent(cell) else parse(cell)
            )
        except InputError as cause:
            return cause

    raw = cells_of(cells)
    if set(map(type, raw)) <= {str, datetime.date, type(None)}:  # words and dates repeat
        known = {cell: convert(cell) for cell in set(raw)}
        values, distinct = objects(map(known.__getitem__, raw)), list(known.values())
    else:
        values = objects(distinct := list(map(convert, raw)))
    if any(isinstance(value, InputError) for value in distinct):
        for place, value in enumerate(values.tolist()):
            if isinstance(value, InputError):
                values[place] = InputError(f"row {lines[place]}, column {name}: {value}")
    return values
