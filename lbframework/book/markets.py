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
from ..curves import Term
from ..errors import InputError
from ..live.instruments.cells import day_counter
from ..live.instruments.reading import Cells
from ..live.markets.dates import Timeline, iso
from ..live.markets.term_structures import VolatilityReader, YieldReader
from ..live.processes.base import StochasticProcess
from ..live.processes.black_scholes import BlackScholesProcess, fitted_to
from ..models import Dividends, Model
from ..models.smiles.listed import Listed
from .files.options import Options
from .history import History, Prices
from .market_rows import YEAR, MarketRows, key_of
from .quoted.carry import Carry
from .quoted.forwards import Futures
from .quotes import DAYS, Rates, flat
from .spots import currency_label, read_spot
from .volatilities import Volatilities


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
        if not self.rows.has("spots", name):
            raise InputError(f"the market's spots have no underlying {checks.brief(name)}")
        if "valuation_date" not in row:
            raise InputError("a market needs a valuation date: give --valuation-date")
        if "day_count" in row and day_counter(row.cell("day_count")) != DAYS:
            raise InputError("day_count must be Actual/365 Fixed on a market, whose curves use it")
        return self.on(int(row.today), name)

    def on(self, today: int, name: str) -> Underlying:
        if (key := (key_of(name), today)) not in self._underlyings:
            self._underlyings[key] = Underlying(self, name, today)
        return self._underlyings[key]

    def labels(self, name: str) -> tuple[str, str] | None:
        """An underlying's name and currency as the market spells them, if it has it."""
        for cells in self.rows.cells("spots", name):
            return str(cells["underlying"]), currency_label(cells.get("currency", ""))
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


AS_QUOTED = Overrides(None, None, None, None)


