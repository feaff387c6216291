"""Reading a list of shifts, and doubting what may have been meant otherwise."""

from __future__ import annotations

import re
from argparse import Namespace

from ..book.scenarios import Shifts
from ..errors import InputError
from .resources import say

DEFAULTS = {"spot": "-10%,-5%,0,5%,10%", "volatility": "-2%,0,2%"}
# A bare number of this size was more likely meant in per cent.
_DOUBTFUL = {"spot": 1.0, "volatility": 0.5}


def shifts_of(options: Namespace) -> Shifts:
    has_decimal_comma = "," in (options.decimal or ())
    spots, volatilities = (
        _read(name, getattr(options, f"{name}_shifts") or default, has_decimal_comma)
        for name, default in DEFAULTS.items()
    )
    return Shifts.checked(spots, volatilities)


def _read(name: str, text: str, has_decimal_comma: bool) -> list[float]:
    option, entries = f"--{name}-shifts", text.replace(",", " ").split()
    if has_decimal_comma and (split := re.search(r"(?<![\d.])[1-9]\d*,\d+%?", text)):
        meant = split[0].replace(",", ".")
        raise InputError(f"{option} has {split[0]}, but a comma separates shifts: write {meant}")
    try:
        sizes = [float(each.removesuffix("%")) / (100 if "%" in each else 1) for each in entries]
    except ValueError:
        raise InputError(
            f"{option} must be a list such as -5%,0,5%, not {text.strip()!r}"
        ) from None
    is_large = any("%" not in e and abs(size) >= _DOUBTFUL[name] for e, size in zip(entries, sizes))
    is_split = has_decimal_comma and text != DEFAULTS[name] and re.search(r"\d,\d", text)
    if is_large or is_split:
        read = ", ".join(f"{100 * size:g}%" for size in sizes)
        hint = "a number with no % is a decimal" if is_large else "a comma separates them"
        say(f"notice: {option} are read as {read}: {hint}")
    return sizes
