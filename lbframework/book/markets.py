"""A market from tables: each underlying as a QuantLib process, built when a row first needs it."""

from __future__ import annotations

import math
import os
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, final

import numpy as np
import QuantLib as ql

from .. import checks
from ..errors import InputError
from ..live.instruments.cells import day_counter
from ..live.instruments.row import History, Row
from ..live.markets.dates import Timeline, iso
from ..live.markets.term_structures import YieldReader
from ..live.processes.base import StochasticProcess
from ..live.processes.black_scholes import BlackScholesProcess
from ..models import Dividends, Model
from .files.interpreting import Options
from .market_files import TABLES, read_tables

T = TypeVar("T")

_DAYS = ql.Actual365Fixed()
_YEAR = 365


@final
class Market:
    """A fault in one underlying's rows is the error of the trades on that underlying alone."""

    def __init__(self, path: str | os.PathLike[str], options: Options | None = None) -> None:
        tables, self.notices = read_tables(Path(path), options or Options())
        self._rows: dict[tuple[str, str], list[tuple[int, dict[str, Any]]]] = {}
        for name, table in tables.items():
            assert table.lines is not None
            for line, cells in zip(table.lines.tolist(), table.rows(np.arange(table.length))):
                key = cells.get(TABLES[name].required[0])
                if key is None or isinstance(key, InputError):
                    cause = key or f"row {line}: {TABLES[name].required[0]} is missing"
                    raise InputError(f"{path}: in {name}, {cause}")
                self._rows.setdefault((name, _key(key)), []).append((line, cells))
        self._underlyings: dict[tuple[str, int], Underlying] = {}
        self.notices += self._strays()

    def _strays(self) -> Iterator[str]:
        """A row under a misspelt name would otherwise be lost without a word."""
        spots = [rows[0][1] for (table, _), rows in self._rows.items() if table == "spots"]
        for table, vocabulary in TABLES.items():
            column = vocabulary.required[0]
            known = {_key(cells.get(column)) for cells in spots}
            strays = [
                checks.brief(rows[0][1][column])
                for (name, key), rows in self._rows.items()
                if name == table and key not in known
            ]
            if strays:
                names = ", ".join(strays[:5]) + f" and {len(strays) - 5:,} more" * (len(strays) > 5)
                yield f"in {table}, not used: rows for {names}, which no row of spots has"

    def underlying(self, row: Row) -> Underlying:
        """That which a book's row names, as of the row's valuation date."""
        name = str(row.cell("underlying"))
        if ("spots", _key(name)) not in self._rows:
            raise InputError(f"the market's spots have no underlying {checks.brief(name)}")
        if "valuation_date" not in row:
            raise InputError("a market needs a valuation date: give --valuation-date")
        if "day_count" in row and day_counter(row.cell("day_count")) != _DAYS:
            raise InputError("day_count must be Actual/365 Fixed on a market, whose curves use it")
        key = _key(name), row.today
        if key not in self._underlyings:
            self._underlyings[key] = Underlying(self, name, row.today)
        return self._underlyings[key]

    def labels(self, name: str) -> tuple[str, str] | None:
        """An underlying's name and currency as the market spells them, if it has it."""
        for _, cells in self._rows.get(("spots", _key(name)), ()):
            return str(cells["underlying"]), str(cells.get("currency", "")).upper()
        return None

    def read(self, table: str, key: str, today: int, read: Callable[[Row], T]) -> Iterator[T]:
        """What `read` makes of each of a table's rows for `key`."""
        for line, cells in self._rows.get((table, _key(key)), ()):
            try:
                yield read(Row(cells | {"valuation_date": ql.Date(today)}))
            except InputError as cause:
                where = "" if str(cause).startswith("row ") else f"row {line}: "
                raise InputError(f"in the market's {table}, {where}{cause}") from None


def _key(name: Any) -> str:
    whole = isinstance(name, float) and name.is_integer()
    return unicodedata.normalize("NFKC", str(int(name) if whole else name)).strip().casefold()


