"""The tables of a market, from a folder of files or a workbook of sheets."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from ..live.instruments.cells import is_absent, normal_word
from .files.interpreting import interpreted, is_dash
from .files.options import Options, Settled
from .files.reading import naming
from .files.rows import Sheet
from .files.sheets import read_bytes, read_sheet
from .files.workbooks import Workbook, is_workbook
from .table import Table, cells_of, objects
from .vocabulary import Vocabulary

_SYNONYMS = {
    "underlying": "ticker symbol asset",
    "spot": "spot_price",
    "currency": "ccy",
    "rate": "zero_rate",
    "discount": "discount_factor df",
    "expiry": "maturity expiry_date expiration tenor",
    "volatility": "vol implied_vol implied_volatility sigma",
    "value": "close fixing price",
    "yield": "dividend_yield",
    "date": "ex_date fixing_date tenor term maturity",
}


def _vocabulary(name: str, required: str, optional: str) -> Vocabulary:
    known = frozenset(f"{required} {optional}".split())
    return Vocabulary(
        name=name,
        known=known,
        required=tuple(required.split()),
        least_known=2,
        words=known & {"underlying", "currency", "calendar"},
        times=known & {"date", "expiry"},
        prices=known & {"spot", "strike", "amount", "value"},
        is_a_market=True,
        synonyms={ours: others for ours, others in _SYNONYMS.items() if ours in known},
    )


TABLES = {
    vocabulary.name: vocabulary
    for vocabulary in (
        _vocabulary("spots", "underlying spot currency", "calendar"),
        _vocabulary("rates", "currency date", "rate discount"),
        _vocabulary("volatilities", "underlying expiry volatility", "strike"),
        _vocabulary("dividends", "underlying", "date amount fraction yield"),
        _vocabulary("fixings", "underlying date value", ""),
    )
}
_NEEDED = ("spots", "rates", "volatilities")
MAX_ROWS = 2_000_000
"""In one table. They take about a gigabyte."""
# Among several files of one table's name, these are the table, and the others are its backups.
_ENDINGS = (
    ".csv",
    ".tsv",
    ".txt",
    ".json",
    ".jsonl",
    ".ndjson",
    ".parquet",
    ".xlsx",
    ".xls",
    ".ods",
)


def read_tables(path: Path, options: Options) -> tuple[dict[str, Table], list[str]]:
    """The tables that there are, and the notices of how they were read."""
    with naming(path):
        data = b"" if path.is_dir() else read_bytes(path)
        if not (path.is_dir() or is_workbook(data)):
            raise InputError("a market is a folder or a workbook")
        workbook = Workbook(data) if data else None
        entries = workbook.titles if workbook else sorted(p.name for p in path.iterdir())
        entries = [entry for entry in entries if not entry.startswith((".", "~$"))]
        chosen = {name: _entry_of(name, entries, bool(workbook)) for name in TABLES}
    strays = ", ".join(repr(entry) for entry in entries if entry not in chosen.values())
    tables, notices = {}, [f"not used in the market: {strays}"] if strays else []
    for name, entry in chosen.items():
        if entry is None:
            continue
        with naming(f"{path}, sheet {entry}" if workbook else path / entry):
            empty = workbook.is_empty(entry) if workbook else _is_empty(path / entry)
            if empty and name not in _NEEDED:
                notices.append(f"the market's table of {name} is empty")
                continue
            vocabulary, settled = TABLES[name], options.at(name)
            if workbook:
                raw = workbook.sheet_of(vocabulary, entry)
            else:
                raw = read_sheet(path / entry, vocabulary, settled)
            table = tables[name] = _table(raw, vocabulary, settled)
        found = *table.notices, *vocabulary.unused(table.others, table.columns)
        notices += [f"in {name}, {notice}" for notice in found]
    return tables, notices


def table_name(file: Path) -> str:
    return normal_word(file.stem)


def _entry_of(name: str, entries: list[str], sheets: bool) -> str | None:
    """The file or the sheet that holds a table."""
    found = [e for e in entries if name == (normal_word(e) if sheets else table_name(Path(e)))]
    found = [entry for entry in found if entry.lower().endswith(_ENDINGS)] or found
    if len(found) > 1 or (name in _NEEDED and not found):
        which = f": {', '.join(found)}" * bool(found)
        raise InputError(
            f"the market must have one table named {name}, and has {len(found)}{which}"
        )
    return found[0] if found else None


def _is_empty(file: Path) -> bool:
    return file.stat().st_size < 100 and not read_bytes(file).strip(b" \t\r\n\xef\xbb\xbf")


def _table(raw: Sheet, vocabulary: Vocabulary, options: Settled) -> Table:
    raw = _long(raw, vocabulary)
    checks.whole("the number of rows", len(raw.lines), high=MAX_ROWS)
    table = interpreted(raw, vocabulary, options)
    if missing := [column for column in vocabulary.required if column not in table.columns]:
        raise InputError(f"the header has no column {', '.join(missing)}")
    return table


def _long(raw: Sheet, vocabulary: Vocabulary) -> Sheet:
    """A grid of volatilities, whose labels are strikes or expiries, as a row for each quote."""
    named = vocabulary.name_columns(raw.labels, "first")
    if "volatility" not in vocabulary.known or "volatility" in named.places:
        return raw
    across = "strike" if "expiry" in named.places else "expiry"
    grid = [i for i in named.others if any(map(str.isdigit, str(raw.labels[i])))]
    if not grid or across in named.places:
        return raw
    rest, count = [i for i in range(len(raw.labels)) if i not in grid], len(raw.lines)
    quotes: list[Any] = [cell for place in grid for cell in cells_of(raw.columns[place])]
    filled = np.flatnonzero([not is_absent(quote) and not is_dash(quote) for quote in quotes])
    rows = filled % count
    labels = objects(raw.labels[grid[place]] for place in (filled // count).tolist())
    return replace(
        raw,
        labels=[*(raw.labels[i] for i in rest), across, "volatility"],
        columns=[*(raw.columns[i][rows] for i in rest), labels, objects(quotes)[filled]],
        lines=raw.lines[rows],
        faults={i: raw.faults[row] for i, row in enumerate(rows.tolist()) if row in raw.faults},
    )
