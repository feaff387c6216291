"""Raw cells under a header, whatever the file's format."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, final

import numpy as np

from ...errors import InputError
from ...live.instruments.row import is_absent, normal_word
from ...numerics import Array
from ..schema import known_columns
from ..table import objects

MAX_BYTES = 1 << 30
"""The largest book, after unpacking: some ten million rows."""
TITLE_ROWS = 200
_CHUNK = 20_000
_SPLIT_NUMBER = re.compile(r"\|-?[1-9]\d{0,2}\|\d{3}(\.\d*)?\|")
NO_HEADER = "no header was found; it must name the columns kind, type, spot, rate and expiry"


@final
@dataclass(frozen=True)
class Sheet:
    """Raw `columns` under `labels`. `lines` are the rows' numbers in the file."""

    labels: list[Any]
    columns: list[Array]
    lines: Array
    faults: dict[int, str] = field(default_factory=dict)
    """What is wrong with a row as a whole, by index."""
    delimiter: str | None = None


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the book is over the limit of {MAX_BYTES:,} bytes; split it")


def header_score(cells: Iterable[Any]) -> int:
    """How many of our columns a row names; three make it a header."""
    return len({normal_word(cell) for cell in cells} & known_columns())


def find_header(rows: Iterator[tuple[int, Sequence[Any]]]) -> Sequence[Any] | None:
    near_the_top = itertools.islice(rows, TITLE_ROWS)
    return next((row for _, row in near_the_top if header_score(row) >= 3), None)


def from_rows(
    rows: Iterator[tuple[int, Sequence[Any]]], delimiter: str | None = None, ended: bool = True
) -> Sheet:
    """Find the header and gather the rows below it, which are all text under a `delimiter`."""
    header = find_header(rows)
    if header is None:
        raise InputError(NO_HEADER)
    labels, shapes = list(header), _Shapes(len(header))
    lines: list[int] = []
    while is_absent(labels[-1]):
        labels.pop()
    width = len(labels)

    def body() -> Iterator[Sequence[Any]]:
        for line, row in rows:
            if row == header or all(map(is_absent, row)) or (delimiter and "".join(row) == "\x1a"):
                continue
            shapes.note(row)
            if len(row) != width:
                row = [*row[:width], *[""] * (width - len(row))]
            lines.append(line)
            yield row

    parts: list[list[Array]] = [[] for _ in labels]
    remaining = body()
    while chunk := list(itertools.islice(remaining, _CHUNK)):
        for part, cells in zip(parts, zip(*chunk)):
            part.append(np.array(cells, dtype="T") if delimiter else objects(cells))
    columns = [np.concatenate(parts.pop(0) or [objects([])]) for _ in labels]
    faults = shapes.faults(delimiter, ended) if delimiter else {}
    return Sheet(labels, columns, np.array(lines, dtype=int), faults, delimiter)


@final
class _Shapes:
    """Finds the rows whose cells have shifted or been cut off, from how many they have.

    Rows may all end in spare delimiters, and any may leave out its last, empty cells.
    """

    def __init__(self, width: int) -> None:
        self._width, self._count = width, 0
        self._overfull: list[int] = []
        self._split: list[int] = []
        self._long = 0
        self._short: list[int] = []

    def note(self, row: Sequence[Any]) -> None:
        if len(row) < self._width:
            self._short = [*self._short[:1], self._count]
        elif len(row) > self._width:
            self._long += 1
            if not all(map(is_absent, row[self._width :])):
                self._overfull.append(self._count)
            elif _SPLIT_NUMBER.search("|".join(map(str, row))):
                self._split.append(self._count)
        self._count += 1

    def faults(self, delimiter: str, ended: bool) -> dict[int, str]:
        unusual = delimiter == "," and 2 * self._long <= self._count
        faults = dict.fromkeys(
            self._overfull + self._split * unusual,
            f"it has more cells than the header; quote any {delimiter!r} in a cell",
        )
        if not ended and self._count > 1 and self._short == [self._count - 1]:
            faults[self._count - 1] = "it is cut short; if it is whole, end it with a line break"
        return faults
