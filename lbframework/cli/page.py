"""What `lbframework report` writes: one page, with no script and no other file."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import resources
from typing import IO, Any

from ..book.risk import BLACK, Trade
from ..book.totals import DESK_UNITS, Total, figures_of, totals_of
from ..results import GREEKS
from .drawing import smile_picture
from .ladders import (
    by_message,
    counted,
    has_buckets,
    named,
    shift_label,
    title_of,
    trades_in_words,
    vega_points,
    what_it_shifts,
)
from .markup import heat_map, money, row, small_money, table, tag

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_HEADINGS = dict(
    zip(
        DESK_UNITS, ("Cash delta", "Gamma 1%", "Vega 1 pt", "Theta 1 day", "Rho 1 bp", "Yield 1 bp")
    )
)
_MOST_MESSAGES = 20


def write_page(
    title: str,
    facts: Mapping[str, Any],
    notices: Sequence[str],
    trades: Sequence[Trade],
    totals: Sequence[Total],
    file: IO[str],
) -> None:
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    facts = {name: fact for name, fact in facts.items() if fact}
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{tag('title', title)}<style>{style}</style></head><body>{tag('h1', title)}<dl>",
        *(f"<div>{tag('dt', name)}{tag('dd', fact)}</div>" for name, fact in facts.items()),
        "</dl>",
        *_attention(notices, trades),
        *_totals(totals),
        *_vegas(totals_of(trades, totals[0].shifts, {})),
        *_trades(trades),
        *_scenarios(totals),
        *_checks(trades),
        *_smiles(trades),
        "</body></html>\n",
    ]
    file.write("\n".join(parts))


def _attention(notices: Sequence[str], trades: Sequence[Trade]) -> Iterator[str]:
    """The worst comes first, and trades that share a message share its line."""
    priced = [trade for trade in trades if trade.result]
    knocked = [replace(t, message=t.message or f"knocked {t.knocked}") for t in priced if t.knocked]
    disputed = [t for t in priced if t.agrees is False]
    kinds = {
        "Not priced, and so in no total": [trade for trade in trades if not trade.result],
        "Knocked": knocked,
        "Priced with a warning": [t for t in priced if t.message and not t.knocked],
        "Disputed by a second engine": [replace(t, message="see the checks") for t in disputed],
    }
    items = []
    for kind, own in kinds.items():
        lines = [f"{named(each)}: {message}" for message, each in by_message(own).items()]
        if (more := len(lines) - _MOST_MESSAGES) > 1:
            lines[_MOST_MESSAGES:] = [f"{more:,} more such messages are with their trades"]
        if own:
            heading = tag("b", f"{kind}: {trades_in_words(len(own))}")
            items.append(f"<li>{heading}{''.join(tag('span', line) for line in lines)}</li>")
    items += [tag("li", notice[0].upper() + notice[1:]) for notice in notices]
    if items:
        yield f"{tag('h2', 'Needs attention')}<ul>{''.join(items)}</ul>"


def _totals(totals: Sequence[Total]) -> Iterator[str]:
    def rows(header: list[str], names: Sequence[str]) -> Iterator[str]:
        for total in totals:
            spots = {trade.spot for trade in total.priced if trade.spot and total.underlying}
            spot = f"{spots.pop():,.8g}" if len(spots) == 1 else ""
            figures = map(money, (total.value, *(total.figures[name] for name in names)))
            cells = [title_of(total), counted(total), spot, *figures]
            yield row(header, cells, (0, 1), "sum" * total.is_of_a_currency)
            yield _remark(what_it_shifts(total), len(header))

    first = ["Underlying", "Trades", "Spot", "Value"]
    desk, plain = [*_HEADINGS.values()], [name.replace("_", " ").capitalize() for name in GREEKS]
    yield tag("h2", "Totals")
    yield tag(
        "p",
        "All figures are money. Cash delta is delta times the spot, and gamma is what a move of 1% "
        "adds to it. Nothing is added across currencies.",
    )
    yield table(first + desk, (0, 1), rows(first + desk, list(DESK_UNITS)), "cards")
    yield f"<details>{tag('summary', 'The same for a whole unit of each, and for a year')}"
    yield table(first + plain, (0, 1), rows(first + plain, GREEKS), "cards") + "</details>"


def _remark(text: str, width: int, style: str = "") -> str:
    cell = tag("td", text, f"note {style}".strip(), f" colspan={width}")
    return f'<tr class="below">{cell}</tr>' if text else ""


def _vegas(totals: Sequence[Total]) -> Iterator[str]:
    maps = [(total, *vega_points(total.buckets)) for total in totals if has_buckets(total)]
    if maps := [each for each in maps if each[1]]:
        yield tag("h2", "Vega by expiry and strike")
        yield tag("p", "For one point of volatility at that node. Long is blue, and short orange.")
        yield '<div class="figures">'
        for total, header, vega in maps:
            missing = total.buckets.missing
            title = title_of(total) + f", leaving out {trades_in_words(missing)}" * bool(missing)
            yield heat_map(title, header, total.buckets.tenors, vega)
        yield "</div>"


def _trades(trades: Sequence[Trade]) -> Iterator[str]:
    """A note or a message that several trades share is given once, below them all."""
    header = ["Trade", "Underlying", "Quantity", "Value", "Currency", *_HEADINGS.values()]
    counts = Counter(note for trade in trades for note in _notes_of(trade))
    shared = {note: n for n, note in enumerate((n for n, count in counts.items() if count > 1), 1)}

    def rows(trade: Trade) -> str:
        figures = figures_of(trade) if trade.result else dict.fromkeys(DESK_UNITS, math.nan)
        value = money(trade.result.value) if trade.result else "not priced"
        quantity = "" if trade.quantity is None else f"{trade.quantity:,.12g}"
        cells = [trade.id, trade.underlying, quantity, value, trade.currency]
        cells += [money(figures[name]) for name in DESK_UNITS]
        notes, width = _notes_of(trade), len(header)
        numbers = ", ".join(str(shared[note]) for note in notes if note in shared)
        terms = trade.terms + f"; under {trade.shifted}" * (trade.shifted != BLACK)
        own = [note for note in notes if note not in shared and note != trade.message]
        message = f"see note {shared[trade.message]}" if trade.message in shared else trade.message
        return (
            row(header, cells, (0, 1, 4))
            + _remark(terms + f" [{numbers}]" * bool(numbers), width, "terms")
            + _remark(message, width, "bad")
            + _remark("; ".join(own), width)
        )

    yield tag("h2", "Trades")
    yield table(header, (0, 1, 4), map(rows, trades), "cards")
    if shared:
        yield f"<ol>{''.join(tag('li', note, 'note') for note in shared)}</ol>"


def _notes_of(trade: Trade) -> list[str]:
    """Without those on the fit, which has a section of its own."""
    result = trade.result
    fit = result and result.details.get("smile_fit")
    notes = [n for n in (result.notes if result else ()) if not (fit and n == fit.note)]
    return list(dict.fromkeys(n for n in [trade.message, *notes] if n and not _is_in(n, trade)))


def _is_in(note: str, trade: Trade) -> bool:
    return note != trade.message and note in trade.message


def _checks(trades: Sequence[Trade]) -> Iterator[str]:
    header = ["Trade", "Value", "Error estimate", "Engine"]
    header += ["Second engine", "Its value", "Difference", "Agrees"]

    def rows() -> Iterator[str]:
        for trade in trades:
            if not ((first := trade.result) and first.engine):
                continue
            value, error, second = first.value, first.error_estimate, trade.second
            cells = [trade.id, money(value), "none" if error is None else small_money(error, value)]
            cells += [first.engine, second.engine if second else "none applies", "", ""]
            if second:
                cells[-2:] = money(second.value), small_money(second.value - value, value)
            cells.append({True: "yes", False: "NO", None: ""}[trade.agrees])
            yield row(header, cells, (0, 3, 4), "bad" * (trade.agrees is False))

    yield tag("h2", "Checks")
    yield tag(
        "p",
        "The second engine uses another method, at a looser tolerance. The two agree if they "
        "differ by no more than their error estimates allow. All are in the trade's money.",
    )
    yield table(header, (0, 3, 4), rows(), "cards")


def _scenarios(totals: Sequence[Total]) -> Iterator[str]:
    yield tag("h2", "Scenarios")
    yield tag(
        "p",
        "The change in value when the spot moves by a share of itself (rows) and the volatility by "
        "so many points (columns). Gains are blue, and losses orange.",
    )
    yield '<div class="figures">'
    for total in totals:
        alike = sum(other.currency == total.currency for other in totals)
        if total.priced and not (total.is_of_a_currency and alike <= 2):  # it would repeat one
            header = list(map(shift_label, total.shifts.volatilities))
            spots = list(map(shift_label, total.shifts.spots))
            yield heat_map(title_of(total), header, spots, total.changes)
    yield "</div>"


def _smiles(trades: Sequence[Trade]) -> Iterator[str]:
    """Each underlying's fit is shown as far as its longest trade."""
    found = [(trade, trade.result.details.get("smile_fit")) for trade in trades if trade.result]
    pairs = [(trade.underlying, fit) for trade, fit in found if fit]
    fits = dict(sorted(pairs, key=lambda pair: pair[1].sections()[-1].date))
    if not fits:
        return
    yield tag("h2", "Smiles")
    yield tag(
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
        caption = tag("b", name) + tag("span", miss, "bad" * bool(fit.warnings))
        yield f"<figure><figcaption>{caption}</figcaption>{smile_picture(fit)}</figure>"
    yield "</div>"
