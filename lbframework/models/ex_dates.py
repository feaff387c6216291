"""A schedule of dividends."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, final

import numpy as np

from .. import checks
from ..errors import InputError

# Two times that differ by less than this share are one, apart from rounding.
_ROUNDING = 1e-12


class Dividend(NamedTuple):
    """At `time` the price S becomes max(S (1 - `fraction`) - `amount`, 0), and 0 absorbs."""

    time: float
    amount: float
    fraction: float

    def after(self, prices: Any) -> Any:
        return np.maximum(prices * (1 - self.fraction) - self.amount, 0.0)

    def before(self, prices: Any) -> Any:
        return (prices + self.amount) / (1 - self.fraction)


@final
@dataclass(frozen=True, kw_only=True)
class Dividends:
    """Cash `amounts` and `fractions` of the price, which go ex at increasing `times` after today.

    Either list may be empty. Whatever else happens at such a time sees the price after the drop.
    """

    times: tuple[float, ...] = ()
    amounts: tuple[float, ...] = ()
    fractions: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        times = checks.schedule("dividend_times", self.times, math.inf)
        if times[:1] == (0.0,):
            raise InputError("dividend_times starts at 0, but the spot is after today's dividend")
        sizes = checked_sizes(len(times), self.amounts or None, self.fractions or None)
        for name, values in zip(("times", "amounts", "fractions"), (times, *sizes)):
            object.__setattr__(self, name, values)

    @staticmethod
    def of(dividends: Iterable[tuple[float, float, float]]) -> Dividends:
        """From (time, amount, fraction) in any order. Those of today and before have gone ex and
        are left out, and those of one time are taken together."""
        merged: dict[float, tuple[float, float]] = {}
        for time, amount, fraction in sorted(dividends):
            if time > 0 and (amount or fraction):
                cash, share = merged.get(time, (0.0, 0.0))
                merged[time] = cash + amount, share + fraction - share * fraction
        amounts, fractions = zip(*merged.values()) if merged else ((), ())
        return Dividends(times=tuple(merged), amounts=amounts, fractions=fractions)

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Dividend]:
        return map(Dividend, self.times, self.amounts, self.fractions)

    @property
    def has_cash(self) -> bool:
        """Whether any is a fixed amount."""
        return any(self.amounts)

    def until(self, expiry: float) -> Dividends:
        """Those that go ex by `expiry`."""
        return Dividends.of(each for each in self if each.time <= expiry * (1 + _ROUNDING))

    def count_by(self, t: Any) -> Any:
        """How many have gone ex by a time, or by each of an array of times."""
        return np.searchsorted(self.times, t * (1 + _ROUNDING), side="right")

    def aligned(self, dates: Iterable[float]) -> Dividends:
        """With each time that misses one of `dates` by rounding alone moved onto it."""
        events, times = np.array(list(dates)), np.array(self.times)
        if not (events.size and times.size):
            return self
        nearest = events[np.abs(times[:, None] - events).argmin(axis=1)]
        times = np.where(np.abs(times - nearest) <= _ROUNDING * nearest, nearest, times)
        return replace(self, times=tuple(times.tolist()))

    def advanced(self, dt: float) -> Dividends:
        """The same dividends `dt` years later."""
        return Dividends.of(each._replace(time=each.time - dt) for each in self)

    def left_of(self, price: float) -> float:
        """What is left of a `price` that stands still while all of them are paid."""
        for dividend in self:
            price = float(dividend.after(price))
        return price


def checked_sizes(
    count: int,
    amounts: Any,
    fractions: Any,
    names: tuple[str, str, str] = ("dividend_times", "dividend_amounts", "dividend_fractions"),
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """`count` amounts and fractions, with zeros for a list that is None. Errors use `names`."""
    if count and amounts is None and fractions is None:
        raise InputError(f"{names[0]} needs {names[1]} or {names[2]}")
    lists = []
    for name, given in zip(names[1:], (amounts, fractions)):
        values = (0.0,) * count if given is None else checks.numbers(name, given)
        if len(values) != count:
            raise InputError(f"{name} has {len(values)} entries for {count} in {names[0]}")
        lists.append(tuple(checks.non_negative(name, value) for value in values))
    if (largest := max(lists[1], default=0.0)) >= 1:
        raise InputError(f"{names[2]} has {largest:g}; a fraction of the price must be below 1")
    return lists[0], lists[1]


NO_DIVIDENDS = Dividends()
