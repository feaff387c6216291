"""Wide tables as long ones, with a row for each quote."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...live.instruments.cells import is_absent, normal_word
from ...numerics import Array
from ..files.interpreting import is_dash
from ..files.rows import Sheet
from ..table import cells_of, objects
from ..vocabulary import Vocabulary

_OF_ONE_TYPE = re.compile(r"(call|put|c|p)s?_(.+)|(.+)_(call|put)s?")
_PREMIUMS = {"bid", "ask", "price", "volatility"}


def plain_label(label: Any) -> str:
    """Without the mark by which pandas tells a repeated one apart."""
    return normal_word(label).removesuffix(".1")


def chosen_rows(raw: Sheet, rows: Array) -> Sheet:
    faults = {i: raw.faults[row] for i, row in enumerate(rows.tolist()) if row in raw.faults}
    columns = [column[rows] for column in raw.columns]
    return replace(raw, columns=columns, lines=raw.lines[rows], faults=faults)


def _chosen_columns(raw: Sheet, places: Sequence[int]) -> Sheet:
    labels, columns = [raw.labels[i] for i in places], [raw.columns[i] for i in places]
    return replace(raw, labels=labels, columns=columns)


def _with_cells(raw: Sheet, label: str, cells: Array) -> Sheet:
    return replace(raw, labels=[*raw.labels, label], columns=[*raw.columns, cells])


def with_column(raw: Sheet, label: str, value: Any) -> Sheet:
    return _with_cells(raw, label, np.full(len(raw.lines), value, dtype=object))


def melted(raw: Sheet, grid: list[int], across: str, within: str) -> Sheet:
    """A row for each filled cell of the `grid`, with its label under `across`."""
    rest, count = [i for i in range(len(raw.labels)) if i not in grid], len(raw.lines)
    cells: list[Any] = [cell for place in grid for cell in cells_of(raw.columns[place])]
    filled = np.flatnonzero([not is_absent(cell) and not is_dash(cell) for cell in cells])
    labels = objects(raw.labels[grid[place]] for place in (filled // count).tolist())
    long = chosen_rows(_chosen_columns(raw, rest), filled % max(count, 1))
    return _with_cells(_with_cells(long, across, labels), within, objects(cells)[filled])


def volatilities_by_row(raw: Sheet, vocabulary: Vocabulary) -> Sheet:
    """A grid whose labels are strikes, shares of the spot or expiries."""
    named = vocabulary.name_columns(raw.labels, "first")
    if any(name == "volatility" or name[0].isdigit() for name in named.places):
        return raw
    grid = [i for i in named.others if any(map(str.isdigit, str(raw.labels[i])))]
    across = "strike" if "expiry" in named.places else "expiry"
    if across == "strike" and all(str(raw.labels[i]).strip().endswith("%") for i in grid):
        across = "moneyness"
    return melted(raw, grid, across, "volatility") if grid and across not in named.places else raw


def options_by_row(raw: Sheet, vocabulary: Vocabulary) -> Sheet:
    """Calls and puts side by side: their labels say which, or else the calls come first."""
    sides: dict[str, dict[str, int]] = {"call": {}, "put": {}}
    names = [vocabulary.name_of(plain_label(label)) for label in raw.labels]
    for place, (label, name) in enumerate(zip(raw.labels, names)):
        if name and names.count(name) == 2 and "type" not in names:
            sides["put" if name in sides["call"] else "call"][name] = place
        elif not name and (parts := _OF_ONE_TYPE.fullmatch(normal_word(label))):
            if name := vocabulary.name_of(parts[2] or parts[3]):
                sides["call" if (parts[1] or parts[4])[0] == "c" else "put"][name] = place
    both = [name for name in sides["call"] if name in sides["put"]]
    if _PREMIUMS.isdisjoint(both):
        return raw
    own = {side[name] for side in sides.values() for name in both}
    shared = _chosen_columns(raw, [i for i in range(len(names)) if i not in own])
    count = len(raw.lines)
    long = chosen_rows(shared, np.tile(np.arange(count), 2))
    for name in both:
        cells = (cell for side in sides.values() for cell in cells_of(raw.columns[side[name]]))
        long = _with_cells(long, name, objects(cells))
    return _with_cells(long, "type", np.repeat(objects(sides), count))
