"""What one cell of a book may hold."""

from __future__ import annotations

import datetime
import re
import unicodedata
from functools import cache, lru_cache
from typing import Any, final

import numpy as np
import QuantLib as ql

from ... import checks
from ...errors import InputError

TENOR = re.compile(r"(\d{1,5}) ?([DWMY])", re.I)
FLAGS = dict.fromkeys(("true", "yes", "y", "1", "1.0"), True)
FLAGS |= dict.fromkeys(("false", "no", "n", "0", "0.0"), False)
_FREQUENCIES = {
    "daily": "d day business_daily business_day business_days bd every_day",
    "weekly": "w wk week",
    "fortnightly": "biweekly bi_weekly",
    "monthly": "m mth month",
    "quarterly": "q qtr quarter",
    "semiannual": "s sa semi semi_annual semi_annually semiannually half_yearly",
    "annual": "a y year yearly annually",
    "month_end": "eom me monthend month_ends end_of_month",
}
# Other words for our own, where they can mean only one thing.
_SPELLINGS = {
    "type": {"call": "c", "put": "p"},
    "kind": {"floating": "floating_strike", "fixed": "fixed_strike", "asian": "average_price"},
    "barrier_type": {f"{a}_{b}": f"{a}_and_{b}" for a in ("up", "down") for b in ("in", "out")},
    "side": {"buy": "b bought long l buyer +", "sell": "s sold short seller sale"},
    "average": {"arithmetic": "a ari arith arithm", "geometric": "g geo geom"},
    "monitoring": {"continuous": "c cont", "discrete": "d disc"},
    "fixing_roll": {
        "following": "f fol foll",
        "modified_following": "mf modfollowing mod_following modifiedfollowing mod_foll",
        "preceding": "p prec previous",
        "unadjusted": "u none",
    },
    **{f"{name}_frequency": _FREQUENCIES for name in ("fixing", "in", "out")},
}
_USUAL = {
    (column, other): ours
    for column, words in _SPELLINGS.items()
    for ours, others in words.items()
    for other in others.split()
}
_ONE = re.compile(r"(?:\+|([-\u2212]))?1(?:[.,]0*)?")
_SPELT_TENOR = re.compile(r"(?:every_)?(\d+)_?([dwmy]|(?:day|week|month|year)s?)")
_LISTS = (list, tuple, np.ndarray, range, ql.Schedule)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@final
class Percentage(float):
    """A price that was written with a per cent sign, as a decimal."""


@final
class Dash(float):
    """An accountant's dash: 0, unless a market has the figure."""


@cache
def _day_counters() -> dict[str, Any]:
    counters = {
        "actual/365 fixed": ql.Actual365Fixed(),
        "actual/365": ql.Actual365Fixed(),
        "actual/365f": ql.Actual365Fixed(),
        "actual/360": ql.Actual360(),
        "actual/actual": ql.ActualActual(ql.ActualActual.ISDA),
        "actual/actual isda": ql.ActualActual(ql.ActualActual.ISDA),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30e/360": ql.Thirty360(ql.Thirty360.European),
    }
    return {_letters(name): counter for name, counter in counters.items()}


@lru_cache(maxsize=256)
def _letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower()).replace("actual", "act")


def normal_word(text: Any) -> str:
    """Lower case, with underscores for spaces and hyphens."""
    return _normal(str(text))


def usual_word(column: str, cell: Any) -> str:
    """`normal_word`, in our own spelling."""
    if column == "side" and (one := _ONE.fullmatch(str(cell).strip())):
        return "sell" if one[1] else "buy"
    word = normal_word(cell)
    if _SPELLINGS.get(column) is _FREQUENCIES and (tenor := _SPELT_TENOR.fullmatch(word)):
        return tenor[1] + tenor[2][0]
    return _USUAL.get((column, word.removesuffix(".")), word)


@lru_cache(maxsize=4096)
def _normal(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return "_".join(text.lower().replace("-", " ").split())


def is_absent(cell: Any) -> bool:
    """Whether a cell is empty: None, blank text, or the NaN or NaT by which arrays say so."""
    if isinstance(cell, str):
        return not cell.strip()
    if isinstance(cell, float | np.floating | np.datetime64 | datetime.date):
        return bool(cell != cell)
    return cell is None or type(cell).__name__ == "NAType"


def as_date(cell: Any) -> Any:
    """The cell as a `ql.Date`, or None if it is not a date."""
    if isinstance(cell, str) and _ISO_DATE.fullmatch(cell.strip()):
        cell = datetime.date.fromisoformat(cell.strip())
    elif isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[D]").item()
    if isinstance(cell, datetime.date):
        return ql.Date(cell.day, cell.month, cell.year)
    return cell if isinstance(cell, ql.Date) else None


def day_counter(name: Any) -> Any:
    counter = _day_counters().get(_letters(str(name)))
    if counter is None:
        raise InputError(
            f"day_count {name!r} is not one of Actual/365 Fixed, Actual/360, Actual/Actual, "
            "30/360, 30E/360"
        )
    return counter


def _is_list(cell: Any) -> bool:
    return isinstance(cell, _LISTS) and getattr(cell, "ndim", 1) > 0


def leaves(column: str, cell: Any) -> list[Any]:
    """The entries of a cell that holds a list, or lists of them."""
    if isinstance(cell, str):
        return cell.split()
    found = [cell]
    for _ in range(checks.MAX_NESTING + 1):
        if not any(map(_is_list, found)):
            return found
        found = [leaf for item in found for leaf in (item if _is_list(item) else [item])]
    raise InputError(f"{column} has lists nested more than {checks.MAX_NESTING} deep")


def as_number(column: str, cell: Any) -> float:
    if isinstance(cell, str):
        try:
            cell = float(cell)
        except ValueError:
            raise InputError(f"{column} must be a number, not {checks.brief(cell)}") from None
    return checks.finite(column, cell)
