"""Finding the plain Black-Scholes rows of a book, which can be priced a column at a time."""

from __future__ import annotations

import datetime
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from ..live.instruments.cells import Percentage, as_date, day_counter, is_absent, normal_word
from ..live.markets.dates import Clock
from ..numerics import Array
from ..pricing.columns import ColumnEngine as ColumnEngine
from ..pricing.columns import FixingColumns, LookbackColumns
from .table import Table, cells_of

_SERIAL_OF_1970, _ORDINAL_OF_0, _FIRST_DAY, _LAST_DAY = 25_569, 693_594, 366, 109_575
_KINDS = ("floating", "fixed", "asian")
_READ = {"id", "quantity", "kind", "type", "spot", "rate", "dividend", "sigma", "expiry", "strike"}
_READ |= {"multiplier", "extremum", "model", "exercise", "valuation_date", "day_count"}


def in_years(table: Table, labels: Collection[str]) -> Table:
    """The table without its `labels`, and with each expiry date as years.

    An expiry that is neither a number nor a sound date becomes infinite, and so not plain.
    """
    columns = {name: cells for name, cells in table.columns.items() if name not in labels}
    expiries = columns.get("expiry")
    if expiries is not None and expiries.dtype.kind not in "fiu" and "valuation_date" in columns:
        days, today = _serials(expiries), _serials(columns["valuation_date"])
        years = _between(today, days, columns.get("day_count"))
        undated = np.isnan(np.broadcast_to(days, years.shape))
        years[undated] = _floats(np.broadcast_to(expiries, years.shape)[undated])
        columns["expiry"] = np.where(np.isnan(years), np.inf, years)
    return replace(table, columns=columns)


def _serials(column: Array) -> Array:
    """QuantLib's serial number of each date, or NaN."""
    if column.dtype.kind == "M":
        days = column.astype("datetime64[D]")
        return np.where(np.isnat(days), np.nan, days.astype(float) + _SERIAL_OF_1970)
    if column.dtype.kind == "U" and (serials := _iso_serials(column)) is not None:
        return serials
    cells = column.tolist()
    if set(map(type, cells)) == {datetime.date}:
        return np.fromiter(map(datetime.date.toordinal, cells), float, len(cells)) - _ORDINAL_OF_0
    try:
        known = {cell: _serial(cell) for cell in set(cells)}
    except TypeError:  # a cell holds a list
        return np.full(len(cells), np.nan)
    return np.fromiter(map(known.__getitem__, cells), float, len(cells))


def _iso_serials(column: Array) -> Array | None:
    """`_serials` without a loop, if every cell is a sound date as in 2027-01-04."""
    letters = np.ascontiguousarray(column).view(np.uint32).reshape(len(column), -1)
    if letters.shape[1] < 10 or letters[:, 10:11].any():
        return None
    digits = letters[:, :10] - np.uint32(ord("0"))
    dashes = digits[:, 4:8:3] + np.uint32(ord("0")) == ord("-")
    if not dashes.all() or np.count_nonzero(digits > 9) != dashes.size:
        return None
    year, month, day = (
        (digits[:, start:stop] @ 10 ** np.arange(stop - start, dtype=np.uint32)[::-1]).astype(int)
        for start, stop in ((0, 4), (5, 7), (8, 10))
    )
    starts = np.arange(12 * (year.min() - 1970), 12 * (year.max() - 1969) + 1)
    starts = starts.astype("datetime64[M]").astype("datetime64[D]").astype(float) + _SERIAL_OF_1970
    place = 12 * (year - year.min()) + month.clip(1, 12) - 1
    serials = starts[place] + day - 1
    sound = (month >= 1) & (month <= 12) & (day >= 1) & (serials < starts[place + 1])
    return serials if sound.all() else None


def _serial(cell: Any) -> float:
    try:
        return date.serialNumber() if (date := as_date(cell)) else np.nan
    except (ValueError, RuntimeError):
        return np.nan