@final
@dataclass(frozen=True)
class Overrides:
    """What a row states in place of the market's."""

    spot: float | None
    rate: float | None
    dividend: float | None
    dividends: Dividends | None


@final
class Underlying:
    def __init__(self, market: Market, name: str, today: int) -> None:
        self._market, self.today = market, today

        def read(row: Row) -> tuple[str, float, str, str | None]:
            calendar = str(row.cell("calendar")) if "calendar" in row else None
            spot = checks.positive("spot", row.number("spot"))
            return str(row.cell("underlying")), spot, str(row.cell("currency")).upper(), calendar

        found = set(market.read("spots", name, today, read))
        if len(found) > 1:
            raise InputError(f"the market's spots have {name} more than once")
        self.name, self._spot, self.currency, self._calendar = found.pop()
        self._timeline = cache(lambda last: Timeline(today, [last], today, _DAYS))
        self._process, self.model = cache(self._built), cache(self._frozen)

    def _day(self, row: Row, column: str = "date") -> int:
        return self.today + round(_YEAR * row.time(column, past=True))

    def _by_key(
        self, table: str, key: str, read: Callable[[Row], tuple[Any, float]]
    ) -> dict[Any, float]:
        """Each row's number by its date, and strike if any. Rows may repeat, but not differ."""
        found: dict[Any, float] = {}
        for at, value in self._market.read(table, key, self.today, read):
            if at is not None and found.setdefault(at, value) != value:
                day = at[0] if isinstance(at, tuple) else at
                raise InputError(f"the market's {table} have two values for {key} on {iso(day)}")
        return found

    @cached_property
    def history(self) -> History:
        def read(row: Row) -> tuple[int, float]:
            return self._day(row), checks.positive("value", row.number("value"))

        return History(self.name, self._by_key("fixings", self.name, read), self._calendar)

    def _curve(self, discounts: dict[int, float]) -> Any:
        """Log-linear in the discount factor, and at its last forward rate beyond the last date."""
        days = [self.today, *sorted(day for day in discounts if day > self.today)]
        factors = [1.0, *(discounts[day] for day in days[1:])]
        curve = ql.DiscountCurve([ql.Date(day) for day in days], factors, _DAYS)
        curve.enableExtrapolation()
        return ql.YieldTermStructureHandle(curve)

    def _flat(self, rate: float) -> Any:
        return ql.YieldTermStructureHandle(ql.FlatForward(ql.Date(self.today), rate, _DAYS))

    def _discount(self, row: Row, column: str, day: int) -> float:
        return math.exp(
            -checks.between(column, row.number(column), -3, 3) * (day - self.today) / _YEAR
        )

    @cached_property
    def _rates(self) -> Any:
        def read(row: Row) -> tuple[int, float]:
            if ("rate" in row) == ("discount" in row):
                raise InputError("give a rate or a discount")
            day = self._day(row)
            if "rate" in row:
                return day, self._discount(row, "rate", day)
            return day, checks.positive("discount", row.number("discount"))

        discounts = self._by_key("rates", self.currency, read)
        if max(discounts, default=0) <= self.today:
            raise InputError(
                f"the market's rates have no date for {self.currency} after {iso(self.today)}"
            )
        return self._curve(discounts)

    @cached_property
    def _payouts(self) -> tuple[Any, Dividends]:
        """The curve of yields, and the dividends by serial number."""

        def dated(row: Row) -> tuple[int, float, float]:
            if sum(name in row for name in ("amount", "fraction", "yield")) != 1:
                raise InputError("give one of amount, fraction and yield")
            amount = checks.non_negative("amount", row.number("amount", 0.0))
            fraction = checks.between("fraction", row.number("fraction", 0.0), 0.0, 1 - 1e-9)
            return 0 if "yield" in row else self._day(row), amount, fraction

        def continuous(row: Row) -> tuple[int | None, float]:
            if "yield" not in row:
                return None, 0.0
            day = self._day(row) if "date" in row else 0
            day = day if day > self.today else self.today + 1
            return day, self._discount(row, "yield", day)

        dividends = Dividends.of(self._market.read("dividends", self.name, self.today, dated))
        yields = self._by_key("dividends", self.name, continuous)
        return self._curve(yields) if yields else self._flat(0.0), dividends

    @cached_property
    def _volatility(self) -> Any:
        """Linear in the variance, along the strikes and in time."""

        def read(row: Row) -> tuple[tuple[int, float], float]:
            strike = checks.positive("strike", row.number("strike")) if "strike" in row else 0.0
            volatility = checks.positive("volatility", row.number("volatility"))
            return (self._day(row, "expiry"), strike), volatility

        quotes = self._by_key("volatilities", self.name, read)
        days = sorted({day for day, _ in quotes if day > self.today})
        if not days:
            raise InputError(
                f"the market's volatilities have none for {self.name} after {iso(self.today)}"
            )
        strikes = sorted({strike for day, strike in quotes if strike and day > self.today})
        if strikes and not strikes[0] / 3 < self._spot < 3 * strikes[-1]:
            raise InputError(
                f"the market's strikes for {self.name} run from {strikes[0]:g} to {strikes[-1]:g}, "
                f"far from its spot of {self._spot:g}; they must be prices, not shares of the spot"
            )
        if len(strikes) == 1:  # they are still quotes by strike, and QuantLib's grid needs two
            strikes.append(2 * strikes[0])
        columns = []
        for day in days:
            own = sorted((strike, v**2) for (d, strike), v in quotes.items() if d == day)
            own = own[1:] if len(own) > 1 and not own[0][0] else own
            columns.append(np.sqrt(np.interp(strikes or [0.0], *zip(*own))))
        today, dates, table = (
            ql.Date(self.today),
            [ql.Date(day) for day in days],
            np.transpose(columns),
        )
        if strikes:
            surface = ql.BlackVarianceSurface(
                today, ql.NullCalendar(), dates, strikes, ql.Matrix(table.tolist()), _DAYS
            )
        else:
            surface = ql.BlackVarianceCurve(today, dates, table[0].tolist(), _DAYS, False)
        surface.enableExtrapolation()
        return ql.BlackVolTermStructureHandle(surface)

    def curves(self, overrides: Overrides) -> tuple[Any, Any, Any]:
        spot, rate, dividend = overrides.spot, overrides.rate, overrides.dividend
        return (
            ql.QuoteHandle(ql.SimpleQuote(self._spot if spot is None else spot)),
            self._payouts[0] if dividend is None else self._flat(dividend),
            self._rates if rate is None else self._flat(rate),
        )

    def dividends(self, overrides: Overrides) -> Dividends:
        """With their times in years."""
        if overrides.dividends is not None:
            return overrides.dividends
        return Dividends.of(
            d._replace(time=(d.time - self.today) / _YEAR) for d in self._payouts[1]
        )

    def timeline(self, years: float) -> Timeline:
        return self._timeline(self.today + math.ceil(_YEAR * years - 1e-9))

    def _built(self, overrides: Overrides) -> StochasticProcess:
        """Its smile is fitted once, as far as the longest trade needs."""
        native = ql.BlackScholesMertonProcess(*self.curves(overrides), self._volatility)
        by_day = (
            d._replace(time=self.today + math.ceil(_YEAR * d.time - 1e-9))
            for d in self.dividends(overrides)
        )
        return BlackScholesProcess(native).expecting(Dividends.of(by_day))

    def _frozen(self, overrides: Overrides, timeline: Timeline, strike: float | None) -> Model:
        return self._process(overrides).freeze_at(strike, timeline, True)

    def fields(self, overrides: Overrides, timeline: Timeline) -> dict[str, Any]:
        """The spot and the curves, for a model that a row states itself."""
        spot, dividends, rates = self.curves(overrides)
        readers = {
            "rate": YieldReader("the rates", rates),
            "dividend": YieldReader("the yields", dividends),
        }
        return {"spot": spot.value()} | {k: r.read(timeline, True) for k, r in readers.items()}
