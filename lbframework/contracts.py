"""Frozen contracts: plain numbers, with times in years from today."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar, final

import numpy as np

from . import checks
from .errors import InputError
from .numerics import Array
from .numerics.averages import Sum

C = TypeVar("C", bound="Contract")

BARRIER_TYPES = ("down_out", "up_out", "down_in", "up_in")


def _earlier(time: float, dt: float) -> float:
    return max(time - dt, 0.0)


@final
@dataclass(frozen=True, kw_only=True)
class EarlyExercise:
    """American exercise from `start` on, or Bermudan exercise at `times` and at expiry."""

    start: float = 0.0
    times: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        checks.non_negative("exercise_from", self.start)
        if self.times is not None:
            object.__setattr__(self, "times", checks.schedule("exercise", self.times, math.inf))

    @property
    def events(self) -> tuple[float, ...]:
        return (self.start,) if self.times is None else self.times

    def aligned(self, dates: Array) -> EarlyExercise:
        """With each time that misses one of the sorted `dates` by rounding alone moved onto it.

        Otherwise rounding would decide whether exercise comes before that day's fixing or after.
        """
        times = np.array(self.events)
        nearest = dates[np.searchsorted((dates[1:] + dates[:-1]) / 2, times)]
        times = np.where(np.abs(times - nearest) <= 1e-12 * nearest, nearest, times).tolist()
        return replace(self, start=times[0]) if self.times is None else replace(self, times=times)

    def advanced(self, dt: float) -> EarlyExercise:
        if self.times is None:
            return EarlyExercise(start=_earlier(self.start, dt))
        return EarlyExercise(times=tuple(_earlier(t, dt) for t in self.times))


@final
@dataclass(frozen=True, kw_only=True)
class Barrier:
    """A barrier watched continuously from now to `end`, with no rebate."""

    barrier_type: str
    level: float
    end: float

    def __post_init__(self) -> None:
        checks.one_of("barrier_type", self.barrier_type, BARRIER_TYPES)
        checks.positive("barrier", self.level)
        checks.non_negative("barrier_end", self.end)

    @property
    def side(self) -> int:
        """+1 for a barrier above the spot, -1 for one below."""
        return 1 if self.barrier_type.startswith("up") else -1

    @property
    def knocks_out(self) -> bool:
        return self.barrier_type.endswith("out")

    def touched(self, price: Any) -> Any:
        return self.side * (price - self.level) >= 0


@dataclass(frozen=True, kw_only=True)
class Contract(ABC):
    """Something an engine can price, paid `expiry` years from now on `notional` units."""

    expiry: float
    notional: float = 1.0

    def __post_init__(self) -> None:
        if checks.non_negative("expiry", self.expiry) > checks.MAX_YEARS:
            raise InputError(
                f"expiry is {self.expiry:g} years away; the limit is {checks.MAX_YEARS:g} years"
            )
        checks.positive("notional", self.notional)

    @property
    @abstractmethod
    def features(self) -> frozenset[str]:
        """Name every term that an engine must understand; see `Coverage`."""

    @property
    def events(self) -> tuple[float, ...]:
        """Times at which something is observed, opens, closes or is paid, in no order."""
        return (self.expiry,)

    @property
    def smile_strike(self) -> float | None:
        """Where an engine that needs one volatility reads a smile; None for at the spot."""
        return None

    @property
    def pays_only_at_expiry(self) -> bool:
        """If so, raising both rates alike only discounts it, and rho gives dividend rho."""
        return False

    def observed(self: C, spot: float) -> C:
        """The contract once today's spot is on record wherever it counts."""
        return self

    def advanced(self: C, dt: float) -> C:
        """The contract `dt` years later, for `dt` short of its next event."""
        return replace(self, expiry=self.expiry - dt)


