"""What dividends do to the forward on which a smile is quoted.

A surface that is smooth in time holds arbitrage across an ex-date: the forward drops, so the same
Black volatility then stands for less variance in cash. The fit therefore reads the surface as if
each dividend were paid over some days, and reprices it exactly again once they have passed.
"""

from __future__ import annotations

from typing import final

from ...errors import InputError
from ...models import Dividends
from .dates import iso

# A dividend of a share s of the forward takes 2 s of the variance so far. Spread over this many
# times s of the days so far, it leaves each of those days a third of its own.
_PHASE_IN = 3.0


@final
class Payouts:
    """Follows `dividends`, whose times are serial numbers, through the days after `origin`."""

    def __init__(self, dividends: Dividends, today: int, origin: int) -> None:
        self._origin, self._retained = origin, 1.0
        self._due = [dividend for dividend in dividends if dividend.time > today]
        self._paid: list[tuple[int, float, float]] = []
        """Each one's day, its share of the forward, and the days over which it is phased in."""

    def on(self, day: int, forward: float) -> tuple[float, float, float]:
        """The forward with the cash kept, the cash paid, and the cash phased in.

        `forward` knows of no dividend. Days must be asked for in order.
        """
        while self._due and self._due[0].time <= day:
            dividend = self._due.pop(0)
            self._retained *= 1 - dividend.fraction
            share = dividend.amount / (forward * self._retained)
            left = 1 - share - sum(each[1] for each in self._paid)
            if left <= 0:
                raise InputError(f"the dividends up to {iso(day)} are worth more than the spot")
            self._paid.append((day, share, max(_PHASE_IN * share / left * (day - self._origin), 1)))
        forward *= self._retained
        phased = sum(s * min((day - first + 1) / days, 1.0) for first, s, days in self._paid)
        return forward, forward * sum(each[1] for each in self._paid), forward * phased
