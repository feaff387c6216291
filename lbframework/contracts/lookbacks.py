"""Lookback options."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from .. import checks
from ..errors import InputError
from ..models import Model
from .base import Contract, Leg
from .events import earlier
from .extrema import Extremum, further
from .monitoring import Fixings, Window
from .options import PathOption
from .settlement import is_bounded, payout_of
from .statistics import FinalPrice, Kink, Statistic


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
        ends_at_expiry = self.window[1] == self.expiry
        return ends_at_expiry and not is_bounded(self) and self.side * (self.multiplier - 1) <= 0

    @property
    def level(self) -> float | None:
        """The price beyond which a new extremum adds to the payoff; None if every price does."""
        if self.strike is None:
            return self.extremum
        return further(self.side, self.extremum, self.strike)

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
        return super().features.union(names)

    @property
    def events(self) -> tuple[float, ...]:
        return (*super().events, *self.window)

    def observed(self, spot: float) -> Lookback:
        changes: dict[str, Any] = {}
        start, end = self.window
        if self.fixings is None and start == end:
            single = replace(self, fixings=(end,), window_start=0.0, window_end=None)
            return single.observed(spot)
        if self.fixings and start == 0:
            changes["fixings"] = self.fixings[1:]
        if self.fixings != () and start == 0:
            if further(self.side, self.extremum, spot) != self.extremum:
                changes["extremum"] = spot
        elif self.extremum == 0 and self.side > 0 and self.fixings != ():
            changes["extremum"] = None  # QuantLib's way to say that nothing is on record
        if self.barrier and (barrier := self.barrier.observed(spot)) is not self.barrier:
            changes["barrier"] = barrier
        return replace(self, **changes) if changes else self

    def advanced(self, dt: float) -> Lookback:
        return replace(
            self,
            **self._advanced_terms(dt),
            window_start=earlier(self.window_start, dt),
            window_end=self.window_end and earlier(self.window_end, dt),
        )

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        monitoring = Window(*self.window) if self.fixings is None else Fixings(self.fixings)
        extremum = Extremum(side=self.side, monitoring=monitoring, record=self.extremum)
        return self._with_barrier(FinalPrice(), extremum)

    def pays(self, *statistics: Any) -> Any:
        """From the final price, the extremum, and with a barrier the furthest price towards it."""
        return self._pays(*statistics)

    @property
    def legs(self) -> tuple[Leg, ...]:
        return super().legs or legs_of(self)

    def fixes_today(self, spot: float) -> bool:
        if not self.fixings or self.fixings[0] > 0:
            return False
        return self.level is None or self.side * (spot - self.level) > 0

    def kinks(self, spot: float) -> tuple[Kink, ...]:
        kinks = []
        if self.watching and (record := further(self.side, self.extremum, spot)):
            kinks.append(Kink(record, self.side))
        if self.fixes_today(spot) and self.level:
            kinks.append(Kink(self.level, -self.side))
        return *kinks, *self._barrier_kinks()

    @property
    def record(self) -> float | None:
        return self.extremum

    @property
    def final_statistic(self) -> float | None:
        return self.extremum if self.fixings == () or self.extremum == 0 else None

    def _along_the_forward(self, model: Model) -> float:
        times = self.fixings or np.append(self.window, model.knots.clip(*self.window))
        furthest = self.side * np.max(self.side * model.carry(np.array(times)))
        return further(self.side, self.extremum, model.spot * float(np.exp(furthest)))

    def simplified(self, model: Model) -> Contract:
        contract, record = self._european_if_it_must_be(), self.final_statistic
        if record is None or contract.exercise or self.expiry == 0:
            return contract
        if self.floating:
            return as_vanilla(contract, record, model)
        if record or not (self.barrier and self.strike and self.side < 0):
            return contract
        # A minimum of 0 has no logarithm. Raising it and the strike alike keeps the payoff.
        final: dict[str, Any] = {"fixings": (), "window_start": 0.0, "window_end": None}
        return replace(contract, extremum=model.spot, strike=self.strike + model.spot, **final)

    def notes(self, spot: float) -> tuple[str, ...]:
        barrier = self.barrier
        if (
            barrier
            and barrier.times is None
            and self.extremum
            and barrier.touched(self.extremum)
            and not barrier.touched(spot)
        ):
            return ("the extremum on record is past the barrier, which is watched from now",)
        return ()


def legs_of(option: PathOption) -> tuple[Leg, ...]:
    """A European option without its rebate, and the rebate as a bet on the barrier. Or else, if a
    fixed strike has a cap, the spread of two strikes."""
    barrier, strike, cap = option.barrier, option.strike, option.cap
    if option.exercise:
        return ()
    if not (barrier and barrier.rebate):
        if strike is None or cap is None:
            return ()
        whole, far = replace(option, cap=None), strike + option.side * cap
        return (Leg(whole), Leg(replace(whole, strike=far), -1.0)) if far > 0 else (Leg(whole),)
    # A lookback whose extremum is final pays a fixed sum.
    bet = Lookback(
        kind="fixed",
        option_type="put" if barrier.side > 0 else "call",
        expiry=option.expiry,
        notional=option.notional,
        strike=barrier.level,
        extremum=barrier.level / 2**barrier.side,
        fixings=(),
        barrier=barrier.opposite,
    )
    plain = replace(option, barrier=replace(barrier, rebate=0.0))
    return Leg(plain), Leg(bet, barrier.rebate / float(bet.payoff(0.0, bet.extremum)))


def as_vanilla(option: PathOption, statistic: float, model: Model) -> Contract:
    """A floating strike whose `statistic` is final is a vanilla option: one fixing at expiry.

    It is left as it is if Black's formula will price it.
    """
    barrier = option.barrier
    if (
        barrier is None
        and not is_bounded(option)
        and model.lognormal_variance(option.expiry) is not None
    ):
        return option
    return Lookback(
        kind="fixed",
        option_type=option.option_type,
        expiry=option.expiry,
        notional=option.notional * option.multiplier,
        strike=statistic / option.multiplier,
        fixings=(option.expiry,),
        **payout_of(option, option.multiplier),
        barrier=barrier and replace(barrier, rebate=barrier.rebate / option.multiplier),
    )
