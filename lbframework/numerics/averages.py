"""An arithmetic average's price, from the recursion of `SumGrid` under any law of the steps.

The bounded put on the sum is computed, and parity gives the call. An average price runs backwards
from the last fixing. An average strike runs forwards, with the stock as numeraire, so its steps are
those of ln(S / S') weighted by S' / S. A fixing's weight shifts R, as a drift does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from . import Array
from .sums import SumGrid


@final
@dataclass(frozen=True, kw_only=True)
class Sum:
    """The sum of `weights` times the prices at `fixings`, all over today's spot.

    If it is compared with the final price, it runs `forwards` to `expiry` from the `past` sum.
    `carry` is ln(forward / spot) at an array of times.
    """

    fixings: Array
    weights: Array
    expiry: float
    forwards: bool
    past: float
    carry: Callable[[Array], Array]

    @cached_property
    def times(self) -> Array:
        """Today, and the end of each step."""
        paid_later = self.forwards and self.expiry > self.fixings[-1]
        return np.concatenate([[0.0], self.fixings, [self.expiry] * bool(paid_later)])

    @cached_property
    def mean(self) -> float:
        """Of the fixings to come."""
        return float(self.weights @ np.exp(self.carry(self.fixings)))

    @cached_property
    def _units(self) -> Array:
        """The weight that R is measured in, at each of `times`."""
        return np.pad(self.weights, (1, len(self.times) - len(self.weights) - 1), constant_values=1)

    def exposure(self) -> float:
        """The years of variance that would spread a single price as widely as the average."""
        weights = np.pad(self.weights, (0, len(self.times) - len(self.weights) - 1), mode="edge")
        shares = np.cumsum(weights) if self.forwards else np.cumsum(weights[::-1])[::-1]
        return float(np.diff(self.times) @ (shares / shares.max()) ** 2)

    def bounds(self, down: float, up: float, steady: bool) -> tuple[float, float]:
        """A range for R, given how far a sum of steps can fall and rise.

        R starts afresh at each step, so the carry that counts is the most over any stretch of time.
        If it is `steady`, `up` covers that.
        """
        swing, units = float(np.ptp(self.carry(self.times))), self._units
        past = self.past * self.forwards
        low = min(math.log(past or 1.0), 0.0) - float(np.ptp(np.log(units))) - down - swing
        return low, math.log((units[1:].sum() + past) / units.min()) + up + swing * (not steady)

    def law(
        self, grid: SumGrid, rows: Array, steps: Iterable[Callable[[Array], Array]]
    ) -> Array | None:
        """The law of R at the end, for each of the starting `rows`, after `steps` in their order.

        None if the sum is a single fixing at expiry, so that nothing is left to chance.
        """
        shifts = np.diff(np.log(self._units))
        shifts = -shifts if self.forwards else shifts[::-1]
        fresh = self.forwards and not self.past
        if fresh and len(shifts) == 1:
            return None
        law = rows * grid.point_mass(math.log(self.past) if self.forwards and self.past else 0.0)
        for i, (step, shift) in enumerate(zip(steps, shifts.tolist())):
            if i == 1 and fresh:  # the first fixing becomes the sum
                law = law[:, :1] * grid.point_mass(0.0)
            elif i:
                law = grid.plus_one(law)
            law = step(law * np.exp(shift * grid.z) if shift else law)
        return law

    def put(self, grid: SumGrid, law: Array | None, strike: float) -> Array:
        """E[(strike - sum)+] over the spot for each row of `law`; forwards, `strike` times S(T)."""
        if not self.forwards:
            assert law is not None
            return grid.put(law, strike)
        # A fixing at expiry adds exactly its weight, which is the same as lowering the strike.
        unit, at_expiry = self._units[-1], self.fixings[-1] == self.expiry
        strike = strike / unit - at_expiry
        if law is None:
            return np.array([unit * max(strike, 0.0) * math.exp(self.carry(np.array(self.expiry)))])
        return unit * grid.put(law, strike)

    def miss(self, grid: SumGrid, law: Array | None, strike: float) -> float:
        """What the grid's range and its highest frequency may cost `put`, for one law."""
        if law is None:
            return 0.0
        unit, mean = 1.0, self.mean
        if self.forwards:
            unit, at_expiry = self._units[-1], self.fixings[-1] == self.expiry
            mean = (mean + self.past) / unit - at_expiry * math.exp(self.carry(self.times[-1]))
            strike = strike / unit - at_expiry
        return unit * (grid.wrapped(law, strike, mean) + grid.unresolved(law, strike))
