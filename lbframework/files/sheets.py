"""From a file to raw cells under a header: CSV, TSV, JSON and xlsx. No cell is evaluated."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, final

import numpy as np

from ..book.row import is_absent, normal_word
from ..book.schema import known_columns
from ..book.table import as_table, objects
from ..errors import InputError
from ..numerics import Array

MAX_BYTES = 1 << 30
"""The largest book, after unpacking: some ten million rows."""
_TITLE_ROWS = 200
_CHUNK = 20_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_HEADER = "no header was found; it must name the columns kind, type, spot, rate and expiry"


@final
@dataclass(frozen=True)
class Sheet:
    """Raw `columns` under `labels`. `lines` are the rows' numbers in the file."""

    labels: list[Any]
    columns: list[Array]
    lines: Array
    faults: dict[int, str] = field(default_factory=dict)
    """What is wrong with a row as a whole, by index."""


def read_sheet(path: Path, encoding: str | None, sheet: str | None) -> Sheet:
    _check_size(path.stat().st_size)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1) if not path.is_file() else file.read()
    _check_size(len(data))
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or an encrypted Excel file; save it as xlsx or CSV")
    encoding = encoding or _encoding(data)

    def text() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(data), encoding, newline=None)

    try:
        head = "".join(itertools.islice(text(), _TITLE_ROWS))
        opening = "".join(head[:200].lstrip("\ufeff").split())[:2]
        if opening in ("[{", '{"', "[]") or path.suffix.lower() in (".json", ".jsonl"):
            return _from_json(text().read().lstrip("\ufeff"))
        return _from_text(text(), head)
    except (UnicodeError, LookupError) as cause:
        raise InputError(f"the text is not {encoding} ({cause}); give --encoding") from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the book is over the limit of {MAX_BYTES:,} bytes; split it")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if 4 * (even + odd) > len(data[:2000]):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.isascii() or data.decode("utf-8")
    except UnicodeDecodeError:
        # Western text has accents here and there. A run of them is some other code page.
        if run := re.search(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]", data):
            line = data.count(b"\n", 0, run.start()) + 1
            message = f"row {line} does not look like Windows-1252, as which it is read"
            warnings.warn(f"{message}; give --encoding if ids come out garbled", stacklevel=2)
        return "cp1252"
    return "utf-8-sig"


def _header_score(cells: Iterable[Any]) -> int:
    """How many of our columns a row names; three make it a header."""
    return len({normal_word(cell) for cell in cells} & known_columns())


def _from_text(file: Iterable[str], head: str) -> Sheet:
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))  # a cell may list 100,000 fixings
    lines = [line[:100_000].replace('"', "") for line in head.splitlines()] or [""]
    delimiter = max(",;\t|", key=lambda d: max(_header_score(line.split(d)) for line in lines))
    reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)

    def numbered() -> Iterator[tuple[int, list[str]]]:
        line = 0
        for row in reader:
            if reader.line_num > line + 1 and any(
                cell.count(delimiter) > 3 for cell in row if "\n" in cell
            ):
                raise InputError(
                    f"row {line + 1}: a quotation mark opens here and swallows later rows"
                )
            yield line + 1, row
            line = reader.line_num

    try:
        return _from_rows(numbered(), delimiter)
    except csv.Error as cause:
        raise InputError(f"row {reader.line_num}: {cause}") from None


