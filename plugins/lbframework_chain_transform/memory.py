"""What a price has computed that its bumps can use again."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, final

T = TypeVar("T")


@final
class Memory:
    """Bases, grids and laws. A law does not depend on the spot or on today's volatility, so delta,
    gamma and vega need no recursion of their own."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Any] = {}

    def recall(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]
