"""The tables of a market, from a folder of files or a workbook of sheets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import final

from .. import checks
from ..errors import InputError
from ..live.instruments.cells import normal_word
from .files.interpreting import interpreted
from .files.options import Options, Settled
from .files.reading import naming
from .files.rows import Sheet, some_labels
from .files.sheets import read_bytes, read_sheet
from .files.workbooks import Workbook, is_workbook
from .market_tables import TABLES, lacking
from .quoted.layouts import layout_of
from .quoted.shapes import options_by_row, volatilities_by_row
from .table import Table, cells_of, is_blank, objects

_NEEDED = ("spots", "rates")
# A market may have had a file of such a name for something else, before we gave it a meaning.
_LATER = ("options", "forwards", "futures")
_BY_ROW = {"volatilities": volatilities_by_row, "options": options_by_row}
_HIDDEN = (".", "~$")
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


@final
@dataclass
class MarketFiles:
    """Each file's rows, with the name of their table, and what is to be said of them."""

    tables: list[tuple[str, Table]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    faults: dict[tuple[str, str], str] = field(default_factory=dict)
    """Why a file cannot be read, by its table and its key. That of a whole table has no key."""
    doubts: dict[tuple[str, str], str] = field(default_factory=dict)

    def add(self, name: str, table: Table, where: str) -> None:
        self.tables.append((name, table))
        found = *table.notices, *TABLES[name].unused(table.others, table.columns)
        self.notices += [f"in {where}, {notice}" for notice in found]


def read_tables(path: Path, options: Options) -> MarketFiles:
    with naming(path):
        data = b"" if path.is_dir() else read_bytes(path)
        if not (path.is_dir() or is_workbook(data)):
            raise InputError("a market is a folder or a workbook")
        workbook = Workbook(data) if data else None
        entries = workbook.titles if workbook else _entries(path)
        folders = [e for e in entries if not workbook and (path / e).is_dir()]
        entries = [e for e in entries if e not in folders and not e.startswith(_HIDDEN)]
        chosen = {name: _entry_of(name, entries, bool(workbook)) for name in TABLES}
        present = {*filter(chosen.get, TABLES), *map(normal_word, folders)}
        for name in (*_NEEDED, "options" if "options" in present else "volatilities"):
            if name not in present:
                raise InputError(f"the market must have one table named {name}, and has 0")
    files = MarketFiles()
    strays = [entry for entry in entries if entry not in chosen.values()]
    for folder in folders:
        if (name := normal_word(folder)) in TABLES:
            strays += _read_folder(path / folder, name, options.at(name), files)
        else:
            strays.append(folder)
    if strays:
        files.notices.insert(0, f"not used in the market: {', '.join(map(repr, sorted(strays)))}")
    for name, entry in chosen.items():
        try:
            if entry:
                _read_entry(path, workbook, entry, name, options.at(name), files)
        except InputError as cause:
            if name not in _LATER or "volatilities" not in present:
                raise
            files.faults[name, ""] = f"the market's table of {name} is not used: {cause}"
            files.notices.append(files.faults[name, ""])
    return files


def _entries(folder: Path) -> list[str]:
    return sorted(each.name for each in folder.iterdir() if not each.name.startswith(_HIDDEN))


def _read_entry(
    path: Path,
    workbook: Workbook | None,
    entry: str,
    name: str,
    options: Settled,
    files: MarketFiles,
) -> None:
    with naming(f"{path}, sheet {entry}" if workbook else path / entry):
        empty = workbook.is_empty(entry) if workbook else _is_empty(path / entry)
        if empty and name not in _NEEDED:
            files.notices.append(f"the market's table of {name} is empty")
            return
        if workbook:
            raw = workbook.sheet_of(TABLES[name], entry)
        else:
            raw = read_sheet(path / entry, TABLES[name], options)
        if name in _LATER and (layout := layout_of(name, raw.labels)):
            raw, options = layout.read(raw), layout.settled(options)
        files.add(name, _table(raw, name, options), name)


def _read_folder(folder: Path, name: str, options: Settled, files: MarketFiles) -> Iterator[str]:
    """Each file is for the underlying or the currency that it is named after, and costs no other.
    Yields those that are no table."""
    with naming(folder):
        entries = _entries(folder)
    stems = [Path(entry).stem.casefold() for entry in entries if entry.lower().endswith(_ENDINGS)]
    for entry in entries:
        file, where = folder / entry, f"{folder.name}/{entry}"
        if not entry.lower().endswith(_ENDINGS):
            yield where
            continue
        try:
            with naming(where):
                if stems.count(file.stem.casefold()) > 1:
                    raise InputError(f"there is another file for {file.stem}")
                raw, settled = read_sheet(file, TABLES[name], options), options
                if layout := layout_of(name, raw.labels):
                    raw, settled = layout.read(raw), layout.settled(options)
                    if layout.doubt:
                        doubt = f"the {name} of {file.stem} {layout.doubt}"
                        files.doubts[name, file.stem] = doubt
                files.add(name, _table(raw, name, settled, file.stem), where)
        except InputError as cause:
            files.faults[name, file.stem] = f"in the market's {cause}"


def table_name(file: Path) -> str:
    return normal_word(file.stem)


def _entry_of(name: str, entries: list[str], sheets: bool) -> str | None:
    """The file or the sheet that holds a table."""
    found = [e for e in entries if name == (normal_word(e) if sheets else table_name(Path(e)))]
    found = [entry for entry in found if entry.lower().endswith(_ENDINGS)] or found
    if len(found) > 1:
        several = f"{len(found)}: {', '.join(found)}"
        raise InputError(f"the market must have one table named {name}, and has {several}")
    return found[0] if found else None


def _is_empty(file: Path) -> bool:
    return file.stat().st_size < 100 and not read_bytes(file).strip(b" \t\r\n\xef\xbb\xbf")


def _table(raw: Sheet, name: str, options: Settled, key: str | None = None) -> Table:
    """A `key` is the underlying or the currency of every row."""
    vocabulary, labels, column = TABLES[name], list(raw.labels), TABLES[name].required[0]
    if name in _LATER and "kind" in map(normal_word, labels):
        raise InputError("it is a book")
    raw = _BY_ROW[name](raw, vocabulary) if name in _BY_ROW else raw
    checks.whole("the number of rows", len(raw.lines), high=MAX_ROWS)
    table = interpreted(raw, vocabulary, options)
    if key:
        own = table.columns.get(column, objects([]))
        if len(names := {str(cell).casefold() for cell in cells_of(own[~is_blank(own)])}) > 1:
            raise InputError(f"it is named after one {column}, and has {len(names):,}")
        table = replace(table, columns=table.columns | {column: objects([key])})
    if missing := lacking(name, table.columns):
        lacks = f"the header has no column {', '.join(missing)}; it has {some_labels(labels)}"
        if column in missing:
            lacks += f"; the file of one {column} may go in a folder, as {name}/NAME.csv"
        raise InputError(lacks)
    return table
