"""Tables of text that fit a terminal, and small ones for a notebook."""

from __future__ import annotations

import html
import math
import re
import textwrap
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

WIDTH = 80
# A longer cell is folded, so that any column fits beside the first.
_WIDEST_CELL = 38
_GAP = "  "
# What a terminal would act on, and the marks that turn the direction of writing.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: Any) -> str:
    """Text from a book, without the control characters that a terminal would act on."""
    return _CONTROL.sub(" ", str(text))


def wrapped(text: str, indent: str = "", first: str | None = None) -> list[str]:
    first = indent if first is None else first
    room = WIDTH if _width(text) == len(text) else WIDTH // 2
    return textwrap.wrap(
        text, room, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False
    )


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def _folded(cell: str) -> list[str]:
    if _width(cell) <= _WIDEST_CELL:
        return [cell]
    size = _WIDEST_CELL if _width(cell) <= len(cell) else _WIDEST_CELL // 2
    return [cell[start : start + size] for start in range(0, len(cell), size)]


def table_lines(
    header: Sequence[str], rows: Callable[[], Iterable[Sequence[str]]], words: Iterable[int] = (0,)
) -> Iterator[str]:
    """The columns at the places `words` stand to the left, and the others to the right.

    Columns that do not fit follow in a further block, which repeats the first. A row may have one
    cell more than the header: a remark, which goes under it. `rows` is called once for each block,
    and once before, so that a long table need not be held in memory.
    """
    widths, words = list(map(_width, header)), set(words)
    for row in rows():
        widths = list(map(max, widths, map(_width, row)))
    widths = [min(width, _WIDEST_CELL) for width in widths]
    blocks = [[0]]
    for place in range(1, len(header)):
        if sum(widths[i] + len(_GAP) for i in blocks[-1]) + widths[place] > WIDTH:
            blocks.append([0])
        blocks[-1].append(place)

    def padded(cell: str, place: int) -> str:
        space = " " * (widths[place] - _width(cell))
        return cell + space if place in words else space + cell

    def lines(row: Sequence[str], block: list[int]) -> Iterator[str]:
        cells = [_folded(row[place]) for place in block]
        for depth in range(max(map(len, cells))):
            parts = (cell[depth] if depth < len(cell) else "" for cell in cells)
            yield _GAP.join(map(padded, parts, block)).rstrip()

    for number, block in enumerate(blocks):
        yield from [""] if number else []
        yield from lines(header, block)
        for row in rows():
            yield from lines(row, block)
            if not number and len(row) > len(header) and row[-1]:
                yield from wrapped(row[-1], "    ")


def amounts(values: Any, digits: int = 5) -> list[str]:
    """Numbers for one table: with thousands marks, and at least `digits` digits of the largest."""
    values = np.ravel(values)
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    places = min(max(digits - 1 - math.floor(math.log10(largest)), 0), 8) if largest else 2
    rounded = (np.round(values, places) + 0.0).tolist()
    return [f"{value:,.{places}f}" if math.isfinite(value) else "-" for value in rounded]


def html_table(header: Sequence[Any], rows: Iterable[Sequence[Any]], caption: str = "") -> str:
    """For a notebook. It has no head if the `header` is empty."""

    def line(tag: str, cells: Sequence[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    title = f"<caption>{html.escape(caption)}</caption>" if caption else ""
    head = line("th", header) if header else ""
    return f"<table>{title}{head}{''.join(line('td', row) for row in rows)}</table>"


class Facts(ABC):
    """Prints as a small table of names and values, in a terminal and in a notebook."""

    @abstractmethod
    def _facts(self) -> Mapping[str, Any]: ...

    def _fact_rows(self) -> list[tuple[str, str]]:
        facts = ((name, fact) for name, fact in self._facts().items() if fact not in (None, ""))
        return [(n, f"{f:.8g}" if isinstance(f, float) else printable(f)) for n, f in facts]

    def __str__(self) -> str:
        facts = self._fact_rows()
        indent = " " * max(len(name + _GAP) for name, _ in facts)
        lines = (wrapped(fact, indent, name.ljust(len(indent))) for name, fact in facts)
        return "\n".join(line for each in lines for line in each)

    def _repr_html_(self) -> str:
        return html_table((), self._fact_rows())
