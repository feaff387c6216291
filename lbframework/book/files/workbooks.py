"""Reading xlsx, xls and ods. No cell is evaluated."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from typing import Any, final

from ...errors import InputError
from ..vocabulary import Vocabulary
from .rows import Sheet, check_size, find_header, from_rows, listed, no_header
from .xlsx_marks import Marks, XlsxMarks

MAX_CELLS = 40_000_000
"""In the range from A1 to a sheet's last value: a full sheet of nearly forty columns."""
_ZIP, _OLD = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ODS_ROW = re.compile(rb"<table:table-row\b([^>]*[^/])?>(.*?)</table:table-row>", re.S)
_ODS_CELL = re.compile(rb"<table:(?:covered-)?table-cell\b([^>]*)>")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD))


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as cause:  # a damaged file may fail anywhere, in the archive or its XML
        raise InputError(f"the workbook cannot be read: {type(cause).__name__}: {cause}") from None


def _check_extent(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"a sheet's used range is {rows:,} rows by {columns:,} columns; the limit is "
            f"{MAX_CELLS:,} cells. Delete any stray cell far from the table"
        )


@final
class Workbook:
    def __init__(self, data: bytes) -> None:
        from python_calamine import CalamineWorkbook

        self._marks, self._notices = None, []
        with _readable():
            if data.startswith(_OLD):
                self._notices = [
                    "an xls file does not show hidden rows, and its errors read as empty"
                ]
            else:
                archive = zipfile.ZipFile(io.BytesIO(data))
                check_size(sum(item.file_size for item in archive.infolist()))
                if "xl/workbook.xml" in archive.namelist():
                    self._marks = XlsxMarks(archive)
                elif "content.xml" in archive.namelist():
                    self._notices = _checked_ods(archive.read("content.xml"))
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.titles: list[str] = [
            sheet.name for sheet in self._book.sheets_metadata if "WorkSheet" in str(sheet.typ)
        ]

    def is_empty(self, title: str) -> bool:
        return not self._rows(title)[0]

    def sheet_of(self, vocabulary: Vocabulary, title: str | None) -> Sheet:
        """The sheet of this `title`, or else the only one with a header of the `vocabulary`."""
        if title is not None and title not in self.titles:
            raise InputError(f"there is no sheet {title!r}; there are {', '.join(self.titles)}")
        found = {}
        for name in [title] if title else self.titles:
            rows, marks = self._rows(name)
            header = find_header(enumerate(rows, 1), vocabulary)
            if header and (
                title or vocabulary.score(header) > vocabulary.least_known or len(self.titles) == 1
            ):
                found[name] = rows, marks
        if len(found) != 1:
            several = InputError(
                f"sheets {', '.join(found)} all hold books; choose one with --sheet"
            )
            raise several if found else no_header(vocabulary)
        ((rows, marks),) = found.values()
        sheet = from_rows(enumerate(rows, 1), vocabulary)
        hidden = sorted(set(marks.hidden).intersection(sheet.lines.tolist()))
        notices = (
            sheet.notices
            + self._notices
            + ([f"hidden, and read: {listed(hidden)}"] if hidden else [])
        )
        return replace(
            sheet,
            notices=notices,
            counts_from_1904=bool(self._marks and self._marks.counts_from_1904),
        )

    def _rows(self, title: str) -> tuple[list[list[Any]], Marks]:
        """The cells as they are shown: a percentage has its sign, and a merged cell every row."""
        with _readable():
            marks = self._marks.of(title) if self._marks else Marks()
            _check_extent(*marks.extent)
            sheet = self._book.get_sheet_by_name(title)
            rows: list[list[Any]] = sheet.to_python(skip_empty_area=False) if sheet.height else []
            merged = sheet.merged_cell_ranges or ()
        rows += [[] for _ in range(marks.extent[0] - len(rows)) if marks.faults]
        for row, column in marks.percentages:
            if (
                row < len(rows)
                and column < len(rows[row])
                and type(rows[row][column]) in (int, float)
            ):
                rows[row][column] = f"{Decimal(repr(rows[row][column])).scaleb(2):f}%"
        for (row, column), fault in marks.faults.items():
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = InputError(fault)
        for (top, column), (bottom, _) in merged:
            for below in rows[top + 1 : bottom + 1]:
                if column < min(len(below), len(rows[top])):
                    below[column] = rows[top][column]
        return rows, marks


def _checked_ods(xml: bytes) -> list[str]:
    """Refuse a sheet whose repeats make it huge, and say what its values will not show."""

    def repeats(attributes: bytes) -> int:
        return int(found[1]) if (found := re.search(rb'-repeated="(\d+)"', attributes)) else 1

    for table in xml.split(b"</table:table>"):
        row = rows = columns = 0
        for attributes, content in _ODS_ROW.findall(table):
            row, column = row + repeats(attributes), 0
            for cell in _ODS_CELL.findall(content):
                column += repeats(cell)
                if b"value-type" in cell:
                    rows, columns = row, max(columns, column)
        _check_extent(rows, columns)
    if b'value-type="error"' in xml:
        raise InputError(
            "a cell of the workbook holds an error, which would read as empty; mend it"
        )
    hidden = re.search(rb'<table:table-row [^>]*visibility="(collapse|filter)"', xml)
    return ["the workbook has hidden rows, which are read too"] if hidden else []
