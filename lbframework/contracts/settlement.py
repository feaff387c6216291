"""What any call or put may add: a cap, and payment after expiry."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from .base import Contract, Leg
from .features import CAP, PAYMENT


@dataclass(frozen=True, kw_only=True)
class CallOrPut(Contract):
    """The payoff is at most `cap`. It is set at expiry, and paid then or at the time `payment`."""

    never_negative = True

    option_type: str
    cap: float | None = None
    payment: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("type", self.option_type, ("call", "put"))
        if self.cap is not None:
            checks.positive("cap", self.cap)
        if self.payment is not None:
            delay = checks.between("payment_time", self.payment, 0, checks.MAX_YEARS) - self.expiry
            if delay < -1e-12:
                raise InputError(f"payment_time {self.payment:g} is before expiry {self.expiry:g}")
            if delay <= 1e-12:
                object.__setattr__(self, "payment", None)

    def capped(self, payoff: Any) -> Any:
        """`payoff`, or the cap if that is less."""
        return payoff if self.cap is None else np.minimum(payoff, self.cap)

    @property
    def settlement_features(self) -> list[str]:
        """The features of its cap and its payment."""
        return [
            name for name, term in ((CAP, self.cap), (PAYMENT, self.payment)) if term is not None
        ]

    @property
    def describes_itself(self) -> bool:
        return self.payment is None and super().describes_itself

    @property
    def legs(self) -> tuple[Leg, ...]:
        if self.payment is None:
            return ()
        return (Leg(replace(self, payment=None), paid=self.payment),)


def payout_of(option: CallOrPut, units: float = 1.0) -> dict[str, Any]:
    """The fields that say what it pays, for another contract of which it is so many `units`."""
    return {"cap": option.cap and option.cap / units, "payment": option.payment}


def is_bounded(option: CallOrPut) -> bool:
    """Whether it pays anything but the positive part of its gain."""
    return option.cap is not None
