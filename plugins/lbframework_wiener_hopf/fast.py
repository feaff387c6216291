"""The `wiener_hopf` engine: Kudryavtsev's fast Wiener-Hopf factorisation with Gaver-Stehfest."""

from __future__ import annotations

import math
from functools import cache, partial
from typing import Any, final

import numpy as np
from scipy import fft

from lbframework import Coverage, InputError, Lookback, PricingEngine, Request, Result, checks
from lbframework.models import LevyModel
from lbframework.numerics import Array, laplace
from lbframework.numerics.interpolation import lagrange
from lbframework.numerics.refinement import ErrorModel, refine, richardson, three_point
from lbframework.numerics.transform import contour

from . import periods

_FIRST_POINTS = 1 << 11
_LAST_LEVEL = 7
_MOST_POINTS = 1 << 21
# The order lies between 1/2 and 2 and is estimated, so halving the step is credited with only 2.
_ERRORS = ErrorModel(safety_factor=3.0, min_error_ratio=0.5, least_refinement=3)


@final
class Lattice:
    """Appendix B: laws on `points` nodes `step` apart, transformed by the real FFT.

    It has the operations of a `Contour`. Masses are damped by exp(x / 2), so that one lattice
    serves both the maximum and the minimum without amplifying rounding in either tail.
    """

    def __init__(self, step: float, points: int) -> None:
        self.step, self._points = step, points
        self.z = 0.5 - 2j * math.pi * fft.rfftfreq(points, step)
        x = fft.fftfreq(points) * points * step
        self._is_above = np.heaviside(x, 0.5)
        # By Parseval's theorem, a sum over the lattice is a sum over the frequencies.
        twice = np.full(len(self.z), 2.0)
        twice[[0, -1]] = 1.0
        decay = np.exp(-np.abs(x) / 2)
        self._above, self._below = (
            twice * fft.rfft(side * decay).conj() / points
            for side in (self._is_above, 1 - self._is_above)
        )

    def exponent(self, model: LevyModel) -> Array:
        """The exponent cut off at the lattice's highest frequency.

        If the drift dominates there, as it does for finite variation, the cut would leave a jump in
        the periodic symbol and ringing in the factors. The drift is then an upwind difference.
        """
        z = np.append(self.z, 1.0)
        drift = model.bare_drift()
        step = math.copysign(self.step, drift)
        return model.cumulant(z, 1.0) + drift * (np.expm1(step * z) / step - z)

    def shift(self, distance: float, sharp: bool = False) -> Array:
        """Between nodes a mass is shared among four, which keeps three of its moments."""
        whole, part = divmod(distance / self.step, 1.0)
        weights = lagrange(np.array([1 + part]), 4, 4)[1][0]
        spread = np.polyval(weights[::-1], np.exp(-self.step * self.z))
        return np.exp((1 - whole) * self.step * self.z) * spread

    def mass_above(self, transform: Array) -> Any:
        return (transform @ self._above).real

    def growth_below(self, transform: Array) -> Any:
        return (transform @ self._below).real

    def above(self, transform: Array) -> Array:
        return fft.rfft(fft.irfft(transform, self._points) * self._is_above)

    def excess(self, transform: Array) -> Array:
        return self.above(transform) - self.mass_above(transform)[..., None]

    def real(self, transform: Array) -> Array:
        return transform


