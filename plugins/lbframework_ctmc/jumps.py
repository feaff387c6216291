"""Lévy models: a random walk in continuous time on a uniform lattice."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import final

import numpy as np
from scipy import fft

from lbframework.models import JumpMeasure
from lbframework.numerics import Array
from lbframework.numerics.meshes import Mesh
from lbframework.numerics.refinement import ErrorModel

from .family import Family
from .layout import Layout
from .stepping import Chain, PadeChain, Resolvent

_COARSEST_LATTICE = 1024
_LEVELS_IN_A_PANEL = 48
# The order of convergence depends on the jumps' activity, and is estimated from three lattices. The
# constants were set so that the estimates cover the stress run's errors.
_ESTIMATED_ORDER = ErrorModel(safety_factor=3.0, min_error_ratio=0.3, least_refinement=3)


@final
class JumpChain(PadeChain):
    """`count` nodes `step` apart in log price, with node `origin` at a price of 1.

    The generator is a Toeplitz matrix, applied by FFT on a lattice long enough that its wrapping
    is not felt. Killed on a half-line, it is inverted through its two triangular factors.
    """

    model: JumpMeasure
    steps_per_refinement = 2
    rounds_relatively = False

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
        """By the Wiener-Hopf factors of q / (q - symbol), towards the barrier and away from it."""
        whole = q / (q - self._symbol(start, end))
        logarithm = fft.ifft(np.log(np.abs(whole)) + 1j * np.angle(whole))
        outward = fft.fft(logarithm * (self._side * self._lags < 0))
        outward = np.exp(outward - outward[0])
        inward = whole / outward / q
        return lambda f: alive * fft.ifft(outward * fft.fft(alive * fft.ifft(inward * fft.fft(f))))


@final
class LevyModels(Family[JumpMeasure]):
    orders = None
    on_lattice = True

    def chain(self, layout: Layout, mesh: Mesh, refinement: int) -> tuple[Chain, Array]:
        """A uniform lattice cannot hold the starting points; it is fine enough to interpolate."""
        coarsest = 2 * fft.next_fast_len(int(mesh.cells.sum()) // 2)
        low = min(layout.starts.min(), 0.0)
        high = max(layout.starts.max(), 0.0) + layout.scales.above
        # The lowest start stands for the highest level, whose weight magnifies any wrapping.
        times = np.array([0.0, self.contract.expiry])
        low -= self.model.reach(times, -1, math.exp(max(low - layout.log_precision, -40)) / 30)
        count, origin = coarsest << refinement, round(coarsest * low / (low - high)) << refinement
        step = (high - low) / count
        nodes = step * (np.arange(count) - origin)
        return JumpChain(self.model, step, count, origin, self.contract.side), nodes

    def first_order(self, tolerance: float) -> int:
        return _LEVELS_IN_A_PANEL

    def mesh(self, layout: Layout, states: int | None, held: Array | None) -> Mesh:
        return Mesh(np.zeros(2), np.array([max(states // 4, 16) if states else _COARSEST_LATTICE]))

    @property
    def errors(self) -> ErrorModel:
        """A law that is still nearly an atom when observed gives errors like h ln h, which mislead
        the extrapolation. Its transform then fails to die out at a high frequency."""
        model, fixings = self.model, self.contract.fixings
        horizon = self.contract.expiry / len(fixings or [0])
        frequency = 10 / (model.volatility(horizon) * math.sqrt(horizon))
        atom = math.exp(model.cumulant(np.array([0.5 + 1j * frequency]), horizon)[0].real)
        share = min(atom + (0.02 if model.bare_drift() else 0.0), 0.3 if fixings else 0.15)
        return replace(_ESTIMATED_ORDER, extrapolation_share=share)

    def tail_error(self, tail: float, layout: Layout) -> float:
        """The tail is bounded in advance, but far levels magnify the lattice's rounding."""
        passes = 10 + len(self.contract.fixings or ())
        return tail / 20 + 1e-15 * passes * layout.rule.weights.sum()

    def refinement_for_bumps(self, refinement: int, refined: bool) -> int:
        return refinement + refined * (2 if self.contract.fixings else 1)

    def work(self, layout: Layout) -> tuple[float, float]:
        fixings = len(self.contract.fixings or ())
        return 0.4 * fixings + 20 if fixings else 200 + 2 * len(self.model.knots), 2.0
