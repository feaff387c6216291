"""Opening a file: its format and encoding, and delimited text."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from ... import checks
from ...errors import InputError
from ..vocabulary import Vocabulary
from .frames import from_parquet
from .json_files import from_json
from .options import Settled
from .rows import MAX_BYTES, TITLE_ROWS, Sheet, check_size, from_rows
from .workbooks import Workbook, is_workbook

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A path of "-" is standard input."""
    if str(path) == "-":
        data = sys.stdin.buffer.read(MAX_BYTES + 1)
    else:
        check_size(path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1) if not path.is_file() else file.read()
    check_size(len(data))
    return data


def read_sheet(
    path: Path, vocabulary: Vocabulary, options: Settled, sheet: str | None = None
) -> Sheet:
    data = read_bytes(path)
    if is_workbook(data):
        return Workbook(data).sheet_of(vocabulary, sheet)
    if data.startswith(b"PAR1"):
        return from_parquet(data)
    firm = options.alone or "encoding" in options.aimed
    encoding = (firm and options.encoding) or _encoding(data, options.encoding)

    def text() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(data), encoding, newline=None)

    try:
        head = "".join(itertools.islice(text(), TITLE_ROWS))
        opening = "".join(head[:200].lstrip("\ufeff").split())[:2]
        if opening in ("[{", '{"', "[]") or path.suffix.lower() in (".json", ".jsonl", ".ndjson"):
            return from_json(text().read().lstrip("\ufeff"), vocabulary)
        return _from_text(text(), vocabulary, head, ended=data.rstrip(b"\0")[-1:] in b"\r\n\x1a")
    except (UnicodeError, LookupError) as cause:
        raise InputError(f"the text is not {encoding} ({cause}); give --encoding") from None


def _encoding(data: bytes, fallback: str | None) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if 4 * (even + odd) > len(data[:2000]):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.isascii() or data.decode("utf-8")
    except UnicodeDecodeError:
        if fallback:
            return fallback
        # Western text has accents here and there. A run of them is some other code page.
        if run := re.search(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]", data):
            line = data.count(b"\n", 0, run.start()) + 1
            message = f"row {line} does not look like Windows-1252, as which it is read"
            warnings.warn(f"{message}; give --encoding if ids come out garbled", stacklevel=2)
        return "cp1252"
    return "utf-8-sig"


def _from_text(file: Iterable[str], vocabulary: Vocabulary, head: str, ended: bool) -> Sheet:
    """`head` is the start of the file, and `ended` says that its last line has an end."""
    csv.field_size_limit(max(csv.field_size_limit(), 4 * checks.MAX_CELL))
    lines = [line[:100_000].replace('"', "") for line in head.splitlines()] or [""]
    delimiter = max(",;\t|", key=lambda d: max(vocabulary.score(line.split(d)) for line in lines))
    width = len(max((line.split(delimiter) for line in lines), key=vocabulary.score))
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
        return from_rows(numbered(), vocabulary, delimiter, ended)
    except csv.Error as cause:
        raise InputError(f"row {reader.line_num}: {cause}") from None
