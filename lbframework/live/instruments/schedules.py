"""Schedules by rule, on QuantLib's calendars."""

from __future__ import annotations

import re
from functools import cache, lru_cache
from typing import Any

import QuantLib as ql

from ... import checks
from ...errors import InputError

FREQUENCIES = {"daily": ql.Daily, "weekly": ql.Weekly, "monthly": ql.Monthly}
_NOT_BY_NAME = ("JointCalendar", "BespokeCalendar")


def _letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


@cache
def _calendars() -> dict[str, list[tuple[Any, ...]]]:
    """Each class by its name, and each of its markets by both names or by the market's alone."""
    found: dict[str, list[tuple[Any, ...]]] = {}
    for cls in ql.Calendar.__subclasses__():
        if cls.__name__ not in _NOT_BY_NAME:
            found.setdefault(_letters(cls.__name__), []).append((cls,))
            for market in _markets(cls):
                for name in (cls.__name__ + market, market):
                    found.setdefault(_letters(name), []).append((cls, getattr(cls, market)))
    return found


def _markets(cls: type) -> list[str]:
    return [name for name, value in vars(cls).items() if type(value) is int and name[0] != "_"]


@lru_cache(maxsize=256)
def calendar_named(name: str) -> Any:
    """As in TARGET, UnitedStates/NYSE, or NYSE."""
    found = _calendars().get(_letters(name), [])
    if len(found) != 1:
        raise InputError(
            f"calendar {name!r} is not one of QuantLib's, such as TARGET or UnitedStates/NYSE"
        )
    cls, *market = found[0]
    try:
        return cls(*market)
    except TypeError:
        choices = ", ".join(f"{cls.__name__}/{market}" for market in _markets(cls))
        raise InputError(f"calendar {name!r} needs its market: {choices}") from None


@lru_cache(maxsize=4096)
def by_rule(start: int, end: int, frequency: str, calendar: str) -> tuple[int, ...]:
    """Serial numbers from `start` to `end`, each rolled to the following business day."""
    period = ql.Period(FREQUENCIES[checks.one_of("fixing_frequency", frequency, FREQUENCIES)])
    if start > end:
        raise InputError(f"fixing_start {ql.Date(start).ISO()} is after {ql.Date(end).ISO()}")
    days = calendar_named(calendar)
    try:
        first, last = (days.adjust(ql.Date(day), ql.Following) for day in (start, end))
        if frequency == "daily" or first == last:
            dates = days.businessDayList(first, last) if first < last else [first]
        else:
            rules = ql.Following, ql.Following, ql.DateGeneration.Forward, False
            dates = ql.Schedule(ql.Date(start), ql.Date(end), period, days, *rules)
    except RuntimeError as cause:
        raise InputError(f"calendar {calendar!r} cannot give these dates: {cause}") from None
    return tuple(dict.fromkeys(date.serialNumber() for date in dates))
