"""Adding trades up, and only what may be added."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import numpy as np

from ..live.instruments.cells import is_absent
from ..numerics import Array
from ..results import GREEKS
from .bucket_nodes import TENORS
from .market_rows import YEAR, key_of
from .risk import BLACK, Trade
from .scenarios import Shifts

DESK_UNITS = {
    "cash_delta": ("delta", 1.0, 1),
    "cash_gamma": ("gamma", 0.01, 2),
    "vega_point": ("vega", 0.01, 0),
    "theta_day": ("theta", 1 / YEAR, 0),
    "rho_bp": ("rho", 1e-4, 0),
    "dividend_rho_bp": ("dividend_rho", 1e-4, 0),
}
"""Each is a Greek, times a factor and a power of the spot. Cash gamma is what a move of 1% adds to
the cash delta."""
_BLANK = "(blank)"


def figures_of(trade: Trade) -> dict[str, float]:
    """A priced trade's Greeks, in QuantLib's units and in the desk's."""
    assert trade.result
    greeks = {name: trade.result.greeks[name] for name in GREEKS}
    return greeks | {
        name: greeks[greek] * factor * trade.spot**power
        for name, (greek, factor, power) in DESK_UNITS.items()
    }


@final
@dataclass(frozen=True)
class Total:
    """Of `members` in one `currency`. With no `underlying` and no `group`, it is the currency's."""

    members: Sequence[Trade]
    shifts: Shifts
    currency: str
    underlying: str = ""
    group: tuple[str, ...] = ()

    @cached_property
    def priced(self) -> list[Trade]:
        return [trade for trade in self.members if trade.result]

    @property
    def unpriced(self) -> int:
        return len(self.members) - len(self.priced)

    @property
    def is_of_a_currency(self) -> bool:
        return not (self.underlying or self.group)

    @cached_property
    def value(self) -> float:
        values = [trade.result.value for trade in self.members if trade.result]
        return sum(values) if values else math.nan

    @cached_property
    def shifted(self) -> str:
        """What its vega and its volatility shifts move: Black volatilities if it has any, else one
        model's parameter. It is "" if it has only those of several models."""
        kinds = {trade.shifted for trade in self.priced if trade.scenarios is not None} or {BLACK}
        return BLACK if BLACK in kinds else kinds.pop() if len(kinds) == 1 else ""

    @cached_property
    def held_still(self) -> list[Trade]:
        """Those whose volatility is something else, and so is in neither."""
        return [t for t in self.priced if t.scenarios is not None and t.shifted != self.shifted]

    @cached_property
    def figures(self) -> dict[str, float]:
        """As `figures_of`, with NaN for what cannot be added."""
        sums = dict.fromkeys((*GREEKS, *DESK_UNITS), 0.0 if self.priced else math.nan)
        for trade in self.priced:
            for name, figure in figures_of(trade).items():
                sums[name] += figure * (trade.shifted == self.shifted or "vega" not in name)
        if not self.underlying:
            sums["delta"] = sums["gamma"] = math.nan
        if not self.shifted:
            sums["vega"] = sums["vega_point"] = math.nan
        return sums

    @cached_property
    def changes(self) -> Array:
        """The change of value in each scenario."""
        changes = np.full(self.shifts.shape, 0.0 if self.priced else math.nan)
        for trade in self.priced:
            if trade.result and trade.scenarios is not None:
                moved = trade.scenarios
                if trade.at_spots is not None and trade.shifted != self.shifted:
                    moved = trade.at_spots[:, None]
                changes += moved - trade.result.value
        if not self.shifted:
            changes[:, np.array(self.shifts.volatilities) != 0] = math.nan
        return changes

    @cached_property
    def buckets(self) -> SummedBuckets:
        return SummedBuckets([trade for trade in self.priced if trade.scenarios is not None])


@final
class SummedBuckets:
    """Of trades on one underlying, up to the last of the `tenors` that any of them feels.

    `vega` has a column for each of the `strikes`. That of trades on no smile is `flat_vega`.
    """

    def __init__(self, trades: Sequence[Trade]) -> None:
        self.missing = sum(not trade.buckets for trade in trades)
        self.strikes = sorted({strike for trade in trades for strike in trade.strikes})
        vega = np.zeros((len(TENORS), len(self.strikes) + 3))
        self.has_flat_vega = False
        for trade in trades:
            if "vega" in trade.buckets:
                places = np.searchsorted(self.strikes, trade.strikes) if trade.strikes else [-3]
                vega[:, places] += trade.buckets["vega"]
                self.has_flat_vega |= not trade.strikes
            if trade.buckets:
                vega[:, -2:] += np.transpose([trade.buckets["rho"], trade.buckets["dividend_rho"]])
        count = 1 + int(np.flatnonzero(vega.any(axis=1)).max(initial=0))
        self.tenors, self.vega = list(TENORS)[:count], vega[:count, :-3]
        self.flat_vega, self.rho, self.dividend_rho = vega[:count, -3:].T


def totals_of(
    trades: Sequence[Trade],
    shifts: Shifts,
    by: Mapping[str, Sequence[Any]],
    by_underlying: bool = False,
) -> list[Total]:
    """By the cells of some columns, or by underlying, or by both; and then by currency.

    Nothing is added up whose currency may differ. So a trade with no currency is added only to
    those on its underlying, and with neither it stands alone.
    """
    groups: dict[Hashable, tuple[tuple[str, ...], list[Trade]]] = {}
    for index, trade in enumerate(trades):
        cells = (cells[index] for cells in by.values())
        group = tuple(_BLANK if is_absent(cell) else _in_words(cell) for cell in cells)
        is_mixed = by and trade.currency and not by_underlying
        own = None if is_mixed else key_of(trade.underlying) or index
        groups.setdefault((tuple(map(key_of, group)), own, trade.currency), (group, []))[1].append(
            trade
        )
    totals = [
        Total(members, shifts, members[0].currency, _underlying_of(members), group)
        for group, members in groups.values()
    ]
    currencies: dict[str, list[Trade]] = {}
    for trade in trades:
        if trade.currency:
            currencies.setdefault(trade.currency, []).append(trade)
    return totals + [Total(members, shifts, currency) for currency, members in currencies.items()]


def _in_words(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _underlying_of(members: Sequence[Trade]) -> str:
    """As the first of them spells it; "" if they are on several."""
    first = members[0]
    if len(members) == 1:
        return first.underlying or f"trade {first.id}"
    return first.underlying * (len({key_of(trade.underlying) for trade in members}) == 1)
