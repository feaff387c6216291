"""A book in any form, ready to be read row by row, with its market and its notices."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, final

import numpy as np

from ..errors import BookNotice, InputError, LookbackError
from ..live.instruments.cells import as_date, is_absent, normal_word
from ..live.instruments.row import FLAGS, Expired
from ..live.instruments.schedules import FREQUENCIES
from ..live.instruments.valuation import EXPIRED
from ..numerics import Array
from ..results import Result
from .claims import apart
from .columns import book_vocabulary
from .files.frames import from_frame, is_frame
from .files.interpreting import Options, interpreted
from .files.reading import check_percent, read_book
from .markets import Market
from .portfolio import Freezer, is_portfolio
from .schema import Position, read_position
from .table import Table, cells_of, from_columns, from_dicts, is_blank, objects

# A part ends once it holds this many dates, which take some 200 MB. A row itself is worth `_ROW`.
_MOST_DATES, _ROW, _BLOCK = 5_000_000, 30, 8192
_SIDES = dict.fromkeys(("buy", "long", "b", "bought"), 1)
_SIDES |= dict.fromkeys(("sell", "short", "s", "sold"), -1)
# A column of one of these names that holds none of its words is the user's own.
_WORDS: dict[str, Collection[str]] = {
    "side": _SIDES,
    "average": ("arithmetic", "geometric"),
    "monitoring": ("continuous", "discrete"),
    "relative": FLAGS,
    "fixing_frequency": (*FREQUENCIES, "quarterly", "annual", "yearly"),
}
# Likewise one of these that holds only words.
_NUMBERS = ("cap", "rebate", "past_time", "past_average")


@final
class Source:
    """`table` is None for a portfolio of (instrument, process) pairs."""

    def __init__(
        self,
        rows: Any,
        *,
        market: Any = None,
        valuation_date: Any = None,
        columns: Mapping[str, str] | None = None,
        keep: Iterable[str] = (),
        options: Options | None = None,
    ) -> None:
        options = options or Options()
        check_percent(options)
        self.market = (
            market if market is None or isinstance(market, Market) else Market(market, options)
        )
        self.kept: dict[str, Array] = {}
        self._notices: list[str] = list(self.market.notices) if self.market else []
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
        table = _without_others_words(apart(whole))
        self.length = table.length
        self._keep(whole, table, [keep] if isinstance(keep, str) else list(keep))
        self.table = self._with_signs(_dated(table, valuation_date))
        self.groups = [name for name in ("underlying", "currency") if name in table.columns]

    def _keep(self, whole: Table, table: Table, labels: list[str]) -> None:
        every = {
            normal_word(label): cells for label, cells in (whole.others | whole.columns).items()
        }
        for label in labels:
            if normal_word(label) not in every:
                raise InputError(f"there is no column {label!r} to keep")
            self.kept[label] = np.resize(every[normal_word(label)], table.length)
        self._kept = set(map(normal_word, labels))
        self._unused = [label for label in table.others if normal_word(label) not in self._kept]
        self._notices = [*table.notices, *self._notices]

    def _with_signs(self, table: Table) -> Table:
        """The table with its `side` taken into its `quantity`."""
        columns = dict(table.columns)
        quantities = columns.get("quantity", np.array([np.nan]))
        if 0 < (blanks := int(is_blank(quantities).sum())) < len(quantities):
            self._notices.append(f"quantity is empty in {_rows(blanks)}, and taken as 1")
        if "side" in columns:
            both = columns.pop("side"), quantities
            pairs = (cells_of(np.resize(column, table.length)) for column in both)
            columns["quantity"] = objects(map(_signed, *pairs))
        return replace(table, columns=columns)

    @property
    def ids(self) -> Array:
        ids = self.table.columns.get("id") if self.table else None
        return np.arange(self.length) if ids is None else np.resize(ids, self.length)

    def positions(self, indices: Array) -> Iterator[Position | Result | str]:
        """For each row its position, or its result if it has expired, or what is wrong with it."""
        freeze = Freezer()
        for row in self.table.rows(indices) if self.table else (self._pairs[i] for i in indices):
            try:
                position = read_position(row, self.market) if self.table else freeze(row)
            except Expired as error:
                yield EXPIRED.but(warnings=(UserWarning(str(error)),))
            except Exception as error:  # a plugin's fault must cost its own row only
                yield (
                    str(error)
                    if isinstance(error, LookbackError)
                    else f"{type(error).__name__}: {error}"
                )
            else:
                self._remarks.update(set(getattr(position, "remarks", ())))
                yield position

    def parts(self, indices: Array) -> Iterator[list[tuple[int, Position | Result | str]]]:
        """The `positions` with their indices, in parts that fit in memory."""
        part: list[tuple[int, Position | Result | str]] = []
        dates = 0
        for block in np.split(indices, range(_BLOCK, len(indices), _BLOCK)):
            for index, position in zip(block.tolist(), self.positions(block)):
                part.append((index, position))
                if isinstance(position, Position):
                    dates += _ROW + len(getattr(position.contract, "fixings", None) or ())
                if dates > _MOST_DATES:
                    yield part
                    part, dates = [], 0
        yield part

    def notices(self, totalled: bool = False) -> list[str]:
        """Once the rows have been read. The columns that name groups are used if `totalled`."""
        if self.table is None:
            return []
        idle = [] if totalled or self.market else [n for n in self.groups if n not in self._kept]
        unused = book_vocabulary().unused(self._unused + idle, self.table.columns)
        remarks = [f"{remark}, in {_rows(count)}" for remark, count in self._remarks.items()]
        return unused + self._notices + remarks

    def give_notice(self, totalled: bool = False) -> None:
        if notices := self.notices(totalled):
            warnings.warn("; ".join(notices), BookNotice, stacklevel=3)


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count > 1)}"


def _as_table(book: Any, columns: Mapping[str, str] | None, options: Options) -> Table:
    if isinstance(book, str | os.PathLike):
        return read_book(book, columns=columns, **vars(options))
    if isinstance(book, Table):
        if columns:
            raise InputError("the book has been read already: give columns to read_book")
        return book
    vocabulary = book_vocabulary().renaming(columns)
    if is_frame(book):
        return interpreted(from_frame(book), vocabulary, options)
    if options.percent:
        raise InputError("percent is for files and frames; give dicts their numbers as decimals")
    if isinstance(book, Mapping):
        return from_columns(book, vocabulary)
    try:
        rows = list(book)
    except TypeError:
        raise InputError(f"a book is rows, columns, a frame or a path, not {book!r}") from None
    return from_dicts(rows, vocabulary)


def _without_others_words(table: Table) -> Table:
    def is_ours(name: str) -> bool:
        if table.columns[name].dtype.kind in "fiu" and name in _NUMBERS:
            return True
        cells = [cell for cell in cells_of(table.columns[name]) if not is_absent(cell)]
        if name in _WORDS:
            return not cells or any(normal_word(cell) in _WORDS[name] for cell in cells)
        return not cells or not all(map(_is_word, cells))

    theirs = [name for name in (*_WORDS, *_NUMBERS) if name in table.columns and not is_ours(name)]
    ours = {name: cells for name, cells in table.columns.items() if name not in theirs}
    return replace(table, columns=ours, others=table.others | {n: table.columns[n] for n in theirs})


def _is_word(cell: Any) -> bool:
    if isinstance(cell, InputError):
        cell = str(cell).partition(": ")[2] if str(cell).endswith("is not a number") else None
    return isinstance(cell, str) and not any(map(str.isdigit, cell))


def _dated(table: Table, date: Any) -> Table:
    """With `date` wherever a row has no valuation date of its own."""
    if date is None:
        return table
    try:
        if as_date(date) is None:
            raise ValueError("write it as 2027-01-04")
    except (ValueError, RuntimeError) as cause:
        raise InputError(f"the valuation date {date!r} is not a date: {cause}") from None
    own = cells_of(table.columns.get("valuation_date", objects([None])))
    dates = objects(date if is_absent(cell) else cell for cell in own)
    return replace(table, columns=table.columns | {"valuation_date": dates})


def _signed(side: Any, quantity: Any) -> Any:
    if is_absent(side) or isinstance(quantity, InputError):
        return quantity
    if (sign := _SIDES.get(normal_word(side))) is None:
        return (
            side
            if isinstance(side, InputError)
            else InputError(f"side must be buy or sell, not {side!r}")
        )
    try:
        size = 1.0 if is_absent(quantity) else float(quantity)
    except (TypeError, ValueError):
        return quantity
    if sign > 0 > size:
        return InputError(f"side is {side}, but quantity is {size:g}")
    return sign * abs(size)
