"""Exchange rates' smiles, which are quoted at the money, and by risk reversals and butterflies."""

from __future__ import annotations

import math
from typing import NamedTuple

import QuantLib as ql

from ... import checks
from ...errors import InputError
from ...live.instruments.cells import Percentage
from ...live.instruments.reading import Cells

DELTAS = (25, 10)
COLUMNS = ("atm", *(f"{delta}d_{kind}" for delta in DELTAS for kind in ("rr", "bf")))
_QUOTE = ql.DeltaVolQuote
DELTA_TYPES = {
    None: (_QUOTE.Spot, _QUOTE.Fwd),
    "spot": (_QUOTE.Spot, _QUOTE.Spot),
    "forward": (_QUOTE.Fwd, _QUOTE.Fwd),
    "premium_adjusted": (_QUOTE.PaSpot, _QUOTE.PaFwd),
    "premium_adjusted_spot": (_QUOTE.PaSpot, _QUOTE.PaSpot),
    "premium_adjusted_forward": (_QUOTE.PaFwd, _QUOTE.PaFwd),
}
"""Up to a year, and beyond."""
# A year's tenor may roll over a weekend.
_A_YEAR = 370 / 365
# A bare figure below this is more likely a decimal than a volatility in points.
_LEAST_POINTS = 1.0


class Pair(NamedTuple):
    """An exchange rate for one expiry, with the `discount` of its own currency over that time."""

    spot: float
    forward: float
    discount: float
    years: float
    delta_type: str | None


def _in_points(row: Cells, column: str) -> float:
    return row.number(column) / (1 if isinstance(row.cell(column), Percentage) else 100)


def by_delta(row: Cells) -> dict[float, float]:
    """A row's volatilities by delta, where 0 is at the money. A butterfly is the smile's own."""
    middle = checks.positive("ATM", _in_points(row, "atm"))
    if not isinstance(cell := row.cell("atm"), Percentage) and row.number("atm") < _LEAST_POINTS:
        raise InputError(f"ATM is {cell:g}, which is in points; if that is meant, write {cell:g}%")
    found = {0.0: middle}
    for delta in DELTAS:
        reversal, butterfly = f"{delta}d_rr", f"{delta}d_bf"
        if reversal in row or butterfly in row:
            strangle, skew = middle + _in_points(row, butterfly), _in_points(row, reversal) / 2
            for sign in (1, -1):
                name = f"the {delta}D {'call' if sign > 0 else 'put'}'s volatility"
                found[sign * delta / 100] = checks.positive(name, strangle + sign * skew)
    return found


def strike_of(delta: float, volatility: float, pair: Pair) -> float:
    """At the money it is that of the delta-neutral straddle."""
    calculator = ql.BlackDeltaCalculator(
        ql.Option.Put if delta < 0 else ql.Option.Call,
        DELTA_TYPES[pair.delta_type][pair.years > _A_YEAR],
        pair.spot,
        pair.discount,
        pair.discount * pair.forward / pair.spot,
        volatility * math.sqrt(pair.years),
    )
    try:
        if delta:
            return calculator.strikeFromDelta(delta)
        return calculator.atmStrike(_QUOTE.AtmDeltaNeutral)
    except RuntimeError as cause:
        raise InputError(f"no strike has a delta of {delta:g}: {cause}") from None
