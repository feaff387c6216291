"""The outcome of a cross-validation, as a table or a picture."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, final

from ..plotting import new_figure
from ..text_tables import html_table, table_lines, wrapped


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
    spot: float

    @property
    def agree(self) -> bool:
        """Whether no engine disagrees."""
        return all(entry.agrees is not False for entry in self.entries)

    @property
    def witnesses(self) -> int:
        """How many engines agree, the reference included."""
        return sum(bool(entry.agrees) for entry in self.entries)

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
        count = self.witnesses
        return f"all {count} engines agree" if count > 1 else "only one engine applies: not checked"

    def __repr__(self) -> str:
        header, *rows = self._cells()
        return "\n".join([*table_lines(header[:-1], lambda: rows), *wrapped(self.verdict)])

    def _repr_html_(self) -> str:
        header, *rows = self._cells()
        return html_table(header, rows, self.verdict)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw error against time for each engine; return the figure, saved to `path` if given."""
        figure = plot_reports([self])
        if path is not None:
            figure.savefig(path)
        return figure


def plot_reports(reports: Sequence[Report]) -> Any:
    """A point for each engine and contract. The reference's error is its own estimate."""
    points: dict[str, list[tuple[float, float]]] = {}
    for report in reports:
        for entry in report:
            error = entry.error_estimate if entry.engine == report.reference else entry.difference
            if entry.agrees is not None and error is not None and math.isfinite(error):
                point = 1e3 * entry.seconds, max(abs(error) / report.spot, 1e-16)
                points.setdefault(entry.engine, []).append(point)
    figure = new_figure()
    axes = figure.subplots()
    for i, (engine, found) in enumerate(sorted(points.items())):
        axes.loglog(*zip(*found), "os^vDP<>X*h"[i % 11], label=engine, alpha=0.8)
    axes.set(xlabel="milliseconds", ylabel="error / spot", title="Error against time")
    axes.grid(alpha=0.3)
    if points:
        figure.legend(loc="outside right upper")
    return figure
