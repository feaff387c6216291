"""A term sheet and a market. Dates are days from today, and a year has 365 of them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

YEAR = 365


class Verdict(NamedTuple):
    """The true price is within `margin` of `value`."""

    value: float
    margin: float


@dataclass(frozen=True, kw_only=True)
class Trade:
    """`kind` is a book's word for it, or "ladder": a call that locks in the gain at `rung`.

    Without `fixings` it is watched throughout the `window`. Past fixings are negative days, whose
    prices the market has. `record` is an extremum so far, or a continuous average over the past
    part of the window. A `two_window` compares its `fixings` with those of `in_days`.
    """

    kind: str
    call: bool
    expiry: int
    strike: float | None = None
    multiplier: float = 1.0
    fixings: tuple | None = None
    window: tuple | None = None
    record: float | None = None
    geometric: bool = False
    weights: tuple | None = None
    cap: float | None = None
    payment: int | None = None
    exercise: str | None = None
    exercise_days: tuple = ()
    """Each Bermudan day, or the first American one."""
    barrier_type: str | None = None
    barrier: float | None = None
    barrier_end: int | None = None
    barrier_days: tuple | None = None
    rebate: float = 0.0
    in_days: tuple = ()
    in_statistic: str | None = None
    out_statistic: str | None = None
    relative: bool = False
    rung: float | None = None

    @property
    def statistic(self):
        if self.kind in ("asian", "average_strike"):
            return "mean"
        if self.kind == "two_window":
            return self.out_statistic
        return "max" if self.call != (self.kind == "floating") else "min"

    @property
    def days(self):
        """Every day after today on which something happens."""
        lists = self.fixings, self.window, self.exercise_days, self.barrier_days, self.in_days
        every = {self.expiry, self.barrier_end or 0, *(d for days in lists for d in days or ())}
        return sorted(day for day in every if day > 0)

    def was_touched(self, closes):
        """Whether a close has reached the barrier, on its dates or since the first fixing."""
        if self.barrier_days is not None:
            days = [day for day in closes if day in self.barrier_days]
        else:
            days = [day for day in closes if min(self.fixings) <= day <= self.barrier_end]
        side = 1 if self.barrier_type.startswith("up") else -1
        return any(side * (closes[day] - self.barrier) >= 0 for day in days)

    def pays(self, final, statistic, early=None):
        """Before any barrier. `early` is the statistic of a `two_window`'s in-window."""
        if self.kind == "ladder":
            locked = (self.rung - self.strike) * (statistic >= self.rung)
            return np.maximum(final - self.strike, locked)
        if self.kind == "two_window":
            excess = (statistic - self.multiplier * early) / (early if self.relative else 1.0)
        elif self.kind in ("floating", "average_strike"):
            excess = self.multiplier * final - statistic
        else:
            excess = statistic - self.strike + 0 * final
        return np.clip(excess if self.call else -excess, 0.0, self.cap)


@dataclass(frozen=True, kw_only=True)
class Market:
    """`model` and its `parameters` are a book's words, but for "local_volatility", a `function`.

    A curve is pairs of a day and the level that holds up to it. `dividends` are a day, an amount
    and a fraction. `quanto` is the foreign rate, the exchange's volatility and the correlation.
    """

    spot: float
    rate: float | tuple
    dividend: float = 0.0
    sigma: float | tuple | None = None
    model: str = "black_scholes"
    parameters: dict = field(default_factory=dict)
    dividends: tuple = ()
    quanto: tuple | None = None
    closes: dict = field(default_factory=dict)

    def interest(self, day):
        return accrued(self.rate, day)

    def variance(self, day):
        return accrued(self.sigma, day, power=2)

    def growth(self, day):
        """ln(forward / spot), but for dividends on dates."""
        if not self.quanto:
            return self.interest(day) - accrued(self.dividend, day)
        foreign, exchange, correlation = self.quanto
        covariance = correlation * np.sqrt(accrued(exchange, day, power=2) * self.variance(day))
        return accrued(foreign, day) - accrued(self.dividend, day) - covariance

    def after_dividend(self, day, prices):
        for ex_day, amount, fraction in self.dividends:
            if ex_day == day:
                prices = np.maximum(prices * (1 - fraction) - amount, 0.0)
        return prices

    def days_of(self, trade):
        """The trade's days, and those before its expiry on which the market changes."""
        curves = [curve for curve in (self.rate, self.sigma) if isinstance(curve, tuple)]
        own = {entry[0] for entries in (*curves, self.dividends) for entry in entries}
        return sorted({*trade.days, *(day for day in own if 0 < day < trade.expiry)})


def accrued(curve, day, power=1):
    """The integral in years of a level's `power` up to `day`. The last level holds for ever."""
    pieces = curve if isinstance(curve, tuple) else ((0, curve),)
    total, start = 0.0, 0
    for end, level in (*pieces[:-1], (np.inf, pieces[-1][1])):
        total, start = total + level**power * max(min(day, end) - start, 0), end
    return total / YEAR
