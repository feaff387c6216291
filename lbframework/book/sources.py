"""A book in any form, ready to be read row by row, with its market and its notices."""

from __future__ import annotations

import math
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, final

import numpy as np

from .. import checks
from ..errors import BookNotice, InputError, LookbackError
from ..live.instruments.cells import is_absent, normal_word
from ..live.instruments.reading import Cells
from ..live.instruments.schedules import by_rule
from ..live.instruments.stated import Expired
from ..live.instruments.valuation import EXPIRED
from ..models.smiles.model import STICKY
from ..models.sticky import holding
from ..numerics import Array
from ..results import Result
from .claims import apart
from .columns import book_vocabulary
from .files.frames import from_frame, is_frame
from .files.interpreting import interpreted
from .files.options import Options
from .files.reading import book_from, check_percent, valuation_cell
from .markets import Market
from .portfolio import Freezer, is_portfolio
from .schema import Position, read_position
from .sides import Notes, with_signs, without_others_words
from .table import Table, cells_of, from_columns, from_dicts, is_blank, objects

# A part ends once it holds this many dates, which take some 200 MB. A row itself is worth `_ROW`.
_MOST_DATES, _ROW, _BLOCK = 5_000_000, 30, 8192
_FIRST_PART, _LONG_BOOK = 64, 2000
_MOST_REMARKS = 12


