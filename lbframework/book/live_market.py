"""A market from files, for instruments."""

from __future__ import annotations

import itertools
import math
import os
import warnings
from collections.abc import Collection
from typing import Any, final

import QuantLib as ql

from ..errors import BookNotice
from ..live.instruments.reading import Cells
from ..live.instruments.schedules import calendar_named
from ..live.markets.dates import iso
from ..live.processes.dividends import DividendProcess
from .files.options import Options
from .files.reading import check_percent, valuation_cell
from .markets import AS_QUOTED, Market, Underlying

# QuantLib keeps fixings by their index's name, for all to share.
_INDEXES = itertools.count(1)


@final
class LiveMarket:
    """What `read_market` returns. Each underlying is built when it is first asked for, and what
    was left out or looks wrong is then said in a `BookNotice`."""

    def __init__(self, market: Market, today: int) -> None:
        self._market, self._today = market, today
        self._spots: dict[str, Any] = {}
        self._processes: dict[str, Any] = {}
        self._indexes: dict[str, Any] = {}

    def _underlying(self, name: str) -> Underlying:
        dated = {"underlying": name, "valuation_date": ql.Date(self._today)}
        return self._market.underlying(Cells(dated))

    def spot(self, underlying: str) -> Any:
        """The `ql.SimpleQuote` that its process follows."""
        own = self._underlying(underlying)
        return self._spots.setdefault(own.name, ql.SimpleQuote(float(own.spot)))

    def process(self, underlying: str) -> Any:
        """A `ql.BlackScholesMertonProcess`; within a `DividendProcess`, if there are dividends."""
        own = self._underlying(underlying)
        if own.name not in self._processes:
            said = own.doubts(AS_QUOTED, math.inf, math.inf, True)
            process = own.native(ql.QuoteHandle(self.spot(underlying)), AS_QUOTED, endless=False)
            if dividends := list(own.dividends(AS_QUOTED)):
                times, amounts, fractions = zip(*dividends)
                dates = [ql.Date(own.day(time)) for time in times]
                process = DividendProcess(process, dates, amounts, fractions)
            self._processes[own.name] = process
            _notify([*said, *own.remarks])
        if (now := ql.Settings.instance().evaluationDate.serialNumber()) < self._today:
            _notify([f"the market is of {iso(self._today)}, after the evaluation date {iso(now)}"])
        return self._processes[own.name]

    def index(self, underlying: str) -> Any:
        """Its closes up to the valuation date, for an instrument's `index`."""
        own = self._underlying(underlying)
        if own.name not in self._indexes:
            calendar = calendar_named(own.calendar) if own.calendar else ql.NullCalendar()
            index = self._indexes[own.name] = _index(f"{own.name} #{next(_INDEXES)}", calendar)
            known = (day for day in own.prices.days if day <= self._today)
            days = [day for day in known if calendar.isBusinessDay(ql.Date(day))]
            index.addFixings([ql.Date(day) for day in days], [own.prices.closes[d] for d in days])
            unread = [str(fault) for fault in own.prices.faults.values()][:1]
            doubts = own.prices.doubts(own.spot, self._today, 0)
            _notify([*unread, *doubts, *own.prices.after(self._today)])
        return self._indexes[own.name]


def _index(name: str, calendar: Any) -> Any:
    try:
        return ql.EquityIndex(name, calendar, ql.Currency())
    except TypeError:  # an older QuantLib takes no currency
        return ql.EquityIndex(name, calendar)


def _notify(notices: list[str]) -> None:
    if notices:
        warnings.warn("; ".join(notices), BookNotice, stacklevel=3)


def read_market(
    path: str | os.PathLike[str],
    valuation_date: Any,
    *,
    decimal: str | Collection[str] | None = None,
    date_order: str | Collection[str] | None = None,
    percent: Collection[str] = (),
    as_written: bool | Collection[str] = False,
    repeated: str | Collection[str] | None = None,
    encoding: str | Collection[str] | None = None,
) -> LiveMarket:
    """Read a market's folder or workbook, as `price_book` does, and with the same options.

    It has `.process(underlying)` for an engine or for `calibrate`, `.index(underlying)` for an
    instrument's past fixings, and `.spot(underlying)`, a quote to move. QuantLib's evaluation date
    is left as it is: set it to the `valuation_date`.
    """
    options = Options(
        decimal=decimal,
        date_order=date_order,
        percent=percent,
        as_written=as_written,
        repeated=repeated,
        encoding=encoding,
    )
    check_percent(options)
    today = Cells({"valuation_date": valuation_cell(valuation_date, options)}).today
    market = Market(path, options)
    _notify(market.notices)
    return LiveMarket(market, int(today))
