"""Writing priced books: as a table, CSV or JSON, and never half a file."""

from __future__ import annotations

import csv
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ...numerics import Array

Book = Mapping[str, Array]

_CHUNK = 20_000
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


@contextmanager
def replacing(path: Path, binary: bool = False) -> Iterator[IO[Any]]:
    """Write beside `path`, and take its place only once everything is safely on disk."""
    options: dict[str, Any] = (
        {} if binary else {"encoding": "utf-8", "newline": "", "errors": "replace"}
    )
    if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
        with path.open("wb" if binary else "w", **options) as file:
            yield file
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb" if binary else "x", **options) as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _rows(book: Book, text: Any = None) -> Iterator[tuple[Any, ...]]:
    """Rows of plain values, with None for NaN, and with `text` applied to what is not a number."""
    for start in range(0, len(book["npv"]), _CHUNK):
        columns = []
        for column in book.values():
            cells = column[start : start + _CHUNK].tolist()
            if column.dtype.kind == "f":
                cells = [cell if cell - cell == 0 else None for cell in cells]
            elif text and column.dtype.kind not in "iu":
                cells = [text(str(cell)) if cell else cell for cell in cells]
            columns.append(cells)
        yield from zip(*columns)


def _inert(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def write_csv(book: Book, file: IO[str]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(book)
    writer.writerows(_rows(book, lambda text: _inert(text.replace("\r", " "))))


def write_json(book: Book, file: IO[str]) -> None:
    file.write("[")
    for count, row in enumerate(_rows(book)):
        file.write((",\n" if count else "\n") + json.dumps(dict(zip(book, row)), default=str))
    file.write("\n]\n")


def printable(text: Any) -> str:
    """Text from a book, without the control characters that a terminal would act on."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def write_table(book: Book, file: IO[str]) -> None:
    names = sorted(book, key=lambda name: name == "message")
    book = {name: book[name] for name in names}
    text = [book[name].dtype.kind != "f" for name in names]

    def cells() -> Iterator[list[str]]:
        yield names
        for row in _rows(book, lambda cell: _inert(printable(cell))):
            yield [
                ""
                if cell is None
                else str(cell)
                if word
                else f"{cell:.1e}"
                if "error" in name
                else f"{cell:.6f}"
                for name, word, cell in zip(names, text, row)
            ]

    widths = [0] * len(names)
    for row in cells():
        widths = list(map(max, widths, map(len, row)))
    for row in cells():
        padded = (c.ljust(w) if word else c.rjust(w) for c, w, word in zip(row, widths, text))
        file.write("  ".join(padded).rstrip() + "\n")


WRITERS = {"table": write_table, "csv": write_csv, "json": write_json}
