"""Laws of log prices, held as transforms E[exp(z U)] on the line Re z = 1/2.

That line lies inside the strip of every model that has a finite forward, however heavy its tails,
and halfway between the poles at 0 and 1 of an option's payoff (Lewis, A Simple Option Formula for
General Jump-Diffusion and Other Exponential Lévy Processes). Adding independent variables
multiplies transforms; keeping the part of a law above zero is a Hilbert transform.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import Any, final

import numpy as np
from scipy import fft
from scipy.special import erfc

from . import Array

# Up to this many nodes a matrix product beats three FFTs.
_DENSE_NODES = 640


@final
class Contour:
    """Nodes z = 1/2 + (i/2) sinh(u), with u equally spaced by `step`, `half` on each side.

    The trapezoid rule in u converges exponentially, and the frequencies grow exponentially, so
    that a few hundred nodes resolve a feature at distance x from zero to a width of about x `step`.
    """

    def __init__(self, step: float, half: int) -> None:
        self.step, self.half = step, half
        self._u = step * (np.arange(-half, half) + 0.5)
        self.z = 0.5 + 0.5j * np.sinh(self._u)
        self.weights = step * np.cosh(self._u) / (4 * math.pi)  # dz / (2 pi i)
        self._above = self.weights / self.z
        self._below = self.weights / (1 - self.z)
        self._reflections: dict[int, Array] = {}

    def shift(self, distance: float, sharp: bool = False) -> Array:
        """The factor that moves a law down by `distance`, without the frequencies that alias.

        Removing them smooths the law over a width proportional to `distance`, with a kernel whose
        moments all vanish. A law that is only integrated afterwards can keep twice as many
        (`sharp`) as one that is split at zero.
        """
        if distance == 0:
            return np.ones(1)
        return self.shifts(distance, sharp)

    def shifts(self, distance: Any, sharp: bool = False, nodes: slice = slice(None)) -> Array:
        """`shift`, for a column of distances too."""
        z, cut = self.z[nodes], math.pi if sharp else math.pi / 2
        phase = np.abs(z.imag * distance) * self.step / cut
        # This width balances leakage into the pass band against the kernel's tail.
        return np.exp(-distance * z) * 0.5 * erfc((phase - 1) * math.sqrt(cut / 2 / self.step))

    def mass_above(self, transform: Array) -> Any:
        """P(U > 0)."""
        return transform @ self._above

    def tails(self, levels: Array) -> Array:
        """The matrix that takes a transform to P(U > level), with a column for each level."""
        return (self.shifts(levels[:, None], sharp=True) * self._above).T

    def growth_below(self, transform: Array) -> Any:
        """E[exp(U); U < 0]."""
        return transform @ self._below

    def above(self, transform: Array) -> Array:
        """E[exp(z U); U > 0], along the last axis.

        Half the transform plus a principal-value Cauchy integral, taken over alternate nodes. In u
        the Cauchy kernel is [coth((v - u) / 2) + tanh((v + u) / 2)] / 2: two convolutions.
        """
        toeplitz, hankel = self._kernels
        spectrum = fft.fft(transform, len(toeplitz))
        mirrored = np.roll(spectrum[..., ::-1], 1, axis=-1)
        cauchy = fft.ifft(spectrum * toeplitz + mirrored * hankel, overwrite_x=True)
        return 0.5 * transform + cauchy[..., : len(self.z)]

    def excess(self, transform: Array) -> Array:
        """E[exp(z U) - 1; U > 0], which converges even if the transform grows like ln |z|."""
        masses = 2 * transform * self._above
        masses = np.stack([masses[..., 1::2].sum(axis=-1), masses[..., ::2].sum(axis=-1)], axis=-1)
        return self.above(transform) - np.tile(masses, self.half)

    def real(self, transform: Array) -> Array:
        """The transform of the real part of a complex measure."""
        return (transform + transform[..., ::-1].conj()) / 2

    @cached_property
    def _kernels(self) -> tuple[Array, Array]:
        count = len(self.z)
        size = fft.next_fast_len(2 * count)
        lag = np.arange(size)
        signed = np.where(lag < count, lag, lag - size)
        odd = signed % 2 == 1
        toeplitz = np.where(odd, -1 / np.tanh(0.5 * self.step * np.where(odd, signed, 1)), 0.0)
        hankel = np.where(lag % 2 == 1, np.tanh(0.5 * self.step * (lag - count + 1)), 0.0)
        scale = self.step / (2j * math.pi)
        return scale * fft.fft(toeplitz), scale * fft.fft(hankel)

    # A real law is known from the upper half of the line. `points` adds z = 1 and z = 0 to that
    # half, so that one array carries the transform, E[exp(U)] and the total mass.

    @cached_property
    def points(self) -> Array:
        return np.append(self.z[self.half :], [1.0, 0.0])

    def point_mass(self, x: float) -> Array:
        """The law on `points` of a walk that starts at `x`."""
        if x == 0:
            return np.ones(len(self.points))
        return np.append(self.shift(-x)[self.half :], [math.exp(x), 1.0])

    def reflect(self, law: Array, side: int) -> Array:
        """The law of max(U, 0), or for `side` -1 of min(U, 0), on `points`."""
        if len(self.z) > _DENSE_NODES:
            return self._reflect(law, side)
        return (np.ascontiguousarray(law).view(float) @ self.reflection(side)).view(complex)

    def reflection(self, side: int) -> Array:
        """`reflect` as a matrix, for a law that is viewed as real numbers."""
        if side not in self._reflections:
            basis = np.eye(2 * len(self.points)).view(complex)
            self._reflections[side] = self._reflect(basis, side).view(float)
        return self._reflections[side]

    def restricted(self, law: Array, side: int) -> Array:
        """The part of a law on `points` in which `side` U is positive."""
        above = 2 * (law[..., :-2] @ self._above[self.half :]).real
        return (
            self.reflect(law, side) - (law[..., -1].real - above if side > 0 else above)[..., None]
        )

    def _reflect(self, law: Array, side: int) -> Array:
        upper, mass = law[..., :-2], law[..., -1:].real
        whole = np.concatenate([upper[..., ::-1].conj(), upper], axis=-1)
        at_one = law[..., -2:-1].real - self.capped(law, 0.0)[..., None]
        gain = np.concatenate([self.excess(whole)[..., self.half :], at_one, 0 * mass], axis=-1)
        return mass + gain if side > 0 else law - gain

    def upsampled(self, law: Array, factor: int) -> tuple[Contour, Array]:
        """A contour that is `factor` times finer, and on it laws that are given on `points`."""
        finer = _contour(self.step / factor, self.half * factor)
        # The law may not have decayed by the ends, but times a payoff's kernel it has.
        upper = law[..., :-2] / np.cosh(self._u[self.half :])
        even, odd = _sinc_matrices(self.half, factor)
        upper = (upper.real @ even + 1j * (upper.imag @ odd)) * np.cosh(finer._u[finer.half :])
        return finer, np.concatenate([upper, law[..., -2:]], axis=-1)

    def capping(self, log_strikes: Array) -> Array:
        """A row for each strike, whose product with a law short of its last two `points` has
        E[min(exp(U), strike)] as its real part."""
        column, upper = log_strikes[:, None], slice(self.half, None)
        kernel = 2 * (self._above + self._below)[upper]
        return np.exp(column) * kernel * self.shifts(column, sharp=True, nodes=upper)

    def capped(self, law: Array, log_strike: float) -> Any:
        """E[min(exp(U), exp(log_strike))] for a law on `points`."""
        kernel = 2 * (self._above + self._below) * self.shift(log_strike, sharp=True)
        return math.exp(log_strike) * (law[..., :-2] @ kernel[self.half :]).real

    def option(self, law: Array, sign: int, log_strike: float) -> Any:
        """E[(sign (exp(U) - exp(log_strike)))+] for a law on `points`."""
        whole = law[..., -2].real if sign > 0 else math.exp(log_strike) * law[..., -1].real
        return whole - self.capped(law, log_strike)


@lru_cache(maxsize=32)
def _sinc_matrices(half: int, factor: int) -> tuple[Array, Array]:
    """From the upper half of a contour to that of a finer one, for even and for odd functions."""
    coarse, fine = np.arange(half)[:, None] + 0.5, (np.arange(half * factor) + 0.5) / factor
    near, mirrored = np.sinc(fine - coarse), np.sinc(fine + coarse)
    return near + mirrored, near - mirrored


@lru_cache(maxsize=64)
def _contour(step: float, half: int) -> Contour:
    return Contour(step, half)


def contour(step: float, frequency: float, multiple: int = 8) -> Contour:
    """A shared contour that reaches at least `frequency`, in a `multiple` of nodes on each side."""
    return _contour(step, multiple * math.ceil(math.asinh(2 * frequency) / step / multiple))