def _between(today: Array, days: Array, counters: Array | None) -> Array:
    """The years from `today` to `days`, by each row's day count."""
    years = np.where((today > _FIRST_DAY) & (days < _LAST_DAY), (days - today) / 365, np.nan)
    if counters is None:
        return years
    today, days, years = (
        np.array(a) for a in np.broadcast_arrays(today, days, years, counters)[:3]
    )
    names = np.broadcast_to(
        np.array(["" if is_absent(c) else str(c) for c in cells_of(counters)]), years.shape
    )
    for name in set(names.tolist()) - {""}:
        rows = np.flatnonzero((names == name) & (years > 0))
        try:
            counter = day_counter(name)
        except InputError:
            years[rows] = np.nan
            continue
        pairs, places = np.unique(today[rows] * _LAST_DAY + days[rows], return_inverse=True)
        spans = (divmod(int(pair), _LAST_DAY) for pair in pairs.tolist())
        years[rows] = np.array([Clock(a, [b], counter).years(b) for a, b in spans])[places]
    return years


def _plain(
    columns: dict[str, Array], further: Collection[str] = ()
) -> tuple[Array, Array, dict[str, Array]]:
    """Which rows are sound Black-Scholes Europeans that fill no column beyond `_READ` and
    `further`; which are calls; and the numbers that every kind has."""
    if not {"kind", "type", "spot", "rate", "sigma", "expiry"} <= columns.keys():
        columns = {}
    call, put = _matches(columns.get("type"), "call", "put")
    ok = call | put
    for name, word in (("model", "black_scholes"), ("exercise", "european")):
        if name in columns:
            ok = ok & np.logical_or(*_matches(columns[name], word, ""))
    for name in columns.keys() - _READ - set(further):
        ok = ok & np.isnan(_floats(columns[name]))
    columns = columns if ok.any() else {}  # then the numbers need not be read
    defaults = dict.fromkeys(("spot", "rate", "sigma", "expiry", "strike", "extremum"), np.nan)
    defaults |= {"dividend": 0.0, "multiplier": 1.0, "quantity": 1.0}
    c = {name: _floats(columns.get(name), default) for name, default in defaults.items()}
    with np.errstate(invalid="ignore"):
        ok = ok & (np.minimum(np.minimum(c["spot"], c["sigma"]), c["expiry"]) > 0)
        ok = ok & (c["expiry"] <= checks.MAX_YEARS) & (c["sigma"] < 100)
        ok = ok & ~((c["extremum"] <= 0) | (c["extremum"] == np.inf))
        ok = ok & (np.abs(c["rate"]) + np.abs(c["dividend"]) < 3)
        ok = ok & np.isfinite(c["spot"] + c["quantity"])
    return ok, call, c


