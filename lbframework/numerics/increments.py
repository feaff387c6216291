"""The increments of a Lévy process, drawn by inverting laws that come from its exponent alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import final

import numpy as np
from scipy.fft import fht

from . import Array

Exponent = Callable[[Array], Array]

# Laws are tabulated at so many lengths of time to the octave. A length between two takes one of
# them at random, which keeps its mean and changes a mean maximum by under 5e-5 of itself.
_TO_THE_OCTAVE = 16
# Frequencies and distances grow by 2% a point. Their 35 decades keep the transform's wrap-around
# below 1e-8.
_GROWTH, _POINTS = 0.02, 4096
# Each law is blurred by a normal of this deviation, which makes an atom a smooth step.
_BLUR = 1e-8
# A law is centred on its finest feature that has at least this weight.
_FEATURE = 1e-4

_LADDER = np.exp(_GROWTH * (np.arange(_POINTS) - (_POINTS - 1) / 2))
_FREQUENCIES, _DISTANCES = 100 * _LADDER, _LADDER / 100


@final
class Increments:
    """The laws of a process with this `exponent`, over `shortest` to `longest` years.

    `reach` is how far below and above its centre a law has any weight that matters.
    """

    def __init__(
        self, exponent: Exponent, shortest: float, longest: float, reach: tuple[float, float]
    ) -> None:
        rows = math.ceil(_TO_THE_OCTAVE * math.log2(longest / shortest)) + 1
        self.lengths = longest * 2.0 ** (np.arange(1 - rows, 1) / _TO_THE_OCTAVE)
        self._exponent = exponent
        self._centres = self._centre_of_each()
        (down, below), (up, above) = self._tail(-1, reach[0]), self._tail(1, reach[1])
        self._points = np.concatenate([-down[::-1], up])
        # Sorting irons out the ripples of the transform, and moves no weight far.
        self._chances = np.sort(np.hstack([below[:, ::-1], 1 - above])).clip(0.0, 1.0)
        self._chances[:, 0], self._chances[:, -1] = 0.0, 1.0
        # The laws stand end to end, so that one search serves a draw from any of them.
        self._stacked = (self._chances + np.arange(rows)[:, None]).ravel()
        self._values = (self._centres[:, None] + self._points).ravel()

    def _centre_of_each(self) -> Array:
        """The slope of each law's phase, at the highest frequency that still has weight."""
        frequencies = _FREQUENCIES[_FREQUENCIES * _BLUR < 0.1]
        exponents = self._exponent(1j * frequencies)
        weighty = np.outer(self.lengths, exponents.real) > math.log(_FEATURE)
        last = len(frequencies) - 1 - np.argmax(weighty[:, ::-1], axis=1)
        return self.lengths * exponents.imag[last] / frequencies[last]

    def _tail(self, side: int, reach: float) -> tuple[Array, Array]:
        """Distances from the centre towards `side`, and each law's chance of going further.

        The tails have the transform (E[exp(z X)] - 1) / z, which is inverted on a geometric grid
        (Talman, Numerical Fourier and Bessel transforms in logarithmic variables). The upper one
        is taken along Re z = 1, so that its errors are small even when weighted by the price.
        """
        tilt, live = max(side, 0), _FREQUENCIES * _BLUR < 10
        z = tilt + 1j * _FREQUENCIES
        logs = np.full((len(self.lengths), _POINTS), -np.inf + 0j)
        logs[:, live] = np.outer(self.lengths, self._exponent(z[live]))
        logs[:, live] += (_BLUR * z[live]) ** 2 / 2 - np.outer(self._centres, z[live])
        transform = np.expm1(logs) / z * np.sqrt(_FREQUENCIES)
        even, odd = fht(transform.real, _GROWTH, -0.5), fht(transform.imag, _GROWTH, 0.5)
        kept = (_DISTANCES > _BLUR) & (reach > _DISTANCES)
        distances = _DISTANCES[kept]
        scale = np.exp(-tilt * distances) / np.sqrt(2 * math.pi * distances)
        tails = (side * even + odd)[:, kept] * scale
        # Straight lines between points would add to the variance. These keep each cell's area.
        bends = np.gradient(np.gradient(tails, distances, axis=1), distances, axis=1)
        return distances, tails - (_GROWTH * distances) ** 2 / 12 * bends

    def log_moments(self, power: float) -> Array:
        """ln E[exp(power X)] under each law as it is drawn, to hold against the exponent."""
        means = np.diff(np.exp(power * self._points)) / np.diff(power * self._points)
        return power * self._centres + np.log(np.diff(self._chances) @ means)

    def drawn(self, lengths: Array, uniforms: Array, rounding: Array) -> Array:
        """An increment over each of `lengths`. One far below the shortest is most often 0."""
        places = np.interp(lengths, np.append(0.0, self.lengths), np.arange(-1, len(self.lengths)))
        rows = np.ceil(places - rounding)
        return np.where(rows < 0, 0.0, np.interp(rows + uniforms, self._stacked, self._values))
