"""Numbers and dates as people write them. What could mean two things is refused, never guessed."""

from __future__ import annotations

import contextlib
import datetime
import re
from collections.abc import Iterable
from typing import Any, final

from ... import checks
from ...errors import InputError
from ...live.instruments.cells import TENOR
from .options import Settled

_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_GROUPED = re.compile(rf"[-+]?[1-9]\d{{0,2}}({_SPACES}\d{{3}})+([.,]\d*)?")
_CURRENCY = re.compile(
    r"(?:US|[ACHS]K?|R)?[$\u20ac\u00a3\u00a5\u20b9]|\b(?:USD|EUR|GBP|JPY|CHF|[ACHNS][AGKUZ]D)\b"
)
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_THOUSANDS = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d\d\d?)*\{mark}\d{{3}}(\{other}\d*)?")
    for mark, other in (",.", ".,")
}
_TIME_OF_DAY = re.compile(r"[T ]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([AP]M|Z|UTC|[-+]\d\d:?\d\d)?$", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(19\d\d|2[01]\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_DAY, _MONTH = r"\d\d?(?:st|nd|rd|th)?", "[A-Za-z]{3,9}"
_WEEKDAY = "(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)"
_NAMED = rf"{_DAY}[-./ ]*{_MONTH}[-./, ]*\d{{2,4}}|{_MONTH}[-./ ]+{_DAY}[-/, ]+\d{{4}}"
ONE_DATE = re.compile(f"{_YEAR_FIRST.pattern}|{_YEAR_LAST.pattern}|{_NAMED}")
_ITEM = re.compile(
    rf"{_NAMED}|(?:\d{{4}}-\d\d-\d\d|\d\d?/\d\d?/\d{{4}}|\d+\.\d+)(?=,)|[^\s,;|\[\]][^\s;|\[\]]*"
)
_OVERNIGHT = {"ON": "1D", "O/N": "1D", "TN": "2D", "T/N": "2D", "SN": "3D", "S/N": "3D"}
_MONTHS = "january february march april may june july august september october november december"
# Spreadsheets count days from here; as years, these serial numbers would be far past the limit.
_EPOCH, SERIALS = datetime.date(1899, 12, 30), (20_000, 110_000)
_DAYS_TO_1904 = 1462
# pandas writes a date to JSON as milliseconds since 1970.
_MILLISECONDS, _UNIX = 86_400_000, datetime.date(1970, 1, 1)


@final
class NotANumber(InputError):
    """Text that is no number under any reading, as against one that has two."""


def items(text: str) -> list[str]:
    """The entries of a cell that holds a list."""
    return [item.rstrip(",").strip("'\"") for item in _ITEM.findall(re.sub(r"\s+", " ", text))]


def may_be_a_pair(text: str) -> bool:
    """Whether a list is like 1,2: two whole numbers, or one with a decimal comma."""
    return bool(re.fullmatch(r"[1-9]\d*,\d+", text.strip()))


def _short(text: str) -> str:
    if len(text := text.strip()) > checks.MAX_ENTRY:
        raise InputError(
            f"{checks.brief(text)} has {len(text):,} characters; the limit is {checks.MAX_ENTRY}"
        )
    return text


def _bare(text: str) -> str:
    text = text.strip().replace("\u2212", "-").removesuffix("%")
    text = re.sub(r"(?<=[-(]) +", "", _CURRENCY.sub("", text, count=1).strip())
    if text[:1] + text[-1:] == "()":
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return re.sub(_SPACES, "", text) if _GROUPED.fullmatch(text) else text


@final
class Dialect:
    """What a file's marks mean: from cells that can mean only one thing, or from the options."""

    def __init__(self, options: Settled, delimiter: str | None, from_1904: bool = False) -> None:
        self._epoch = _EPOCH + datetime.timedelta(_DAYS_TO_1904 * from_1904)
        self._options, self._delimiter = options, delimiter
        self._roles: dict[str, set[str]] = {",": set(), ".": set()}
        self._orders: set[str] = set()
        self.notices: dict[str, None] = {}
        """Of options that the file has overruled."""

    def learn(self, texts: Iterable[str]) -> None:
        for text in (_bare(text) for text in texts if len(text) <= checks.MAX_ENTRY):
            if date := _YEAR_LAST.fullmatch(_TIME_OF_DAY.sub("", text)):
                first, second = int(date[1]), int(date[2])
                if (first > 12) != (second > 12):
                    self._orders.add("dmy" if first > 12 else "mdy")
            elif not _EITHER.fullmatch(text):
                if grouping := next(
                    (m for m, pattern in _THOUSANDS.items() if pattern.fullmatch(text)), None
                ):
                    self._roles[grouping].add("thousands")
                    text = text.replace(grouping, "")
                for mark in ",.":
                    if mark in text and _PLAIN.fullmatch(text.replace(mark, ".")):
                        self._roles[mark].add("decimal")

    @property
    def dots_are_decimal(self) -> bool:
        return self._role(".") == "decimal" and self._options.decimal != ","

    @property
    def _decimal(self) -> str | None:
        """The option's decimal mark, if it holds whatever the file's own habit seems to be."""
        options = self._options
        # Commas between cells are a sign of decimal points. Tabs are no sign of anything.
        unmarked = options.alone or self._delimiter not in (",", None)
        unopposed = unmarked and not any(self._roles.values())
        return options.decimal if unopposed or "decimal" in options.aimed else None

    def _role(self, mark: str) -> str | None:
        """What a mark means; None if neither the file nor an option says."""
        given = self._options.decimal
        asked = given and ("decimal" if mark == given else "thousands")
        shown = {each for each, roles in self._roles.items() if "decimal" in roles}
        if self._decimal:
            return asked
        return self._own_role(mark) or (asked if given in shown or not shown else None)

    def _own_role(self, mark: str) -> str | None:
        roles, other = self._roles[mark], self._roles["," if mark == "." else "."]
        if "decimal" in other and "thousands" not in roles:
            return None
        if not roles and mark == "." and (other or self._delimiter != ";"):
            return "decimal"
        return next(iter(roles)) if len(roles) == 1 else None

    def entries(self, cell: str) -> list[str]:
        if may_be_a_pair(cell) and self._role(",") != "decimal":
            raise InputError(
                f"{cell!r} could be one number or two; put a space between two, or give --decimal ,"
            )
        return items(cell)

    def number(self, cell: str) -> float:
        text = _bare(_short(cell))
        grouping = next(
            (mark for mark, pattern in _THOUSANDS.items() if pattern.fullmatch(text)), None
        )
        if either := _EITHER.fullmatch(text):
            if (role := self._role(either[1])) is None:
                raise InputError(
                    f"{cell!r} could be {text.replace(',', '.')} or {text.replace(either[1], '')}; "
                    "give the decimal mark with --decimal"
                )
            grouping = either[1] if role == "thousands" else None
            if (given := self._options.decimal) and (either[1] == given) != (role == "decimal"):
                self.notices[self._options.not_applied("decimal", given)] = None
        text = text.replace(grouping, "") if grouping else text
        if self._decimal != ".":
            text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            formula = "; a formula is never evaluated, so store its value" * cell.startswith("=")
            raise NotANumber(f"{cell[:60]!r} is not a number{formula}")
        if not cell.strip().endswith("%"):
            return float(text)
        return float(text) / 100 if "e" in text.lower() else float(text + "e-2")

    def time(self, cell: Any) -> Any:
        """A date, a tenor, or a number of years."""
        if isinstance(cell, str):
            if TENOR.fullmatch(tenor := _OVERNIGHT.get(cell.strip().upper(), cell.strip())):
                return tenor
            cell = self._date(_short(cell)) or self.number(cell)
        if isinstance(cell, int | float) and 19e6 < cell < 22e6 and not cell % 1:  # yyyymmdd
            return self._date(str(int(cell)))
        if isinstance(cell, int | float) and 1e11 < cell < 7e12 and not cell % _MILLISECONDS:
            return _UNIX + datetime.timedelta(cell // _MILLISECONDS)
        if isinstance(cell, int | float) and SERIALS[0] < cell < SERIALS[1]:
            return self._epoch + datetime.timedelta(int(cell))
        return cell

    def _order(self, first: int, second: int) -> str | None:
        """Whether the day or the month comes first, in a date that starts with these numbers."""
        given = self._options.date_order
        own = next(iter(self._orders)) if len(self._orders) == 1 else None
        if given and (own is None or "date_order" in self._options.aimed):
            return given
        if given and given != own:
            self.notices[self._options.not_applied("date_order", given)] = None
        return (
            ("mdy" if second > 12 else "dmy") if max(first, second) > 12 or first == second else own
        )

    def _date(self, cell: str) -> datetime.date | None:
        text = _TIME_OF_DAY.sub("", cell.strip())
        if match := _YEAR_FIRST.fullmatch(text):
            year, month, day = (int(part) for part in match.groups() if part)
        elif match := _YEAR_LAST.fullmatch(text):
            first, second, year = map(int, match.groups())
            order = self._order(first, second)
            if order is None or (year < 100 and not self._options.date_order):
                raise InputError(
                    f"{cell!r} could be more than one date; give --date-order dmy or mdy"
                )
            day, month = (first, second) if order == "dmy" else (second, first)
        elif match := re.search(rf"(?:^|, |^{_WEEKDAY} )({_NAMED})$", text):
            words = re.sub(r"(?<=\d)(st|nd|rd|th)", "", match[1].lower())
            name = re.findall("[a-z]{3,9}", words)[0]
            month = next(
                (i for i, full in enumerate(_MONTHS.split(), 1) if full.startswith(name)), 0
            )
            day, year = map(int, re.findall(r"\d+", match[1]))
        else:
            return None
        with contextlib.suppress(ValueError):
            return datetime.date(year + 2000 * (year < 100), month, day)
        raise InputError(f"{cell!r} is not a date")
