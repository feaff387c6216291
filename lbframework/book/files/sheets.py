"""Opening a file: its format and encoding, and the text formats CSV, TSV and JSON."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...live.instruments.row import normal_word
from ..table import as_table, objects
from .rows import MAX_BYTES, TITLE_ROWS, Sheet, check_size, from_rows, header_score
from .workbooks import from_workbook

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_sheet(path: Path, encoding: str | None, sheet: str | None) -> Sheet:
    check_size(path.stat().st_size)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1) if not path.is_file() else file.read()
    check_size(len(data))
    if data.startswith(b"PK\x03\x04"):
        return from_workbook(data, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or an encrypted Excel file; save it as xlsx or CSV")
    encoding = encoding or _encoding(data)

    def text() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(data), encoding, newline=None)

    try:
        head = "".join(itertools.islice(text(), TITLE_ROWS))
        opening = "".join(head[:200].lstrip("\ufeff").split())[:2]
        if opening in ("[{", '{"', "[]") or path.suffix.lower() in (".json", ".jsonl"):
            return _from_json(text().read().lstrip("\ufeff"))
        return _from_text(text(), head, ended=data.rstrip(b"\0")[-1:] in b"\r\n\x1a")
    except (UnicodeError, LookupError) as cause:
        raise InputError(f"the text is not {encoding} ({cause}); give --encoding") from None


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


def _from_text(file: Iterable[str], head: str, ended: bool) -> Sheet:
    """`head` is the start of the file, and `ended` says that its last line has an end."""
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))  # a cell may list 100,000 fixings
    lines = [line[:100_000].replace('"', "") for line in head.splitlines()] or [""]
    delimiter = max(",;\t|", key=lambda d: max(header_score(line.split(d)) for line in lines))
    width = len(max((line.split(delimiter) for line in lines), key=header_score))
    reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)

    def numbered() -> Iterator[tuple[int, list[str]]]:
        line = 0
        for row in reader:
            if reader.line_num > line + 1 and any(
                cell.count(delimiter) >= width - 1 for cell in row if "\n" in cell
            ):
                raise InputError(
                    f"row {line + 1}: a quotation mark opens here and swallows later rows"
                )
            yield line + 1, row
            line = reader.line_num

    try:
        return from_rows(numbered(), delimiter, ended)
    except csv.Error as cause:
        raise InputError(f"row {reader.line_num}: {cause}") from None


def _from_json(text: str) -> Sheet:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        named: dict[str, Any] = {}
        for key, value in pairs:
            if normal_word(key) in named:
                raise InputError(f"column {key!r} appears twice in one object; remove either")
            named[normal_word(key)] = value
        return named

    decoder = json.JSONDecoder(object_pairs_hook=unique, parse_constant=str)
    documents = []
    position = 0
    text = text.strip()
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
