"""The chain of a Lévy process: a random walk in continuous time on a uniform lattice."""

from __future__ import annotations

import math
from typing import final

import numpy as np
from scipy import fft

from lbframework.models import JumpMeasure
from lbframework.numerics import Array

from .stepping import PadeChain, Resolvent


@final
class JumpChain(PadeChain):
    """`count` nodes `step` apart in log price, with node `origin` at a price of 1.

    The generator is a Toeplitz matrix, applied by FFT on a lattice long enough that its wrapping
    is not felt. Killed on a half-line, it is inverted through its two triangular factors.
    """

    steps_per_level = 2

    def __init__(self, model: JumpMeasure, step: float, count: int, origin: int, side: int) -> None:
        self.model, self._step, self._side = model, step, side
        self.prices = np.exp(step * (np.arange(count) - origin))
        most = count // 2 - 1
        (up, small_up), (down, small_down) = (model.jump_rates(step, most, s) for s in (1, -1))
        self._jumps = np.concatenate([[0.0], up, [0.0], down[::-1]])
        self._lags = fft.fftfreq(count) * count
        self._small = small_up + small_down
        self._growth = self._jumps @ np.expm1(step * self._lags)
        self._free: tuple[float, Array] = math.nan, np.empty(0)
        self._upwind = bool(model.bare_drift())

    def rates(self, start: float, end: float) -> Array:
        """The rate of each jump, in FFT order. Moves by one node make the price a martingale."""
        model, h = self.model, self._step
        variance = self._small + (model.variance(end) - model.variance(start)) / (end - start)
        rates, gains = self._jumps.copy(), {1: math.expm1(h), -1: math.expm1(-h)}
        rates[[1, -1]] = np.maximum(rates[[1, -1]] + variance / (2 * h * h), 0.0)
        drift = (model.carry(end) - model.carry(start)) / (end - start) - self._growth
        drift -= sum((rates[k] - self._jumps[k]) * gains[k] for k in gains)
        # A central difference takes from one neighbour what it gives the other. With finite
        # variation there is too little to take on fine grids; it is then upwind on all of them.
        towards = 1 if drift > 0 else -1
        taken = 0.0 if self._upwind else min(abs(drift) / (2 * math.sinh(h)), rates[-towards])
        rates[-towards] -= taken
        rates[towards] += (drift + taken * gains[-towards]) / gains[towards]
        return rates

    def _symbol(self, start: float, end: float) -> Array:
        symbol = fft.fft(self.rates(start, end)).conj()
        return symbol - symbol[0]

    def march(self, values: Array, times: Array, alive: Array | None) -> Array:
        if alive is not None:
            return super().march(values, times, alive)
        end, start = times[0], times[-1]
        key = round(math.log(end - start), 9) if self.model.is_constant else start
        if key != self._free[0]:
            factor = np.exp((end - start) * self._symbol(start, end)[: len(self.prices) // 2 + 1])
            self._free = key, factor
        return fft.irfft(fft.rfft(values) * self._free[1])

    def resolvent(self, q: complex, start: float, end: float, alive: Array | None) -> Resolvent:
        whole = q / (q - self._symbol(start, end))
        logarithm = fft.ifft(np.log(np.abs(whole)) + 1j * np.angle(whole))
        outward = fft.fft(logarithm * (self._side * self._lags < 0))
        outward = np.exp(outward - outward[0])
        inward = whole / outward / q
        return lambda f: alive * fft.ifft(outward * fft.fft(alive * fft.ifft(inward * fft.fft(f))))
