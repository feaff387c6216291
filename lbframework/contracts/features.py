"""The words by which contracts name their terms, and engines say which they understand.

A plugin may coin any word of its own. Ours after the first thirteen start with `lb:`, so that none
of them can ever be a word that a plugin already uses for something else.
"""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches

from ..errors import InputError

WEIGHTS = "lb:weights"
BARRIER_DATES = "lb:barrier_dates"
AVERAGE_BARRIER = "lb:average_barrier"
REBATE = "lb:rebate"
CAP = "lb:cap"
PAYMENT = "lb:payment"
GEOMETRIC = "lb:geometric"
CONTINUOUS_AVERAGE = "lb:continuous_average"
TWO_WINDOW = "lb:two_window"
PAYOFF_FIXINGS = "lb:payoff_fixings"
STATISTICS = "lb:statistics"
"""No contract has this. An engine that declares it takes any that `describes_itself`."""

FEATURES = {
    "floating": "floating-strike lookbacks",
    "fixed": "fixed-strike lookbacks",
    "asian": "average-price options",
    "average_strike": "average-strike options",
    "payoff": "arbitrary payoffs",
    "two_asset": "two-asset payoffs",
    "continuous": "continuous monitoring",
    "discrete": "discrete fixings",
    "multiplier": "a multiplier",
    "late_start": "a window that opens later",
    "early_end": "a window that ends before expiry",
    "barrier": "a barrier",
    "early_exercise": "American or Bermudan exercise",
    WEIGHTS: "weighted or repeated fixings",
    BARRIER_DATES: "a barrier on dates",
    AVERAGE_BARRIER: "a barrier around an average",
    REBATE: "a rebate",
    CAP: "a cap",
    PAYMENT: "payment after expiry",
    GEOMETRIC: "a geometric average",
    CONTINUOUS_AVERAGE: "a continuous average",
    TWO_WINDOW: "two-window options",
    PAYOFF_FIXINGS: "arbitrary payoffs on fixings",
    STATISTICS: "any European contract that lists its statistics",
}
# How like one of ours a word must be to count as a slip: "discreet" is, "fixing" is not.
_LIKENESS = 0.8


def check_reserved(words: Iterable[str]) -> None:
    """Refuse a word that starts as ours do, and is none of them."""
    for word in words:
        if word.startswith("lb:") and word not in FEATURES:
            (near,) = get_close_matches(word.lower(), FEATURES, 1, 0)
            raise InputError(f"there is no feature {word!r}; did you mean {near!r}?")


def slips(declared: Iterable[str], missing: Iterable[str]) -> list[str]:
    """The `declared` words that are none of ours, and are nearly one that is `missing`."""
    own = (word for word in sorted(declared) if word not in FEATURES)
    return [word for word in own if get_close_matches(word.lower(), list(missing), 1, _LIKENESS)]


def in_words(features: Iterable[str]) -> str:
    return " with ".join(sorted(FEATURES.get(feature, feature) for feature in features))
