"""The arithmetic mean of a path's fixings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import final

import numpy as np

from .. import checks
from ..errors import InputError
from ..numerics import Array
from .monitoring import Fixings
from .statistics import Simulation, Statistic


@final
@dataclass(frozen=True, kw_only=True)
class Average(Statistic):
    """(`past_sum` + sum of weight * price) / (`past_count` + sum of weights), over the fixings of
    `monitoring`. Without `weights`, each is 1."""

    monitoring: Fixings
    weights: tuple[float, ...] | None = None
    past_sum: float = 0.0
    past_count: float = 0

    def __post_init__(self) -> None:
        checks.non_negative("past_sum", self.past_sum)
        checks.non_negative("past_count", self.past_count)
        if bool(self.past_sum) != bool(self.past_count):
            raise InputError(
                f"past_sum is {self.past_sum:g} and past_count is {self.past_count:g}: give both"
            )
        if self.weights is not None and len(self.weights) != len(self.fixings):
            raise InputError(
                f"there are {len(self.weights)} weights for {len(self.fixings)} fixings"
            )
        if not (self.fixings or self.past_count):
            raise InputError("an average needs fixings, past or to come")

    @property
    def events(self) -> tuple[float, ...]:
        return self.monitoring.fixings

    @property
    def fixings(self) -> tuple[float, ...]:
        return self.monitoring.fixings

    @property
    def record(self) -> float | None:
        """The mean of the past fixings; None if there are none."""
        return self.past_sum / self.past_count if self.past_count else None

    def including(self, means: Array | None, prices: Array, index: int) -> Array:
        """The mean so far just after fixing `index`, from the `means` before it."""
        if means is None:
            return prices
        weights = self.weights or (1.0,) * (index + 1)
        share = weights[index] / (self.past_count + sum(weights[: index + 1]))
        return means + share * (prices - means)

    def observed(self, spot: float) -> Average:
        if not self.monitoring.includes_today:
            return self
        weight = self.weights[0] if self.weights else 1
        return Average(
            monitoring=self.monitoring.after_today(),
            weights=self.weights and self.weights[1:],
            past_sum=self.past_sum + weight * spot,
            past_count=self.past_count + weight,
        )

    def advanced(self, dt: float) -> Average:
        return replace(self, monitoring=self.monitoring.advanced(dt))

    def fixes_today(self, spot: float) -> bool:
        return self.monitoring.includes_today

    def final_value(self, spots: tuple[float, ...], expiry: float) -> float | None:
        return None if self.fixings else self.past_sum / self.past_count

    def along(self, simulation: Simulation) -> Array:
        weights = np.array(self.weights or np.ones(len(self.fixings)))
        total = self.past_sum + weights @ simulation.prices(self.fixings)
        return total / (self.past_count + weights.sum())
