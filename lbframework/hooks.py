"""The hooks by which a plugin announces what it brings.

A plugin is a module named in the entry-point group `lbframework`, with one or more of these
functions marked by `hookimpl`.
"""

from __future__ import annotations

from collections.abc import Iterable

import pluggy

GROUP = "lbframework"

hookspec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)


@hookspec
def lookback_engines() -> Iterable[type]:
    """Return engine classes; each is known by its `name`."""
    return ()


@hookspec
def lookback_processes() -> Iterable[type]:
    """Return process classes; a book names each by the `name` of its `model`."""
    return ()


@hookspec
def lookback_instruments() -> Iterable[type]:
    """Return instrument classes; a book names each by one of its `kinds`."""
    return ()
