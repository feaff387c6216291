"""Columns that a plugin declares under a name that we took later.

In the rows of that plugin's kind or model the column is the plugin's, and ours is `lb:NAME`.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from ..discovery import OURS
from ..errors import InputError, PluginWarning
from ..live.instruments.cells import normal_word
from ..live.instruments.row import OWN
from ..numerics import Array
from .columns import claims
from .table import Table, cells_of, is_blank, objects


def apart(table: Table) -> Table:
    """The table with the plugins' cells under `OWN`, and ours under their plain names."""
    columns, nothing = dict(table.columns), objects([None])

    def taken(name: str, default: Array = nothing) -> Array:
        return np.resize(objects(cells_of(columns.pop(name, default))), table.length)

    for name, claimants in claims().items():
        if not columns.keys() & {name, OURS + name}:
            continue
        theirs = _rows_of(claimants, table)
        plain, prefixed = taken(name), taken(OURS + name)
        own = np.where(theirs, taken(OWN + name, plain), nothing)
        plain = np.where(theirs, nothing, plain)
        ours = np.where(is_blank(prefixed), plain, prefixed)
        ours[~(is_blank(plain) | is_blank(prefixed))] = InputError(f"give {name} only once")
        columns |= {k: v for k, v in {name: ours, OWN + name: own}.items() if not is_blank(v).all()}
        if OWN + name in columns:
            whose = " and ".join(sorted(set().union(*claimants.values())))
            message = f"in rows of {whose}, the column {name!r} is the plugin's"
            warnings.warn(f"{message}; ours is {OURS + name!r}", PluginWarning, stacklevel=4)
    return replace(table, columns=columns)


def _rows_of(claimants: dict[str, set[str]], table: Table) -> Array:
    claimed = np.zeros(table.length, dtype=bool)
    for where, words in claimants.items():
        if where in table.columns:
            claimed |= [normal_word(cell) in words for cell in cells_of(table.columns[where])]
    return claimed
