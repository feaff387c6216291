"""Reading a book from a file."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ... import checks
from ...errors import InputError
from ...live.instruments.cells import as_date
from ..columns import book_vocabulary, known_columns
from ..table import Table
from .cells import Dialect
from .interpreting import interpreted
from .options import Options
from .sheets import read_sheet


@contextmanager
def naming(path: Any) -> Iterator[None]:
    """Put a file's name before whatever is wrong with it."""
    try:
        yield
    except OSError as cause:
        raise InputError(f"{path}: {cause.strerror}") from None
    except InputError as cause:
        raise InputError(f"{path}: {cause}") from None


def read_book(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    date_order: str | None = None,
    percent: Collection[str] = (),
    as_written: bool = False,
    repeated: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Table:
    """Read a CSV, TSV, JSON, JSON Lines, Parquet, xlsx, xls or ods book, for `price_book`.

    A path of "-" is standard input. `columns` maps the file's names to ours. The other options
    settle what is ambiguous; a cell that stays so becomes its row's message.

    decimal: "." or ",".
    date_order: "dmy" or "mdy".
    percent: columns whose bare numbers are percentages.
    as_written: accept a volatility of 30 as 3000%.
    repeated: which of two columns of one name to use, "first" or "last".
    sheet, encoding: the sheet of a workbook, and the encoding of a text.
    """
    options = Options(
        decimal=decimal,
        date_order=date_order,
        percent=percent,
        as_written=as_written,
        repeated=repeated,
        encoding=encoding,
    )
    return book_from(path, options, columns, sheet)


def book_from(
    path: str | os.PathLike[str],
    options: Options,
    columns: Mapping[str, str] | None,
    sheet: str | None = None,
) -> Table:
    check_percent(options)
    vocabulary, settled = book_vocabulary().renaming(columns), options.at("book")
    with naming(path):
        table = interpreted(read_sheet(Path(path), vocabulary, settled, sheet), vocabulary, settled)
        needed = vocabulary.required + (() if "underlying" in table.columns else ("spot", "rate"))
        if table.length and (missing := [name for name in needed if name not in table.columns]):
            others = f"; --map can name one of {', '.join(list(table.others)[:9])}" * bool(
                table.others
            )
            instead = ", nor underlying, which takes them from a market" * ("spot" in missing)
            raise InputError(f"the header has no column {', '.join(missing)}{instead}{others}")
    return table


def check_percent(options: Options) -> None:
    for name in options.percent_columns:
        if name not in known_columns() | {
            "volatility",
            "yield",
            "fraction",
            "moneyness",
            "par_yield",
        }:
            raise InputError(f"percent names {checks.brief(name)}, which is no column of ours")


def valuation_cell(date: Any, options: Options) -> Any:
    """A valuation date that was given as an argument, as a row would hold it."""
    try:
        written = Dialect(options.at("book"), None).time(date) if isinstance(date, str) else date
        if as_date(written) is None:
            raise ValueError("write it as 2027-01-04")
    except (ValueError, RuntimeError) as cause:
        raise InputError(f"the valuation date {date!r} is not a date: {cause}") from None
    return written
