"""An underlying's past closing prices: those of a QuantLib index, or of a market's table."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, final

import QuantLib as ql

from ... import checks
from ...errors import InputError
from .dates import iso


@final
class MissingFixing(InputError):
    """A close that a trade needs is not there."""


class Closes(ABC):
    is_whole = True
    """Whether every past fixing must be here, even for a trade that states its own record."""

    @abstractmethod
    def get(self, day: int) -> float | None:
        """The close of that day, if there is one."""

    @abstractmethod
    def lacks(self, day: int) -> MissingFixing:
        """The error for a close that is needed and is not there."""

    @abstractmethod
    def calendar(self) -> Any:
        """That of the days on which there should be a close; None if it is not known."""

    def gap(self, first: float, last: float) -> str | None:
        """What is wrong with a close that may belong between these days, if any is unread."""
        return None

    def on(self, day: int) -> float:
        if (close := self.get(day)) is None:
            raise self.lacks(day)
        return close

    def between(self, first: float, last: float) -> Iterator[tuple[int, float]]:
        """The days that have a close, from `first` to `last`, each with its close."""
        for day in range(math.ceil(first), int(last) + 1):
            if (close := self.get(day)) is not None:
                yield day, close

    def on_each_day(self, first: float, last: float) -> dict[int, float] | None:
        """The close of every business day from `first` to `last`; None without a calendar."""
        if (calendar := self.calendar()) is None:
            return None
        days = range(math.ceil(first), int(last) + 1)
        return {day: self.on(day) for day in days if calendar.isBusinessDay(ql.Date(day))}


@final
class _OfAnIndex(Closes):
    def __init__(self, index: Any) -> None:
        self._index = index

    def get(self, day: int) -> float | None:
        if not self._index.hasHistoricalFixing(date := ql.Date(day)):
            return None
        read = getattr(self._index, "pastFixing", self._index.fixing)  # the first is newer
        return checks.positive(f"the fixing of {iso(day)}", read(date))

    def lacks(self, day: int) -> MissingFixing:
        remedy = f"add it to the index {self._index.name()}"
        return MissingFixing(f"the past fixing of {iso(day)} is missing: {remedy}")

    def calendar(self) -> Any:
        return self._index.fixingCalendar()


def closes_of(index: Any) -> Closes | None:
    """Those of what was given as an instrument's `index`."""
    return index if index is None or isinstance(index, Closes) else _OfAnIndex(index)
