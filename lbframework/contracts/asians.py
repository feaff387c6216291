"""Options on a discrete average."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from .. import checks
from ..errors import InputError
from ..models import Model
from ..numerics import Array
from ..numerics.averages import Sum
from .averages import Average, mean_of
from .base import Contract, Leg
from .features import AVERAGE_BARRIER, GEOMETRIC, WEIGHTS
from .lookbacks import Lookback, as_vanilla, legs_of
from .monitoring import Fixings
from .options import PathOption
from .settlement import is_bounded, payout_of
from .statistics import FinalPrice, Kink, Statistic


@final
@dataclass(frozen=True, kw_only=True)
class Asian(PathOption):
    """An option on the mean of `past_count` fixings on record and those to come.

    With `weights`, one for each fixing to come, it is (past_sum + sum of weight * price) over
    (past_count + sum of weights). For a `geometric` mean, `past_sum` is `past_count` times the
    geometric mean so far.
    """

    KINDS = ("asian", "average_strike")

    fixings: tuple[float, ...] = ()
    past_sum: float = 0.0
    past_count: float = 0
    weights: tuple[float, ...] | None = None
    geometric: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("past_sum", self.past_sum)
        checks.one_of("geometric", self.geometric, (True, False))
        if self.weights is None:
            checks.whole("past_count", self.past_count, high=checks.MAX_FIXINGS)
        else:
            checks.non_negative("past_count", self.past_count)
            weights = tuple(checks.positive("weights", weight) for weight in self.weights)
            if len(weights) != len(self.fixings or ()):
                raise InputError(
                    f"there are {len(weights)} weights for {len(self.fixings)} fixings"
                )
            object.__setattr__(self, "weights", weights)
        if self.fixings is None or not self.count:
            raise InputError(
                "an average needs fixings: give fixing_count or fixing_times, or say that "
                "monitoring is continuous"
            )
        if bool(self.past_sum) != bool(self.past_count):
            raise InputError(
                f"past_sum is {self.past_sum!r} but past_count is {self.past_count!r}; "
                "give both or neither"
            )

    @property
    def count(self) -> float:
        """What the sum is divided by."""
        return self.past_count + (len(self.fixings) if self.weights is None else sum(self.weights))

    @property
    def fixing_weights(self) -> Array:
        """The weight of each fixing to come."""
        return np.ones(len(self.fixings)) if self.weights is None else np.array(self.weights)

    @property
    def features(self) -> frozenset[str]:
        terms = {WEIGHTS: self.weights, AVERAGE_BARRIER: self.barrier, GEOMETRIC: self.geometric}
        return super().features.union(name for name, term in terms.items() if term)

    def future_sum(self, spot: float, carry: Callable[[Array], Array]) -> Sum:
        """The fixings to come, laid out for the recursion of a sum."""
        return Sum(
            fixings=np.array(self.fixings),
            weights=self.fixing_weights,
            expiry=self.expiry,
            forwards=self.floating,
            past=self.past_sum / spot,
            carry=carry,
        )

    @property
    def linear_form(self) -> tuple[Array, Array, float]:
        """Times, weights and a constant: the average less the strike is the constant plus the
        weighted sum of the prices at those times."""
        times = np.unique((*self.fixings, *([self.expiry] * self.floating)))
        weights = np.pad(self.fixing_weights, (0, len(times) - len(self.fixings))) / self.count
        weights[-1] -= self.multiplier * self.floating
        return times, weights, self.past_sum / self.count - (self.strike or 0.0)

    def observed(self, spot: float) -> Asian:
        changes: dict[str, Any] = {}
        if self.fixings[:1] == (0.0,):
            seen = self.mean.observed(spot)
            changes = {"past_sum": seen.past_sum, "past_count": seen.past_count}
            changes |= {"fixings": seen.fixings, "weights": seen.weights}
        if self.barrier and (barrier := self.barrier.observed(spot)) is not self.barrier:
            changes["barrier"] = barrier
        return replace(self, **changes) if changes else self

    def advanced(self, dt: float) -> Asian:
        return replace(self, **self._advanced_terms(dt))

    @property
    def mean(self) -> Average:
        """Its own statistic."""
        past: dict[str, Any] = {"past_sum": self.past_sum, "past_count": self.past_count}
        return Average(
            monitoring=Fixings(self.fixings), weights=self.weights, geometric=self.geometric, **past
        )

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return self._with_barrier(FinalPrice(), self.mean)

    def pays(self, *statistics: Any) -> Any:
        """From the final price, the average, and with a barrier the furthest price towards it."""
        return self._pays(*statistics)

    @property
    def legs(self) -> tuple[Leg, ...]:
        return super().legs or legs_of(self)

    def fixes_today(self, spot: float) -> bool:
        return self.fixings[:1] == (0.0,)

    def kinks(self, spot: float) -> tuple[Kink, ...]:
        return self._barrier_kinks()

    @property
    def record(self) -> float | None:
        return self.past_sum / self.past_count if self.past_count else None

    @property
    def final_statistic(self) -> float | None:
        return None if self.fixings else self.record

    def _along_the_forward(self, model: Model) -> float:
        forwards = model.spot * np.exp(model.carry(np.array(self.fixings)))
        prices = np.append(forwards, self.record or 1.0)
        weights = np.append(self.fixing_weights, self.past_count)
        return float(mean_of(prices, weights, self.geometric))

    def simplified(self, model: Model) -> Contract:
        contract, average = self._european_if_it_must_be(), self.final_statistic
        if average is None or contract.exercise or self.expiry == 0:
            return contract
        if self.floating:
            return as_vanilla(contract, average, model)
        if self.barrier is None:
            return contract
        # A fixed sum behind a barrier is the same as a lookback whose extremum is final.
        shared = ("option_type", "expiry", "notional", "strike", "fixings", "barrier")
        terms = {name: getattr(self, name) for name in shared} | payout_of(self)
        return Lookback(kind="fixed", extremum=average, **terms)

    def known_value(self, model: Model) -> float | None:
        terms = self.exercise, self.barrier, is_bounded(self), self.geometric
        simple = not (any(terms) or model.dated_dividends.has_cash)
        if self.strike is None or not simple or self.past_sum < self.count * self.strike:
            return super().known_value(model)
        # It is sure to end above the strike, so the payoff is linear in the prices.
        return model.discount(self.expiry) * float(self.payoff(0.0, self._along_the_forward(model)))
