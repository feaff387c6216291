"""An underlying's row in a market's table of spots."""

from __future__ import annotations

from typing import Any, NamedTuple

import QuantLib as ql

from .. import checks
from ..errors import InputError
from ..live.instruments.reading import Cells
from ..live.instruments.schedules import calendar_named
from .market_rows import MarketRows
from .quoted.deltas import DELTA_TYPES

_MOST_SETTLEMENT_DAYS = 10


def currency_label(cell: Any) -> str:
    """In capitals. Pence are not pounds, and so GBp becomes GBX."""
    return "GBX" if str(cell) == "GBp" else str(cell).upper()


class Spot(NamedTuple):
    name: str
    spot: Any
    """A `Percentage`, if it was written as one."""
    currency: str
    calendar: str | None
    foreign_currency: str | None
    settlement_days: int
    delta_type: str | None
    unit: str
    """That of its prices: the currency, or pence."""

    def delivery(self, day: int) -> Any:
        """The date on which a deal of that day settles."""
        if not self.settlement_days:
            return ql.Date(day)
        calendar = calendar_named(self.calendar) if self.calendar else ql.WeekendsOnly()
        return calendar.advance(ql.Date(day), self.settlement_days, ql.Days)


def read_spot(rows: MarketRows, name: str, today: int, front: float | None) -> Spot:
    """With a `front` future, the spot may be left empty."""

    def read(row: Cells, _: int) -> Spot:
        def text(column: str) -> str | None:
            return str(row.cell(column)) if column in row else None

        spot = front
        if "spot" not in row and front is None:
            unread = "".join(f"; {fault}" for fault in rows.unread("futures"))
            raise InputError(f"spot is missing, and {name} has no futures{unread}")
        if "spot" in row:
            spot = checks.positive("spot", row.number("spot"))
            spot = row.cell("spot") if isinstance(row.cell("spot"), float) else spot
        currency, foreign = str(row.cell("currency")).upper(), text("foreign_currency")
        if foreign and foreign.upper() == currency:
            raise InputError(f"currency and foreign_currency are both {currency}")
        lag = row.number("settlement_days", 0)
        if lag not in range(_MOST_SETTLEMENT_DAYS + 1):
            raise InputError(f"settlement_days is {lag:g}, and not 0 to {_MOST_SETTLEMENT_DAYS}")
        delta_type = checks.one_of("delta_type", row.word("delta_type", None), DELTA_TYPES)
        conventions = text("calendar"), foreign and foreign.upper(), int(lag), delta_type
        unit = currency_label(row.cell("currency"))
        return Spot(str(row.cell("underlying")), spot, currency, *conventions, unit)

    found = rows.read("spots", name, today, read)
    if found.faults:
        raise found.faults[0][1]
    if len(set(found.entries)) > 1:
        raise InputError(f"the market's spots have {name} more than once")
    return found.entries[0][1]
