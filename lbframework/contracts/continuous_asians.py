"""Options on a continuous average."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, final

from .. import checks
from ..errors import InputError
from ..numerics import Array
from .asians import Asian
from .averages import TimeAverage, blended
from .base import Leg
from .events import earlier
from .features import AVERAGE_BARRIER, CONTINUOUS_AVERAGE, GEOMETRIC
from .lookbacks import legs_of
from .monitoring import Window
from .options import PathOption
from .settlement import payout_of
from .statistics import FinalPrice, Kink, Statistic


@final
@dataclass(frozen=True, kw_only=True)
class ContinuousAsian(PathOption):
    """An option on the mean price from `window_start` to expiry, and over the `past_time` years in
    which the mean was `past_average`.

    If it is `undated` it starts on whatever day it is valued, so that theta lets nothing accrue.
    """

    KINDS = Asian.KINDS

    window_start: float = 0.0
    past_average: float | None = None
    past_time: float = 0.0
    geometric: bool = False
    undated: bool = False
    latest: float | None = field(default=None, repr=False, compare=False)
    """The spot that was last `observed`, which accrues as time passes."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixings is not None:
            raise InputError("a continuous average has no fixings")
        if checks.non_negative("window_start", self.window_start) >= self.expiry > 0:
            raise InputError(f"window_start {self.window_start:g} must be before expiry")
        if self.past_average is not None:
            checks.positive("past_average", self.past_average)
        if bool(checks.non_negative("past_time", self.past_time)) != bool(self.past_average):
            raise InputError(
                f"past_average is {self.past_average!r} and past_time is {self.past_time!r}; "
                "give both or neither"
            )
        if self.undated and (self.window_start or self.past_time):
            raise InputError("an undated average starts today, and has no past")

    @property
    def features(self) -> frozenset[str]:
        terms = {GEOMETRIC: self.geometric, AVERAGE_BARRIER: self.barrier}
        names = [CONTINUOUS_AVERAGE, *(name for name, term in terms.items() if term)]
        return super().features.union(names)

    @property
    def mean(self) -> TimeAverage:
        """Its own statistic."""
        past: dict[str, Any] = {"past_average": self.past_average, "past_time": self.past_time}
        window = Window(self.window_start, self.expiry)
        return TimeAverage(window=window, geometric=self.geometric, **past)

    def sampled(self, edges: Array) -> Asian:
        """The option on the middles of the parts between `edges`, which span the window."""
        mean = self.mean.sampled(edges)
        shared = ("kind", "option_type", "expiry", "notional", "strike", "multiplier", "barrier")
        return Asian(
            **{name: getattr(self, name) for name in (*shared, "geometric", "exercise")},
            **payout_of(self),
            fixings=mean.fixings,
            weights=mean.weights,
            past_sum=mean.past_sum,
            past_count=mean.past_count,
        )

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return self._with_barrier(FinalPrice(), self.mean)

    def pays(self, *statistics: Any) -> Any:
        """From the final price, the average, and with a barrier the furthest price towards it."""
        return self._pays(*statistics)

    @property
    def events(self) -> tuple[float, ...]:
        return *super().events, *self.mean.events

    @property
    def sees_only_its_events(self) -> bool:
        return False

    @property
    def legs(self) -> tuple[Leg, ...]:
        return super().legs or legs_of(self)

    @property
    def record(self) -> float | None:
        return self.past_average

    @property
    def final_statistic(self) -> float | None:
        return None if self.expiry else self.past_average or self.latest

    def observed(self, spot: float) -> ContinuousAsian:
        return replace(self, latest=spot, barrier=self.barrier and self.barrier.observed(spot))

    def fixes_today(self, spot: float) -> bool:
        return not (self.expiry or self.past_time)

    def kinks(self, spot: float) -> tuple[Kink, ...]:
        return self._barrier_kinks()

    def advanced(self, dt: float) -> ContinuousAsian:
        accrued, past = earlier(dt, self.window_start), {}
        if accrued and self.latest and not self.undated:
            time = self.past_time + accrued
            mean = blended(
                self.past_average or self.latest, self.latest, accrued / time, self.geometric
            )
            past = {"past_time": time, "past_average": mean}
        start = earlier(self.window_start, dt)
        return replace(self, **self._advanced_terms(dt), window_start=start, **past)