def fixing_rows(table: Table) -> Iterator[tuple[Array, FixingColumns, Array]]:
    """The plain rows that have a `fixing_count`, by kind: their places, columns and quantities."""
    columns = table.columns
    if "fixing_count" not in columns:
        return
    ok, call, c = _plain(columns, ("fixing_count", "past_sum", "past_count"))
    floating, fixed, asian = _matches(columns.get("kind"), *_KINDS)
    count = _floats(columns["fixing_count"])
    past_sum, past_count = (_floats(columns.get(name), 0.0) for name in ("past_sum", "past_count"))
    struck = (c["strike"] > 0) & (c["strike"] < np.inf)
    ok = ok & ((floating & np.isnan(c["strike"])) | ((fixed | asian) & struck))
    ok = ok & (c["multiplier"] == 1) & ~(asian & ~np.isnan(c["extremum"]))
    for number in (count, past_count):
        ok = ok & (number == np.floor(number)) & (number >= 0) & (number <= checks.MAX_FIXINGS)
    seasoned = asian & (past_count > 0) & (past_sum > 0) & (past_sum < np.inf)
    ok = ok & (count > 0) & (seasoned | ((past_sum == 0) & (past_count == 0)))
    c |= {"past_count": past_count, "record": np.where(asian, past_sum, c["extremum"])}
    c["strike"] = np.where(floating, 0.0, c["strike"])
    groups = np.where(ok, 6 * count + 2 * (fixed + 2 * asian) + (call ^ floating), 0.0)
    groups = np.broadcast_to(groups, table.length)
    for group in np.unique(groups[groups > 0]).astype(int).tolist():
        rows = np.flatnonzero(groups == group)
        cells = {name: np.broadcast_to(c[name], table.length)[rows] for name in c}
        quantity, _, _ = (cells.pop(name) for name in ("quantity", "multiplier", "extremum"))
        kind, side = _KINDS[group % 6 // 2], 1 if group % 2 else -1
        yield rows, FixingColumns(kind=kind, side=side, count=group // 6, **cells), quantity


def plain_rows(table: Table) -> tuple[Array, LookbackColumns, Any]:
    """Mark the continuous rows that are plain; return the marks, their columns, their quantities.

    Every other row, faulty ones included, goes the general way, which has the messages.
    """
    ok, call, c = _plain(table.columns)
    floating, fixed = _matches(table.columns.get("kind"), "floating", "fixed")
    spot, strike, side = c["spot"], c["strike"], np.where(call ^ floating, 1.0, -1.0)
    ok = ok & ((floating & np.isnan(strike)) | (fixed & (c["multiplier"] == 1)))
    with np.errstate(invalid="ignore"):
        level = side * np.fmax(np.fmax(side * c["extremum"], side * strike), side * spot)
        strike = np.where(floating, c["multiplier"], strike)
        ok = ok & (strike > 0) & (strike < np.inf)
    ok = np.broadcast_to(ok, table.length)
    everything = bool(ok.all())

    def chosen(column: Array) -> Array:
        return column if everything or len(column) == 1 else column[ok]

    plain = LookbackColumns(
        floating=chosen(floating.astype(float)),
        side=chosen(side),
        spot=chosen(spot),
        level=chosen(level),
        strike=chosen(strike),
        **{name: chosen(c[name]) for name in ("expiry", "rate", "dividend", "sigma")},
    )
    return ok, plain, chosen(c["quantity"])


def _matches(column: Array | None, *words: str) -> list[Array]:
    if column is None or column.dtype.kind not in "UO":
        return [np.array([column is not None and not word and _empty(column)]) for word in words]
    try:
        masks = [np.asarray(column == word, dtype=bool) for word in words]
        if np.logical_or.reduce(masks).all():
            return masks
        spelt = {
            cell: "" if is_absent(cell) else normal_word(cell) for cell in set(column.tolist())
        }
    except (TypeError, ValueError):
        spelt = {}
    normal = np.array([spelt.get(cell, "?") if spelt else "?" for cell in column.tolist()])
    return [normal == word for word in words]


def _empty(column: Array) -> bool:
    return bool(np.isnan(_floats(column)).all())


def _floats(column: Array | None, default: float = np.nan) -> Array:
    """Numbers, with `default` for an empty cell and infinity for anything else."""
    if column is None:
        return np.array([default])
    if column.dtype.kind in "fiu":
        values = column.astype(float, copy=False)
    elif column.dtype.kind in "UO":
        cells = column.tolist()
        kinds = set(map(type, cells))
        small = int not in kinds or (kinds == {int} and max(map(abs, cells)) < 1e15)
        plain = small and kinds <= {int, float, np.float64, type(None)}
        values = np.array(
            cells if plain else [c if type(c) is float else _float(c) for c in cells], float
        )
    else:
        values = np.full(len(column), np.inf)
    return values if default != default else np.where(np.isnan(values), default, values)


def _float(cell: Any) -> float:
    if type(cell) is int and abs(cell) < 1e15:
        return cell
    if is_absent(cell):
        return np.nan
    try:
        value = np.inf if isinstance(cell, bool | list | np.ndarray | Percentage) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.inf
    return value if value == value else np.inf
