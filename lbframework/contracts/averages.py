"""The mean of a path: of its fixings, or over time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, final

import numpy as np

from .. import checks
from ..errors import InputError
from ..numerics import Array
from .monitoring import Fixings, Window
from .statistics import Simulation, Statistic

# Simulation reads a continuous average in the middle of so many parts. Its variance is then short
# by a part in 4 times their square.
_PARTS = 96


def blended(first: Any, second: Any, share: float, geometric: bool) -> Any:
    """The mean of two prices, in which the second has this `share`."""
    return first * (second / first) ** share if geometric else first + share * (second - first)


def mean_of(prices: Array, weights: Array, geometric: bool) -> Array:
    """Along the first axis."""
    shares = weights / weights.sum()
    return np.exp(shares @ np.log(prices + 1e-300)) if geometric else shares @ prices


@final
@dataclass(frozen=True, kw_only=True)
class Average(Statistic):
    """(`past_sum` + sum of weight * price) / (`past_count` + sum of weights), over the fixings of
    `monitoring`. Without `weights`, each is 1.

    If it is `geometric`, that holds for the logarithms. `past_sum` is then `past_count` times the
    geometric mean so far, since a product would overflow.
    """

    monitoring: Fixings
    weights: tuple[float, ...] | None = None
    past_sum: float = 0.0
    past_count: float = 0
    geometric: bool = False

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
        return blended(means, prices, share, self.geometric)

    def observed(self, spot: float) -> Average:
        if not self.monitoring.includes_today:
            return self
        weight = self.weights[0] if self.weights else 1
        count = self.past_count + weight
        total = self.past_sum + weight * spot
        if self.geometric:
            total = count * float(blended(self.record or spot, spot, weight / count, True))
        return replace(
            self,
            monitoring=self.monitoring.after_today(),
            weights=self.weights and self.weights[1:],
            past_sum=total,
            past_count=count,
        )

    def advanced(self, dt: float) -> Average:
        return replace(self, monitoring=self.monitoring.advanced(dt))

    def fixes_today(self, spot: float) -> bool:
        return self.monitoring.includes_today

    def final_value(self, spots: tuple[float, ...], expiry: float) -> float | None:
        return None if self.fixings else self.past_sum / self.past_count

    def along(self, simulation: Simulation) -> Array:
        weights = np.array(self.weights or np.ones(len(self.fixings)))
        if not self.fixings:
            return np.full(simulation.paths.returns.shape[1], self.record)
        future = mean_of(simulation.prices(self.fixings), weights, self.geometric)
        share = weights.sum() / (self.past_count + weights.sum())
        return blended(self.record, future, share, self.geometric) if self.record else future


@final
@dataclass(frozen=True, kw_only=True)
class TimeAverage(Statistic):
    """The mean over the `window`, and over `past_time` years in which it was `past_average`."""

    window: Window
    past_average: float | None = None
    past_time: float = 0.0
    geometric: bool = False

    def sampled(self, edges: Array) -> Average:
        """The average of the middles of the parts between `edges`, weighted by their lengths."""
        return Average(
            monitoring=Fixings(tuple(((edges[1:] + edges[:-1]) / 2).tolist())),
            weights=tuple(np.diff(edges).tolist()),
            past_sum=self.past_time * (self.past_average or 0.0),
            past_count=self.past_time,
            geometric=self.geometric,
        )

    @cached_property
    def _simulated(self) -> Average:
        return self.sampled(np.linspace(self.window.start, self.window.end, _PARTS + 1))

    @property
    def events(self) -> tuple[float, ...]:
        return self._simulated.events if self.window.start < self.window.end else ()

    def final_value(self, spots: tuple[float, ...], expiry: float) -> float | None:
        return None if expiry else self.past_average or spots[0]

    def along(self, simulation: Simulation) -> Array:
        start, end = self.window.start, self.window.end
        drops = [t for t in simulation.ex_dates if start < t <= end]
        if not drops:
            return self._simulated.along(simulation)
        # Each instant counts at the nearest reading, but never at one across a dividend.
        times = np.union1d(self._simulated.fixings, drops)
        edges = (times[1:] + times[:-1]) / 2
        edges = np.concatenate(
            [[start], np.where(np.isin(times[1:], drops), times[1:], edges), [end]]
        )
        if times[0] in drops:  # the last reading before it may be today's spot
            earlier = simulation.times[simulation.times < times[0]][-1]
            times, edges = np.append(earlier, times), np.insert(edges, 1, times[0])
        average = replace(
            self._simulated, monitoring=Fixings(tuple(times)), weights=tuple(np.diff(edges))
        )
        return average.observed(simulation.spots[0]).along(simulation)
