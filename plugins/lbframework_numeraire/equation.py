"""The equation of Andreasen's deflated price f = F / S, in y = ln(statistic / S):

    f_t + sigma**2 (f_yy - f_y) / 2 - (r - q - lambda k) f_y - q f
        + lambda E[exp(J) (f(y - J) - f(y))] = 0.

This is (30), and with jumps (45), whose integral lacks its intensity as printed. The paper solves
the averages on a grid that is linear in the ratio; in its logarithm all four contracts share this
one equation, and the jump integral is a convolution.
"""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np
from scipy import fft

from lbframework.numerics import Array
from lbframework.numerics.banded import neighbour_rates
from lbframework.numerics.interpolation import lagrange
from lbframework.numerics.obstacle import premium_near_exercise

from .problems import Dynamics

_ORDER = 6
# Where the option is worthless f would decay into subnormal numbers, which are very slow.
_NO_SUBNORMALS = 1e-100


@final
class RatioGrid:
    """Nodes y = `side` `step` j for j from -`inner` to `outer`, so that y = 0 is node `inner`.

    Beyond both ends f is linear in the ratio x = exp(y), which is the paper's boundary condition.
    """

    def __init__(self, step: float, inner: int, outer: int, side: int) -> None:
        self.step, self.zero, self.side = step, inner, side
        self.x = np.exp(side * step * np.arange(-inner, outer + 1))

    def read(self, values: Array, ratios: Array, derivative: int = 0) -> Array:
        """f at `ratios`, or a derivative of it in y."""
        x, size = self.x, len(self.x)
        positions = self.zero + self.side * np.log(ratios.clip(1e-300)) / self.step
        indices, weights = lagrange(positions.clip(0, size - 1), size, _ORDER, derivative)
        scale = (self.side * self.step) ** derivative
        result = (values[..., indices] * weights).sum(axis=-1) / scale
        for beyond, end, next_in in ((positions < 0, 0, 1), (positions > size - 1, -1, -2)):
            if beyond.any():
                slope = (values[..., [end]] - values[..., [next_in]]) / (x[end] - x[next_in])
                intercept = 0.0 if derivative else values[..., [end]] - slope * x[end]
                result[..., beyond] = intercept + slope * ratios[beyond]
        return result

    def premium(self, excess: Array, ratio: float) -> Array | None:
        """The `excess` of f over exercise at `ratio`, with two derivatives in y, if the exercise
        region is near; else None."""
        position = self.zero + self.side * math.log(ratio) / self.step
        found = premium_near_exercise(excess, excess <= 1e-12 * np.maximum(self.x, 1.0), position)
        return None if found is None else found / (self.side * self.step) ** np.arange(3)


