"""The names that a table's columns may have, and matching a user's labels to them."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, final

from .. import checks
from ..errors import InputError
from ..live.instruments.cells import TENOR, normal_word
from .files.cells import ONE_DATE

_UNIT = re.compile(r"_?(?:[(\[]([^()\[\]]*)[)\]]|(%))$")
# A unit that changes nothing, or only says that the numbers are percentages.
_PLAIN_UNIT = re.compile(r"%|[a-z]{3}|[$\u20ac\u00a3\u00a5]|years?|date")
_SCALES = ("bps", "mio", "mln", "bln", "000", "pct", "yrs", "day", "mth")


def _is_a_figure(cell: Any) -> bool:
    return isinstance(cell, int | float) or (isinstance(cell, str) and cell.strip()[:1].isdigit())


@final
@dataclass(frozen=True)
class Naming:
    """Where each of our columns stands among a user's, and the places of the `others`."""

    places: dict[str, int]
    others: list[int]
    percent: frozenset[str]
    notices: list[str]
    labels: dict[str, str]
    """Our name for each of the user's labels that has one."""


@final
@dataclass(frozen=True, kw_only=True, eq=False)
class Vocabulary:
    """The `known` columns of one kind of table. A header names at least `least_known` of them.

    `synonyms` are taken for the column that they stand under; `hints` are only suggested.
    Of the columns of `plugins`, the `untyped` may hold words, numbers, times or lists.
    """

    name: str
    known: frozenset[str]
    required: tuple[str, ...]
    least_known: int
    words: frozenset[str]
    times: frozenset[str]
    lists: frozenset[str] = frozenset()
    plugins: frozenset[str] = frozenset()
    untyped: frozenset[str] = frozenset()
    prices: frozenset[str] = frozenset()
    dash_is_zero: frozenset[str] = frozenset()
    """In other columns, where 0 would be a value of its own, an accountant's dash is empty."""
    is_a_market: bool = False
    needs: str = ""
    """The columns that a file must have, in words."""
    headers: tuple[frozenset[str], ...] = ()
    """The labels by which vendors' files are known."""
    synonyms: Mapping[str, str] = field(default_factory=dict)
    hints: Mapping[str, str] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)

    def renaming(self, columns: Mapping[Any, str] | None) -> Vocabulary:
        """With the user's own names for some of the columns."""
        if not columns:
            return self
        known = sorted(self.known)
        renamed = {}
        for label, name in columns.items():
            if normal_word(name) not in self.known:
                close = difflib.get_close_matches(normal_word(name), known, 1)
                hint = f"; did you mean {close[0]!r}?" if close else ""
                raise InputError(
                    f"{label!r} is mapped to {name!r}, which is no column of ours{hint}"
                )
            renamed[normal_word(label)] = normal_word(name)
        return replace(self, renamed=renamed)

    @cached_property
    def _synonyms(self) -> dict[str, str]:
        return {other: ours for ours, others in self.synonyms.items() for other in others.split()}

    def _stem(self, label: Any) -> tuple[str, str]:
        """A label without a harmless unit, and that unit."""
        if (word := normal_word(label)) in self.known:
            return word, ""
        word = word.replace("/", "_")
        if (unit := _UNIT.search(word)) and _PLAIN_UNIT.fullmatch(text := unit[1] or unit[2] or ""):
            return (word, "") if text in _SCALES else (word[: unit.start()], text)
        return word, ""

    def _exact(self, label: Any) -> str | None:
        word = normal_word(label)
        return self.renamed.get(word, word if word in self.known else None)

    def _likely(self, label: Any) -> str | None:
        stem = self._stem(label)[0]
        return stem if stem in self.known else self._synonyms.get(stem)

    def name_of(self, label: Any) -> str | None:
        return self._exact(label) or self._likely(label)

    def score(self, cells: Collection[Any]) -> int:
        """How many of the columns a row names."""
        texts = [cell for cell in cells if isinstance(cell, str) and len(cell) <= checks.MAX_ENTRY]
        named = set(map(self.name_of, texts)) - {None}
        if self.headers and any(map(set(map(normal_word, texts)).issuperset, self.headers)):
            return max(len(named), self.least_known + 1)
        if len(named) == 1 and self.name == "volatilities":  # a grid
            if named == {"expiry"}:
                return 1 + (sum(map(_is_a_figure, cells)) > 1)
            return 1 + any(TENOR.fullmatch(text) or ONE_DATE.fullmatch(text) for text in texts)
        return len(named)

    def may_be_unavailable(self, columns: Collection[str]) -> set[str]:
        """Those of the `columns` in which NA is an empty cell.

        It may be a name. And a size, a side or a yield that is not known is no default.
        """
        never = {"id", "underlying", "currency", "quantity", "side", *self.plugins, *self.untyped}
        return set(columns) - never - ({"dividend"} if "underlying" not in columns else set())

    def name_columns(self, labels: Sequence[Any], repeated: str | None = None) -> Naming:
        """`repeated` says which of two columns of one name to use: "first" or "last"."""
        if absent := self.renamed.keys() - set(map(normal_word, labels)):
            raise InputError(f"there is no column {min(absent)!r} to map")
        places: dict[str, int] = {}
        mapped = set(self.renamed.values())
        for place, label in enumerate(labels):
            name = self._exact(label)
            if name is None or (name in mapped and normal_word(label) not in self.renamed):
                continue
            if name in places and not repeated:
                raise InputError(
                    f"column {name!r} appears twice, as columns {places[name] + 1} and "
                    f"{place + 1}; remove one, or give --repeated first or last"
                )
            if name not in places or repeated == "last":
                places[name] = place
        likely = [None if self._exact(label) else self._likely(label) for label in labels]
        taken = {
            n: i for i, n in enumerate(likely) if n and n not in places and likely.count(n) == 1
        }
        readings = ", ".join(f"{labels[place]!r} as {name}" for name, place in taken.items())
        places |= taken
        return Naming(
            places,
            sorted(set(range(len(labels))) - set(places.values())),
            frozenset(
                name for name, place in places.items() if self._stem(labels[place])[1] == "%"
            ),
            [f"read {readings}"] if taken else [],
            {normal_word(labels[place]): name for name, place in places.items()},
        )

    def unused(self, labels: Iterable[str], present: Iterable[str]) -> list[str]:
        """The notice for `labels` that were not used, with what each may have meant."""
        absent, described = sorted(self.known - set(present)), []
        for label in labels:
            stem = _UNIT.sub("", normal_word(label))
            meant = [ours for ours in absent if stem in self.hints.get(ours, "").split()]
            meant += [ours for ours in absent if ours == self._synonyms.get(stem)]
            close = meant or difflib.get_close_matches(stem, absent, n=1, cutoff=0.8)
            hint = f" (did you mean {close[0]!r}?)" if close and close[0] != label else ""
            described.append(checks.brief(label) + hint)
        return (
            [f"not used: column{'s' * (len(described) > 1)} {', '.join(described)}"]
            if described
            else []
        )
