"""The law of the logarithm of a sum of prices.

Counted back from the last fixing, R = ln(sum of fixings / S) obeys R' = step + ln(1 + exp(R))
(Carverhill and Clewlow). Under the stock numeraire, ln(sum so far / S) obeys it forwards. The law
of R is held as masses on a uniform grid, for which the trapezoid rule converges spectrally. The
step is applied by FFT from its characteristic function, so a peaked density does no harm.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, final

import numpy as np
from scipy import fft

from . import Array
from .interpolation import lagrange

_ORDER = 14
# Up to so many nodes, one product is faster than two transforms for several laws.
_MOST_NODES_OF_A_MATRIX = 260
# The band in which a law is checked, as shares of the highest frequency: just short of the taper.
_WINDOW_CENTRE, _WINDOW_WIDTH = 0.72, 0.1
# An atom's terms fall like the frequency squared. Those beyond the taper are thrice the window's.
_BEYOND_THE_WINDOW = 3.0
# A tail that wraps round is spread over its length of decay: at most a tenth of the range.
_DECAYS_IN_A_RANGE = 10.0


@final
class SumGrid:
    """`size` nodes from `low` to `high`. Laws are transforms of R - `low` at the points `z`."""

    def __init__(self, low: float, high: float, size: int) -> None:
        self.low, self.high, self.size, self._rows_moved = low, high, size, 0
        step = (high - low) / size
        frequencies = np.arange(size // 2 + 1)
        self.z = -2j * math.pi / (high - low) * frequencies
        self._taper = np.exp(-36 * (frequencies / frequencies[-1]) ** 24).astype(complex)
        targets = (np.logaddexp(0.0, low + step * np.arange(size)) - low) / step
        # Stencils wrap around the ends: one-sided ones would amplify rounding from step to step.
        indices, self._weights = lagrange(
            targets.clip(max=size - 1) + _ORDER, size + 2 * _ORDER, _ORDER
        )
        self._indices = (indices.ravel() - _ORDER) % size

    def point_mass(self, x: float) -> Array:
        return np.exp(self.z * (x - self.low)) * self._taper

    def masses(self, law: Array) -> tuple[Array, Array]:
        """The nodes, and the mass of one law at each."""
        return np.linspace(self.low, self.high, self.size, endpoint=False), fft.irfft(
            law, self.size
        )

    def plus_one(self, laws: Array) -> Array:
        """The law of ln(1 + exp(R)), for each row of `laws`."""
        if len(laws) == 1:
            masses = self._weights * fft.irfft(laws, self.size).T
            return (
                fft.rfft(np.bincount(self._indices, masses.ravel(), self.size)[None]) * self._taper
            )
        self._rows_moved += len(laws)
        if self.size <= _MOST_NODES_OF_A_MATRIX and self._rows_moved > self.size / 2:
            return (np.ascontiguousarray(laws).view(float) @ self._matrix).view(complex)
        return self._by_transform(laws)

    def _by_transform(self, laws: Array) -> Array:
        masses = np.fft.irfft(laws.T, self.size, axis=0)  # numpy's has less overhead than scipy's
        return np.fft.rfft(self._spreading @ masses, axis=0).T * self._taper

    @cached_property
    def _matrix(self) -> Array:
        """The same on real and imaginary parts. It is made once it would have paid."""
        return np.ascontiguousarray(self._by_transform(np.eye(2 * len(self.z)).view(complex))).view(
            float
        )

    @cached_property
    def _spreading(self) -> Any:
        """The stencils as a sparse matrix, which is faster for many laws but slow to import."""
        from scipy.sparse import csc_array

        starts = np.arange(0, self._weights.size + 1, _ORDER)
        return csc_array((self._weights.ravel(), self._indices, starts), (self.size, self.size))

    def put(self, laws: Array, strike: float) -> Array:
        """E[(strike - exp(R))+], by the Fourier series of the payoff."""
        return (laws @ self._put_series(strike)).real

    def _put_series(self, strike: float) -> Array:
        if strike <= math.exp(self.low):
            return np.zeros(len(self.z))
        length, z = min(math.log(strike), self.high) - self.low, self.z[1:]
        bottom, phase = math.exp(self.low), np.exp(-z * length)
        top = bottom * math.exp(length)
        coefficients = 2 * (strike * (1 - phase) / z - (top * phase - bottom) / (1 - z))
        return np.append(strike * length - top + bottom, coefficients) / (self.high - self.low)

    def unresolved(self, law: Array, strike: float) -> float:
        """What the frequencies beyond the grid's may add to the put, going by the highest it has.

        The sum is complex, so that no lucky phase hides a spike near the strike. Its window is
        smooth, so that a spike far from the strike cancels, as it does in the price.
        """
        shares = np.linspace(0.0, 1.0, len(self.z))
        window = np.exp(-(((shares - _WINDOW_CENTRE) / _WINDOW_WIDTH) ** 2))
        return _BEYOND_THE_WINDOW * abs((law * window) @ self._put_series(strike))

    def wrapped(self, law: Array, strike: float, mean: float) -> float:
        """What the put loses to mass that leaves one end of the grid and comes in at the other.

        Such mass moves the mean of exp(R) by about exp(`high`), so the true `mean` is its control.
        """
        nodes, masses = self.masses(law)
        missed = abs(masses @ np.exp(nodes - self.high) - mean * math.exp(-self.high))
        return max(strike, 0.0) * missed * (1 + (self.high - self.low) / _DECAYS_IN_A_RANGE)
