"""The rows of an underlying's table of options, as arrays."""

from __future__ import annotations

import datetime
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, NamedTuple, final

import numpy as np
import QuantLib as ql

from ... import checks
from ...errors import InputError
from ...live.instruments.cells import FLAGS, Percentage, as_date, as_number, usual_word
from ...live.instruments.reading import Cells
from ...numerics import Array
from ..market_rows import Line

MAX_QUOTES = 1_000_000
"""In one chain."""
_OCC = re.compile(r"(?:O:|\.)?([A-Z][A-Z0-9.]{0,5}?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
_DERIBIT = re.compile(r"([A-Z_]+)-(\d\d?)([A-Z]{3})(\d\d)-(\d+(?:[.D]\d+)?)-([CP])")
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
_SIGNS = {"call": 1, "put": -1, "calls": 1, "puts": -1}


class _Symbol(NamedTuple):
    root: str = ""
    expiry: datetime.date | None = None
    type: str | None = None
    strike: float | None = None


def _symbol(cell: Any) -> _Symbol:
    """What an OCC symbol or one of Deribit's says. Any other says nothing."""
    text = str(cell).strip().upper()
    if occ := _OCC.fullmatch(text):
        expiry = datetime.date(2000 + int(occ[2]), int(occ[3]), int(occ[4]))
        return _Symbol(occ[1], expiry, occ[5], int(occ[6]) / 1000)
    if coin := _DERIBIT.fullmatch(text):
        month = _MONTHS.split().index(coin[3]) + 1
        expiry = datetime.date(2000 + int(coin[4]), month, int(coin[2]))
        return _Symbol(coin[1], expiry, coin[6], float(coin[5].replace("D", ".")))
    return _Symbol()


@final
@dataclass(frozen=True, eq=False)
class Listings:
    """In order of expiry and strike. `signs` are +1 for a call, and what a row lacks is NaN.

    Bids and asks are in money, on the day; a price alone is both. Those `in_coin` are shares of
    their `forwards`, at expiry.
    """

    days: Array
    strikes: Array
    signs: Array
    bids: Array
    asks: Array
    volatilities: Array
    forwards: Array
    in_coin: Array
    roots: Array

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, chosen: Any) -> Listings:
        return Listings(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def by_expiry(self) -> dict[int, Listings]:
        days, starts = np.unique(self.days, return_index=True)
        ends = [*starts[1:], len(self)]
        return {int(day): self[start:end] for day, start, end in zip(days, starts, ends)}


def read_listings(lines: list[Line], name: str, today: int) -> tuple[Listings, Counter[str], str]:
    """Those that are sound and have not expired; how many others there are, by reason; and what is
    wrong with the first that cannot be read."""
    checks.whole(f"the number of options on {name}", len(lines), high=MAX_QUOTES)
    valued, found, fault = {"valuation_date": ql.Date(today)}, [], ""
    roots: dict[str, int] = {}

    @cache
    def day_of(cell: Any) -> int:
        return round(Cells({"expiry": cell} | valued).day("expiry"))

    for line, cells in lines:
        try:
            symbol = _symbol(cells["symbol"]) if "symbol" in cells else _Symbol()
            expiry = _given(cells, "expiry", symbol.expiry)
            day = day_of(expiry if isinstance(expiry, str | int | float) else _date(expiry))
            found.append((day, *_terms(cells, symbol), roots.setdefault(symbol.root, len(roots))))
        except (ValueError, RuntimeError) as cause:
            fault = fault or f"{'' if str(cause).startswith('row ') else f'row {line}: '}{cause}"
    table = np.array(found, dtype=float).reshape(-1, len(fields(Listings))).T
    listings = Listings(*table[:, np.lexsort(table[1::-1])])
    left_out = Counter(unreadable=len(lines) - len(found))
    for reason, is_unsound in (
        ("expired", lambda each: each.days <= today),
        ("empty", _is_empty),
        ("crossed", lambda each: each.bids > each.asks),
    ):
        unsound = is_unsound(listings)
        listings, left_out[reason] = listings[~unsound], int(unsound.sum())
    unwanted, names = _is_of_another_root(listings, list(roots), name), list(roots)
    left_out.update(f"under {names[int(root)] or 'no root'}" for root in listings.roots[unwanted])
    return listings[~unwanted], left_out, fault


def _date(cell: Any) -> datetime.date:
    if (date := as_date(cell)) is None:
        raise InputError(f"expiry must be a date, not {checks.brief(cell)}")
    return date.to_date()


def _given(cells: Mapping[str, Any], column: str, otherwise: Any = None) -> Any:
    if isinstance(cell := cells.get(column, otherwise), InputError):
        raise InputError(str(cell))
    if cell is None:
        raise InputError(f"{column} is missing")
    return cell


def _price(cells: Mapping[str, Any], column: str, otherwise: float | None = math.nan) -> float:
    if column not in cells and otherwise is not None:
        return otherwise
    if isinstance(cell := _given(cells, column), Percentage):
        raise InputError(f"{column} is {100 * cell:g}%, but must be a price")
    return as_number(column, cell)


def _terms(cells: Mapping[str, Any], symbol: _Symbol) -> tuple[float, ...]:
    """From the strike to whether it is in coin, as in `Listings`."""
    strike = checks.positive("strike", _price(cells, "strike", symbol.strike))
    bid, ask, volatility = _price(cells, "bid"), _price(cells, "ask"), math.nan
    if "bid" not in cells and "ask" not in cells:
        bid = ask = _price(cells, "price")
        if "price" not in cells:
            volatility = _price(cells, "volatility")
    # A volatility is the same for a call and a put.
    written = symbol.type or _given(cells, "type", "call" if volatility > 0 else None)
    sign = _SIGNS[checks.one_of("type", usual_word("type", written), _SIGNS)]
    # Deribit's options on a pair, such as SOL_USDC, are in money.
    in_coin = FLAGS.get(str(cells.get("in_coin")).lower(), False) and "_" not in symbol.root
    forward = _price(cells, "forward", None if in_coin else math.nan)
    return strike, sign, bid, ask, volatility, forward, in_coin


def _is_empty(listings: Listings) -> Array:
    return ~(((listings.bids > 0) & (listings.asks > 0)) | (listings.volatilities > 0))


def _is_of_another_root(listings: Listings, roots: list[str], name: str) -> Array:
    """Roots of one underlying begin alike, as SPX and SPXW do. Among several, the name decides."""
    named = [root for root in roots if root]
    stems = {root for root in named if not any(root != x and root.startswith(x) for x in named)}
    own = np.ones(len(listings), dtype=bool)
    if len(stems) > 1:
        if (stem := name.upper().lstrip("^$_")) not in stems:
            raise InputError(f"the options on {name} are on {', '.join(sorted(stems)[:5])}")
        own = np.array([root.startswith(stem) for root in roots])[listings.roots.astype(int)]
    unwanted = ~own
    unwanted[own] = _is_of_a_second_root(listings[own])
    return unwanted


def _is_of_a_second_root(listings: Listings) -> Array:
    """Two roots on one date settle at different hours, or deliver different things. The one that
    has the most dates is kept."""
    pairs, places = np.unique([listings.days, listings.roots], axis=1, return_inverse=True)
    dates = Counter(pairs[1].tolist())
    best: dict[float, float] = {}
    for day, root in sorted(pairs.T.tolist(), key=lambda pair: -dates[pair[1]]):
        best.setdefault(day, root)
    return np.array([best[day] != root for day, root in pairs.T.tolist()], bool)[places.ravel()]
