"""What `lbframework risk` writes: totals with their ladders or buckets, as text or as columns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np

from ..book.bucket_nodes import TENORS
from ..book.risk import BLACK, INTERRUPTED, Trade
from ..book.table import objects
from ..book.totals import DESK_UNITS, SummedBuckets, Total
from ..live.markets.dates import iso
from ..numerics import Array
from ..results import GREEKS
from ..text_tables import amounts, printable, table_lines, wrapped

COLUMNS = (
    *("underlying", "currency", "trades", "unpriced", "spot_shift", "volatility_shift"),
    *("npv", "change", *GREEKS, *DESK_UNITS, "vega_of", "vega_leaves_out"),
)
BUCKET_COLUMNS = (
    *("underlying", "currency", "tenor", "expiry", "strike"),
    *("vega", "rho", "dividend_rho", "vega_point", "rho_bp", "dividend_rho_bp"),
)
_POINT, _BASIS_POINT = DESK_UNITS["vega_point"][1], DESK_UNITS["rho_bp"][1]
_MOST_NAMED = 8

Cells = tuple[list[str], list[list[str]]]
"""A table's header and its rows."""


def shift_label(size: float) -> str:
    return f"{100 * size:+.6g}%" if size else "0"


def title_of(total: Total) -> str:
    name = ", ".join(total.group) or total.underlying or "All"
    if total.group and total.underlying and total.underlying not in total.group:
        name += f" ({total.underlying})"
    return name + f" in {total.currency}" * bool(total.currency)


def trades_in_words(count: int) -> str:
    return f"{count:,} trade{'s' * (count != 1)}"


def counted(total: Total) -> str:
    left_out = f", leaving out {total.unpriced:,} not priced" * bool(total.unpriced)
    return trades_in_words(len(total.priced)) + left_out


def named(trades: Sequence[Any]) -> str:
    """The ids of the first few."""
    more = len(trades) - _MOST_NAMED
    ids = ", ".join(str(trade.id) for trade in trades[:_MOST_NAMED])
    return ids + f" and {more:,} more" * (more > 0)


def by_message(trades: Sequence[Any]) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for trade in trades:
        if trade.message:
            found.setdefault(trade.message, []).append(trade)
    return found


def what_it_shifts(total: Total) -> str:
    """A sentence, unless its vega is the Black vega of all its trades."""
    if total.held_still:
        models = " and ".join(sorted({trade.shifted for trade in total.held_still}))
        left_out = f"{trades_in_words(len(total.held_still))} under {models}"
        why = "whose parameter is no Black volatility" if total.shifted else "which do not add up"
        return f"Vega and the volatility shifts leave out {left_out}, {why}."
    if total.shifted != BLACK:
        return f"Vega and the volatility shifts are of the {total.shifted} model's own parameter."
    return ""


def ladder_cells(total: Total) -> Cells:
    shifts = total.shifts
    cells = np.reshape(amounts(total.changes), shifts.shape).tolist()
    header = ["spot", *(f"vol {shift_label(size)}" for size in shifts.volatilities)]
    return header, [[shift_label(spot), *row] for spot, row in zip(shifts.spots, cells)]


def vega_points(buckets: SummedBuckets) -> tuple[list[str], Array]:
    """The heading of each column of vega, and the figures for a point."""
    header, vega = amounts(buckets.strikes, digits=4), buckets.vega
    if buckets.has_flat_vega:
        header.append("no smile" if header else "any strike")
        vega = np.column_stack([vega, buckets.flat_vega])
    return header, _POINT * vega


def _bucket_lines(buckets: SummedBuckets) -> Iterator[str]:
    header, vega = vega_points(buckets)
    rhos = _BASIS_POINT * np.transpose([buckets.rho, buckets.dividend_rho])
    for title, names, figures in (
        ("Vega for a point", header, vega),
        ("Rho for a basis point", ["rho", "dividend_rho"], rhos),
    ):
        if names:
            cells = np.reshape(amounts(figures), figures.shape).tolist()
            rows = [[tenor, *row] for tenor, row in zip(buckets.tenors, cells)]
            yield from ("", title, *_table((["expiry", *names], rows), (0,)))
    if buckets.missing:
        yield f"These leave out {trades_in_words(buckets.missing)}."


