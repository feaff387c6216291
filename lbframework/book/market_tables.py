"""The tables that a market may have, and their columns."""

from __future__ import annotations

from collections.abc import Collection

from .quoted import deltas
from .quoted.layouts import headers_of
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
    **{
        f"{delta}d_{kind}": f"{delta}{kind} {delta}_{kind} {delta}d{kind} {kind}{delta} "
        f"{kind}_{delta} {kind}_{delta}d"
        for delta in deltas.DELTAS
        for kind in ("rr", "bf")
    },
}
_EXPIRY = f"{_SYNONYMS['expiry']} expiration_date maturity_date"
_OWN_SYNONYMS = {
    "options": {
        "underlying": "ticker asset",
        "expiry": _EXPIRY,
        "type": "option_type call_put put_call cp_flag c_p cp right",
        "strike": "strike_price",
        "as_of": "quote_date as_of_date",
        "symbol": "option_symbol contract_symbol occ_symbol",
        "bid": "bid_price best_bid",
        "ask": "ask_price best_ask offer best_offer",
        "price": "mid settle settlement last last_price",
        "volatility": f"{_SYNONYMS['volatility']} iv",
    },
    "forwards": {"date": f"{_EXPIRY} expiry term", "forward": "fwd forward_price outright price"},
    "futures": {"expiry": f"{_EXPIRY} last_trade_date", "price": "settle settlement last close"},
}
# Each table's key and further columns; and what it needs of those, with | between alternatives.
_TABLES = {
    "spots": (
        "underlying spot currency",
        "calendar foreign_currency settlement_days delta_type",
        "spot currency",
    ),
    "rates": ("currency date", "rate discount par_yield as_of", "date"),
    "volatilities": (
        "underlying expiry",
        f"volatility strike moneyness {' '.join(deltas.COLUMNS)}",
        "expiry volatility|atm",
    ),
    "dividends": ("underlying", "date amount fraction yield", ""),
    "fixings": ("underlying date value", "", "date value"),
    "options": (
        "underlying",
        "expiry strike type symbol bid ask price volatility forward in_coin as_of",
        "expiry|symbol strike|symbol type|symbol|volatility bid+ask|price|volatility",
    ),
    "forwards": ("underlying date forward", "", "date forward"),
    "futures": ("underlying expiry price", "", "expiry price"),
}
_WORDS = "underlying currency calendar foreign_currency delta_type type symbol in_coin"
_PRICES = "spot strike amount value bid ask price forward"


def _in_words(need: str) -> str:
    return need.replace("|", " or ").replace("+", " with ")


def _vocabulary(name: str, required: str, optional: str, needs: str) -> Vocabulary:
    known = frozenset(f"{required} {optional}".split())
    synonyms = _SYNONYMS | _OWN_SYNONYMS.get(name, {})
    return Vocabulary(
        name=name,
        known=known,
        required=tuple(required.split()),
        least_known=2,
        words=known.intersection(_WORDS.split()),
        times=known & {"date", "expiry", "as_of"},
        prices=known & {*_PRICES.split(), *deltas.COLUMNS},
        is_a_market=True,
        needs="; ".join(map(_in_words, [required.split()[0], *needs.split()])),
        headers=headers_of(name),
        synonyms={ours: others for ours, others in synonyms.items() if ours in known},
    )


TABLES = {name: _vocabulary(name, *columns) for name, columns in _TABLES.items()}


def lacking(table: str, columns: Collection[str]) -> list[str]:
    """What a file of this table needs, and does not have among its `columns`."""
    return [
        _in_words(need)
        for need in (TABLES[table].required[0], *_TABLES[table][2].split())
        if not any(set(way.split("+")) <= set(columns) for way in need.split("|"))
    ]
