"""What `lbframework report` writes: one page, with no script and no other file."""

from __future__ import annotations

import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import resources
from typing import IO, Any

import numpy as np

from ..book.risk import Total, Trade, totals_of
from ..book.scenarios import Shifts
from ..results import GREEKS
from ..text_tables import printable
from .drawing import smile_picture
from .ladders import amounts, counted, shift_label, title_of

# Red and blue, which readers with any colour vision can tell apart.
_LOSS, _GAIN = "213,94,0", "0,114,178"
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def _tag(name: str, text: Any, style: str = "", more: str = "") -> str:
    """Every text of the page comes through here, and so stays text."""
    attributes = f' class="{style}"' * bool(style) + more
    return f"<{name}{attributes}>{html.escape(printable(text))}</{name}>"


def _table(
    header: Sequence[str], words: Iterable[int], rows: Iterable[str], style: str = ""
) -> str:
    heads = (_tag("th", name, "word" * (place in words)) for place, name in enumerate(header))
    return (
        f'<div class="scroll {style}"><table><thead><tr>{"".join(heads)}</tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table></div>"
    )


def write_page(
    title: str,
    facts: Mapping[str, Any],
    notices: Sequence[str],
    trades: Sequence[Trade],
    shifts: Shifts,
    file: IO[str],
) -> None:
    totals = totals_of(trades, shifts)
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    facts = {name: fact for name, fact in facts.items() if fact}
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', title)}<style>{style}</style></head><body>{_tag('h1', title)}<dl>",
        *(f"<div>{_tag('dt', name)}{_tag('dd', fact)}</div>" for name, fact in facts.items()),
        "</dl>",
        *_attention(notices, trades),
        *_totals(totals),
        *_trades(trades),
        *_scenarios(totals, shifts),
        *_smiles(trades),
        "</body></html>\n",
    ]
    file.write("\n".join(parts))


def _attention(notices: Sequence[str], trades: Sequence[Trade]) -> Iterator[str]:
    counts = {
        "Not priced, and so in no total": sum(not trade.result for trade in trades),
        "Priced with a warning": sum(bool(trade.result and trade.message) for trade in trades),
        "Disputed by a second engine": sum(trade.agrees is False for trade in trades),
    }
    lines = [f"{what}: {count:,} of the trades" for what, count in counts.items() if count]
    if lines := lines + [notice[0].upper() + notice[1:] for notice in notices]:
        yield f"<ul>{''.join(_tag('li', line) for line in lines)}</ul>"


def _totals(totals: Sequence[Total]) -> Iterator[str]:
    def row(total: Total) -> str:
        figures = [total.value, *(total.greeks.get(name) for name in GREEKS)]
        cells = [_tag("td", title_of(total), "word"), _tag("td", counted(total), "word")]
        cells += [_tag("td", "" if each is None else amounts(each)[0]) for each in figures]
        return f'<tr class="{"" if total.underlying else "sum"}">{"".join(cells)}</tr>'

    yield _tag("h2", "Totals")
    yield _tag(
        "p",
        "Greeks are per unit of the spot, the volatility or the rate, and theta is per year. "
        "Nothing is added across currencies, nor delta and gamma across underlyings.",
    )
    header = ["Underlying", "Trades", "Value", *(g.replace("_", " ").capitalize() for g in GREEKS)]
    yield _table(header, (0, 1), map(row, totals))


def _trades(trades: Sequence[Trade]) -> Iterator[str]:
    header = ["Trade", "Underlying", "Value", "Currency", "Error estimate", "Engine"]
    header += ["Second engine", "Its value", "Difference", "Agrees"]

    def row(trade: Trade) -> str:
        first, second = trade.result, trade.second
        cells = [trade.id, trade.underlying, "not priced", trade.currency, *[""] * 5]
        if first:
            error = "none" if first.error_estimate is None else f"{first.error_estimate:.1e}"
            cells[2], cells[4:7] = _money(first.value), (error, first.engine, "none applies")
        if first and second:
            cells[6:] = second.engine, _money(second.value), f"{second.value - first.value:+.1e}"
        verdict = {True: ("yes", "good"), False: ("NO", "bad"), None: ("", "")}[trade.agrees]
        text = "".join(_tag("td", c, "word" * (i in (0, 1, 3, 5, 6))) for i, c in enumerate(cells))
        notes = [note for note in (first.notes if first else ()) if note not in trade.message]
        below = [
            f"<tr>{_tag('td', remark, style, f' colspan={len(header)}')}</tr>"
            for remark, style in ((trade.message, "note bad"), ("; ".join(notes), "note"))
            if remark
        ]
        return f"<tr>{text}{_tag('td', *verdict)}</tr>{''.join(below)}\n"

    yield _tag("h2", "Trades")
    yield _tag(
        "p",
        "The second engine uses another method, at a looser tolerance. The two agree if they "
        "differ by no more than their error estimates allow.",
    )
    yield _table(header, (0, 1, 3, 5, 6), map(row, trades))


def _money(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.6f}"


def _scenarios(totals: Sequence[Total], shifts: Shifts) -> Iterator[str]:
    yield _tag("h2", "Scenarios")
    yield _tag(
        "p",
        "The change in value when the spot moves by a share of itself (rows) and the volatility by "
        "so many points (columns). Gains are blue, and losses orange.",
    )
    yield '<div class="figures">'
    for total in totals:
        alike = sum(other.currency == total.currency for other in totals)
        if not total.trades or (not total.underlying and alike <= 2):
            continue  # a currency with one underlying would repeat it
        changes = np.nan_to_num(total.changes)
        depths = 0.6 * np.abs(changes) / (np.abs(changes).max() or 1.0)
        texts = np.reshape(amounts(total.changes), shifts.shape)
        rows = []
        for i, spot in enumerate(shifts.spots):
            shades = (
                f' style="background:rgba({_GAIN if change > 0 else _LOSS},{depth:.2f})"'
                for change, depth in zip(changes[i], depths[i])
            )
            cells = "".join(_tag("td", text, more=shade) for text, shade in zip(texts[i], shades))
            rows.append(f"<tr>{_tag('th', shift_label(spot))}{cells}</tr>")
        table = _table(["", *map(shift_label, shifts.volatilities)], (), rows, "heat")
        yield f"<figure>{_tag('figcaption', title_of(total))}{table}</figure>"
    yield "</div>"


def _smiles(trades: Sequence[Trade]) -> Iterator[str]:
    """Each underlying's fit is shown as far as its longest trade."""
    found = [(trade, trade.result.details.get("smile_fit")) for trade in trades if trade.result]
    pairs = [(trade.underlying, fit) for trade, fit in found if fit]
    fits = dict(sorted(pairs, key=lambda pair: pair[1].sections()[-1].date))
    if not fits:
        return
    yield _tag("h2", "Smiles")
    yield _tag(
        "p",
        "Dots are the surface's Black volatilities, and lines those of the local volatility that "
        "was fitted to it. Bars run from a bid to its ask. "
        "The error estimates above leave out the difference.",
    )
    yield '<div class="figures">'
    for name, fit in sorted(fits.items()):
        miss = (
            f"Largest miss {1e4 * fit['max_error']:.1f} bp, on {fit['date']} at strike "
            f"{fit['strike']:.6g}; rms {1e4 * fit['rms_error']:.1f} bp"
        )
        miss += f". The quotes hold {fit['arbitrage']}" * bool(fit["arbitrage"])
        caption = _tag("b", name) + _tag("span", miss, "bad" * bool(fit.warnings))
        yield f"<figure><figcaption>{caption}</figcaption>{smile_picture(fit)}</figure>"
    yield "</div>"
