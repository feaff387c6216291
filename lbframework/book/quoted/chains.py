"""An underlying's option chain: its forwards, its smile, and what had to be left out."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, final

import numpy as np
import QuantLib as ql

from ...errors import InputError
from ...live.markets.dates import iso
from ...models.smiles.listed import Listed
from ...numerics import Array
from ...numerics.black_scholes import density, implied_deviation
from ..market_rows import YEAR, Found, MarketRows
from ..quotes import Quotes
from .listings import Listings, read_listings
from .parity import Forward, implied_forward, significant, spikes
from .surfaces import Smoothed, check_expiries

_LEAST_QUOTES = 5
# A chain is doubted if under this share of its rows has both sides, or over this share of those
# that are fitted is stale.
_LEAST_SOUND, _MOST_STALE = 1 / 3, 0.2
# Among so many pairs or more, it is doubted if under this share agree on a forward, and refused
# under the second.
_ENOUGH_PAIRS, _LEAST_AGREEING, _JUNK = 6, 0.6, 0.35
# In log price: a forward is doubted this far from the spot, and so much further for each year.
_GAP, _GAP_A_YEAR = 0.03, 0.3
# In volatility: the error of a quote with no spread, at the money. It grows as vega falls.
_ERROR_OF_A_PRICE, _MOST_GROWTH = 1e-3, 30.0
# A higher volatility is a price that no option has.
_HIGHEST = 10.0


@final
class Chain(Quotes):
    """`rates` is the curve of its currency."""

    table = "options"

    def __init__(self, rows: MarketRows, name: str, spot: float, today: int, rates: Any) -> None:
        lines, as_of = rows.latest("options", name, today)
        self._listings, self._left_out, self._fault = read_listings(lines, name, today)
        self._spot, self._rows = spot, len(self._listings) + self._left_out.total()
        self._expiries = self._listings.by_expiry()
        super().__init__(name, today, Found(), self._expiries)
        self.doubt_if_old(as_of)
        check_expiries(name, self.days)
        self._discounts = {day: rates.discount(ql.Date(day)) for day in (today, *self.days)}
        self.remarks: list[str] = []
        self._require(len(self._listings))

    def _require(self, used: int) -> None:
        if used < _LEAST_QUOTES:
            raise InputError(f"{self._census(used)}, which are too few for a smile")

    def _census(self, used: int) -> str:
        reasons = ", ".join(f"{count:,} {why}" for why, count in (+self._left_out).items())
        if self._fault:
            reasons += f"; {self._fault}"
        usable = f"{used:,} of the {self._rows:,} options on {self._key} could be used"
        return f"{usable} (left out: {reasons})" if reasons else usable

    @cached_property
    def forwards(self) -> dict[int, float]:
        """By day. One pair alone may be stale, and counts only if no expiry has more."""
        implied = {d: implied_forward(x, self._discounts[d]) for d, x in self._expiries.items()}
        found = {day: each for day, each in implied.items() if each and each.value > 0}
        self._check_pairs([each for each in implied.values() if each and each.tried > 1])
        found = {day: each for day, each in found.items() if each.agreeing > 1} or found
        for day, each in found.items():
            if abs(math.log(each.value / self._spot)) > _GAP + _GAP_A_YEAR * self._years(day):
                far = f"a forward of {each.value:g} on {iso(day)}, far from its spot"
                self.doubt(f"the options on {self._key} imply {far} of {self._spot:g}")
                break
        found = {self._today: Forward(self._spot, 0.0, 0, 0)} | found
        for before, day in spikes(found, self._discounts):
            apart = f"a forward of {found[day].value:g}, apart from those before and after"
            self.doubt(f"the options on {self._key} for {iso(day)} imply {apart}", before + 1)
        kept = significant(found, self._discounts)
        return {day: forward for day, forward in kept.items() if day > self._today}

    def _check_pairs(self, forwards: list[Forward]) -> None:
        agreeing, tried = (sum(getattr(x, k) for x in forwards) for k in ("agreeing", "tried"))
        if tried >= _ENOUGH_PAIRS and agreeing < _LEAST_AGREEING * tried:
            fault = (
                f"only {agreeing} of {tried} calls and puts on {self._key} near the money agree on "
                "a forward: are they of one time, and in the currency of the strikes?"
            )
            if agreeing < _JUNK * tried:
                raise InputError(fault)
            self.doubt(fault)

    def _years(self, days: Any) -> Any:
        return (days - self._today) / YEAR

    def smoothed(self, forward: Callable[[int], float]) -> Smoothed:
        """The surface through the quotes that are out of the money at each day's `forward`."""
        sound = len(self._listings)
        listed, errors = self._in_volatility(forward)
        self._require(len(errors))
        surface = Smoothed(listed, errors, self._today, forward, may_be_stale=True)
        used = len(surface.listed.days)
        self._left_out.update({"stale": surface.outliers, "far from the money": surface.far})
        self._require(used)
        stale, unexpired = self._left_out["stale"], self._rows - self._left_out["expired"]
        sound += sum(count for why, count in self._left_out.items() if why.startswith("under"))
        if sound < _LEAST_SOUND * unexpired or stale > _MOST_STALE * (used + stale):
            self.doubt(f"only {self._census(used)}")
        else:
            self.remarks.append(self._census(used))
        self.remarks.append(f"the options on {self._key} are taken as European")
        for day, count in surface.lost.items():
            lost = f"{count} of the options on {self._key} for {iso(day)}, most of that expiry's,"
            self.doubt(f"{lost} disagree with the others, and are left out")
        self.days = np.unique(surface.listed.days).astype(int).tolist()
        return surface

    def _in_volatility(self, forward: Callable[[int], float]) -> tuple[Listed, Array]:
        """The quotes that are to be fitted, and their likely errors."""
        counts = [len(each) for each in self._expiries.values()]
        forwards = np.repeat([forward(day) for day in self._expiries], counts)
        discounts = np.repeat([self._discounts[day] for day in self._expiries], counts)
        wanted = np.concatenate([_is_wanted(x, forward(day)) for day, x in self._expiries.items()])
        self._left_out["in the money"] = int((~wanted).sum())
        each, forwards, discounts = self._listings[wanted], forwards[wanted], discounts[wanted]
        units = np.where(each.in_coin > 0, each.forwards, 1 / discounts) / forwards
        roots, ratios = np.sqrt(self._years(each.days)), each.strikes / forwards
        prices = units * np.array([each.bids, (each.bids + each.asks) / 2, each.asks])
        implied = implied_deviation(each.signs, ratios, prices) / roots
        bids, mids, asks = np.where(each.volatilities > 0, each.volatilities, implied)
        possible = (mids > 1e-6) & (mids < _HIGHEST) & (asks * roots < _HIGHEST)
        self._left_out["stale"] += int((~possible).sum())
        deviations = np.where(possible, mids, 1.0) * roots
        growth = density(0.0) / (density(deviations / 2 - np.log(ratios) / deviations) + 1e-300)
        unspread = _ERROR_OF_A_PRICE * np.minimum(np.sqrt(growth), _MOST_GROWTH)
        errors = np.where(asks > bids, (asks - bids) / 2, unspread)
        return Listed(each.days, each.strikes, bids, mids, asks)[possible], errors[possible]


def _is_wanted(listings: Listings, forward: float) -> Array:
    """Options out of the money; and those in it, at an expiry that has only one type."""
    is_alone = len(set(listings.signs.tolist())) == 1
    return is_alone | ((listings.strikes >= forward) == (listings.signs > 0))
