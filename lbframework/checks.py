"""Argument checks whose errors name the argument and its value, and the framework's limits."""

import math
import reprlib
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from .errors import InputError

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 60

MAX_FIXINGS = 100_000
MAX_YEARS = 100.0
MIN_TOLERANCE = 1e-12
MAX_REGIMES = 100
MAX_NESTING = 8
MAX_CELL = 1 << 22
"""Characters in one cell: room for `MAX_FIXINGS` dates written out."""
MAX_ENTRY = 100
"""Characters in one number or date."""


def brief(value: Any) -> str:
    """A value for a message, however long or deep it is."""
    if isinstance(value, int) and value.bit_length() > 1000:
        return "an integer of hundreds of digits"
    return _BRIEF.repr(value)


def finite(name: str, value: Any) -> float:
    """Return `value` as a float, or refuse it."""
    if type(value) is not float:
        try:
            if isinstance(value, str | bytes | bool):
                raise TypeError
            value = float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name} must be a number, not {brief(value)}") from None
    if not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value!r}")
    return value


def positive(name: str, value: Any) -> float:
    """`finite`, and above 0."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return number


def non_negative(name: str, value: Any) -> float:
    """`finite`, and at least 0."""
    number = finite(name, value)
    if number < 0:
        raise InputError(f"{name} must not be negative: {value!r}")
    return number


def between(name: str, value: Any, low: float, high: float) -> float:
    """`finite`, and from `low` to `high`."""
    number = finite(name, value)
    if not low <= number <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g}, not {value!r}")
    return number


def tolerance(value: Any) -> float:
    number = positive("tolerance", value)
    if number < MIN_TOLERANCE:
        raise InputError(f"tolerance is {value!r}; the limit is {MIN_TOLERANCE}")
    return number


def whole(name: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """Return `value` as an integer from `low` to `high`, or refuse it."""
    number = finite(name, value)
    if number != int(number) or number < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}")
    if number > high:
        raise InputError(f"{name} is {int(number):,}; the limit is {high:,}")
    return int(number)


def numbers(name: str, values: Any) -> tuple[float, ...]:
    """Return a list of numbers, or the rows of a table one after another, as a tuple."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of numbers, not {values!r}")
    rows = (row if isinstance(row, Iterable) else [row] for row in values)
    return tuple(finite(name, value) for row in rows for value in row)


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return `value`, or refuse it with the list of `choices`."""
    if value not in list(choices):
        raise InputError(
            f"{name} must be one of {', '.join(map(repr, choices))}, not {brief(value)}"
        )
    return value


def schedule(name: str, times: Iterable[float], expiry: float) -> tuple[float, ...]:
    """Return `times` as a strictly increasing tuple within [0, expiry], or refuse them."""
    try:
        array = np.array(times if isinstance(times, np.ndarray) else tuple(times), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers, not {times!r}") from None
    if array.size > MAX_FIXINGS:
        raise InputError(f"{name} has {array.size:,} entries; the limit is {MAX_FIXINGS:,}")
    if array.size == 0:
        return ()
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be a flat list of finite numbers, not {times!r}")
    stalled = np.flatnonzero(array[1:] <= array[:-1] * (1 + 1e-12))  # or equal but for rounding
    if stalled.size:
        before, after = array[stalled[0] : stalled[0] + 2]
        fault = "is repeated" if math.isclose(before, after) else f"follows {before:g}"
        raise InputError(f"{name} must be sorted and distinct: {after:g} {fault}")
    if array[0] < 0:
        raise InputError(f"{name} starts at {array[0]:g}, which is in the past")
    if array[-1] > expiry * (1 + 1e-12):
        raise InputError(f"{name} includes {array[-1]:g}, which is after expiry {expiry:g}")
    if array[-1] > expiry * (1 - 1e-12):  # a last date that misses expiry by rounding alone
        array[-1] = expiry
    return tuple(array.tolist())