@dataclass(frozen=True, kw_only=True)
class PathOption(Contract):
    """A call or put on a statistic of the path, struck at `strike` or at `multiplier` * S."""

    KINDS: ClassVar[tuple[str, str]]
    """The kind with a fixed strike, then the kind struck at the final spot."""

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
            "fixings": self.fixings and tuple(_earlier(t, dt) for t in self.fixings),
            "exercise": self.exercise and self.exercise.advanced(dt),
        }


def _recorded(side: int, extremum: float | None, spot: float) -> float:
    return spot if extremum is None or side * (spot - extremum) > 0 else extremum


@final
@dataclass(frozen=True, kw_only=True)
class Lookback(PathOption):
    """A lookback watched at `fixings`, or without them from `window_start` to `window_end`.

    `extremum` is the maximum or minimum on record, or None. Empty `fixings` mean that it is final.
    """

    KINDS = ("fixed", "floating")

    extremum: float | None = None
    window_start: float = 0.0
    window_end: float | None = None
    barrier: Barrier | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.extremum is not None:
            checks.non_negative("extremum", self.extremum)
        if self.window_end == self.expiry:
            object.__setattr__(self, "window_end", None)
        if self.window_start or self.window_end is not None:
            if self.fixings is not None:
                raise InputError("window_start and window_end do not apply to discrete fixings")
            end = checks.between("window_end", self.window[1], 0.0, self.expiry)
            checks.between("window_start", self.window_start, 0.0, end)
        if self.fixings == () and self.extremum is None:
            raise InputError("extremum is missing, and no fixing is to come")
        if self.barrier:
            checks.between("barrier_end", self.barrier.end, 0.0, self.expiry)

    @property
    def window(self) -> tuple[float, float]:
        """The times of the first and the last observation to come."""
        if self.fixings is not None:
            return (self.fixings[0], self.fixings[-1]) if self.fixings else (0.0, 0.0)
        return self.window_start, self.expiry if self.window_end is None else self.window_end

    @property
    def watching(self) -> bool:
        """Whether a continuous window is open now."""
        return self.fixings is None and self.window_start == 0

    @property
    def linear(self) -> bool:
        """Whether the payoff is linear in the final spot, so that the extremum's law prices it."""
        if not self.floating:
            return True
        return self.window[1] == self.expiry and self.side * (self.multiplier - 1) <= 0

    @property
    def level(self) -> float | None:
        """The price beyond which a new extremum adds to the payoff; None if every price does."""
        if self.strike is None:
            return self.extremum
        return _recorded(self.side, self.extremum, self.strike)

    @property
    def smile_strike(self) -> float | None:
        return self.strike or self.extremum

    def value_from_excess(self, excess: Any, discount: float, forward: float) -> Any:
        """Price a `linear` contract from the mean distance of the final extremum beyond `level`.

        With no `level`, the excess is `side` times the mean of the extremum itself.
        """
        strike = self.multiplier * forward if self.strike is None else self.strike
        return discount * (excess + self.side * ((self.level or 0.0) - strike))

    @property
    def features(self) -> frozenset[str]:
        names = []
        if self.window_start:
            names.append("late_start")
        if self.window[1] < self.expiry:
            names.append("early_end")
        if self.barrier:
            names.append("barrier")
        return super().features.union(names)

    @property
    def events(self) -> tuple[float, ...]:
        return (*super().events, *self.window, *((self.barrier.end,) if self.barrier else ()))

    def observed(self, spot: float) -> Lookback:
        changes: dict[str, Any] = {}
        start, end = self.window
        if self.fixings is None and start == end:
            single = replace(self, fixings=(end,), window_start=0.0, window_end=None)
            return single.observed(spot)
        if self.fixings and start == 0:
            changes["fixings"] = self.fixings[1:]
        if self.fixings != () and start == 0:
            if _recorded(self.side, self.extremum, spot) != self.extremum:
                changes["extremum"] = spot
        elif self.extremum == 0 and self.side > 0 and self.fixings != ():
            changes["extremum"] = None  # QuantLib's way to say that nothing is on record
        barrier = self.barrier
        if (barrier and barrier.touched(spot) and not barrier.knocks_out) or (
            barrier and barrier.end == 0 and barrier.knocks_out and not barrier.touched(spot)
        ):
            changes["barrier"] = None
        return replace(self, **changes) if changes else self

    def advanced(self, dt: float) -> Lookback:
        return replace(
            self,
            **self._advanced_terms(dt),
            window_start=_earlier(self.window_start, dt),
            window_end=self.window_end and _earlier(self.window_end, dt),
            barrier=self.barrier and replace(self.barrier, end=_earlier(self.barrier.end, dt)),
        )


