"""An underlying's curves and dividends in a market's tables, each checked as read."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any, final

import QuantLib as ql

from .. import checks
from ..errors import InputError
from ..live.instruments.reading import Cells
from ..live.markets.dates import iso
from ..models import Dividends
from .market_rows import ANY_DAY, YEAR, Found, MarketRows, one_each, price_in
from .quoted.par_yields import bootstrapped

DAYS = ql.Actual365Fixed()
# A rate of this size is more often a percentage than not.
HIGH_RATE = 0.2
# A history has a day within a long weekend of any other.
_STALE_DAYS = 4
# A trade is far beyond the quotes at twice their last term, and a month more.
_FAR, _MONTH = 2, 31
# Terms in years that are more likely days: a first one of a week, a last one of two months, or
# whole weeks among only a few.
_FIRST_TERM, _LAST_TERM, _WEEKS, _FEW = 7, 59, {14, 21, 28}, 10
# A dividend of this share of the spot is rare, and one of a payer comes within so many days.
_LARGE_DIVIDEND, _DIVIDEND_GAP = 0.25, 400


def flat(today: int, rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(ql.Date(today), rate, DAYS))


class Quotes:
    """Figures on `days` after today. A trade needs them up to the first at or after its end."""

    table: str
    is_extended_safely = False

    def __init__(self, key: str, today: int, found: Found, days: Iterable[int]) -> None:
        self._key, self._today, self._found = key, today, found
        self.days = sorted({day for day in days if day > today})
        self._doubts: list[tuple[float, str]] = [
            (day, f"the market's {self.table} have no figure for {key} on {iso(day)}")
            for day in found.blanks
            if day > today
        ]
        terms = found.bare_terms
        weeks = len(set(terms)) < _FEW and _WEEKS.intersection(terms)
        if terms and (min(terms) >= _FIRST_TERM or max(terms) > _LAST_TERM or weeks):
            read = f"the market's {self.table} have terms up to {max(terms):g}, read as years"
            self._doubts.append((ANY_DAY, f"{read}; for days, write {max(terms):g}D"))

    def doubt(self, doubt: str, day: float = ANY_DAY) -> None:
        """For the trades that need this `day`."""
        self._doubts.append((day, doubt))

    def doubt_if_old(self, as_of: int) -> None:
        if abs(self._today - as_of) > _STALE_DAYS:
            self.doubt(f"the market's {self.table} for {self._key} are those of {iso(as_of)}")

    def _needed_by(self, last: float) -> float:
        place = bisect_left(self.days, last)
        return self.days[place] if place < len(self.days) else math.inf

    def doubts_until(self, last: float) -> list[str]:
        """What looks wrong in the part that a trade needs. A bad row there is an error."""
        needed = self._needed_by(last)
        for day, fault in self._found.faults:
            if day == ANY_DAY or self._today < day <= needed:
                raise InputError(str(fault))
        doubts = [doubt for day, doubt in sorted(self._doubts) if day <= needed][:2]
        if self.days and last < math.inf and not self.is_extended_safely:
            if last - self._today > _FAR * (self.days[-1] - self._today) + _MONTH:
                ends = f"the market's {self.table} for {self._key} end on {iso(self.days[-1])}"
                doubts.append(f"{ends}, and are extended far beyond")
        return doubts


class _Curve(Quotes):
    """Log-linear in the discount factor, and at its last forward rate beyond the last date."""

    def __init__(self, key: str, today: int, found: Found) -> None:
        self._rates = {day: rate for (day, _), rate in one_each(self.table, key, found).items()}
        super().__init__(key, today, found, self._rates)

    def _doubt_high_rates(self, rates: dict[int, float], hint: str) -> None:
        if high := [day for day in sorted(rates) if abs(rates[day]) >= HIGH_RATE]:
            size = f"the market's {self.table} for {self._key} come to {rates[high[0]]:.0%} a year"
            self._doubts.append((high[0], f"{size}; {hint}"))

    def _curve(self, rates: dict[int, float]) -> Any:
        days = sorted(rates)
        factors = [math.exp(-rates[day] * (day - self._today) / YEAR) for day in days]
        dates = [ql.Date(day) for day in (self._today, *days)]
        curve = ql.DiscountCurve(dates, [1.0, *factors], DAYS)
        curve.enableExtrapolation()
        return ql.YieldTermStructureHandle(curve)


@final
class Rates(_Curve):
    table = "rates"

    def __init__(self, rows: MarketRows, currency: str, today: int) -> None:
        par_days: set[int] = set()

        def read(row: Cells, day: int) -> tuple[int, float] | None:
            given = [name for name in ("rate", "discount") if name in row]
            given = [name for name in given if row.number(name)] or given
            if len(given) > 1:
                raise InputError("give a rate or a discount")
            if not given and "par_yield" in row:
                par_days.add(day)
                return 0, checks.between("par_yield", row.number("par_yield"), -3, 3)
            if given != ["discount"]:
                return (0, checks.between("rate", row.number("rate"), -3, 3)) if given else None
            discount = checks.positive("discount", row.number("discount"))
            rate = -math.log(discount) * YEAR / max(day - today, 1)
            if abs(rate) > 3:
                raise InputError(f"discount is {discount:g}, which is a rate of {rate:.0%} a year")
            return 0, rate

        lines, as_of = rows.latest("rates", currency, today)
        super().__init__(currency, today, rows.read("rates", currency, today, read, lines=lines))
        self.doubt_if_old(as_of)
        by_rate = any("rate" in cells for cells in rows.cells("rates", currency))
        hint = "if they are in per cent, give --percent rates:rate"
        self._ahead = {day: self._rates[day] for day in self.days}
        if par_days.intersection(self.days):
            if not par_days.issuperset(self.days):
                raise InputError(f"the market's rates for {currency} mix par yields with others")
            self._ahead, by_rate = bootstrapped(self._ahead, today), True
        self._doubt_high_rates(self._ahead, hint if by_rate else "is each discount a factor?")

    @cached_property
    def handle(self) -> Any:
        if not self.days:
            after = iso(self._today)
            raise InputError(f"the market's rates have no date for {self._key} after {after}")
        return self._curve(self._ahead)


def _filled(row: Cells) -> str | None:
    """The column that a row of dividends fills. A 0 beside another figure only fills its cell."""
    given = [name for name in ("amount", "fraction", "yield") if name in row]
    if len(figures := [name for name in given if row.number(name)]) > 1:
        raise InputError("give one of amount, fraction and yield")
    return next(reversed(figures or given), None)


def read_payouts(rows: MarketRows, name: str, spot: Any, today: int) -> tuple[Yields, Payments]:
    def yields(row: Cells, day: int) -> tuple[int, float] | None:
        if "yield" not in row or _filled(row) != "yield":
            return None
        return 0, checks.between("yield", row.number("yield"), -3, 3)

    def payments(row: Cells, day: int) -> tuple[str, float] | None:
        if "amount" not in row and "fraction" not in row:
            return ("yield", 0.0) if "yield" in row else None
        if (column := _filled(row)) == "yield" or column is None:
            return "yield", 0.0
        row.cell("date")
        if column == "fraction":
            return column, checks.between(column, row.number(column), 0.0, 1 - 1e-9)
        if (amount := checks.non_negative(column, price_in(row, column, spot))) >= spot:
            raise InputError(f"a dividend of {amount:g} is not below the spot of {spot:g}")
        return column, amount

    found, as_yields = (rows.read("dividends", name, today, read) for read in (payments, yields))
    # A row with no figure may have been the only yield, whose date can be far beyond any trade's.
    blanks = [] if any(kind != "yield" for _, (kind, _) in found.entries) else found.blanks
    curve = Yields(name, today, replace(as_yields, blanks=blanks))
    found.entries = [entry for entry in found.entries if entry[1][0] != "yield"]
    return curve, Payments(name, today, found, spot, has_yield=bool(curve))


@final
class Yields(_Curve):
    """With no date to come, the latest yield holds for ever."""

    table, is_extended_safely = "dividends", True

    def __init__(self, name: str, today: int, found: Found) -> None:
        super().__init__(name, today, found)
        self._ahead = {day: self._rates[day] for day in self.days}
        if self._rates and (0 in self._rates or not self.days):  # day 0 is a row with no date
            self._ahead.setdefault(today + 1, self._rates.get(0, self._rates[max(self._rates)]))
        self._doubt_high_rates(self._ahead, "if they are in per cent, give --percent yield")

    def __bool__(self) -> bool:
        return any(self._ahead.values())

    @cached_property
    def handle(self) -> Any:
        return self._curve(self._ahead) if self._ahead else flat(self._today, 0.0)


@final
class Payments(Quotes):
    """Dividends on dates."""

    table, is_extended_safely = "dividends", True

    def __init__(self, name: str, today: int, found: Found, spot: float, has_yield: bool) -> None:
        super().__init__(name, today, found, ())
        paid: dict[int, list[tuple[str, float]]] = {}
        for day, figure in found.entries:
            paid.setdefault(day, []).append(figure)
        self._last = 0 if has_yield else max(paid, default=0)
        self._is_regular = len(paid) > 2
        due = []
        for day, figures in paid.items():
            if day > today:
                self._doubts += [(day, doubt) for doubt in self._odd(day, figures, spot)]
                due += [
                    ((day - today) / YEAR, *_sizes(*figure)) for figure in dict.fromkeys(figures)
                ]
        self.dividends = Dividends.of(due)
        totals = accumulate(each.amount for each in self.dividends)
        for each, total in zip(self.dividends, totals):
            if total >= spot:
                day = today + round(YEAR * each.time)
                self._doubts.append((day, f"the dividends of {name} exceed its spot by {iso(day)}"))
                break

    def _odd(self, day: int, figures: list[tuple[str, float]], spot: float) -> Iterable[str]:
        dividend = f"the dividend of {self._key} on {iso(day)}"
        if len(set(figures)) < len(figures):
            yield f"{dividend} is listed twice, and is taken once"
        elif len(dict(figures)) < len(figures):
            yield f"{dividend} has several figures, which are added"
        share = max(size / spot if column == "amount" else size for column, size in figures)
        if share > _LARGE_DIVIDEND:
            yield f"{dividend} is {share:.0%} of the spot"

    def _needed_by(self, last: float) -> float:
        return last

    def doubts_until(self, last: float) -> list[str]:
        doubts = super().doubts_until(last)
        if 0 < self._last <= self._today:
            ended = f"the dividends of {self._key} are all past, the last on {iso(self._last)}"
            doubts.append(f"{ended}, so it is taken to pay none")
        elif self._last and self._is_regular and last > self._last + _DIVIDEND_GAP:
            doubts.append(f"the dividends of {self._key} end on {iso(self._last)}")
        return doubts


def _sizes(column: str, size: float) -> tuple[float, float]:
    return (size, 0.0) if column == "amount" else (0.0, size)
