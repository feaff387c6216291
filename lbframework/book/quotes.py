"""An underlying's curves, dividends and volatilities in a market's tables, each checked as read."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any, final

import numpy as np
import QuantLib as ql

from .. import checks
from ..errors import InputError
from ..live.instruments.reading import Cells
from ..live.markets.dates import iso
from ..models import Dividends
from .market_rows import ANY_DAY, YEAR, Found, MarketRows, one_each, price_in

DAYS = ql.Actual365Fixed()
MAX_EXPIRIES = 5_000
# A surface is a table of expiries by strikes. Where ragged quotes would make it this many times
# their number, and of this many cells, it is laid on so many of their strikes.
_MOST_FILLED, _LARGE, _STRIKES = 4, 250_000, 200
# A rate of this size is more often a percentage than not.
HIGH_RATE = 0.2
# A trade is far beyond the quotes at twice their last term, and a month more.
_FAR, _MONTH = 2, 31
# Terms in years that are more likely days: a first one of a week, a last one of two months, or
# whole weeks among only a few.
_FIRST_TERM, _LAST_TERM, _WEEKS, _FEW = 7, 59, {14, 21, 28}, 10
# A dividend of this share of the spot is rare, and one of a payer comes within so many days.
_LARGE_DIVIDEND, _DIVIDEND_GAP = 0.25, 400


def flat(today: int, rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(ql.Date(today), rate, DAYS))


class _Quotes:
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

    def _needed_by(self, last: int) -> float:
        place = bisect_left(self.days, last)
        return self.days[place] if place < len(self.days) else math.inf

    def doubts_until(self, last: int) -> list[str]:
        """What looks wrong in the part that a trade needs. A bad row there is an error."""
        needed = self._needed_by(last)
        for day, fault in self._found.faults:
            if day == ANY_DAY or self._today < day <= needed:
                raise InputError(str(fault))
        doubts = [doubt for day, doubt in sorted(self._doubts) if day <= needed][:2]
        if self.days and not self.is_extended_safely:
            if last - self._today > _FAR * (self.days[-1] - self._today) + _MONTH:
                ends = f"the market's {self.table} for {self._key} end on {iso(self.days[-1])}"
                doubts.append(f"{ends}, and are extended far beyond")
        return doubts


class _Curve(_Quotes):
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
        def read(row: Cells, day: int) -> tuple[int, float] | None:
            given = [name for name in ("rate", "discount") if name in row]
            given = [name for name in given if row.number(name)] or given
            if len(given) > 1:
                raise InputError("give a rate or a discount")
            if given != ["discount"]:
                return (0, checks.between("rate", row.number("rate"), -3, 3)) if given else None
            discount = checks.positive("discount", row.number("discount"))
            rate = -math.log(discount) * YEAR / max(day - today, 1)
            if abs(rate) > 3:
                raise InputError(f"discount is {discount:g}, which is a rate of {rate:.0%} a year")
            return 0, rate

        super().__init__(currency, today, rows.read("rates", currency, today, read))
        by_rate = any("rate" in cells for cells in rows.cells("rates", currency))
        hint = "if they are in per cent, give --percent rates:rate"
        self._ahead = {day: self._rates[day] for day in self.days}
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
class Payments(_Quotes):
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

    def _needed_by(self, last: int) -> float:
        return last

    def doubts_until(self, last: int) -> list[str]:
        doubts = super().doubts_until(last)
        if 0 < self._last <= self._today:
            ended = f"the dividends of {self._key} are all past, the last on {iso(self._last)}"
            doubts.append(f"{ended}, so it is taken to pay none")
        elif self._last and self._is_regular and last > self._last + _DIVIDEND_GAP:
            doubts.append(f"the dividends of {self._key} end on {iso(self._last)}")
        return doubts


def _sizes(column: str, size: float) -> tuple[float, float]:
    return (size, 0.0) if column == "amount" else (0.0, size)


@final
class Volatilities(_Quotes):
    """Linear in the variance, along the strikes and in time. A strike of 0 is none."""

    table = "volatilities"

    def __init__(self, rows: MarketRows, name: str, spot: Any, today: int) -> None:
        def read(row: Cells, day: int) -> tuple[float, float] | None:
            if "volatility" not in row:
                return None
            strike = (
                checks.positive("strike", price_in(row, "strike", spot)) if "strike" in row else 0.0
            )
            return strike, checks.positive("volatility", row.number("volatility"))

        found = rows.read("volatilities", name, today, read, "expiry")
        self._smiles: dict[int, dict[float, float]] = {}
        for (day, strike), volatility in sorted(one_each(self.table, name, found).items()):
            if day > today:
                self._smiles.setdefault(day, {})[strike] = volatility
        super().__init__(name, today, found, self._smiles)
        self._spot = spot
        for day, smile in self._smiles.items():
            if len(smile) > 1 and 0.0 in smile:
                del smile[0.0]
                quote = f"a volatility of {name} for {iso(day)} has no strike"
                self._doubts.append((day, f"{quote}, and is not used beside those that have"))
        self._strikes = self._laid_on()

    def _laid_on(self) -> list[float]:
        strikes = sorted({strike for smile in self._smiles.values() for strike in smile} - {0.0})
        cells, quotes = len(strikes) * len(self.days), sum(map(len, self._smiles.values()))
        if cells > max(_LARGE, _MOST_FILLED * quotes) and len(strikes) > _STRIKES:
            ragged = f"the volatilities of {self._key} share few strikes"
            self._doubts.append((ANY_DAY, f"{ragged}, and are read at {_STRIKES} of them"))
            return [strikes[round(i)] for i in np.linspace(0, len(strikes) - 1, _STRIKES)]
        # One strike still makes them quotes by strike, and QuantLib's grid needs two.
        return [*strikes, 2 * strikes[0]] if len(strikes) == 1 else strikes

    @cached_property
    def handle(self) -> Any:
        name, strikes, today = self._key, self._strikes, ql.Date(self._today)
        if not checks.whole(f"the number of expiries of {name}", len(self.days), high=MAX_EXPIRIES):
            raise InputError(f"the market's volatilities have none for {name} after {today.ISO()}")
        if strikes and not strikes[0] / 3 < self._spot < 3 * strikes[-1]:
            raise InputError(
                f"the market's strikes for {name} run from {strikes[0]:g} to {strikes[-1]:g}, "
                f"far from its spot of {self._spot:g}; they must be prices, not shares of the spot"
            )
        variances = [
            np.interp(strikes or [0.0], list(smile), np.square(list(smile.values())))
            for smile in self._smiles.values()
        ]
        dates, table = [ql.Date(day) for day in self.days], np.sqrt(variances).T.tolist()
        if strikes:
            grid = dates, strikes, ql.Matrix(table)
            surface = ql.BlackVarianceSurface(today, ql.NullCalendar(), *grid, DAYS)
        else:
            surface = ql.BlackVarianceCurve(today, dates, table[0], DAYS, False)
        surface.enableExtrapolation()
        return ql.BlackVolTermStructureHandle(surface)
