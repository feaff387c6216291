"""What a command says once its work is done."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from ..book.sources import Source
from .resources import located, say

_MOST_MESSAGES = 20


def notify(source: Source, totalled: bool = False) -> None:
    if notices := source.notices(totalled):
        say(f"notice: {'; '.join(notices)}")


def verdict(
    source: Source,
    failures: Iterable[tuple[int, str]],
    missed: int = 0,
    what: str = "were not priced",
) -> int:
    """Say what went wrong; a cause that many rows share is said once."""
    counts: Counter[str] = Counter()
    first: dict[str, int] = {}
    for index, message in failures:
        counts[message] += 1
        first.setdefault(message, index)
    for message, index in list(first.items())[:_MOST_MESSAGES]:
        more = f" (and {counts[message] - 1:,} more rows)" * (counts[message] > 1)
        say(located(source, index, message) + more)
    if counts:
        say(f"{counts.total():,} of {source.length:,} rows {what}")
    if missed:
        say(f"{missed:,} of {source.length:,} rows missed the tolerance; see their message")
    return int(bool(counts))
