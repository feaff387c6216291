"""What `lbframework risk` writes: totals and their ladders, as text or as columns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import IO

import numpy as np

from ..book.risk import INTERRUPTED, Total, Trade
from ..book.scenarios import Shifts
from ..book.table import objects
from ..numerics import Array
from ..results import GREEKS
from ..text_tables import amounts, printable, table_lines, wrapped


def shift_label(size: float) -> str:
    return f"{100 * size:+.6g}%" if size else "0"


def title_of(total: Total) -> str:
    if not total.underlying:
        return f"All in {total.currency}"
    return total.underlying + f" in {total.currency}" * bool(total.currency)


def counted(total: Total) -> str:
    left_out = f", leaving out {total.unpriced:,} not priced" * bool(total.unpriced)
    return f"{total.trades:,} trade{'s' * (total.trades != 1)}{left_out}"


def write_ladders(
    trades: Sequence[Trade], totals: Sequence[Total], shifts: Shifts, file: IO[str]
) -> None:
    lines: list[str] = []
    for total in totals:
        lines += wrapped(printable(f"{title_of(total)}: {counted(total)}"))
        if total.trades:
            figures = {"npv": total.value, **total.greeks}
            lines += _table(list(figures), [[amounts(f)[0] for f in figures.values()]], ())
            cells = np.reshape(amounts(total.changes), shifts.shape).tolist()
            ladder = [[shift_label(spot), *row] for spot, row in zip(shifts.spots, cells)]
            header = ["spot", *(f"vol {shift_label(size)}" for size in shifts.volatilities)]
            lines += ["", "Change in value", *_table(header, ladder, (0,))]
        lines.append("")
    for trade in trades:
        if trade.message not in ("", INTERRUPTED):
            lines += wrapped(printable(f"{trade.id}: {trade.message}"), "    ", "")
    file.write("\n".join(lines).rstrip() + "\n")


def _table(header: list[str], rows: list[list[str]], words: tuple[int, ...]) -> list[str]:
    return list(table_lines(header, lambda: rows, words))


def as_columns(totals: Sequence[Total], shifts: Shifts) -> dict[str, Array]:
    """For each total, a row with no shift, which has the Greeks, and one for each scenario."""
    rows = []
    for total in totals:
        labels = total.underlying, total.currency, total.trades, total.unpriced
        greeks = [total.greeks.get(name, math.nan) for name in GREEKS]
        rows.append((*labels, 0.0, 0.0, total.value, 0.0, *greeks))
        for (i, j), change in np.ndenumerate(total.changes):
            if any(moved := (shifts.spots[i], shifts.volatilities[j])):
                rows.append((*labels, *moved, total.value + change, change, *[math.nan] * 6))
    names = ("underlying", "currency", "trades", "unpriced", "spot_shift", "volatility_shift")
    return {
        name: objects(row[place] for row in rows)
        for place, name in enumerate((*names, "npv", "change", *GREEKS))
    }
