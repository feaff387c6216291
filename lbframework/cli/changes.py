"""What `lbframework explain` writes: each trade's change in parts, and their totals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..book.explain import FIGURES, Explained
from ..book.market_rows import key_of
from ..book.sources import Source
from ..book.table import objects
from ..numerics import Array
from ..text_tables import amounts, printable, table_lines, wrapped
from .ladders import trades_in_words

COLUMNS = ("id", *FIGURES, "underlying", "currency", "message")


def as_columns(source: Source, rows: dict[int, Explained]) -> dict[str, Array]:
    """Of the `rows` that are finished, by their index."""
    done = sorted(rows)
    figures = {n: np.array([rows[i].figures.get(n, math.nan) for i in done]) for n in FIGURES}
    labels = {n: objects(getattr(rows[i], n) for i in done) for n in COLUMNS[len(FIGURES) + 1 :]}
    kept = {name: cells[done] for name, cells in source.kept.items()}
    return {"id": source.ids[done]} | figures | labels | kept


def total_lines(rows: Sequence[Explained]) -> Iterator[str]:
    """By underlying, and then by currency. A trade counts if it has all its parts."""
    whole = [row for row in rows if len(row.figures) == len(FIGURES)]
    groups: dict[tuple[str, str], tuple[str, list[Explained]]] = {}
    for row in whole:
        if row.underlying:
            title = row.underlying + f" in {row.currency}" * bool(row.currency)
            groups.setdefault((key_of(row.underlying), row.currency), (title, []))[1].append(row)
    for row in whole:
        if row.currency:
            groups.setdefault(("", row.currency), (f"All in {row.currency}", []))[1].append(row)
    if groups:
        sums = [[sum(r.figures[n] for r in own) for n in FIGURES] for _, own in groups.values()]
        cells = [
            [printable(title), *amounts(each)] for (title, _), each in zip(groups.values(), sums)
        ]
        yield from table_lines(["total", *FIGURES], lambda: cells)
    if groups and (left_out := len(rows) - len(whole)):
        yield from wrapped(f"The totals leave out {trades_in_words(left_out)} with no parts.")
