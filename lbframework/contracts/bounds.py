"""The least and the most that a contract is worth, under any model with the same forwards.

They follow from Jensen's inequality, and from a payoff being no more than its own parts.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..models import Model
from ..numerics import Array
from .asians import Asian
from .base import Contract
from .continuous_asians import ContinuousAsian
from .lookbacks import Lookback
from .two_windows import TwoWindow

# A maximum is less than the sum of its fixings. With more than these, that says nothing.
_FEW_FIXINGS = 12
# The share of its time by which the eve of an ex-date is short of it.
_EVE = 1e-10


def bounds(terms: Contract, model: Model) -> tuple[float, float]:
    """For one unit of an observed contract. A plugin's class has none but `never_negative`."""
    if type(terms) is Lookback or type(terms) is Asian or type(terms) is ContinuousAsian:
        return _of_an_option(terms, model)
    if type(terms) is TwoWindow:
        return 0.0, _most_for_a_note(terms, model)
    return 0.0 if terms.never_negative else -math.inf, math.inf


def _of_an_option(terms: Lookback | Asian | ContinuousAsian, model: Model) -> tuple[float, float]:
    # A price that falls to 0 pays less cash than was due. So with cash dividends each forward is
    # only known to lie between that with them and that without.
    unpaid = model.between_dividends if model.dated_dividends.has_cash else model
    side, strike, cap = terms.side, terms.strike, terms.cap
    low, high = _mean_of_the_statistic(terms, model, unpaid)
    lowest = highest = strike
    if lowest is None or highest is None:
        lowest = terms.multiplier * model.forward(terms.expiry)
        highest = lowest if unpaid is model else terms.multiplier * unpaid.forward(terms.expiry)
    least, most = (low - highest, high) if side > 0 else (lowest - high, highest)
    if cap:  # it is not convex, but it pays what a record has locked in
        locked = strike is not None and isinstance(terms, Lookback) and terms.record
        least, most = float(terms.gain(0.0, terms.record)) if locked else 0.0, min(most, cap)
    if terms.barrier:
        least, most = 0.0, most + terms.barrier.rebate
    discount = model.discount(terms.payment or terms.expiry)
    least, most = discount * max(least, 0.0), discount * most
    if not terms.exercise:
        return least, most
    if terms.record and terms.is_exercisable(0.0) and not terms.barrier:
        least = max(least, float(terms.payoff(model.spot, terms.record)))
    largest = min(cap or math.inf, strike if strike is not None and side < 0 else math.inf)
    rebate = terms.barrier.rebate if terms.barrier else 0.0
    return least, terms.best_discount(model, 0.0) * largest + discount * rebate


def _mean_of_the_statistic(
    terms: Lookback | Asian | ContinuousAsian, model: Model, unpaid: Model
) -> tuple[float, float]:
    """The least and the most that it can be."""
    record = terms.record
    if terms.fixings == ():
        return record or 0.0, record or 0.0
    if isinstance(terms, Lookback):
        first, last = terms.window
        if terms.side < 0:
            lowest = min(unpaid.forward(first), unpaid.forward(last))
            return 0.0, lowest if record is None else min(lowest, record)
        highest = max(model.forward(first), model.forward(last), record or 0.0)
        if terms.fixings is None or len(terms.fixings) > _FEW_FIXINGS:
            return highest, math.inf
        return highest, (record or 0.0) + float(_forwards(unpaid, terms.fixings).sum())
    if isinstance(terms, Asian):
        low = high = _mean_forward(terms, model)
        if unpaid is not model:
            high = _mean_forward(terms, unpaid)
    else:
        low, high = _range_of_forwards(terms, model, unpaid)
    return 0.0 if terms.geometric else low, high


def _forwards(model: Model, times: Any) -> Array:
    return model.spot * np.exp(model.carry(np.array(times)))


def _mean_forward(terms: Asian, model: Model) -> float:
    forwards = _forwards(model, terms.fixings)
    total = forwards.sum() if terms.weights is None else forwards @ terms.weights
    return float(terms.past_sum + total) / terms.count


def _range_of_forwards(terms: ContinuousAsian, model: Model, unpaid: Model) -> tuple[float, float]:
    """The mean lies between the record and the forwards, which turn only at knots and ex-dates."""
    knots = np.append(model.knots, model.knots * (1 - _EVE))
    times = np.append(knots, [0.0, terms.expiry]).clip(terms.window_start, terms.expiry)
    past = [terms.past_average] if terms.past_average else []
    return min([*_forwards(model, times), *past]), max([*_forwards(unpaid, times), *past])


def _most_for_a_note(terms: TwoWindow, model: Model) -> float:
    """Where the windows share a date, a minimum cannot be above a maximum."""
    most = terms.cap or math.inf
    if terms.relative and terms.sign < 0:
        most = min(most, terms.multiplier)
    sides = [getattr(window, "side", 0) for window in (terms.in_window, terms.out_window)]
    if sides == [terms.sign, -terms.sign] and terms.sign * (terms.multiplier - 1) >= 0:
        if not set(terms.in_window.fixings).isdisjoint(terms.out_window.fixings):
            most = 0.0
    return most * model.discount(terms.payment or terms.expiry)
