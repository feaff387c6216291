"""Sections 3 to 6: each contract's state, and what a fixing does to it.

Values have one row, or two for the fixed lookback's two steps.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar, final

import numpy as np

from lbframework import Asian, Lookback
from lbframework.numerics import Array
from lbframework.numerics.obstacle import smoothed_maximum

from .equation import RatioGrid
from .problems import Dynamics, Option

C = TypeVar("C", bound=Option)


class State(ABC, Generic[C]):
    """A ratio x with which the deflated price is a function of time and x alone."""

    def __init__(self, contract: C, model: Dynamics, grid: RatioGrid) -> None:
        self.contract, self.model, self.grid = contract, model, grid
        self.fixings: tuple[float, ...] = contract.fixings or ()

    def gain(self) -> Array:
        """What exercise pays per unit of stock, before taking the positive part."""
        return self.contract.side * (self.grid.x - self.contract.multiplier)

    def terminal(self) -> tuple[float, Array, int]:
        """When to start, the values then, and how many fixings are yet to be applied."""
        values, left = self.gain()[None], len(self.fixings)
        if self.fixings[-1:] == (self.contract.expiry,):  # apply it while the payoff is smooth
            values, left = self.before_fixing(values, left - 1), left - 1
        return self.contract.expiry, smoothed_maximum(values[0], 0.0)[None], left

    @abstractmethod
    def before_fixing(self, values: Array, index: int) -> Array:
        """The values just before fixing `index`, from those just after it."""

    @abstractmethod
    def start(self, contract: C) -> tuple[int, float | None]:
        """The row to read for one strike, and today's ratio; None if nothing is on record."""

    def has_record(self, taken: int) -> bool:
        """Whether there is something to exercise against, once `taken` fixings have passed."""
        return taken > 0 or self.start(self.contract)[1] is not None

    def price(self, contract: C, deflated: Array) -> Array:
        """The price, delta and gamma, from f and its first two derivatives in y."""
        (f, slope, bend), spot = deflated, self.model.spot
        return np.array([spot * f, f - slope, (bend - slope) / spot])


class FloatingLookback(State[Lookback]):
    """x = M / S, which a fixing moves to 1 if it is short of that: condition (35)."""

    def before_fixing(self, values: Array, index: int) -> Array:
        values, zero = values.copy(), self.grid.zero
        values[:, : zero if self.has_record(index) else None] = values[:, [zero]]
        return values

    def start(self, contract: Lookback) -> tuple[int, float | None]:
        return 0, contract.extremum and contract.extremum / self.model.spot


@final
class FixedLookback(FloatingLookback):
    """Row 0 is the discounted mean extremum, as in (26). Row 1 is the first-passage problem (29).

    Its ratio is K / S: it is the paper's g times K / S, which obeys the same equation as row 0.
    """

    def terminal(self) -> tuple[float, Array, int]:
        end, x = self.fixings[-1], self.grid.x
        return end, np.stack([self._discount(end) * x, 0 * x]), len(self.fixings)

    def _discount(self, t: float) -> float:
        return float(self.model.discount(self.contract.expiry) / self.model.discount(t))

    def before_fixing(self, values: Array, index: int) -> Array:
        values, zero = values.copy(), self.grid.zero
        strike = self._discount(self.fixings[index]) * self.grid.x[:zero]
        values[0, :zero] = values[0, zero]
        values[1, :zero] = self.contract.side * (values[0, zero] - strike)  # condition (33)
        return values

    def start(self, contract: Lookback) -> tuple[int, float | None]:
        return int(contract.level == contract.strike), (contract.level or 0.0) / self.model.spot

    def price(self, contract: Lookback, deflated: Array) -> Array:
        prices = super().price(contract, deflated)
        if self.start(contract)[0]:
            return prices
        return contract.side * (
            prices - [(contract.strike or 0.0) * self._discount(0.0), 0, 0]
        )  # (27)


@final
class AverageStrike(State[Asian]):
    """x is the mean of the fixings so far, over S."""

    def before_fixing(self, values: Array, index: int) -> Array:
        weights = self.contract.fixing_weights
        taken, weight = self.contract.past_count + weights[:index].sum(), weights[index]
        return self.grid.read(values, (taken * self.grid.x + weight) / (taken + weight))

    def start(self, contract: Asian) -> tuple[int, float | None]:
        count = contract.past_count
        return 0, contract.past_sum / count / self.model.spot if count else None


@final
class AveragePrice(State[Asian]):
    """x is the mean that the fixings to come must reach for the average to be K, over S.

    It is the paper's (7) times -n over their number. Once x is negative the outcome is certain, and
    the price (8) is linear in x, which is how the grid continues it.
    """

    def terminal(self) -> tuple[float, Array, int]:
        contract, end = self.contract, self.fixings[-1]
        scale = self.model.discount(contract.expiry) / self.model.discount(end)
        scale *= contract.fixing_weights[-1] / contract.count
        return (
            end,
            scale * np.maximum(contract.side * (1 - self.grid.x), 0.0)[None],
            len(self.fixings) - 1,
        )

    def before_fixing(self, values: Array, index: int) -> Array:
        weights = self.contract.fixing_weights
        left, weight = weights[index:].sum(), weights[index]
        return self.grid.read(values, (left * self.grid.x - weight) / (left - weight))

    def start(self, contract: Asian) -> tuple[int, float | None]:
        missing = contract.count * (contract.strike or 0.0) - contract.past_sum
        return 0, missing / contract.fixing_weights.sum() / self.model.spot


def state_of(contract: Option, model: Dynamics, grid: RatioGrid) -> State:
    kinds: dict[str, Any] = {
        "floating": FloatingLookback,
        "fixed": FixedLookback,
        "asian": AveragePrice,
        "average_strike": AverageStrike,
    }
    return kinds[contract.kind](contract, model, grid)
