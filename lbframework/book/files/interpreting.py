"""From raw cells to values, a column at a time. What is ambiguous becomes its row's message."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, final

import numpy as np

from ... import checks
from ...errors import InputError
from ...live.instruments.cells import Dash, Percentage, is_absent, leaves, normal_word
from ...live.instruments.row import OWN
from ...numerics import Array
from ..table import Table, cells_of, is_blank, objects
from ..vocabulary import Naming, Vocabulary
from .cells import SERIALS, Dialect, NotANumber, items, may_be_a_pair
from .options import Options as Options
from .options import Settled
from .rows import Sheet


class _Sizes(NamedTuple):
    """The sizes from which a bare number may be a percentage."""

    likely: float
    """It is more likely one than a decimal."""
    beside: float
    """The same, in a column that has such a number: no volatility is 0.25%, but a rate may be."""


_VOLATILITY, _RATE = _Sizes(4.0, 1.0), _Sizes(1.0, 1e-300)
# In a market, one currency's rates do not cost another's. They only cast doubt on them.
_MARKET_RATE = _Sizes(1.0, 1.0)
_SUSPECT = dict.fromkeys(
    ("sigma", "sigmas", "quanto_volatility", "volatility", "moneyness"), _VOLATILITY
)
_SUSPECT |= dict.fromkeys(
    ("rate", "dividend", "yield", "fraction", "par_yield", "quanto_rate"), _RATE
)
_NEVER = _Sizes(np.inf, np.inf)
_DASHES = ("-", "--", "\u2013", "\u2014")
# How R and databases write an empty cell, and how Yahoo and FRED write a day with no price.
_NOT_AVAILABLE = ("na", "n/a", "n.a.", "null", ".")


def interpreted(raw: Sheet, vocabulary: Vocabulary, options: Settled) -> Table:
    naming = vocabulary.name_columns(raw.labels, options.repeated)
    columns = {name: raw.columns[place] for name, place in naming.places.items()}
    columns |= {OWN + name: columns[name] for name in columns if OWN + name in vocabulary.untyped}
    others = _others(raw, naming)
    raw.columns.clear()  # a million rows of text are worth freeing as they are converted
    numeric = [name for name in columns if name not in vocabulary.words]
    plain = {name: _plain_numbers(columns[name]) for name in numeric}
    dialect = Dialect(options, raw.delimiter, raw.counts_from_1904)
    for name in numeric:
        dialect.learn(_evidence(columns[name], plain[name], name in vocabulary.lists))
    blanked = vocabulary.may_be_unavailable(columns)
    readers = {k: _Column(k, vocabulary, dialect, raw.lines, k in blanked) for k in columns}
    for name in columns.keys() - numeric:
        if columns[name].dtype.kind not in "iub":
            columns[name] = _converted(name, columns[name], raw.lines, readers[name].word)
    percent, notices = _percentages(options, {k: (readers[k], columns[k]) for k in numeric})
    for name in numeric:
        reader, plainly = readers[name], name.removeprefix(OWN)
        reader.percent, reader.signed = plainly in percent | naming.percent, name in naming.percent
        literal = options.as_written or reader.percent or name in vocabulary.plugins
        limits = _NEVER if literal else _SUSPECT.get(name, _NEVER)
        limits = _MARKET_RATE if limits is _RATE and vocabulary.is_a_market else limits
        columns[name] = reader.read(columns[name], plain.pop(name), limits, _exempt(name, columns))
    _enter_faults(raw, columns, vocabulary)
    if unavailable := ", ".join(name for name, reader in readers.items() if reader.was_unavailable):
        notices.append(f"NA or null is taken as empty, in {unavailable}")
    notices = [*naming.notices, *raw.notices, *dialect.notices, *notices]
    doubts = list(dialect.notices)
    if vocabulary.is_a_market:
        tripped = (name for name in numeric if readers[name].tripped and _SUSPECT[name] is _RATE)
        doubts = [
            f"some of {name} is in per cent, and the rest is read as decimals" for name in tripped
        ]
    said = tuple(notices), naming.labels, tuple(doubts)
    return Table(len(raw.lines), columns, raw.lines, others, *said)


def is_dash(cell: Any) -> bool:
    return isinstance(cell, str) and cell.replace("$", "").strip() in _DASHES


def _others(raw: Sheet, naming: Naming) -> dict[str, Array]:
    others = {}
    for place in naming.others:
        label, column = raw.labels[place], raw.columns[place]
        if not is_absent(label):
            others[f"{label} ({place + 1})" if str(label) in others else str(label)] = column
        elif not is_blank(column).all():
            others[f"number {place + 1}"] = column
    return others


def _percentages(
    options: Settled, columns: dict[str, tuple[_Column, Array]]
) -> tuple[frozenset[str], list[str]]:
    """The columns to which `percent` applies, and the notices of that.

    A file whose figures all look like decimals is left alone, if the option may be for another. And
    no volatility is below 1%.
    """
    doubted = sorted(columns.keys() & _SUSPECT.keys() & options.percent - options.aimed)
    if options.alone or not doubted:
        return options.percent, []
    largest = {name: columns[name][0].largest(columns[name][1]) for name in doubted}
    if any(size >= _SUSPECT[name].likely for name, size in largest.items()):
        return options.percent, []
    skipped = [
        name
        for name, size in largest.items()
        if (
            size < _VOLATILITY.beside
            if _SUSPECT[name] is _VOLATILITY
            else name in options.contested
        )
    ]
    notices = [
        options.not_applied("percent", name)
        if name in skipped
        else f"--percent {name} was applied, though no figure is over {size:g}"
        for name, size in largest.items()
        if size
    ]
    return options.percent.difference(skipped), notices


def _enter_faults(raw: Sheet, columns: dict[str, Array], vocabulary: Vocabulary) -> None:
    """What is wrong with a row as a whole goes in a cell that is sure to be read."""
    key = vocabulary.required[0]
    names = columns.keys() - {key} if vocabulary.is_a_market else [key]
    for name in names if raw.faults else ():
        columns[name] = objects(cells_of(columns.get(name, np.full(len(raw.lines), None))))
        for index, fault in raw.faults.items():
            columns[name][index] = InputError(f"row {raw.lines[index]}: {fault}")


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
    may_be_unavailable: bool
    percent: bool = False
    signed: bool = False
    """Whether its label has a per cent sign."""
    limit: float = np.inf
    tripped: bool = False
    was_unavailable: bool = False

    def word(self, cell: Any) -> Any:
        if isinstance(cell, list | dict):
            raise InputError("it must be a word, not a list")
        if self.name == "id" and isinstance(cell, float) and cell.is_integer():
            return int(cell)  # a workbook holds every number as a float
        if not isinstance(cell, str):
            return cell
        return None if is_dash(cell) or self._is_unavailable(cell) else cell.strip()

    def _is_unavailable(self, text: str) -> bool:
        found = self.may_be_unavailable and text.strip().lower() in _NOT_AVAILABLE
        self.was_unavailable |= found
        return found

    def largest(self, cells: Array) -> float:
        """The size of the largest number that has no per cent sign."""
        bare = cells[["%" not in str(cell) for cell in cells.tolist()]]
        read = _converted(self.name, bare, self.lines, self._cell).tolist()
        entries = (x for cell in read for x in (cell if type(cell) is tuple else [cell]))
        return max((abs(x) for x in entries if isinstance(x, int | float)), default=0.0)

    def read(
        self, cells: Array, plain: Array | None, limits: _Sizes, exempt: Array | None
    ) -> Array:
        if cells.dtype.kind == "M":
            return cells
        if plain is not None and not self.percent:
            if self.dialect.dots_are_decimal or cells.dtype.kind != "T":
                largest = SERIALS[0] if self.name in self.vocabulary.times else limits.likely
                if not (np.abs(plain if exempt is None else plain[~exempt]) >= largest).any():
                    return plain
        values = np.empty(len(cells), dtype=object)
        exempt = np.zeros(len(cells), dtype=bool) if exempt is None else exempt
        values[exempt] = _converted(self.name, cells[exempt], self.lines[exempt], self._cell)
        for self.limit in limits.likely, limits.beside:  # the column is judged as a whole
            values[~exempt] = _converted(self.name, cells[~exempt], self.lines[~exempt], self._cell)
            if not self.tripped:
                break
        return values

    def _cell(self, cell: Any) -> Any:
        if is_dash(cell):
            return Dash() if self.name in self.vocabulary.dash_is_zero else None
        if isinstance(cell, str) and self._is_unavailable(cell):
            return None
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
        if not isinstance(value, int | float):
            return value
        marked = Percentage if self.name in self.vocabulary.prices else float
        if isinstance(cell, str) and "%" in cell:
            return marked(value)
        if self.signed:
            return marked(value / 100)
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