@final
class WienerHopfEngine(PricingEngine[Lookback, LevyModel, tuple[int, float]]):
    """Theorem 2.1 with the factors by FFT and the Gaver-Stehfest inversion.

    step: the paper's h, in log price. Without it the step is refined and extrapolated.
    range_scale: the paper's L; the lattice spans L ln 2 on each side of the spot.
    """

    name = "wiener_hopf"
    coverage = (Coverage(LevyModel, periods.FEATURES, contracts=[Lookback]),)
    needs_constants = True

    def __init__(
        self,
        process: Any = None,
        *,
        tolerance: float | None = None,
        step: float | None = None,
        range_scale: float | None = None,
    ) -> None:
        super().__init__(process, tolerance=tolerance)
        self.step = None if step is None else checks.between("step", step, 1e-7, 0.1)
        self.range_scale = (
            None if range_scale is None else checks.between("range_scale", range_scale, 0.01, 500)
        )

    @property
    def refines(self) -> bool:
        return self.step is None

    def objection(self, contract: Lookback, model: LevyModel) -> str | None:
        return periods.objection(contract)

    def cost(self, contract: Lookback, model: LevyModel) -> float:
        return 1000.0

    def solve(self, contract: Lookback, model: LevyModel, request: Request) -> Result:
        # Stehfest's rule sees times beyond expiry, so the lattice must hold the law for longer.
        times, tail = np.array([0.0, 2 * contract.expiry]), min(self.tolerance, 1e-6) / 10
        safe = max(model.reach(times, side, tail, tilt=0.5) for side in (1, -1))
        safe += 10 * abs(model.carry(contract.expiry)) + max(
            periods.distances(contract, model.spot)
        )
        held, safe = request.grid or (None, safe)

        # Stehfest's weights lift rounding to 1e-7, and differences would lift that again.
        rule = partial(laplace.gaver_stehfest, dtype=float if held is None else np.longdouble)

        def price(step: float, reach: float) -> float:
            points = 2 * fft.next_fast_len(math.ceil(reach / step - 1e-9), real=True)
            if points > _MOST_POINTS:
                raise InputError(
                    f"step {step:g} needs {points:,} points; the limit is {_MOST_POINTS:,}"
                )
            lattice = Lattice(step, points)
            kappa = lattice.exponent(model)
            return float(periods.Periods(lattice, model, kappa, rule).price(contract)[0])

        reach = safe if self.range_scale is None else self.range_scale * math.log(2)
        first_step = 4 * self.step if self.step else 2 * reach / _FIRST_POINTS
        at = cache(lambda level: price(first_step / 2**level, reach))
        exact, inversion = _on_a_contour(contract, model) if held is None else (0.0, 0.0)
        floor = 1e-7 * (abs(at(0)) + model.spot)  # rounding, as Stehfest's weights amplify it
        refined = refine(
            at,
            # A finer lattice cannot mend the inversion's own error.
            max(request.tolerance - inversion - floor, inversion / 2, floor),
            2 if self.step else _LAST_LEVEL,
            # An estimated order would itself move with each bump.
            extrapolate=three_point if held is None else partial(richardson, orders=(1, 2)),
            errors=_ERRORS,
            held=held,
        )
        value = at(2) if self.step else refined.values[0]
        error = refined.error + abs(value - refined.values[0]) + inversion + floor
        if periods.barrier_scale(contract, model.spot) < 8 * first_step / 2**refined.level:
            # Within a few nodes of the barrier, successive lattices agree on a wrong price.
            error += 1.5 * abs(value - exact)
        if reach < safe and held is None:
            step = max(first_step / 2 ** (refined.level - 2), 8 * safe / _MOST_POINTS)
            error += 2 * abs(price(step, safe) - price(step, reach))
        return Result(value=value, error_estimate=error, grid=(min(refined.level, 3), safe))


def _on_a_contour(contract: Lookback, model: LevyModel) -> tuple[float, float]:
    """The price by Euler's inversion on one contour, and what Stehfest's rule loses against it.

    The rule needs a price that is smooth in time, and its own terms do not show when it is not: as
    when the drift outruns the spread, and carries the law across a kink.
    """
    line = contour(1 / 16, 1e9 / periods.barrier_scale(contract, model.spot))
    kappa = model.cumulant(np.append(line.z, 1.0), 1.0)
    stehfest, euler = (
        periods.Periods(line, model, kappa, rule).price(contract)
        for rule in (laplace.gaver_stehfest, partial(laplace.euler, terms=40, accuracy=1e-9))
    )
    return euler[0], 1.5 * abs(stehfest[0] - euler[0]) + 3 * periods.inversion_error(euler)
