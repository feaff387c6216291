"""Schedules by rule, on QuantLib's calendars."""

from __future__ import annotations

import re
from functools import cache, lru_cache, reduce
from typing import Any

import QuantLib as ql

from ... import checks
from ...errors import InputError
from ..markets.dates import Day, iso
from .cells import TENOR

MONTH_END = "month_end"
_TENORS = {"daily": "1d", "weekly": "1w", "monthly": "1m", "quarterly": "3m", "annual": "1y"}
_TENORS |= {"semiannual": "6m", "fortnightly": "2w", MONTH_END: "1m"}
ROLLS = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}
_NOT_BY_NAME = ("JointCalendar", "BespokeCalendar")
_MOST_JOINED = 20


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
    """As in TARGET, UnitedStates/NYSE or NYSE. TARGET+UnitedKingdom has the holidays of both."""
    if len(parts := name.split("+")) > 1:
        checks.whole("the number of joint calendars", len(parts), high=_MOST_JOINED)
        return reduce(ql.JointCalendar, map(calendar_named, parts))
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


def is_frequency(word: str) -> bool:
    return word in _TENORS or bool((tenor := TENOR.fullmatch(word)) and int(tenor[1]))


def rolled(day: int, calendar: str, roll: str | None) -> Day:
    try:
        date = calendar_named(calendar).adjust(ql.Date(day), ROLLS[roll or "following"])
    except RuntimeError as cause:
        raise InputError(f"calendar {calendar!r} cannot give these dates: {cause}") from None
    return Day(date.serialNumber())


@lru_cache(maxsize=4096)
def by_rule(
    start: int, end: int, frequency: str, calendar: str, roll: str | None = None
) -> tuple[Day, ...]:
    """The days from `start` to `end`, each rolled to a business day.

    Holidays can be added to a calendar, so whoever starts on a book clears this function's cache.
    """
    if not is_frequency(frequency):
        raise InputError(
            f"a frequency is one of {', '.join(_TENORS)}, or a tenor such as 2M, not {frequency!r}"
        )
    period = ql.Period(_TENORS.get(frequency, frequency).upper())
    if frequency == MONTH_END:
        return _month_ends(start, end, calendar, roll or "preceding")
    if period == ql.Period(1, ql.Days):
        first, last = (ql.Date(rolled(day, calendar, roll)) for day in (start, end))
        dates = calendar_named(calendar).businessDayList(first, last) if first < last else [first]
        return tuple(Day(date.serialNumber()) for date in dates)
    days = (rolled(day, calendar, roll) for day in _unrolled(start, end, period))
    return tuple(dict.fromkeys(days))


def _unrolled(start: int, end: int, period: Any) -> list[int]:
    """Whole periods from `start`, and `end`. From one month's end to another's, all are ends."""
    if start == end:
        return [start]
    first, last = ql.Date(start), ql.Date(end)
    ends = period.units() in (ql.Months, ql.Years) and all(map(ql.Date.isEndOfMonth, (first, last)))
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, ends
    try:
        return [date.serialNumber() for date in ql.Schedule(first, last, period, *rules)]
    except RuntimeError as cause:
        raise InputError(f"the schedule cannot be made: {cause}") from None


def _month_ends(start: int, end: int, calendar: str, roll: str) -> tuple[Day, ...]:
    first, last = (ql.Date.endOfMonth(ql.Date(day)).serialNumber() for day in (start, end))
    months = _unrolled(first, last, ql.Period(1, ql.Months))
    days = [rolled(day, calendar, roll) for day in months]
    if min(last, days[-1]) > end:  # it ends within that month
        days.pop()
    if not days:
        raise InputError(f"no month ends from {iso(start)} to {iso(end)}")
    return tuple(days)