def has_buckets(total: Total) -> bool:
    return bool(total.underlying and total.priced)


def write_ladders(
    trades: Sequence[Trade], totals: Sequence[Total], buckets: bool, file: IO[str]
) -> None:
    lines: list[str] = []
    for total in totals:
        lines += wrapped(printable(f"{title_of(total)}: {counted(total)}"))
        if total.priced:
            figures = {"npv": total.value, **total.figures}
            for names in (("npv", *GREEKS), DESK_UNITS):
                known = [name for name in names if not math.isnan(figures[name])]
                lines += _table((known, [[amounts(figures[name])[0] for name in known]]), ())
            lines += wrapped(what_it_shifts(total))
            if not buckets:
                lines += ["", "Change in value", *_table(ladder_cells(total), (0,))]
            elif has_buckets(total):
                lines += _bucket_lines(total.buckets)
        lines.append("")
    for message, sharing in by_message(trades).items():
        if message != INTERRUPTED:
            lines += wrapped(printable(f"{named(sharing)}: {message}"), "    ", "")
    file.write("\n".join(lines).rstrip() + "\n")


def _table(cells: Cells, words: tuple[int, ...]) -> list[str]:
    return list(table_lines(cells[0], lambda: cells[1], words))


def as_columns(totals: Sequence[Total], by: Sequence[str], buckets: bool) -> dict[str, Array]:
    """The columns that totals are grouped `by` come first."""
    rows: list[dict[str, Any]] = []
    for total in totals:
        labels = dict(zip(by, total.group or [""] * len(by)))
        labels |= {"underlying": total.underlying, "currency": total.currency}
        rows += [labels | row for row in (_bucket_rows if buckets else _ladder_rows)(total)]
    names = dict.fromkeys([*by, *(BUCKET_COLUMNS if buckets else COLUMNS)])
    return {name: objects(row.get(name, math.nan) for row in rows) for name in names}


def _ladder_rows(total: Total) -> Iterator[dict[str, Any]]:
    """One with no shift, which has the Greeks, and one for each scenario."""
    counts = {"trades": len(total.priced), "unpriced": total.unpriced}
    own = counts | {"vega_of": total.shifted, "vega_leaves_out": len(total.held_still)}

    def row(spot: float, volatility: float, change: float) -> dict[str, Any]:
        shifts = {"spot_shift": spot, "volatility_shift": volatility}
        return own | shifts | {"npv": total.value + change, "change": change}

    yield row(0.0, 0.0, 0.0 if total.priced else math.nan) | total.figures
    for (i, j), change in np.ndenumerate(total.changes):
        if any(moved := (total.shifts.spots[i], total.shifts.volatilities[j])):
            yield row(*moved, float(change))


def _bucket_rows(total: Total) -> Iterator[dict[str, Any]]:
    """For each tenor, one for each strike; and one with no strike, for the rest."""
    if not has_buckets(total):
        return
    buckets, days = total.buckets, {trade.today for trade in total.priced if trade.buckets}
    today = days.pop() if len(days) == 1 else None
    for i, tenor in enumerate(buckets.tenors):
        rows = [{"strike": k, "vega": vega} for k, vega in zip(buckets.strikes, buckets.vega[i])]
        rows.append({"rho": buckets.rho[i], "dividend_rho": buckets.dividend_rho[i]})
        if buckets.has_flat_vega:
            rows[-1]["vega"] = buckets.flat_vega[i]
        for row in rows:
            row |= {name: f * row[g] for name, (g, f, _) in DESK_UNITS.items() if g in row}
            expiry = iso(today + TENORS[tenor]) if today else ""
            yield {"tenor": tenor, "expiry": expiry} | {k: float(x) for k, x in row.items()}
