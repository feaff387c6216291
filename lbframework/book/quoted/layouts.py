"""Vendors' downloads, each described by what its columns mean. One more is a few lines here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, final

import numpy as np

from ...live.instruments.cells import normal_word
from ..files.options import Settled
from ..files.rows import Sheet
from .shapes import chosen_rows, melted, plain_label, with_column

# Our own columns, which a user may have added to a download.
_ADDED = ("underlying", "symbol", "forward", "as_of")


@final
@dataclass(frozen=True, kw_only=True)
class Layout:
    """It is known by the labels of its `header`, and is read for one of a market's tables.

    columns: for each of ours, the labels that it may stand under. The others are left out.
    across: the labels that are tenors, with each as we write it. Their cells are par yields.
    fills: our columns that have one value throughout.
    skips: the first cells of rows that are no data.
    """

    name: str
    table: str
    header: str
    columns: Mapping[str, str]
    across: Mapping[str, str] = field(default_factory=dict)
    fills: Mapping[str, Any] = field(default_factory=dict)
    skips: tuple[str, ...] = ()
    date_order: str | None = None
    doubt: str | None = None

    def read(self, raw: Sheet) -> Sheet:
        """The sheet under our own labels."""
        ours = {label: name for name, labels in self.columns.items() for label in labels.split()}
        words = [plain_label(label) for label in raw.labels]
        given = {ours[word] for word in words if word in ours}
        ours |= {name: name for name in _ADDED if name not in given}
        if self.skips:
            firsts = map(normal_word, raw.columns[0].tolist())
            raw = chosen_rows(raw, np.flatnonzero([word not in self.skips for word in firsts]))
        kept = [place for place, word in enumerate(words) if word in ours or word in self.across]
        labels = [ours.get(words[place]) or self.across[words[place]] for place in kept]
        sheet = replace(raw, labels=labels, columns=[raw.columns[place] for place in kept])
        if self.across:
            tenors = [place for place, label in enumerate(labels) if label in self.across.values()]
            sheet = melted(sheet, tenors, "date", "par_yield")
        for name, value in self.fills.items():
            sheet = with_column(sheet, name, value)
        return sheet

    def settled(self, options: Settled) -> Settled:
        """With what the vendor's habits settle. Par yields are in per cent."""
        percent = frozenset({"par_yield"})
        return replace(
            options,
            date_order=self.date_order or options.date_order,
            percent=percent,
            aimed=options.aimed | percent,
        )


_QUOTE = {"strike": "strike", "bid": "bid", "ask": "ask"}
_CLOSES = {"date": "date datetime price", "value": "close"}
_TITLES = ("ticker", "date", "datetime")
_ADJUSTED = "have no Adj Close, so each may be adjusted for dividends; use auto_adjust=False"
_YEARS = {f"{n}_yr": f"{n}Y" for n in (1, 2, 3, 5, 7, 10, 20, 30)}
_MONTHS = {f"{n}_mo": f"{n}M" for n in (1, 2, 3, 4, 6)} | {"1.5_month": "6W", "1.5_mo": "6W"}
_DERIBIT = {
    "symbol": "instrument_name",
    "bid": "best_bid_price bid_price",
    "ask": "best_ask_price ask_price",
    "forward": "underlying_price",
}

LAYOUTS = (
    Layout(
        name="Cboe's chain",
        table="options",
        header="expiration_date calls puts last_sale bid ask strike",
        columns=_QUOTE | {"expiry": "expiration_date", "symbol": "calls puts"},
        date_order="mdy",
    ),
    Layout(
        name="Yahoo's chain",
        table="options",
        header="contract_name strike bid ask",
        columns=_QUOTE | {"symbol": "contract_name"},
    ),
    Layout(
        name="yfinance's chain",
        table="options",
        header="contractsymbol strike bid ask",
        columns=_QUOTE | {"symbol": "contractsymbol"},
    ),
    Layout(
        name="Yahoo's fields",
        table="options",
        header="impliedvolatility strike bid ask",
        columns=_QUOTE
        | {"expiry": "maturitydate expirationdate expiration expiry", "type": "type optiontype"},
    ),
    Layout(
        name="Deribit's chain",
        table="options",
        header="instrument_name underlying_price",
        columns=_DERIBIT,
        fills={"in_coin": "true"},
    ),
    Layout(
        name="the US Treasury's par yields",
        table="rates",
        header="date 6_mo 1_yr",
        columns={"as_of": "date"},
        across=_MONTHS | _YEARS,
        date_order="mdy",
    ),
    Layout(
        name="Yahoo's history",
        table="fixings",
        header="open close adj_close",
        columns=_CLOSES,
        skips=_TITLES,
    ),
    Layout(
        name="Yahoo's page of history",
        table="fixings",
        header="date open close*",
        columns={"date": "date", "value": "close*"},
    ),
    Layout(
        name="yfinance's history",
        table="fixings",
        header="open close volume stock_splits",
        columns=_CLOSES,
        doubt=_ADJUSTED,
    ),
    Layout(
        name="yfinance's download",
        table="fixings",
        header="price open close volume",
        columns=_CLOSES,
        skips=_TITLES,
        doubt=_ADJUSTED,
    ),
)


def headers_of(table: str) -> tuple[frozenset[str], ...]:
    return tuple(frozenset(each.header.split()) for each in LAYOUTS if each.table == table)


def layout_of(table: str, labels: Sequence[Any]) -> Layout | None:
    """The first whose header these labels hold."""
    words = set(map(normal_word, labels))
    fitting = (each for each in LAYOUTS if words.issuperset(each.header.split()))
    return next((each for each in fitting if each.table == table), None)
