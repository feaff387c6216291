"""Reading xlsx. No cell is evaluated."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from ...errors import InputError
from .rows import NO_HEADER, Sheet, check_size, find_header, from_rows


def from_workbook(data: bytes, name: str | None) -> Sheet:
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading xlsx needs openpyxl, which the xlsx extra installs") from None

    def rows(title: str) -> Iterator[tuple[int, Sequence[Any]]]:
        for book in (values, formulas):
            book[title].reset_dimensions()  # some writers record them wrongly
        stored, written = values[title].iter_rows(), formulas[title].iter_rows(values_only=True)
        for line, (cells, sources) in enumerate(zip(stored, written), 1):
            yield line, list(map(_shown, cells, sources))

    try:
        check_size(sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
            for only in (True, False)
        )
        titles = [sheet.title for sheet in values.worksheets]
        if name is not None and name not in titles:
            raise InputError(f"there is no sheet {name!r}; there are {', '.join(titles)}")
        books = [name] if name else [title for title in titles if find_header(rows(title))]
        if len(books) != 1:
            several = f"sheets {', '.join(books)} all hold books; choose one with --sheet"
            raise InputError(several if books else NO_HEADER)
        return from_rows(rows(books[0]))
    except InputError:
        raise
    except Exception as cause:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"the workbook cannot be read: {type(cause).__name__}: {cause}") from None


def _shown(cell: Any, source: Any) -> Any:
    """A cell's stored value, with its percent sign if it shows one."""
    if cell.value is None:  # a formula whose result was never stored must not pass for a blank
        return None if cell.data_type == "str" else source
    if type(cell.value) in (int, float) and re.search(r'(?<!["\\])%', cell.number_format):
        return f"{Decimal(repr(cell.value)).scaleb(2):f}%"
    return cell.value