@final
class Source:
    """`table` is None for a portfolio of (instrument, process) pairs."""

    def __init__(
        self,
        rows: Any,
        market: Any = None,
        valuation_date: Any = None,
        columns: Mapping[str, str] | None = None,
        keep: Iterable[str] = (),
        options: Options | None = None,
        sticky: str | None = None,
    ) -> None:
        self._sticky = sticky and checks.one_of("sticky", sticky, STICKY)
        options = (options or Options()).beside(market)
        check_percent(options)
        by_rule.cache_clear()
        self.market: Market | None = None
        self.kept: dict[str, Array] = {}
        self.notes: Notes = {}
        """Those of whole columns, which are known before any row is read."""
        self._notices: list[str] = []
        self._remarks: Counter[str] = Counter()
        self._pairs: list[Any] = []
        self.table: Table | None = None
        rows = list(rows) if isinstance(rows, Iterator | tuple) else rows
        if isinstance(rows, list) and is_portfolio(rows):
            if market or valuation_date or columns or keep:
                raise InputError(
                    "instruments bring their own market and dates, and have no columns"
                )
            self._pairs, self.length = rows, len(rows)
            return
        whole = _as_table(rows, columns, options)
        options = replace(
            options, book_takes_percent=bool(options.percent_columns & whole.columns.keys())
        )
        if market is not None:
            self.market = market if isinstance(market, Market) else Market(market, options)
        self.notes = {
            index: list(whole.doubts) for index in range(whole.length * bool(whole.doubts))
        }
        table = without_others_words(apart(whole), self.notes)
        self.length, self._notices = table.length, list(table.notices)
        self._keep(whole, table, [keep] if isinstance(keep, str) else list(keep))
        quantities = table.columns.get("quantity", objects([None]))
        if 0 < (blanks := int(is_blank(quantities).sum())) < len(quantities):
            self._notices.append(f"quantity is empty in {_rows(blanks)}, and taken as 1")
        self.table = with_signs(_dated(table, valuation_date, options), self.notes)
        self.groups = [name for name in ("underlying", "currency") if name in table.columns]

    def _keep(self, whole: Table, table: Table, labels: list[str]) -> None:
        every = {normal_word(k): cells for k, cells in (whole.others | whole.columns).items()}
        every |= {label: whole.columns[name] for label, name in whole.labels.items()}
        for label in labels:
            if normal_word(label) not in every:
                raise InputError(f"there is no column {label!r} to keep")
            self.kept[label] = np.resize(every[normal_word(label)], table.length)
        self._kept = set(map(normal_word, labels))
        self._unused = [label for label in table.others if normal_word(label) not in self._kept]

    @property
    def valuation_day(self) -> int:
        """That of the first row."""
        assert self.table
        return int(Cells(next(self.table.rows(np.zeros(1, dtype=int)))).today)

    @property
    def ids(self) -> Array:
        ids = self.table.columns.get("id") if self.table else None
        return np.arange(self.length) if ids is None else np.resize(ids, self.length)

    def positions(
        self, indices: Array, at_the_spot_after: float = math.inf
    ) -> Iterator[Position | Result | str]:
        """For each row its position, or its result if it has expired, or what is wrong with it."""
        freeze = Freezer()
        rows = self.table.rows(indices) if self.table else (self._pairs[i] for i in indices)
        for index, row in zip(indices.tolist(), rows):
            try:
                position: Position | Result
                if self.table:
                    position = read_position(row, self.market, at_the_spot_after)
                else:
                    position = freeze(row)
                if self._sticky and isinstance(position, Position):
                    position = position._replace(model=holding(position.model, self._sticky))
            except Expired as error:
                yield EXPIRED.but(warnings=(UserWarning(str(error)),))
            except Exception as error:  # a plugin's fault must cost its own row only
                yield (
                    str(error)
                    if isinstance(error, LookbackError)
                    else f"{type(error).__name__}: {error}"
                )
            else:
                if at_the_spot_after == math.inf:  # or else the row has been read before
                    self._remarks.update(dict.fromkeys(getattr(position, "remarks", ()), 1))
                if isinstance(position, Position) and index in self.notes:
                    position = position._replace(notes=(*self.notes[index], *position.notes))
                yield position

    def parts(self, indices: Array) -> Iterator[list[tuple[int, Position | Result | str]]]:
        """The `positions` with their indices, in parts that fit in memory. A long book's first is
        short, so that rows are finished, and can be kept, while the rest is still unread."""
        part: list[tuple[int, Position | Result | str]] = []
        dates, first_ends = 0, indices[_FIRST_PART - 1] if len(indices) > _LONG_BOOK else None
        for block in np.split(indices, range(_BLOCK, len(indices), _BLOCK)):
            for index, position in zip(block.tolist(), self.positions(block)):
                part.append((index, position))
                if isinstance(position, Position):
                    dates += _ROW + len(getattr(position.contract, "fixings", None) or ())
                if dates > _MOST_DATES or index == first_ends:
                    yield part
                    part, dates = [], 0
        yield part

    def notices(self, totalled: bool = False) -> list[str]:
        """Once the rows have been read. The columns that name groups are used if `totalled`."""
        remarks = [f"{remark}, in {_rows(count)}" for remark, count in self._remarks.items()]
        if (more := len(remarks) - _MOST_REMARKS) > 1:
            remarks[_MOST_REMARKS:] = [f"and {more:,} more such remarks"]
        if self.table is None:
            return remarks
        idle = [] if totalled or self.market else [n for n in self.groups if n not in self._kept]
        unused = book_vocabulary().unused(self._unused + idle, self.table.columns)
        return unused + self._notices + (self.market.notices if self.market else []) + remarks

    def give_notice(self, totalled: bool = False) -> None:
        if notices := self.notices(totalled):
            warnings.warn("; ".join(notices), BookNotice, stacklevel=3)


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count > 1)}"


def _as_table(book: Any, columns: Mapping[str, str] | None, options: Options) -> Table:
    if isinstance(book, str | os.PathLike):
        return book_from(book, options, columns)
    if isinstance(book, Table):
        if columns:
            raise InputError("the book has been read already: give columns to read_book")
        return book
    vocabulary = book_vocabulary().renaming(columns)
    if is_frame(book):
        return interpreted(from_frame(book), vocabulary, options.at("book"))
    if options.percent_columns and options.alone:
        raise InputError("percent is for files and frames; give dicts their numbers as decimals")
    if isinstance(book, Mapping):
        return from_columns(book, vocabulary)
    try:
        rows = list(book)
    except TypeError:
        raise InputError(f"a book is rows, columns, a frame or a path, not {book!r}") from None
    return from_dicts(rows, vocabulary)


def _dated(table: Table, date: Any, options: Options) -> Table:
    """With `date` wherever a row has no valuation date of its own."""
    if date is None:
        return table
    written = valuation_cell(date, options)
    own = cells_of(table.columns.get("valuation_date", objects([None])))
    dates = objects(written if is_absent(cell) else cell for cell in own)
    return replace(table, columns=table.columns | {"valuation_date": dates})