@final
class Equation:
    """Crank-Nicolson steps on a `RatioGrid`. If `reflecting`, f_y = 0 at its first node."""

    def __init__(
        self, model: Dynamics, grid: RatioGrid, reflecting: bool, jump_reach: float
    ) -> None:
        from scipy.linalg.lapack import dgtsv

        self._model, self._grid, self._reflecting, self._solve = model, grid, reflecting, dgtsv
        self._intensity = self._compensator = 0.0
        self._three = np.exp(grid.side * grid.step * np.arange(-1, 2))
        self._known: tuple[Any, Any] = (None, None)
        self.boundary = math.nan
        """After a step with early exercise, the ratio at which it begins."""
        if jumps := model.finite_jumps:
            pad = self._pad = math.ceil(jump_reach / grid.step)
            outward, inward = (jumps.jump_rates(grid.step, pad, s * grid.side)[0] for s in (1, -1))
            sizes = grid.side * grid.step * np.arange(-pad, pad + 1)
            rates = np.concatenate([inward[::-1], [0.0], outward])
            self._intensity, self._compensator = rates @ np.exp(sizes), rates @ np.expm1(sizes)
            self._length = fft.next_fast_len(len(grid.x) + 2 * pad, real=True)
            # f grows like x, and an FFT rounds to its largest entry, so beyond 1 it takes f / x.
            self._kernels = fft.rfft([[rates * np.exp(sizes)], [rates]], self._length)
            x = np.concatenate(
                [grid.x[0] * np.exp(sizes[:pad]), grid.x, grid.x[-1] * np.exp(sizes[pad + 1 :])]
            )
            self._parts = np.array([[x <= 1], [(x > 1) / x]])
            # How far each padding node lies beyond an end, in units of the last cell there.
            self._before = np.expm1(sizes[:pad]) / math.expm1(sizes[pad + 1]) * (not reflecting)
            self._after = np.expm1(sizes[pad + 1 :]) / math.expm1(sizes[pad - 1])

    def _jumps(self, f: Array) -> Array:
        before = f[:, :1] + (f[:, 1:2] - f[:, :1]) * self._before
        after = f[:, -1:] + (f[:, -2:-1] - f[:, -1:]) * self._after
        spectra = fft.rfft(np.concatenate([before, f, after], axis=1) * self._parts, self._length)
        sums = fft.irfft(spectra * self._kernels, self._length)[..., 2 * self._pad :]
        return sums[0, :, : f.shape[1]] + sums[1, :, : f.shape[1]] * self._grid.x

    def _rates(self, carry: float, variance: float) -> tuple[Array, Array, Array]:
        """Weights of the node before, the node itself and the node after; exact on 1 and x."""
        if self._known[0] != (carry, variance):
            drift, size = self._compensator - carry, len(self._grid.x)
            down, up = (
                np.full(size, rate[1])
                for rate in neighbour_rates(self._three, np.array([drift]), variance)
            )
            up[0] = up[0] + down[0] if self._reflecting else drift / (self._three[2] - 1)
            down[0], down[-1], up[-1] = 0.0, drift / (self._three[0] - 1), 0.0
            self._known = (carry, variance), (down, down + up + self._intensity, up)
        return self._known[1]

    def step(
        self,
        f: Array,
        dt: float,
        market: tuple[float, float, float],
        implicit: float,
        floor: Array | None,
    ) -> Array:
        """Go back by `dt`, keeping f above `floor`; `market` is carry, variance and dividend."""
        carry, variance, dividend = market
        down, total, up = self._rates(carry, variance)
        weight, f = implicit * dt, f * math.exp(-dividend * dt) + _NO_SUBNORMALS
        jumps = self._jumps(f) if self._intensity else 0.0
        right = f
        if implicit < 1:
            change = jumps - total * f
            change[:, 1:] += down[1:] * f[:, :-1]
            change[:, :-1] += up[:-1] * f[:, 1:]
            right = f + (dt - weight) * change
        matrix = -weight * down[1:], 1 + weight * total, -weight * up[:-1]
        # Two fixed-point passes over the jump integral keep the scheme second order.
        for again in (True, False) if self._intensity else (False,):
            f = self._solve(*matrix, (right + weight * jumps).T)[3].T
            if floor is not None:
                f[0] = self._lifted(f[0], floor, *matrix)
            if again:
                jumps = self._jumps(f)
        return f

    def _lifted(
        self, free: Array, floor: Array, lower: Array, diagonal: Array, upper: Array
    ) -> Array:
        """Solve the step's complementarity problem exactly, given its solution without a floor.

        On either side of the exercise region the answer is `free` plus a homogeneous solution, a
        power of the node's index, and its multiple is the least that clears the floor. This is
        Brennan and Schwartz's algorithm without its loop, and from both sides for negative rates.
        """
        short = np.flatnonzero(floor - free > 1e-13 * floor)
        self.boundary = math.nan
        if not short.size:
            return free
        a, b, c = min(lower[1], -1e-150), diagonal[2], min(upper[2], -1e-150)
        root = b + math.sqrt(b * b - 4 * a * c)
        rising, falling = root / (-2 * c), -2 * a / root
        log_gap, nodes = np.log((floor - free)[short]), np.arange(short[-1] + 1)
        log_rising = math.log(rising) * nodes
        if self._reflecting:
            mix = -(diagonal[0] + upper[0] * rising) / (diagonal[0] + upper[0] * falling)
            log_rising += np.log1p(
                mix * np.exp(np.maximum(math.log(falling / rising) * nodes, -50))
            )
        first = short[np.argmax(log_gap - log_rising[short])]
        last = max(short[np.argmax(log_gap - math.log(falling) * short)], first)
        lifted = np.maximum(free, floor)
        decay = np.maximum(log_rising[:first] - log_rising[first], -200)
        lifted[:first] = free[:first] + (floor[first] - free[first]) * np.exp(decay)
        decay = np.maximum(math.log(falling) * np.arange(1, len(free) - last), -200)
        lifted[last + 1 :] = free[last + 1 :] + (floor[last] - free[last]) * np.exp(decay)
        self.boundary = float(self._grid.x[first])
        return lifted
