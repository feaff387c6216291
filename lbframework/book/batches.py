"""Which of a book's positions go to an engine together."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from ..pricing.engine import PricingEngine
from ..results import Result
from .schema import Position
from .sources import Source
from .work import run

T = TypeVar("T")
Batch = list[tuple[int, Position]]
"""Positions, each with its row's index."""

_LARGEST_BATCH = 256


def batch_of(engine: PricingEngine, position: Position) -> Hashable:
    try:
        return engine.batch_of(position.contract, position.model)
    except Exception:  # it will fail again when it is priced, and be told then
        return None


def batched(engine: PricingEngine, pending: Batch) -> list[Batch]:
    """They depend on the book alone, so that no price depends on the number of workers."""
    alike: dict[Any, Batch] = {}
    for row in pending:
        key = batch_of(engine, row[1]) if len(pending) > 1 else None
        alike.setdefault(row[0] if key is None else key, []).append(row)
    size = _LARGEST_BATCH
    return [rows[i : i + size] for rows in alike.values() for i in range(0, len(rows), size)]


def outcomes_of(
    source: Source,
    engine: PricingEngine,
    task: Callable[[list[Any]], Sequence[T]],
    executor: Any,
    packed: Callable[[int, Position], Any] = lambda index, position: position,
) -> Iterator[tuple[int, Position | Result | str, T | str | None]]:
    """Each row's index, what it was read as, and for a position what the `task` made of it or why
    that failed. The task takes the positions of a batch, each `packed` with whatever it needs."""
    for part in source.parts(np.arange(source.length)):
        yield from ((index, row, None) for index, row in part if not isinstance(row, Position))
        batches = batched(engine, [(i, row) for i, row in part if isinstance(row, Position)])
        work = [[packed(*row) for row in batch] for batch in batches]
        for number, found in run(task, work, executor):
            for place, (index, position) in enumerate(batches[number]):
                yield index, position, found if isinstance(found, str) else found[place]