@final
@dataclass(frozen=True, kw_only=True)
class Asian(PathOption):
    """An option on the arithmetic mean of `past_count` fixings on record and those to come.

    With `weights`, one for each fixing to come, it is (past_sum + sum of weight * price) over
    (past_count + sum of weights).
    """

    KINDS = ("asian", "average_strike")

    fixings: tuple[float, ...] = ()
    past_sum: float = 0.0
    past_count: float = 0
    weights: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("past_sum", self.past_sum)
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
            raise InputError("an average needs fixings: give fixing_count or fixing_times")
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
        return super().features | {"weights"} if self.weights else super().features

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

    def observed(self, spot: float) -> Asian:
        if not self.fixings or self.fixings[0] > 0:
            return self
        weight = self.weights[0] if self.weights else 1
        return replace(
            self,
            fixings=self.fixings[1:],
            weights=self.weights and self.weights[1:],
            past_sum=self.past_sum + weight * spot,
            past_count=self.past_count + weight,
        )

    def advanced(self, dt: float) -> Asian:
        return replace(self, **self._advanced_terms(dt))


@final
@dataclass(frozen=True, kw_only=True)
class PayoffLookback(Contract):
    """Pays `function(S, M)`, or `function(S1, M1, S2)` on two assets.

    M is the continuous maximum (`side=1`) or minimum (`side=-1`) of the first asset.
    `breakpoints` are prices at which the function is known to kink or jump.
    """

    function: Callable[..., Any]
    side: int = 1
    extremum: float | None = None
    assets: int = 1
    breakpoints: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise InputError(f"payoff must be a function of arrays, not {self.function!r}")
        checks.one_of("side", self.side, (1, -1))
        checks.one_of("assets", self.assets, (1, 2))
        if self.extremum is not None:
            checks.non_negative("extremum", self.extremum)
        points = tuple(checks.positive("breakpoints", point) for point in self.breakpoints)
        object.__setattr__(self, "breakpoints", points)

    @property
    def features(self) -> frozenset[str]:
        return frozenset(("payoff" if self.assets == 1 else "two_asset", "continuous"))

    @property
    def pays_only_at_expiry(self) -> bool:
        return True

    def observed(self, spot: float) -> PayoffLookback:
        return replace(self, extremum=_recorded(self.side, self.extremum, spot))

    def payoff(self, *prices: Any) -> Array:
        """Call the user's function on flat arrays of one length, and check what comes back."""
        arrays = np.broadcast_arrays(*prices)
        flat = [np.array(array, dtype=float).ravel() for array in arrays]
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(*flat))
            if values.dtype.kind not in "biuf":
                raise TypeError(f"it returned {values.dtype} values, not real numbers")
        except Exception as cause:
            raise InputError(
                f"payoff failed on {len(flat)} arrays of prices: {type(cause).__name__}: {cause}"
            ) from cause
        if values.shape != flat[0].shape:
            raise InputError(
                f"payoff returned shape {values.shape} for arrays of shape {flat[0].shape}; "
                "it must return one value for each element"
            )
        if not np.isfinite(values).all():
            at = np.argmin(np.isfinite(values))
            where = ", ".join(f"{array.flat[at]:.6g}" for array in arrays)
            raise InputError(f"payoff({where}) is {values[at]}; it must be finite, never NaN")
        return values.astype(float, copy=False).reshape(arrays[0].shape)