def _from_rows(rows: Iterator[tuple[int, Sequence[Any]]], delimiter: str | None = None) -> Sheet:
    """Find the header, and gather the rows below it. They are all text if there is a
    `delimiter`.
    """
    header = next(
        (row for _, row in itertools.islice(rows, _TITLE_ROWS) if _header_score(row) >= 3), None
    )
    if header is None:
        raise InputError(_NO_HEADER)
    labels, faults = list(header), {}
    lines: list[int] = []
    while is_absent(labels[-1]):
        labels.pop()
    width = len(labels)

    def body() -> Iterator[Sequence[Any]]:
        for line, row in rows:
            if row == header or all(map(is_absent, row)) or (delimiter and "".join(row) == "\x1a"):
                continue
            if len(row) != width:
                if delimiter and not all(map(is_absent, row[len(header) :])):
                    faults[len(lines)] = (
                        f"it has more cells than the header; quote any {delimiter!r} in a cell"
                    )
                row = [*row[:width], *[""] * (width - len(row))]
            lines.append(line)
            yield row

    parts: list[list[Array]] = [[] for _ in labels]
    remaining = body()
    while chunk := list(itertools.islice(remaining, _CHUNK)):
        for part, cells in zip(parts, zip(*chunk)):
            part.append(np.array(cells, dtype="T") if delimiter else objects(cells))
    columns = [np.concatenate(parts.pop(0) or [objects([])]) for _ in labels]
    return Sheet(labels, columns, np.array(lines, dtype=int), faults)


def _from_json(text: str) -> Sheet:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        named: dict[str, Any] = {}
        for key, value in pairs:
            if normal_word(key) in named:
                raise InputError(f"column {key!r} appears twice in one object; remove either")
            named[normal_word(key)] = value
        return named

    decoder, documents, position, text = (
        json.JSONDecoder(object_pairs_hook=unique, parse_constant=str),
        [],
        0,
        text.strip(),
    )
    try:
        while position < len(text):  # one document, or one on each line
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
            while position < len(text) and text[position].isspace():
                position += 1
    except (ValueError, RecursionError) as cause:
        raise InputError(f"the JSON is malformed: {cause}") from None
    book = documents[0] if len(documents) == 1 else documents
    if isinstance(book, dict) and "kind" not in book:  # the rows, wrapped in an object
        lists = [v for v in book.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
        book = lists[0] if len(lists) == 1 else None
    if isinstance(book, dict):
        table = as_table(book)
        columns = [np.resize(column, table.length) for column in table.columns.values()]
        return Sheet(list(table.columns), columns, np.arange(1, table.length + 1))
    if not isinstance(book, list) or not all(isinstance(row, dict) for row in book):
        raise InputError("the JSON must be a list of rows, each an object, or an object of columns")
    labels = list(dict.fromkeys(key for row in book for key in row))
    return Sheet(
        labels,
        [objects(row.get(key) for row in book) for key in labels],
        np.arange(1, len(book) + 1),
    )


def _from_workbook(data: bytes, name: str | None) -> Sheet:
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading xlsx needs openpyxl, which the xlsx extra installs") from None

    def rows(title: str) -> Iterator[tuple[int, Sequence[Any]]]:
        """Stored values. A formula whose result was never stored must not pass for an
        empty cell.
        """
        for book in (values, formulas):
            book[title].reset_dimensions()  # some writers record them wrongly
        stored, written = values[title].iter_rows(), formulas[title].iter_rows(values_only=True)
        for line, (cells, sources) in enumerate(zip(stored, written), 1):
            yield (
                line,
                [
                    source if cell.value is None and cell.data_type != "str" else cell.value
                    for cell, source in zip(cells, sources)
                ],
            )

    try:
        _check_size(sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
            for only in (True, False)
        )
        titles = [sheet.title for sheet in values.worksheets]
        if name is not None and name not in titles:
            raise InputError(f"there is no sheet {name!r}; there are {', '.join(titles)}")
        books = (
            [name]
            if name
            else [
                title
                for title in titles
                if any(
                    _header_score(row) >= 3 for _, row in itertools.islice(rows(title), _TITLE_ROWS)
                )
            ]
        )
        if len(books) != 1:
            several = f"sheets {', '.join(books)} all hold books; choose one with --sheet"
            raise InputError(several if books else _NO_HEADER)
        return _from_rows(rows(books[0]))
    except InputError:
        raise
    except Exception as cause:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"the workbook cannot be read: {type(cause).__name__}: {cause}") from None
