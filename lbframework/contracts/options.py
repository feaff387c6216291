"""What lookbacks and Asians share: a call or a put on one statistic of the path."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from .. import checks
from ..errors import InputError
from ..models import Model
from ..numerics.black_scholes import black
from .base import Contract
from .events import Event, earlier, in_order
from .exercise import EarlyExercise

P = TypeVar("P", bound="PathOption")


@dataclass(frozen=True, kw_only=True)
class PathOption(Contract):
    """A call or put on a statistic of the path, struck at `strike` or at `multiplier` * S."""

    KINDS: ClassVar[tuple[str, str]]
    """The kind with a fixed strike, then the kind struck at the final spot."""

    never_negative = True

    kind: str
    option_type: str
    strike: float | None = None
    multiplier: float = 1.0
    fixings: tuple[float, ...] | None = None
    exercise: EarlyExercise | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("kind", self.kind, self.KINDS)
        checks.one_of("type", self.option_type, ("call", "put"))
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
        if self.exercise:
            dates = np.array((*(self.fixings or ()), self.expiry))
            object.__setattr__(self, "exercise", self.exercise.aligned(dates))
        if self.exercise and max(self.exercise.events, default=0.0) > self.expiry:
            last = max(self.exercise.events)
            raise InputError(f"exercise_from {last:g} is after expiry {self.expiry:g}")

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
        strike = self.multiplier * spot if self.strike is None else self.strike
        return np.maximum(self.side * (statistic - strike), 0.0)

    @property
    def features(self) -> frozenset[str]:
        names = [self.kind, "continuous" if self.fixings is None else "discrete"]
        if self.multiplier != 1:
            names.append("multiplier")
        if self.exercise:
            names.append("early_exercise")
        return frozenset(names)

    @property
    def events(self) -> tuple[float, ...]:
        exercise = self.exercise.events if self.exercise else ()
        return (self.expiry, *(self.fixings or ()), *exercise)

    @property
    def smile_strike(self) -> float | None:
        return self.strike

    @property
    def pays_only_at_expiry(self) -> bool:
        return self.exercise is None

    def _advanced_terms(self, dt: float) -> dict[str, Any]:
        return {
            "expiry": self.expiry - dt,
            "fixings": self.fixings and tuple(earlier(t, dt) for t in self.fixings),
            "exercise": self.exercise and self.exercise.advanced(dt),
        }

    @property
    def schedule(self) -> tuple[Event, ...]:
        bermudan = self.exercise.times if self.exercise else None
        return in_order(self.events, self.fixings or (), bermudan or ())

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
        if self.strike == 0 and self.side < 0:
            return 0.0
        if self.exercise and expiry > 0:
            return None
        variance = model.lognormal_variance(expiry)
        if statistic is None and variance == 0:
            statistic = self._along_the_forward(model)
        if statistic is None:
            return None
        if not self.floating or expiry == 0:
            return model.discount(expiry) * float(self.payoff(model.spot, statistic))
        if variance is None:
            return None
        forward = self.multiplier * model.forward(expiry)
        return model.discount(expiry) * float(black(-self.side, forward, statistic, variance**0.5))
