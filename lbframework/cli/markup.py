"""The few pieces of HTML that the report is made of."""

from __future__ import annotations

import html
import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from ..numerics import Array
from ..text_tables import amounts, printable

# Orange and blue, which readers with any colour vision can tell apart.
_LOSS, _GAIN = "213,94,0", "0,114,178"
_DEEPEST = 0.6


def tag(name: str, text: Any, style: str = "", more: str = "") -> str:
    """Every text of the page comes through here, and so stays text."""
    attributes = f' class="{style}"' * bool(style) + more
    return f"<{name}{attributes}>{html.escape(printable(text))}</{name}>"


def money(value: float) -> str:
    """To the cent, or to four digits if that is finer; blank if there is none."""
    if math.isnan(value):
        return ""
    digits = 3 - math.floor(math.log10(abs(value))) if 1e-6 < abs(value) < 10 else 2
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def small_money(value: float, beside: float) -> str:
    """An error's size, in the digits of the amount that it stands `beside`."""
    places = len(money(beside).rpartition(".")[2])
    least = 10.0**-places
    return f"{abs(value):,.{places}f}" if abs(value) >= least else f"under {least:.{places}f}"


def row(
    header: Sequence[str], cells: Sequence[Any], words: Collection[int], style: str = ""
) -> str:
    """Each cell carries its heading, which a narrow screen shows in place of the header."""
    texts = (
        tag("td", cell, "word" * (place in words), f' data-label="{html.escape(name)}"')
        for place, (name, cell) in enumerate(zip(header, cells))
    )
    return f'<tr class="{style}">{"".join(texts)}</tr>' if style else f"<tr>{''.join(texts)}</tr>"


def table(header: Sequence[str], words: Collection[int], rows: Iterable[str], style: str) -> str:
    heads = (tag("th", name, "word" * (place in words)) for place, name in enumerate(header))
    return (
        f'<div class="scroll {style}"><table><thead><tr>{"".join(heads)}</tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table></div>"
    )


def heat_map(title: str, header: Sequence[str], labels: Sequence[str], figures: Array) -> str:
    known = np.nan_to_num(figures)
    depths = _DEEPEST * np.abs(known) / (np.abs(known).max() or 1.0)
    texts, rows = np.reshape(amounts(figures, digits=3), figures.shape), []
    for label, *own in zip(labels, texts, known, depths):
        cells = (
            tag("td", text, more=f' style="background:rgba({_GAIN if x > 0 else _LOSS},{d:.2f})"')
            for text, x, d in zip(*own)
        )
        rows.append(f"<tr>{tag('th', label)}{''.join(cells)}</tr>")
    return f"<figure>{tag('figcaption', title)}{table(['', *header], (), rows, 'heat')}</figure>"
