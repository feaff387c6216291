"""One pass over a contract's life, on given modes and by a transform of given fineness."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import final

import numpy as np
from scipy import fft

from lbframework import Asian, Lookback
from lbframework.models import ModulatedVolatility
from lbframework.models.mode_steps import steps
from lbframework.models.modes import Modes
from lbframework.numerics import Array
from lbframework.numerics.extrema import extremum_law, ratio_law
from lbframework.numerics.sums import SumGrid
from lbframework.numerics.transform import Contour, contour

from .factor import continuous_price
from .memory import Memory

# The recursion's contour is this much coarser than the one that its law is read from, where a
# strike's factor has to be filtered.
_UPSAMPLING = 4
# Beyond it, the strip in which a transform decays is narrower than a normal law's: its angle is
# the arc cosine of the correlation. At a correlation of 1 the rungs have to make up the rest.
_STRONG_CORRELATION = 0.75
_LEAST_ANGLE = 0.1
_MOST_SUM_NODES = 4096
# In log price: room for a strike of up to a hundred times the spot.
_SPARE_RISE = 5.0


@final
@dataclass(frozen=True)
class Pass:
    """`precision` is minus the logarithm of the error, over spot, that the transform aims for."""

    model: ModulatedVolatility
    modes: Modes
    precision: float
    memory: Memory

    def frequencies(self, contract: Lookback | Asian) -> int:
        """How many matrices each step has."""
        if isinstance(contract, Asian):
            return len(self._sum_grid(contract).z)
        if contract.fixings:
            return len(self._contour(contract).points)
        return 8 * self._terms  # a factor costs as much as that many exponentials

    def price(self, contract: Lookback | Asian) -> tuple[float, float]:
        """The price, and what its controls show that the transform's cut-offs cost it."""
        if isinstance(contract, Asian):
            return self._average(contract)
        return self._lookback(contract), 0.0

    def _lookback(self, lookback: Lookback) -> float:
        if lookback.fixings:
            return self._by_extremum(lookback) if lookback.linear else self._by_ratio(lookback)
        aliasing = max(math.exp(-self.precision) / 30, 1e-13)
        return continuous_price(
            lookback, self.model, self.modes, self._terms, aliasing, self.memory
        )

    @property
    def _terms(self) -> int:
        """Of Euler's inversion, which gains about a factor of e for each."""
        return round(2 + self.precision)

    def _law(self, z: Array, times: Array, more: Hashable, compute: Callable[[], Array]) -> Array:
        """`compute` once for all models whose steps are the same."""
        arrays = z, times, self.model.carry(times), self.model.jump_cumulant(z)
        key = self.modes.fingerprint, more, *(array.tobytes() for array in arrays)
        return self.memory.recall(key, compute)

    def _contour(self, contract: Lookback) -> Contour:
        """It must resolve the law wherever the drift takes it, and reach the shortest step."""

        def lay_out() -> tuple[float, float]:
            model, expiry = self.model, contract.expiry
            volatility = model.narrowest_volatility(expiry)
            drift = abs(model.carry(expiry)) + abs(model.jump_drift) * expiry + 1e-300
            width = min(3.0 if contract.linear else 0.9, 8 * volatility * math.sqrt(expiry) / drift)
            angle = max(math.acos(abs(model.volatility_correlation)), _LEAST_ANGLE)
            width *= min(angle / math.acos(_STRONG_CORRELATION), 1.0)
            # Where the quietest mode's transform has decayed, or else what lies beyond is small.
            gaps = np.diff([0.0, *(event.time for event in contract.schedule)])
            least = self.modes.variances.min() * gaps.min() * math.sin(angle) ** 2 + 1e-300
            frequency = min(math.sqrt(2 * self.precision / least), math.exp(self.precision) + 1e4)
            return max(width / self.precision, 0.004), frequency

        return contour(*self.memory.recall(("contour", self.precision), lay_out))

    def _by_extremum(self, contract: Lookback) -> float:
        """Backwards: the law of the extremum to come, as a function of the volatility now."""
        model, modes, line, side = self.model, self.modes, self._contour(contract), contract.side
        times = np.array((0.0, *(contract.fixings or ())))
        moves = steps(modes, model, line.points, times[::-1])
        law = modes.today @ self._law(
            line.points, times, side, lambda: extremum_law(line, side, modes.one[:, None], moves)
        )
        if contract.level:
            finer, law = line.upsampled(law, _UPSAMPLING)
            excess = finer.option(law, side, math.log(contract.level / model.spot))
        else:
            excess = side * law[-2].real
        discount, forward = model.discount(contract.expiry), model.forward(contract.expiry)
        return float(contract.value_from_excess(model.spot * excess, discount, forward))

    def _by_ratio(self, contract: Lookback) -> float:
        """Forwards, with the stock as numeraire: the law of ln(M / S) jointly with the mode."""
        model, modes, line, side = self.model, self.modes, self._contour(contract), contract.side
        times = np.array([0.0, *(event.time for event in contract.schedule)])
        record = math.log(contract.extremum / model.spot) if contract.extremum else None
        moves = steps(modes, model, 1 - line.points, times)
        law = modes.one @ ratio_law(line, side, modes.today[:, None], record, moves)
        mean = line.option(law, side, math.log(contract.multiplier))
        return model.discount(contract.expiry) * model.spot * float(mean)

    def _sum_grid(self, contract: Asian) -> SumGrid:
        def lay_out() -> SumGrid:
            model = self.model
            total = contract.future_sum(model.spot, model.carry)
            horizon = total.times[-1]
            reach = model.log_reach(horizon, math.exp(-self.precision))
            down, up = reach[::-1] if total.forwards else reach
            # The sum grows by a whole fixing after each step, so only one step's fall counts,
            # though from a high variance. An average rises less than a price does.
            down *= (np.diff(total.times).max() / horizon) ** 0.4
            # By Markov's inequality, a rise of x has a chance below exp(-x) under any model.
            up = min(up, self.precision + _SPARE_RISE) * (total.exposure() / horizon) ** 0.25
            low, high = total.bounds(down, up, steady=False)
            spread = model.narrowest_volatility(horizon) * math.sqrt(total.exposure())
            spacing = min(spread, 1.2) * 7.2 / self.precision**1.5
            nodes = min((high - low) / spacing, _MOST_SUM_NODES * self.precision / 10)
            return SumGrid(low, high, 2 * fft.next_fast_len(max(int(nodes) // 2, 16)))

        return self.memory.recall(("sum", self.precision), lay_out)

    def _average(self, contract: Asian) -> tuple[float, float]:
        model, modes, grid = self.model, self.modes, self._sum_grid(contract)
        total, spot = contract.future_sum(model.spot, model.carry), model.spot
        strike = contract.count * contract.multiplier
        mean = total.mean + total.past - strike * model.forward(contract.expiry) / spot
        if contract.strike is not None:
            strike = contract.count * contract.strike / spot - total.past
            mean = total.mean - strike
        scale = model.discount(contract.expiry) * spot / contract.count
        if total.forwards:
            moves = steps(modes, model, 1 - grid.z, total.times)
            laws, start = total.law(grid, modes.today[:, None], moves), modes.one
        elif strike > math.exp(grid.high):  # the call is worthless
            return -scale * (contract.side < 0) * mean, 0.0
        else:
            moves, start = steps(modes, model, grid.z, total.times[::-1]), modes.today
            laws = self._law(
                grid.z,
                total.times,
                "sum",
                lambda: np.asarray(total.law(grid, modes.one[:, None], moves)),
            )
        law = None if laws is None else start @ laws
        put = total.put(grid, None if law is None else law[None], strike)[0]
        return scale * float(put + (contract.side > 0) * mean), scale * total.miss(
            grid, law, strike
        )
