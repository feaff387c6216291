"""What lookbacks and Asians share: a call or a put on one statistic of the path."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from .. import checks
from ..errors import InputError
from ..models import Model
from ..numerics import Array
from ..numerics.black_scholes import black
from .barriers import Barrier
from .events import Event, aligned, earlier, in_order
from .exercise import EarlyExercise
from .settlement import CallOrPut, is_bounded
from .statistics import Kink, Statistic

P = TypeVar("P", bound="PathOption")


@dataclass(frozen=True, kw_only=True)
class PathOption(CallOrPut):
    """A call or put on a statistic of the path, struck at `strike` or at `multiplier` * S."""

    KINDS: ClassVar[tuple[str, str]]
    """The kind with a fixed strike, then the kind struck at the final spot."""

    kind: str
    strike: float | None = None
    multiplier: float = 1.0
    fixings: tuple[float, ...] | None = None
    exercise: EarlyExercise | None = None
    barrier: Barrier | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("kind", self.kind, self.KINDS)
        checks.positive("multiplier", self.multiplier)
        if self.floating and self.strike is not None:
            raise InputError(f"strike is {self.strike!r}, but kind {self.kind!r} has no strike")
        if not self.floating:
            if self.strike is None:
                raise InputError(f"strike is missing; kind {self.kind!r} needs one")
            checks.non_negative("strike", self.strike)
            if self.multiplier != 1:
                raise InputError(
                    f"multiplier is {self.multiplier!r}, but kind {self.kind!r} has no multiplier"
                )
        if self.fixings is not None:
            fixings = checks.schedule("fixing_times", self.fixings, self.expiry)
            object.__setattr__(self, "fixings", fixings)
        if self.exercise or self.barrier:
            self._check_dates(np.array((*(self.fixings or ()), self.expiry)))

    def _check_dates(self, dates: Array) -> None:
        """Rounding must not decide whether an event comes before that day's fixing or after."""
        exercise, barrier = self.exercise, self.barrier
        if exercise:
            if self.payment is not None:
                raise InputError("early exercise pays at once, so there can be no payment date")
            object.__setattr__(self, "exercise", exercise := exercise.aligned(dates))
            if (last := max(exercise.events, default=0.0)) > self.expiry:
                name = "exercise_from" if exercise.times is None else "exercise_times"
                raise InputError(f"{name} {last:g} is after expiry {self.expiry:g}")
        if barrier and barrier.times:
            times = checks.schedule("barrier_times", aligned(barrier.times, dates), self.expiry)
            object.__setattr__(self, "barrier", replace(barrier, times=times))
        elif barrier:
            checks.between("barrier_end", barrier.end, 0.0, self.expiry)

    @property
    def floating(self) -> bool:
        """Whether the statistic is compared with the final spot and not with a strike."""
        return self.kind == self.KINDS[1]

    @property
    def side(self) -> int:
        """+1 if the holder gains from a high statistic (a maximum), -1 from a low one."""
        return 1 if (self.option_type == "call") != self.floating else -1

    def payoff(self, spot: Any, statistic: Any) -> Any:
        """The payment per unit for a final spot and a final extremum or average."""
        return np.maximum(self.gain(spot, statistic), 0.0)

    def gain(self, spot: Any, statistic: Any) -> Any:
        """`payoff` before its positive part is taken."""
        strike = self.multiplier * spot if self.strike is None else self.strike
        return self.capped(self.side * (statistic - strike))

    def is_exercisable(self, t: float) -> bool:
        """Whether it may be exercised early at time `t`, given something on record."""
        return self.exercise is not None and self.exercise.allows(t)

    def exercised(self, spot: float) -> Array:
        """The `gain` from exercise on today's record, with its delta and gamma."""
        gain = self.gain(spot, self.record)
        moves = self.floating and gain != self.cap
        return np.array([gain, -self.side * moves * self.multiplier, 0.0])

    def held_or_exercised(self, held: Array, error: float, spot: float) -> Array:
        """The better of exercise today and `held`: a price, delta, gamma and any further Greeks.

        Within the price's `error` the sign of the premium is noise, but its Greeks are not.
        """
        if self.record is None or not self.is_exercisable(0.0):
            return held
        now = np.pad(self.exercised(spot), (0, len(held) - 3))
        return np.append(max(held[0], now[0]), held[1:]) if held[0] > now[0] - error else now

    def best_discount(self, model: Model, start: float) -> float:
        """The worth at time `start` of 1, paid when the holder likes from then on."""
        times = [t for t in (start, *self.events, *model.knots) if self.is_exercisable(t)]
        best = max(model.discount(t) for t in (*times, self.expiry) if start <= t <= self.expiry)
        return best / model.discount(start)

    @property
    def features(self) -> frozenset[str]:
        names = [self.kind, "continuous" if self.fixings is None else "discrete"]
        if self.multiplier != 1:
            names.append("multiplier")
        if self.exercise:
            names.append("early_exercise")
        if self.barrier:
            names += self.barrier.features
        return frozenset(names + self.settlement_features)

    @property
    def events(self) -> tuple[float, ...]:
        exercise = self.exercise.events if self.exercise else ()
        barrier = self.barrier.events if self.barrier else ()
        return (self.expiry, *(self.fixings or ()), *exercise, *barrier)

    def _with_barrier(self, *statistics: Statistic) -> tuple[Statistic, ...]:
        return (*statistics, self.barrier.statistic) if self.barrier else statistics

    def _pays(self, final: Any, statistic: Any, furthest: Any = None) -> Any:
        payoff = self.payoff(final, statistic)
        return self.barrier.pays(payoff, furthest) if self.barrier else payoff

    def _barrier_kinks(self) -> tuple[Kink, ...]:
        return self.barrier.kinks if self.barrier else ()

    def decided(self: P, spot: float) -> P | None:
        barrier = self.barrier and self.barrier.observed(spot)
        if barrier and barrier.has_barred(spot):
            return None
        return self if barrier is self.barrier else replace(self, barrier=barrier)

    def payoff_jump(self, spot: float) -> float | None:
        if self.barrier is None:
            return None
        return float(self.payoff(spot, self.record or spot)) + self.barrier.rebate

    @property
    def record(self) -> float | None:
        """The statistic so far, on which exercise today would pay; None if there is none yet."""
        return None

    @property
    def smile_strike(self) -> float | None:
        return self.strike

    @property
    def pays_only_at_expiry(self) -> bool:
        return self.exercise is None

    def _advanced_terms(self, dt: float) -> dict[str, Any]:
        """Those that it has. A subclass may use the name of one that it lacks for its own."""
        terms = {
            "expiry": self.expiry - dt,
            "payment": self.payment and self.payment - dt,
            "fixings": self.fixings and tuple(earlier(t, dt) for t in self.fixings),
            "exercise": self.exercise and self.exercise.advanced(dt),
            "barrier": self.barrier and self.barrier.advanced(dt),
        }
        return {name: term for name, term in terms.items() if term is not None}

    @property
    def schedule(self) -> tuple[Event, ...]:
        bermudan = self.exercise.times if self.exercise else None
        looks = self.barrier.times if self.barrier else None
        return in_order(self.events, self.fixings or (), bermudan or (), looks or ())

    @property
    def ladder(self) -> Hashable:
        return type(self), *(term for name, term in vars(self).items() if name != "strike")

    @property
    def final_statistic(self) -> float | None:
        """The extremum or the average, if nothing can change it any more."""
        return None

    def _along_the_forward(self, model: Model) -> float | None:
        """The statistic of the path that follows the forward curve."""
        return None

    def _european_if_it_must_be(self: P) -> P:
        if self.exercise and min(self.exercise.events, default=self.expiry) >= self.expiry > 0:
            return replace(self, exercise=None)
        return self

    def known_value(self, model: Model) -> float | None:
        """Known if the payoff is certain, or is that of a vanilla option under Black-Scholes."""
        expiry, statistic = self.expiry, self.final_statistic
        barrier = self.barrier
        if barrier and barrier.has_barred(model.spot):
            return model.discount(expiry) * barrier.rebate
        if self.strike == 0 and self.side < 0 and not (barrier and barrier.rebate):
            return 0.0
        if barrier:
            return None
        if self.exercise and expiry > 0:
            if self.floating or statistic is None:
                return None
            return self.best_discount(model, 0.0) * float(self.payoff(model.spot, statistic))
        variance = model.lognormal_variance(expiry)
        if statistic is None and variance == 0:
            statistic = self._along_the_forward(model)
        if statistic is None:
            return None
        if not self.floating or expiry == 0:
            return model.discount(expiry) * float(self.payoff(model.spot, statistic))
        if variance is None or is_bounded(self):
            return None
        forward = self.multiplier * model.forward(expiry)
        return model.discount(expiry) * float(black(-self.side, forward, statistic, variance**0.5))
