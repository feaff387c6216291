"""The outcome of a cross-validation, as a table."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import final


@final
@dataclass(frozen=True, kw_only=True)
class Entry:
    """One engine's answer. `agrees` is None if the answer is no evidence either way."""

    engine: str
    value: float = math.nan
    error_estimate: float | None = None
    seconds: float = 0.0
    difference: float = math.nan
    agrees: bool | None = None
    note: str = ""


@final
@dataclass(frozen=True, kw_only=True)
class Report:
    """Every engine's answer, compared with `reference`, the one with the smallest estimate."""

    entries: tuple[Entry, ...]
    reference: str

    @property
    def agree(self) -> bool:
        """Whether no engine disagrees."""
        return all(entry.agrees is not False for entry in self.entries)

    def __iter__(self) -> Iterator[Entry]:
        return iter(self.entries)

    def __getitem__(self, engine: str) -> Entry:
        return {entry.engine: entry for entry in self.entries}[engine]

    def _cells(self) -> Sequence[tuple[str, ...]]:
        verdicts = {True: "yes", False: "NO", None: "-"}
        return [("engine", "value", "estimate", "difference", "ms", "agrees", "note")] + [
            (
                entry.engine,
                f"{entry.value:.10f}",
                "-" if entry.error_estimate is None else f"{entry.error_estimate:.1e}",
                "reference" if entry.engine == self.reference else f"{entry.difference:+.1e}",
                f"{1e3 * entry.seconds:.2f}",
                verdicts[entry.agrees],
                entry.note,
            )
            for entry in self.entries
        ]

    @property
    def verdict(self) -> str:
        if not self.agree:
            return "DISAGREEMENT: " + ", ".join(e.engine for e in self.entries if e.agrees is False)
        count = sum(bool(entry.agrees) for entry in self.entries)
        return f"all {count} engines agree" if count > 1 else "only one engine applies: not checked"

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = [
            "  ".join(
                cell.ljust(width) if i in (0, 6) else cell.rjust(width)
                for i, (cell, width) in enumerate(zip(row, widths))
            ).rstrip()
            for row in rows
        ]
        return "\n".join([*lines, self.verdict])
