"""The tables of a market, from a folder of files or a workbook of sheets."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..live.instruments.cells import is_absent, normal_word
from .files.interpreting import Options, interpreted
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
    "date": "ex_date fixing_date",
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


def read_tables(path: Path, options: Options) -> tuple[dict[str, Table], list[str]]:
    """The tables that there are, and the notices of how they were read."""
    with naming(path):
        data = b"" if path.is_dir() else read_bytes(path)
        if not (path.is_dir() or is_workbook(data)):
            raise InputError("a market is a folder or a workbook")
        workbook = Workbook(data) if data else None
        entries = workbook.titles if workbook else sorted(p.name for p in path.iterdir())
        entries = [entry for entry in entries if not entry.startswith((".", "~$"))]
        names = [normal_word(entry if workbook else Path(entry).stem) for entry in entries]
        for name in TABLES:
            if names.count(name) > 1 or (name in _NEEDED and name not in names):
                raise InputError(
                    f"the market must have one table named {name}, and has {names.count(name)}"
                )
    strays = ", ".join(repr(entry) for entry, name in zip(entries, names) if name not in TABLES)
    tables, notices = {}, [f"not used in the market: {strays}"] * bool(strays)
    for entry, name in zip(entries, names):
        if vocabulary := TABLES.get(name):
            with naming(f"{path}, sheet {entry}" if workbook else path / entry):
                if workbook:
                    raw = workbook.sheet_of(vocabulary, entry)
                else:
                    raw = read_sheet(path / entry, vocabulary, options.encoding, None)
                table = tables[name] = interpreted(_long(raw, vocabulary), vocabulary, options)
                if missing := [c for c in vocabulary.required if c not in table.columns]:
                    raise InputError(f"the header has no column {', '.join(missing)}")
            found = *table.notices, *vocabulary.unused(table.others, table.columns)
            notices += [f"in {name}, {notice}" for notice in found]
    return tables, notices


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
    filled = np.flatnonzero([not is_absent(quote) for quote in quotes])
    rows = filled % count
    labels = objects(raw.labels[grid[place]] for place in (filled // count).tolist())
    return replace(
        raw,
        labels=[*(raw.labels[i] for i in rest), across, "volatility"],
        columns=[*(raw.columns[i][rows] for i in rest), labels, objects(quotes)[filled]],
        lines=raw.lines[rows],
        faults={i: raw.faults[row] for i, row in enumerate(rows.tolist()) if row in raw.faults},
    )