@final
class Underlying:
    def __init__(self, market: Market, name: str, today: int) -> None:
        self._market, self.today, rows = market, today, market.rows
        futures = Futures(rows, name, today) if rows.has("futures", name) else None
        self._row = read_spot(rows, name, today, futures.front if futures else None)
        self._remarks: list[str] = []
        if futures and self._row.spot != futures.front:
            self._remarks.append(f"the spot of {name} is its front future's, {futures.front:g}")
            self._row = self._row._replace(spot=futures.front)
        self.name, self.spot, self.currency, self.calendar = self._row[:4]
        self.unit = self._row.unit
        self._carry = Carry(rows, self._row, today, self.rates, futures)
        self.prices = market.prices(self.name, self.spot, today)
        self._timeline = cache(lambda last: Timeline(today, [last], today, DAYS))
        self._process, self.model = cache(self._built), cache(self._frozen)
        self.doubts, self.pair_with = cache(self._doubts), cache(self._pair_with)

    def rates(self, currency: str) -> Rates:
        return self._market.rates(currency, self.today)

    @property
    def remarks(self) -> list[str]:
        """What had to be left out of the quotes that have been read."""
        return self._remarks + self._carry.remarks

    def history(self, at_the_spot_after: float = math.inf) -> History:
        """A new one for each row."""
        return History(self.prices, self.calendar, (at_the_spot_after, float(self.spot)))

    def doubts_of(self, history: History) -> list[str]:
        return self.prices.doubts(self.spot, self.today, history.earliest)

    @cached_property
    def _volatilities(self) -> Volatilities:
        return Volatilities(self._market.rows, self._row, self.today, self._carry)

    @cached_property
    def _fitted(self) -> tuple[Any, Listed | None] | InputError:
        """A chain's failure is kept too, since it is slow to find."""
        if not (chain := self._carry.chain):
            return self._volatilities.surface
        try:
            smooth = chain.smoothed(self._carry.forward)
        except InputError as failure:
            return failure
        self._remarks += chain.remarks
        if self._market.rows.cells("volatilities", self.name):
            self._remarks.append(f"the volatilities of {self.name} are not used: it has options")
        return smooth.handle(), smooth.listed

    @property
    def _surface(self) -> tuple[Any, Listed | None]:
        if isinstance(self._fitted, InputError):
            raise InputError(str(self._fitted))
        return self._fitted

    @property
    def has_yield(self) -> bool:
        return bool(self._carry)

    def _doubts(self, overrides: Overrides, expiry: float, paid: float, smile: bool) -> list[str]:
        """What looks wrong in the quotes that a trade needs. A bad one among them is an error."""
        doubts = list(self._market.rows.doubts)
        if overrides.rate is None:
            doubts += self.rates(self.currency).doubts_until(paid)
        if overrides.dividend is None:
            doubts += self._carry.doubts_until(expiry)
        if overrides.dividends is None:
            doubts += self._carry.payments.doubts_until(expiry)
        if smile:
            doubts += self._doubts_of_the_smile(expiry)
        return list(dict.fromkeys(doubts))

    def _doubts_of_the_smile(self, expiry: float) -> list[str]:
        """Those of a chain show as it is fitted."""
        chain = self._carry.chain
        return (chain if chain and self._surface else self._volatilities).doubts_until(expiry)

    def _spot(self, overrides: Overrides) -> float:
        return float(self.spot) if overrides.spot is None else overrides.spot

    def _curves(self, overrides: Overrides, endless: bool = True) -> tuple[Any, Any]:
        """The yields and the rates."""
        rate, dividend, today = overrides.rate, overrides.dividend, self.today
        return (
            self._carry.yields(rate, endless) if dividend is None else flat(today, dividend),
            self.rates(self.currency).handle if rate is None else flat(today, rate),
        )

    def dividends(self, overrides: Overrides) -> Dividends:
        """With their times in years."""
        own = overrides.dividends
        return self._carry.payments.dividends if own is None else own

    def _pair_with(self, currency: str) -> Underlying:
        """The exchange rate between its own currency and another, whichever way round."""
        wanted = {key_of(self.currency), key_of(currency)}
        for cells in self._market.rows.spots():
            if {key_of(cells.get(k)) for k in ("currency", "foreign_currency")} == wanted:
                return self._market.on(self.today, str(cells["underlying"]))
        pair = f"pair of {self.currency} and {currency}"
        raise InputError(f"the market's spots have no {pair}; add one, or give quanto_volatility")

    def at_the_money(self, years: float) -> tuple[Term, list[str]]:
        """Its volatility up to then at that day's forward, and what looks wrong with it."""
        doubts = self._doubts_of_the_smile(day := self.day(years))
        return self.volatility.read_at(self.timeline(years), self._carry.forward(day)), doubts

    @cached_property
    def volatility(self) -> VolatilityReader:
        return VolatilityReader(f"the volatility of {self.name}", self._surface[0])

    def day(self, years: float) -> int:
        return self.today + math.ceil(YEAR * years - 1e-9)

    def timeline(self, years: float) -> Timeline:
        return self._timeline(self.day(years))

    def native(self, spot: Any, overrides: Overrides, endless: bool = True) -> Any:
        """QuantLib's process, which knows of no dividends on dates. Unless it is `endless`, it ends
        with the last future: a row is checked against that, and an instrument is not."""
        surface, listed = self._surface
        process = ql.BlackScholesMertonProcess(spot, *self._curves(overrides, endless), surface)
        return fitted_to(listed, process) if listed else process

    def _built(self, overrides: Overrides) -> StochasticProcess:
        """Its smile is fitted once, as far as the longest trade needs."""
        native = self.native(ql.QuoteHandle(ql.SimpleQuote(self._spot(overrides))), overrides)
        by_day = (each._replace(time=self.day(each.time)) for each in self.dividends(overrides))
        return BlackScholesProcess(native).expecting(Dividends.of(by_day))

    def _frozen(self, overrides: Overrides, timeline: Timeline, strike: float | None) -> Model:
        return self._process(overrides).freeze_at(strike, timeline, True)

    def fields(self, overrides: Overrides, timeline: Timeline) -> dict[str, Any]:
        """The spot and the curves, for a model that a row states itself."""
        dividends, rates = self._curves(overrides)
        readers = {
            "rate": YieldReader("the rates", rates),
            "dividend": YieldReader("the yields", dividends),
        }
        return {"spot": self._spot(overrides)} | {
            k: r.read(timeline, True) for k, r in readers.items()
        }
