"""An underlying's rows in a market's table of volatilities, as a surface."""

from __future__ import annotations

from functools import cached_property
from typing import Any, final

import numpy as np
import QuantLib as ql

from .. import checks
from ..errors import InputError
from ..live.instruments.reading import Cells
from ..live.markets.dates import iso
from ..models.smiles.listed import Listed
from ..numerics import Array
from .market_rows import YEAR, MarketRows, one_each, price_in
from .quoted.carry import Carry
from .quoted.deltas import Pair, by_delta, strike_of
from .quoted.surfaces import Smoothed, check_expiries, grid_surface
from .quotes import DAYS, Quotes
from .spots import Spot

_NO_STRIKE = 0.0
# A grid that has at least this share of its cells keeps them as they are, and the rest are fitted.
_MOSTLY_FULL = 0.5
# The spot lies within this factor of the strikes.
_FURTHEST = 3


@final
class Volatilities(Quotes):
    """A full grid is linear in the variance, along the strikes and in time."""

    table = "volatilities"

    def __init__(self, rows: MarketRows, spot: Spot, today: int, carry: Carry) -> None:
        self._spot, self._carry, self._today, name = spot, carry, today, spot.name
        found = rows.read("volatilities", name, today, self._read, "expiry")
        found.entries = [(day, quote) for day, quotes in found.entries for quote in quotes]
        self._smiles: dict[int, dict[float, float]] = {}
        for (day, strike), volatility in sorted(one_each(self.table, name, found).items()):
            if day > today:
                self._smiles.setdefault(day, {})[strike] = volatility
        super().__init__(name, today, found, self._smiles)
        for day, smile in self._smiles.items():
            if len(smile) > 1 and _NO_STRIKE in smile:
                del smile[_NO_STRIKE]
                quote = f"a volatility of {name} for {iso(day)} has no strike"
                self.doubt(f"{quote}, and is not used beside those that have", day)
        self._hint = "".join(f"; {fault}" for fault in rows.unread("options"))

    def _read(self, row: Cells, day: int) -> list[tuple[float, float]] | None:
        """Strikes, each with its volatility."""
        if "volatility" not in row:
            return self._by_delta(row, day) if "atm" in row else None
        strike = _NO_STRIKE
        if "strike" in row:
            strike = checks.positive("strike", price_in(row, "strike", self._spot.spot))
        elif "moneyness" in row:
            strike = self._spot.spot * checks.positive("moneyness", row.number("moneyness"))
        return [(strike, checks.positive("volatility", row.number("volatility")))]

    def _by_delta(self, row: Cells, day: int) -> list[tuple[float, float]]:
        quotes, spot, carry = by_delta(row), self._spot, self._carry
        if len(quotes) == 1 or day <= self._today:
            return [(_NO_STRIKE, quotes[0])]
        years = (day - self._today) / YEAR
        discount = carry.discount_to_delivery(day)
        pair = Pair(float(spot.spot), carry.forward(day), discount, years, spot.delta_type)
        return [(strike_of(delta, each, pair), each) for delta, each in quotes.items()]

    @cached_property
    def surface(self) -> tuple[Any, Listed | None]:
        """Its handle; and the quotes, unless they are the surface's own nodes."""
        name, today, smiles = self._key, self._today, list(self._smiles.values())
        check_expiries(name, self.days)
        if not self.days:
            none = f"the market's volatilities have none for {name} after {iso(today)}"
            raise InputError(none + self._hint)
        strikes = sorted(set().union(*smiles) - {_NO_STRIKE})
        if strikes and not strikes[0] / _FURTHEST < self._spot.spot < _FURTHEST * strikes[-1]:
            raise InputError(
                f"the market's strikes for {name} run from {strikes[0]:g} to {strikes[-1]:g}, far "
                f"from its spot of {self._spot.spot:g}; they must be prices, not shares of the spot"
            )
        if max(map(len, smiles)) == 1:
            return self._without_a_smile(strikes), None
        if min(map(len, smiles)) == len(strikes):
            table = np.array([list(smile.values()) for smile in smiles])
            return grid_surface(today, self.days, strikes, table), None
        return self._ragged(np.array(strikes))

    def _without_a_smile(self, strikes: list[float]) -> Any:
        levels = [level for smile in self._smiles.values() for level in smile.values()]
        if strikes:  # they are still quotes by strike, and QuantLib's grid needs two
            ends = strikes[0], max(strikes[-1], 2 * strikes[0])
            return grid_surface(self._today, self.days, ends, np.transpose([levels, levels]))
        dates = [ql.Date(day) for day in self.days]
        curve = ql.BlackVarianceCurve(ql.Date(self._today), dates, levels, DAYS, False)
        curve.enableExtrapolation()
        return ql.BlackVolTermStructureHandle(curve)

    def _ragged(self, strikes: Array) -> tuple[Any, Listed]:
        """A quote with no strike is at the forward."""
        forward, smiles = self._carry.forward, self._smiles.items()
        quotes = [(day, k or forward(day), v) for day, smile in smiles for k, v in smile.items()]
        days, quoted, volatilities = np.transpose(quotes)
        listed = Listed(days, quoted, volatilities, volatilities, volatilities, is_firm=True)
        smooth = Smoothed(listed, 0 * days, self._today, forward, may_be_stale=False)
        if len(quotes) < _MOSTLY_FULL * len(strikes) * len(self.days):
            return smooth.handle(), smooth.listed
        rows = []
        for day in self.days:
            own = listed[days == day]
            ratios = np.interp(strikes, own.strikes, own.mids / smooth.at(day, own.strikes))
            rows.append(ratios * smooth.at(day, strikes))
        return grid_surface(self._today, self.days, strikes, np.array(rows)), smooth.listed
