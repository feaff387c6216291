"""A market from tables: each underlying as a QuantLib process, built when a row first needs it."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, final

import QuantLib as ql

from .. import checks
from ..errors import InputError
from ..live.instruments.cells import day_counter
from ..live.instruments.reading import Cells
from ..live.markets.dates import Timeline, iso
from ..live.markets.term_structures import YieldReader
from ..live.processes.base import StochasticProcess
from ..live.processes.black_scholes import BlackScholesProcess
from ..models import Dividends, Model
from .files.options import Options
from .history import History, Prices
from .market_rows import YEAR, MarketRows, key_of
from .quotes import DAYS, Payments, Rates, Volatilities, Yields, flat, read_payouts


@final
class Market:
    """A fault in one of its rows is the error of the trades that need that row, and no others."""

    def __init__(self, path: str | os.PathLike[str], options: Options | None = None) -> None:
        self.rows = MarketRows(Path(path), (options or Options()).beside(path))
        self._underlyings: dict[tuple[str, int], Underlying] = {}
        self._prices: dict[tuple[str, int], Prices] = {}
        self.rates = cache(lambda currency, today: Rates(self.rows, currency, today))

    @property
    def notices(self) -> list[str]:
        """Of how it was read, and once trades have been read, of the dates that they gave it."""
        days = sorted({today for _, today in self._underlyings})
        if len(days) < 2:
            return self.rows.notices
        dates = f"valuation dates from {iso(days[0])} to {iso(days[-1])}"
        return [
            *self.rows.notices,
            f"rows have {dates}, and all take the market's spots and curves",
        ]

    def underlying(self, row: Cells) -> Underlying:
        """That which a book's row names, as of the row's valuation date."""
        name = str(row.cell("underlying"))
        if not self.rows.cells("spots", name):
            raise InputError(f"the market's spots have no underlying {checks.brief(name)}")
        if "valuation_date" not in row:
            raise InputError("a market needs a valuation date: give --valuation-date")
        if "day_count" in row and day_counter(row.cell("day_count")) != DAYS:
            raise InputError("day_count must be Actual/365 Fixed on a market, whose curves use it")
        key = key_of(name), int(row.today)
        if key not in self._underlyings:
            self._underlyings[key] = Underlying(self, name, key[1])
        return self._underlyings[key]

    def labels(self, name: str) -> tuple[str, str] | None:
        """An underlying's name and currency as the market spells them, if it has it."""
        for cells in self.rows.cells("spots", name):
            return str(cells["underlying"]), str(cells.get("currency", "")).upper()
        return None

    def prices(self, name: str, spot: float, today: int) -> Prices:
        """Closes by date are read once for all valuation dates."""
        if (name, 0) in self._prices:
            return self._prices[name, 0]
        key = name, 0 if self.rows.is_dated("fixings", name) else today
        return self._prices.setdefault(key, Prices(self.rows, name, spot, today))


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

        def read(row: Cells, _: int) -> tuple[str, float, str, str | None]:
            calendar = str(row.cell("calendar")) if "calendar" in row else None
            checks.positive("spot", spot := row.number("spot"))
            spot = row.cell("spot") if isinstance(row.cell("spot"), float) else spot
            return str(row.cell("underlying")), spot, str(row.cell("currency")).upper(), calendar

        found = market.rows.read("spots", name, today, read)
        if found.faults:
            raise found.faults[0][1]
        if len(set(found.entries)) > 1:
            raise InputError(f"the market's spots have {name} more than once")
        self.name, self.spot, self.currency, self.calendar = found.entries[0][1]
        self.prices = market.prices(self.name, self.spot, today)
        self._timeline = cache(lambda last: Timeline(today, [last], today, DAYS))
        self._process, self.model = cache(self._built), cache(self._frozen)
        self.doubts = cache(self._doubts)

    def history(self) -> History:
        """A new one for each row."""
        return History(self.prices, self.calendar)

    def doubts_of(self, history: History) -> list[str]:
        return self.prices.doubts(self.spot, self.today, history.earliest)

    @cached_property
    def _payouts(self) -> tuple[Yields, Payments]:
        return read_payouts(self._market.rows, self.name, self.spot, self.today)

    @cached_property
    def _volatilities(self) -> Volatilities:
        return Volatilities(self._market.rows, self.name, self.spot, self.today)

    @property
    def has_yield(self) -> bool:
        return bool(self._payouts[0])

    def _doubts(self, overrides: Overrides, expiry: int, paid: int, smile: bool) -> list[str]:
        """What looks wrong in the quotes that a trade needs. A bad one among them is an error."""
        doubts = list(self._market.rows.doubts)
        if overrides.rate is None:
            doubts += self._market.rates(self.currency, self.today).doubts_until(paid)
        if overrides.dividend is None:
            doubts += self._payouts[0].doubts_until(expiry)
        if overrides.dividends is None:
            doubts += self._payouts[1].doubts_until(expiry)
        if smile:
            doubts += self._volatilities.doubts_until(expiry)
        return list(dict.fromkeys(doubts))

    def curves(self, overrides: Overrides) -> tuple[Any, Any, Any]:
        spot, rate, dividend = overrides.spot, overrides.rate, overrides.dividend
        today = self.today
        return (
            ql.QuoteHandle(ql.SimpleQuote(float(self.spot) if spot is None else spot)),
            self._payouts[0].handle if dividend is None else flat(today, dividend),
            self._market.rates(self.currency, today).handle if rate is None else flat(today, rate),
        )

    def dividends(self, overrides: Overrides) -> Dividends:
        """With their times in years."""
        return self._payouts[1].dividends if overrides.dividends is None else overrides.dividends

    def day(self, years: float) -> int:
        return self.today + math.ceil(YEAR * years - 1e-9)

    def timeline(self, years: float) -> Timeline:
        return self._timeline(self.day(years))

    def _built(self, overrides: Overrides) -> StochasticProcess:
        """Its smile is fitted once, as far as the longest trade needs."""
        native = ql.BlackScholesMertonProcess(*self.curves(overrides), self._volatilities.handle)
        by_day = (each._replace(time=self.day(each.time)) for each in self.dividends(overrides))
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
