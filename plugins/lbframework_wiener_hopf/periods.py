"""A lookback as one period of `theorem`, or two in a chain as in Kudryavtsev's section 3.4.

Windows that open late or close early, knock-ins, and a record short of the barrier are ours.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import final

import numpy as np

from lbframework import Lookback
from lbframework.models import LevyModel
from lbframework.numerics import Array

from .laws import Law, Line
from .theorem import mean_payoff, wiener_hopf_factors

FEATURES = "floating fixed continuous multiplier late_start early_end barrier"


def objection(contract: Lookback) -> str | None:
    """The theorem follows one extremum at a time."""
    barrier, (start, end) = contract.barrier, contract.window
    if barrier is None or barrier.end <= start:
        return None
    if barrier.side != contract.side:
        return "needs the barrier on the extremum's side, or over before the window opens"
    if start or barrier.end > end:
        return "needs the barrier's watch to end before the window opens, or to start with it"
    return None


@final
@dataclass(frozen=True)
class Periods:
    """`kappa` is the exponent at `line.z` and then at z = 1; `rule(t)` is a Laplace inversion."""

    line: Line
    model: LevyModel
    kappa: Array
    rule: Callable[[float], tuple[Array, Array]]

    def price(self, contract: Lookback) -> Array:
        """The price, for each of the rule's rows of weights."""
        barrier, (start, end), spot = contract.barrier, contract.window, self.model.spot
        factors = cache(self._factors)
        m = math.log(contract.level / spot) if contract.level else None

        def lookback(
            m: float | None,
            h: float | None = None,
            begins: float = start,
            before: Law | None = None,
            origin: float = 0.0,
        ) -> Array:
            """The window runs from `begins`, where X - `origin` has the law `before`."""
            extremum, rest, weights = factors(end - begins, contract.side)
            if before is None and begins:
                before = self._free(begins)
            gap = self._free(contract.expiry - end) if end < contract.expiry else None
            scale = spot * math.exp(origin)
            level = None if m is None else m - origin
            mean = mean_payoff(
                contract, scale, extremum.plus(before), rest.plus(gap), level, h, before is None
            )
            return self.model.discount(contract.expiry) * scale * (weights * mean).sum(-1).real

        if barrier is None:
            return lookback(m)
        h = math.log(barrier.level / spot)
        if barrier.end == end and not start:
            out = lookback(m, h)
        else:
            extremum, rest, weights = factors(barrier.end, barrier.side)
            alive = extremum.short_of(h, barrier.side).plus(rest).inverted(weights)
            if barrier.end <= start:
                alive = alive.plus(self._free(start - barrier.end) if barrier.end < start else None)
                out = lookback(m, before=alive, origin=h)
            elif m is not None and contract.side * (m - h) >= 0:
                out = lookback(m, begins=barrier.end, before=alive, origin=h)
            else:
                # With the record moved out to the barrier, the first period's extremum cannot
                # matter. The move changes the payoff only on paths that never reach the barrier.
                out = (
                    lookback(h, begins=barrier.end, before=alive, origin=h)
                    - lookback(h)
                    + lookback(m)
                )
        return out if barrier.knocks_out else lookback(m) - out

    def _free(self, years: float) -> Law:
        return Law(
            self.line,
            1.0,
            math.exp(years * self.kappa[-1].real),
            lambda: np.exp(years * self.kappa[:-1]),
        )

    def _factors(self, years: float, side: int) -> tuple[Law, Law, Array]:
        """The laws of W and of X - W at each Laplace node, and the weights that invert means."""
        growth = max(self.kappa[-1].real, 0.0)
        q, weights = self.rule(years)
        q = q + growth  # keeps E[exp(W)] finite
        plus, minus = wiener_hopf_factors(self.line, self.kappa, q)
        weights = weights * math.exp(growth * years) / q
        return (plus, minus, weights) if side > 0 else (minus, plus, weights)


def distances(contract: Lookback, spot: float) -> list[float]:
    """How far from the spot the payoff's kinks and the barrier lie, in log price."""
    prices = contract.level, contract.barrier and contract.barrier.level, spot * contract.multiplier
    return [abs(math.log(price / spot)) for price in prices if price]


def barrier_scale(contract: Lookback, spot: float) -> float:
    """The distance to the barrier in log price, or 1 if none is as near as that."""
    return min(abs(math.log(contract.barrier.level / spot)), 1.0) if contract.barrier else 1.0


def inversion_error(prices: Array) -> float:
    """The spread of a rule's three rows; the third guards against two agreeing by luck."""
    return float(max(abs(prices[0] - prices[1]), abs(prices[0] - prices[2]) / 20))
