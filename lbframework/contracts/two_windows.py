"""Options that compare a statistic of a late window with one of an early window."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from .. import checks
from ..errors import InputError
from ..models import Model
from .asians import Asian
from .averages import Average
from .base import Contract, Leg
from .extrema import Extremum
from .features import TWO_WINDOW
from .lookbacks import Lookback
from .monitoring import Fixings
from .settlement import CallOrPut

STATISTIC_NAMES = ("min", "max", "mean")


def window_statistic(name: str, times: Any, past: Any = ()) -> Extremum | Average:
    """The "min", "max" or "mean" of the `past` prices and those at `times`."""
    monitoring = Fixings(times)
    if checks.one_of("a window's statistic", name, STATISTIC_NAMES) == "mean":
        return Average(monitoring=monitoring, past_sum=sum(past), past_count=len(past))
    side, furthest = (1, max) if name == "max" else (-1, min)
    return Extremum(side=side, monitoring=monitoring, record=furthest(past, default=None))


@final
@dataclass(frozen=True, kw_only=True)
class TwoWindow(CallOrPut):
    """With Y the statistic of the `in_window` and X that of the `out_window`, a call pays
    (X - `multiplier` Y)+, or if it is `relative` (X / Y - `multiplier`)+."""

    in_window: Extremum | Average
    out_window: Extremum | Average
    multiplier: float = 1.0
    relative: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("multiplier", self.multiplier)
        checks.one_of("relative", self.relative, (True, False))
        for window in (self.in_window, self.out_window):
            if not isinstance(window, Extremum | Average) or window.watched_sides:
                raise InputError(
                    f"a window is an Extremum or an Average of fixings, not {window!r}"
                )
            if window.record == 0 or getattr(window, "geometric", False):
                raise InputError("a window's record must be positive, and its mean arithmetic")

    @property
    def features(self) -> frozenset[str]:
        return frozenset((TWO_WINDOW, *self.settlement_features))

    @property
    def sign(self) -> int:
        """+1 for a call, -1 for a put."""
        return 1 if self.option_type == "call" else -1

    @property
    def windows_in_order(self) -> bool:
        """Whether the out-window starts once the in-window is over, and has not started yet."""
        later = self.out_window.fixings
        in_order = later and max(self.in_window.fixings, default=0.0) <= later[0]
        return bool(in_order and self.out_window.record is None)

    def pays(self, *statistics: Any) -> Any:
        """From the statistics of the in-window and of the out-window."""
        level, final = statistics
        gain = self.sign * (final - self.multiplier * level)
        return self.capped(np.maximum(gain / level if self.relative else gain, 0.0))

    @property
    def smile_strike(self) -> float | None:
        return self.in_window.record and self.multiplier * self.in_window.record

    def tolerance_unit(self, spot: float) -> float:
        return 1.0 if self.relative else spot

    def advanced(self, dt: float) -> TwoWindow:
        later = replace(self, payment=None) if self.payment else self
        return replace(Contract.advanced(later, dt), payment=self.payment and self.payment - dt)

    @property
    def legs(self) -> tuple[Leg, ...]:
        """After the in-window it has a fixed strike. A cap on a ratio is a second multiplier."""
        if super().legs:
            return super().legs
        if not self.in_window.fixings and (struck := self._struck()):
            return struck
        if self.cap is None or not self.relative:
            return ()
        whole, far = replace(self, cap=None), self.multiplier + self.sign * self.cap
        return (Leg(whole), Leg(replace(whole, multiplier=far), -1.0)) if far > 0 else (Leg(whole),)

    def simplified(self, model: Model) -> Contract:
        struck = () if self.in_window.fixings or self.cap or self.relative else self._struck()
        return struck[0].contract if len(struck) == 1 else self

    def _struck(self) -> tuple[Leg, ...]:
        """The fixed-strike options that it has become."""
        level, window = self.in_window.record, self.out_window
        assert level
        unit, strike = level if self.relative else 1.0, self.multiplier * level
        cap = self.cap and self.cap * unit
        terms: dict[str, Any] = {"expiry": self.expiry, "notional": self.notional / unit}
        terms |= {"fixings": window.fixings, "option_type": self.option_type}
        if isinstance(window, Average):
            terms |= {"past_sum": window.past_sum, "past_count": window.past_count}
            return (
                Leg(Asian(kind="asian", weights=window.weights, strike=strike, cap=cap, **terms)),
            )
        terms |= {"kind": "fixed", "extremum": window.record}
        if window.side == self.sign:
            return (Leg(Lookback(strike=strike, cap=cap, **terms)),)
        # A put on a maximum is a fixed sum less a spread of calls, and likewise for a minimum.
        if window.side > 0:
            width = min(cap or strike, strike)
            terms["option_type"], far = "call", strike - width
        elif cap or window.record:  # no minimum is above its record
            width = cap or max((window.record or 0.0) - strike, level)
            terms["option_type"], far = "put", strike + width
        else:
            return ()
        spread = Lookback(**terms, strike=far, cap=width)
        fixed: dict[str, Any] = {"option_type": "call", "fixings": (), "extremum": width}
        return Leg(Lookback(**terms | fixed, strike=0.0)), Leg(spread, -1.0)
