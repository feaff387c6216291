"""Forwards from put-call parity: a call less a put is the discounted forward less the strike."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .listings import Listings

# Pairs nearest the money: they have the narrowest spreads, feel an error in the rate least, and
# hold little premium for early exercise.
_NEAREST = 9
# A price with no spread is taken to be this uncertain, and any to be this share of its strike.
_SPREAD_OF_A_PRICE, _LEAST_SPREAD = 0.02, 2e-5
# A mid is taken to err by this share of its half spread.
_ERROR_OF_A_MID = 0.5
# In log price: a step between forwards that neither noise nor a yield of 10% explains.
_SPIKE, _SPIKE_A_DAY = 0.002, 0.1 / 365


class Forward(NamedTuple):
    """Its `value` and standard `error`, from so many `agreeing` pairs among those `tried`."""

    value: float
    error: float
    agreeing: int
    tried: int


def implied_forward(listings: Listings, discount: float) -> Forward | None:
    """From the options of one expiry. One that they state is taken as it is."""
    if (stated := listings.forwards[listings.forwards > 0]).size:
        return Forward(float(np.median(stated)), 0.0, _NEAREST, _NEAREST)
    calls, puts = (listings[(listings.signs == sign) & (listings.bids > 0)] for sign in (1, -1))
    strikes, *places = np.intersect1d(calls.strikes, puts.strikes, return_indices=True)
    if not strikes.size:
        return None
    calls, puts = calls[places[0]], puts[places[1]]
    gaps = (calls.bids + calls.asks - puts.bids - puts.asks) / 2 / discount
    halves = (calls.asks - calls.bids + puts.asks - puts.bids) / 2
    halves = np.where(halves > 0, halves, _SPREAD_OF_A_PRICE * (calls.bids + puts.bids))
    halves = halves / discount + _LEAST_SPREAD * strikes
    nearest = np.argsort(np.abs(strikes - np.median(strikes + gaps)))[:_NEAREST]
    forwards, halves = (strikes + gaps)[nearest], halves[nearest]
    # Each pair allows a range of forwards. A stale one lies apart from the range that most share.
    overlap = np.abs(forwards - forwards[:, None]) <= halves + halves[:, None]
    best = np.lexsort([np.abs(forwards - np.median(forwards)), -overlap.sum(axis=1)])[0]
    agreeing = np.abs(forwards - np.median(forwards[overlap[best]])) <= 2 * halves
    agreeing[best] |= not agreeing.any()
    weights = agreeing / halves**2
    value, error = weights @ forwards / weights.sum(), _ERROR_OF_A_MID / np.sqrt(weights.sum())
    return Forward(float(value), float(error), int(agreeing.sum()), len(forwards))


def spikes(forwards: dict[int, Forward], discounts: dict[int, float]) -> Iterator[tuple[int, int]]:
    """The day before and the day of each forward that leaves its neighbours and comes back, as one
    quoted at another spot does. A dividend does not come back."""
    days = sorted(forwards)
    steps = np.diff(np.log([forwards[day].value * discounts[day] for day in days]))
    errors = np.array([forwards[day].error / forwards[day].value for day in days])
    usual = _SPIKE + _SPIKE_A_DAY * np.diff(days) + 2 * (errors[1:] + errors[:-1])
    signs = np.sign(steps) * (np.abs(steps) > usual)
    return ((days[i], days[i + 1]) for i in np.flatnonzero(signs[1:] * signs[:-1] < 0))


def significant(forwards: dict[int, Forward], discounts: dict[int, float]) -> dict[int, float]:
    """Those that the yield must bend for, by Douglas and Peucker's rule. The others are within
    their errors of it, and between close expiries they would make the yield noise."""
    days = np.array(sorted(forwards))
    logs = np.log([forwards[day].value * discounts[day] for day in days])
    errors = np.array([forwards[day].error / forwards[day].value for day in days]) + 1e-12
    kept, spans = {0, len(days) - 1}, [(0, len(days) - 1)]
    while spans:
        first, last = ends = list(spans.pop())
        within = slice(first + 1, last)
        misses = np.abs(logs[within] - np.interp(days[within], days[ends], logs[ends]))
        if (misses > errors[within]).any():
            kept.add(worst := first + 1 + int(np.argmax(misses / errors[within])))
            spans += [(first, worst), (worst, last)]
    return {int(days[place]): forwards[days[place]].value for place in sorted(kept)}
