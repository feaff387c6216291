"""A book's `side`, taken into its `quantity`, and our columns that hold someone else's words."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from ..live.instruments.cells import FLAGS, is_absent, normal_word, usual_word
from ..live.instruments.schedules import ROLLS, is_frequency
from ..numerics import Array
from .table import Table, cells_of, is_blank, objects

_SIGNS = {"buy": 1, "sell": -1}
_AVERAGES = "asian average_strike average_price"
# A column of one of these names that holds none of its words is the user's own.
_WORDS: dict[str, Callable[[str], bool]] = {
    "side": _SIGNS.__contains__,
    "average": ("arithmetic", "geometric").__contains__,
    "monitoring": ("continuous", "discrete").__contains__,
    "relative": FLAGS.__contains__,
    "fixing_frequency": is_frequency,
    "fixing_roll": ROLLS.__contains__,
}
# Likewise one of these that holds only words.
_NUMBERS = ("cap", "rebate", "past_time", "past_average")
# The kinds to which a column would have mattered, if it is not all of them.
_KINDS = dict.fromkeys(("average", "past_time", "past_average"), _AVERAGES)
_KINDS["relative"] = "two_window"

Notes = dict[int, list[str]]
"""What the message of a row should say, by its index."""


def without_others_words(table: Table, notes: Notes) -> Table:
    """Such a column is not read, and a row that it could have changed is told so."""
    ours, theirs = dict(table.columns), {}
    for name in (*_WORDS, *_NUMBERS):
        if name in ours and not _is_ours(name, ours[name]):
            theirs[name] = ours.pop(name)
            kinds = _whole(table, ours.get("kind", objects([None])))
            for index, (cell, kind) in enumerate(zip(_whole(table, theirs[name]), kinds)):
                matters = name not in _KINDS or normal_word(kind) in _KINDS[name].split()
                if matters and not is_absent(cell):
                    unread = (
                        cell if isinstance(cell, InputError) else f"{name} {checks.brief(cell)}"
                    )
                    notes.setdefault(index, []).append(f"not understood, and not used: {unread}")
    return replace(table, columns=ours, others=table.others | theirs)


def _whole(table: Table, column: Array) -> list[Any]:
    return cells_of(np.resize(column, table.length))


def _is_ours(name: str, column: Array) -> bool:
    if column.dtype.kind in "fiu" and name in _NUMBERS:
        return True
    cells = [cell for cell in cells_of(column) if not is_absent(cell)]
    if name in _WORDS:
        return not cells or any(_WORDS[name](usual_word(name, cell)) for cell in cells)
    return not cells or not all(map(_is_word, cells))


def _is_word(cell: Any) -> bool:
    if isinstance(cell, InputError):
        cell = str(cell).partition(": ")[2] if str(cell).endswith("is not a number") else None
    return isinstance(cell, str) and not any(map(str.isdigit, cell))


def with_signs(table: Table, notes: Notes) -> Table:
    if "side" not in table.columns:
        return table
    columns = dict(table.columns)
    sides, sizes = columns.pop("side"), columns.get("quantity", objects([None]))
    columns["quantity"] = objects(map(_signed, _whole(table, sides), _whole(table, sizes)))
    if table.lines is not None and not (blank := is_blank(sides)).all():  # a dict may omit it
        for index in np.flatnonzero(blank).tolist():
            if not str(columns["quantity"][index]).startswith("-"):
                notes.setdefault(index, []).append("side is empty, and taken as buy")
    return replace(table, columns=columns)


def _signed(side: Any, quantity: Any) -> Any:
    if is_absent(side) or isinstance(quantity, InputError):
        return quantity
    if isinstance(side, InputError):
        return side
    if (sign := _SIGNS.get(usual_word("side", side))) is None:
        return InputError(f"side must be buy or sell, not {side!r}")
    try:
        size = 1.0 if is_absent(quantity) else float(quantity)
    except (TypeError, ValueError):
        return quantity
    if sign > 0 > size:
        return InputError(f"side is {side}, but quantity is {size:g}")
    return sign * abs(size)
