"""The options that settle what is ambiguous in a file, and which file each is meant for."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, final

from ... import checks
from ...errors import InputError
from ...live.instruments.cells import normal_word

TABLE_NAMES = (
    "book",
    "spots",
    "rates",
    "volatilities",
    "dividends",
    "fixings",
    "options",
    "forwards",
    "futures",
)
_AIMED = re.compile(rf"({'|'.join(TABLE_NAMES)})[:=.](.+)", re.I)
_CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy"), "repeated": ("first", "last")}


@final
@dataclass(frozen=True, kw_only=True)
class Settled:
    """The options for one `table`. Those that are not `aimed` at it yield to what it shows."""

    table: str
    decimal: str | None = None
    date_order: str | None = None
    repeated: str | None = None
    encoding: str | None = None
    as_written: bool = False
    percent: frozenset[str] = frozenset()
    aimed: frozenset[str] = frozenset()
    """The names of options, and of columns under `percent`."""
    alone: bool = True
    """Whether it is the only file, so that an option can be meant for no other."""
    contested: frozenset[str] = frozenset()
    """The columns of `percent` that may have been named for another file."""

    def not_applied(self, option: str, value: str) -> str:
        """The notice for an option that would have changed a file that was clear."""
        flag = "--" + option.replace("_", "-")
        return (
            f"{flag} {value} was not applied, as the file is clear without it; "
            f"to insist, give {flag} {self.table}:{value}"
        )


@final
@dataclass(frozen=True, kw_only=True)
class Options:
    """`read_book` describes each. A value such as "rates:rate" is for that table alone."""

    decimal: Any = None
    date_order: Any = None
    percent: Any = ()
    as_written: Any = False
    repeated: Any = None
    encoding: Any = None
    alone: bool = True
    book_takes_percent: bool = False

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            for _, value in _entries(getattr(self, name)):
                checks.one_of(name, value, choices)
        for table in self._as_written():
            checks.one_of("as_written", table, TABLE_NAMES)

    def _as_written(self) -> Collection[str]:
        if isinstance(self.as_written, Collection):
            return [self.as_written] if isinstance(self.as_written, str) else self.as_written
        return TABLE_NAMES if self.as_written else ()

    @property
    def percent_columns(self) -> set[str]:
        return {normal_word(name) for _, name in _entries(self.percent)}

    def beside(self, market: Any) -> Options:
        return replace(self, alone=market is None)

    def at(self, table: str) -> Settled:
        chosen: dict[str, Any] = {}
        aimed = set()
        for name in (*_CHOICES, "encoding"):
            values = dict(_entries(getattr(self, name)))
            chosen[name] = values.get(table, values.get(None))
            aimed |= {name} if table in values else set()
        percent = [
            (t, normal_word(name)) for t, name in _entries(self.percent) if t in (None, table)
        ]
        return Settled(
            table=table,
            as_written=table in self._as_written(),
            percent=frozenset(name for _, name in percent),
            aimed=frozenset(aimed).union(name for t, name in percent if t),
            alone=self.alone,
            contested=frozenset({"rate"} if table == "book" or self.book_takes_percent else ()),
            **chosen,
        )


def _entries(option: Any) -> Iterator[tuple[str | None, str]]:
    """Each of an option's values, with the table that it is aimed at or None."""
    if isinstance(option, Mapping):
        for table, values in option.items():
            checks.one_of("a table", table, TABLE_NAMES)
            yield from ((table, value) for _, value in _entries(values))
        return
    if option is not None and not isinstance(option, Collection):
        raise InputError(f"an option for reading files is text, not {checks.brief(option)}")
    for value in [option] if isinstance(option, str) else option or ():
        aimed = _AIMED.fullmatch(str(value))
        yield (aimed[1].lower(), aimed[2]) if aimed else (None, value)
