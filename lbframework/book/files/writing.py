"""Writing priced books: as a table, CSV, TSV, JSON or xlsx, and never half a file."""

from __future__ import annotations

import csv
import io
import json
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from ...errors import InputError
from ...numerics import Array
from ...text_tables import printable as printable
from ...text_tables import table_lines
from ..table import cells_of

Book = Mapping[str, Array]

_CHUNK = 20_000
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# A spreadsheet that is set to split at semicolons or tabs starts a new cell there, quoted or not.
_INNER_FORMULA = re.compile(r'(?<=[;\t\n])(?=[ "]*[=+\-@\uff1d\uff0b\uff0d\uff20])')
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_SHEET_ROWS, _SHEET_TEXT = 1_048_575, 32_767
_BY_ENDING = {".csv": "csv", ".tsv": "tsv", ".json": "json", ".xlsx": "xlsx", ".txt": "table"}
# These promise no format, and get CSV.
_PLAIN_ENDING = re.compile(r"|\.(out|dat|data|log|tmp|new|[\d_-]+)")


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


def format_for(path: Path | None, asked: str | None, rows: int) -> str:
    """The name of the writer for an output, or an error if there is none."""
    ending = path.suffix.lower() if path else ".txt"
    chosen = asked or _BY_ENDING.get(ending, "csv" if _PLAIN_ENDING.fullmatch(ending) else None)
    if chosen is None or (ending in (".xls", ".xlsx") and "." + chosen != ending):
        hint = "; 'lbframework report' writes a page" * ending.startswith(".htm")
        raise InputError(f"cannot write {path}: the endings are {', '.join(_BY_ENDING)}{hint}")
    if chosen == "xlsx" and path is None:
        raise InputError("a workbook needs --output")
    if chosen == "xlsx" and rows > _SHEET_ROWS:
        raise InputError(f"a sheet holds {_SHEET_ROWS:,} rows, and there are {rows:,}; write .csv")
    return chosen


def _rows(book: Book, text: Any = None) -> Iterator[tuple[Any, ...]]:
    """Rows of plain values, with None for NaN, and with `text` applied to what is not a number."""

    def plain(cell: Any) -> Any:
        if isinstance(cell, float):
            return cell if cell - cell == 0 else None
        if isinstance(cell, tuple | list):
            cell = " ".join(map(str, cell))
        return text(str(cell)) if text and cell and not isinstance(cell, int) else cell

    for start in range(0, len(next(iter(book.values()))), _CHUNK):
        columns = []
        for column in book.values():
            cells = cells_of(column[start : start + _CHUNK])
            if column.dtype.kind == "f":
                cells = [cell if cell - cell == 0 else None for cell in cells]
            elif column.dtype.kind not in "iu":
                cells = list(map(plain, cells))
            columns.append(cells)
        yield from zip(*columns)


def _inert(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    starts_one = _FORMULA.match(text) and not _NUMBER.fullmatch(text)
    return "'" * bool(starts_one) + _INNER_FORMULA.sub("'", text)


def write_csv(book: Book, file: IO[str], delimiter: str = ",") -> None:
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(_inert, book))
    writer.writerows(_rows(book, lambda text: _inert(text.replace("\r", " "))))


def write_json(book: Book, file: IO[str]) -> None:
    file.write("[")
    for count, row in enumerate(_rows(book)):
        file.write((",\n" if count else "\n") + json.dumps(dict(zip(book, row)), default=str))
    file.write("\n]\n")


def write_xlsx(book: Book, file: IO[bytes]) -> None:
    """Text stays text: an id keeps its leading zeros, and nothing becomes a formula or a link."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    packed = io.BytesIO()  # a zip file that has failed to write fails again as it is collected
    try:
        with Workbook(packed, {"constant_memory": True}) as workbook:
            sheet, bold = workbook.add_worksheet("prices"), workbook.add_format({"bold": True})
            sheet.set_column(0, len(book) - 1, 16)
            sheet.freeze_panes(1, 1)
            for place, name in enumerate(book):
                sheet.write_string(0, place, name, bold)
            for line, row in enumerate(_rows(book), 1):
                for place, (name, cell) in enumerate(zip(book, row)):
                    if type(cell) in (int, float) and name != "id":
                        sheet.write_number(line, place, cell)
                    elif cell is not None and cell != "":
                        text = str(cell).encode(errors="replace").decode()
                        sheet.write_string(line, place, text[:_SHEET_TEXT])
    except FileCreateError as cause:
        raise cause.args[0] from None
    file.write(packed.getbuffer())


def write_table(book: Book, file: IO[str]) -> None:
    names = sorted(book, key=lambda name: name == "message")
    book = {name: book[name] for name in names}
    words = [place for place, name in enumerate(names) if book[name].dtype.kind != "f"]
    formats = [".1e" if "error" in name else ".6f" for name in names]
    formats = ["" if place in words else each for place, each in enumerate(formats)]

    def rows() -> Iterator[list[str]]:
        for row in _rows(book, lambda cell: _inert(printable(cell))):
            yield ["" if cell is None else format(cell, each) for cell, each in zip(row, formats)]

    header = [printable(name) for name in names if name != "message"]
    file.writelines(line + "\n" for line in table_lines(header, rows, words))


WRITERS: dict[str, Callable[[Book, Any], None]] = {
    "table": write_table,
    "csv": write_csv,
    "tsv": partial(write_csv, delimiter="\t"),
    "json": write_json,
    "xlsx": write_xlsx,
}
