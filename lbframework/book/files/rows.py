"""Raw cells under a header, whatever the file's format."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, final

import numpy as np

from ... import checks
from ...errors import InputError
from ...live.instruments.cells import is_absent, normal_word
from ...numerics import Array
from ..table import objects
from ..vocabulary import Vocabulary

MAX_BYTES = 1 << 30
"""The largest book, after unpacking: some ten million rows."""
TITLE_ROWS = 200
_CHUNK, _LABELS_SHOWN = 20_000, 12
_SPLIT_NUMBER = re.compile(r"\|-?[1-9]\d{0,2}\|\d{3}(\.\d*)?\|")
Rows = Iterator[tuple[int, Sequence[Any]]]
_TOTAL = re.compile(r"(grand |sub ?-?)?(totals?|sum)\b.*", re.I)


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
    notices: list[str] = field(default_factory=list)
    counts_from_1904: bool = False
    """Whether a bare serial date counts its days from 1904, as in some workbooks."""


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the book is over the limit of {MAX_BYTES:,} bytes; split it")


def no_header(vocabulary: Vocabulary, widest: Sequence[Any] = ()) -> InputError:
    names = vocabulary.needs or " and ".join(vocabulary.required)
    found = f", and the file has {some_labels(widest)}" if widest and vocabulary.needs else ""
    return InputError(
        f"no header was found; that of {vocabulary.name} names columns such as {names}{found}"
    )


def some_labels(labels: Sequence[Any]) -> str:
    shown = [checks.brief(label) for label in labels if not is_absent(label)]
    return ", ".join(shown[:_LABELS_SHOWN]) + ", ..." * (len(shown) > _LABELS_SHOWN)


def listed(lines: Sequence[int]) -> str:
    """Some row numbers, for a notice."""
    more = f" and {len(lines) - 5:,} more" * (len(lines) > 5)
    return f"row{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"


def find_header(rows: Rows, vocabulary: Vocabulary) -> list[Any] | None:
    """The first row that names enough columns. A blank in it takes the label above it."""
    above: Sequence[Any] = ()
    for _, row in itertools.islice(rows, TITLE_ROWS):
        merged = [
            high if is_absent(low) and vocabulary.score([high]) else low
            for low, high in itertools.zip_longest(row, above[: len(row)])
        ]
        if vocabulary.score(row) and vocabulary.score(merged) >= vocabulary.least_known:
            return merged
        above = row
    return None


def from_rows(
    rows: Rows, vocabulary: Vocabulary, delimiter: str | None = None, ended: bool = True
) -> Sheet:
    """Find the header and gather the rows below it, which are all text under a `delimiter`."""
    titles: list[Sequence[Any]] = [()]

    def noted() -> Rows:
        for line, row in rows:
            titles.append(row)
            yield line, row

    if (header := find_header(noted(), vocabulary)) is None:
        raise no_header(vocabulary, max(titles, key=len))
    labels, shapes = list(header), _Shapes(len(header))
    lines: list[int] = []
    while delimiter and is_absent(labels[-1]):
        labels.pop()
    width, names = len(labels), [normal_word(label) for label in labels]
    totals: list[int] = []
    refused: dict[int, str] = {}
    unnamed: list[int] = []
    # A row whose key has been seen in an ordinary row is neither a header nor a total.
    key = next((names.index(k) for k in (vocabulary.required[0], "type") if k in names), 0)
    ordinary: set[Any] = set()

    def body() -> Iterator[Sequence[Any]]:
        order: list[int | None] | None = None
        fault = ""
        for line, row in rows:
            cell = row[key] if len(row) > key and not order else None
            if not (isinstance(cell, str) and cell in ordinary):
                if all(map(is_absent, row)) or (delimiter and "".join(row) == "\x1a"):
                    continue
                if vocabulary.score(row) >= vocabulary.least_known:
                    order, fault = _reordering(names, row, line)
                    continue
                if not vocabulary.is_a_market and _is_total(row):
                    totals.append(line)
                    continue
                if not is_absent(cell) and not vocabulary.score([cell]) and len(ordinary) < 1000:
                    ordinary.add(cell)
            shapes.note(row)
            if not all(map(is_absent, row[width:])):
                unnamed.append(line)
            if order:
                row = ["" if at is None or at >= len(row) else row[at] for at in order]
            elif len(row) != width:
                row = [*row[:width], *[""] * (width - len(row))]
            if fault:
                refused[len(lines)] = fault
            lines.append(line)
            yield row

    parts: list[list[Array]] = [[] for _ in labels]
    remaining = body()
    while chunk := list(itertools.islice(remaining, _CHUNK)):
        for part, cells in zip(parts, zip(*chunk)):
            part.append(np.array(cells, dtype="T") if delimiter else objects(cells))
    columns = [np.concatenate(parts.pop(0) or [objects([])]) for _ in labels]
    faults = shapes.faults(delimiter, ended) if delimiter else {}
    notices = [f"skipped as totals: {listed(totals)}"] if totals else []
    notices += [f"not used: cells under no label in {listed(unnamed)}"] if unnamed else []
    return Sheet(labels, columns, np.array(lines, dtype=int), faults | refused, delimiter, notices)


def _reordering(
    names: list[str], header: Sequence[Any], line: int
) -> tuple[list[int | None] | None, str]:
    """Where each of the first header's `names` stands in a later `header`, or why that fails."""
    later = [normal_word(label) for label in header]
    if later[: len(names)] == names and not any(later[len(names) :]):
        return None, ""
    named = [name for name in later if name]
    if not set(named) <= set(names) or len(set(named)) < len(named):
        return (
            None,
            f"it is under the header of row {line}, which has other columns; split the file",
        )
    return [later.index(name) if name and name in later else None for name in names], ""


def _is_total(row: Sequence[Any]) -> bool:
    """A label such as Total, and nothing else but numbers."""
    texts = [c.strip() for c in row if isinstance(c, str) and re.search("[A-Za-z]{2}", c[:99])]
    return len(texts) == 1 and bool(_TOTAL.fullmatch(texts[0]))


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
