"""The arithmetic means of `NormalWalks`, by a recursion on a short Fourier series.

With A the mean of the fixings to come over the price at the first of them, one more fixing with a
share s of the weight makes it s + (1 - s) A. So ln A stays within a few deviations of 0, however
many fixings there are, and its law is held on a circle that is no longer than that.

Seen backwards, the recursion carries a smooth payoff. That payoff is made periodic by a window that
falls to 0 at both ends of the circle, so each map divides by the window at its target and
multiplies by the window at its source.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import final

import numpy as np
from scipy.special import erfc

from lbframework.numerics import Array

from .normal_walks import NormalWalks

# Beyond these the series grows long: the range over the narrowest law's, and the deviation.
_WIDEST, _MOST_DEVIATION = 3.0, 2.0
# Numbers in the maps that are made at a time, to stay in the processor's cache.
_BLOCK = 1 << 17


def _extent(walks: NormalWalks, weights: Array) -> tuple[Array, Array, Array, Array]:
    """For each walk, roughly: the least and the greatest mean of ln A after any step, its greatest
    deviation, and its last. `weights` run from the last fixing back."""
    totals = np.cumsum(weights)[:, None]
    drifts = np.cumsum(totals * walks.whole(walks.carries), axis=0) / totals
    variances = np.cumsum(totals**2 * walks.whole(walks.variances), axis=0) / totals**2
    least, most = drifts.min(axis=0).clip(max=0.0), drifts.max(axis=0).clip(min=0.0)
    return least, most, np.sqrt(variances.max(axis=0)), np.sqrt(variances[-1])


def suits_means(walks: NormalWalks, weights: Array) -> Array:
    least, most, widest, last = _extent(walks, weights)
    narrow = (most - least) / 10 + widest < _WIDEST * last
    return narrow & (last > 1e-6) & (walks.deviations < _MOST_DEVIATION)


@final
@dataclass(frozen=True)
class _Circle:
    """`size` nodes from `low` on, a `spacing` apart. The window's edges are error functions that
    are `width` wide, and lie `offset` widths inside the ends."""

    low: float
    spacing: float
    size: int
    width: float
    offset: float

    @staticmethod
    def around(walks: NormalWalks, weights: Array, digits: float) -> _Circle:
        """The rules were set on random walks of 3 to 252 steps with deviations up to 1.2, so that
        the range, the window and the series each gain a digit with each of `digits`."""
        least, most, widest, last = _extent(walks, weights)
        more, deviation = digits - 7, walks.deviations.max()
        reach, edge, offset = 4.6 + 0.4 * more, 2.3 + 0.2 * more, 3.0 + 0.3 * more
        low = least.min() - reach * widest.max() - deviation**2 / 4
        high = 1.2 * most.max() + reach * widest.max() * (1 + deviation / 4)
        margin = (offset + 2) * edge
        inner = (60 * 1.21**more - 2 * margin) * max((high - low) / (3 * reach * last.min()), 1.0)
        size = 2 * math.ceil(inner / 2 + margin)
        spacing = (high - low) / (size - 2 * margin)
        return _Circle(low - margin * spacing, spacing, size, edge * spacing, offset)

    @property
    def length(self) -> float:
        return self.size * self.spacing

    @property
    def z(self) -> Array:
        """A law is the transform of ln A - `low` at these points."""
        return 2j * math.pi / self.length * np.arange(self.size // 2)

    def window(self, x: Array) -> Array:
        inside = self.length / 2 - np.abs(x - self.low - self.length / 2)
        return erfc(self.offset - inside / self.width) / 2

    def maps(self, shares: Array) -> Iterator[Array]:
        """For each share, the matrix from masses at the nodes to the law of ln(s + (1 - s) A)."""
        nodes, count = self.low + self.spacing * np.arange(self.size), self.size // 2
        block = max(_BLOCK // self.size**2, 1)
        for start in range(0, len(shares), block):
            targets = nodes + np.log1p(np.expm1(-nodes) * shares[start : start + block, None])
            angles = (2 * math.pi / self.length) * (targets - self.low)
            # Chebyshev's recurrence gives the cosine and the sine of each multiple of an angle.
            waves = np.empty((count, 2, *angles.shape))
            waves[0, 0], waves[0, 1] = self.window(nodes) / self.window(targets), 0.0
            waves[1] = np.cos(angles), np.sin(angles)
            twice = np.stack([2 * waves[1, 0]] * 2)
            waves[1] *= waves[0, 0]
            for wave, last, before in zip(waves[2:], waves[1:], waves):
                np.subtract(np.multiply(twice, last, wave), before, wave)
            yield from waves.reshape(self.size, -1, self.size).transpose(1, 2, 0)

    def put_series(self, strikes: Array) -> Array:
        """A row for each strike, whose product with a law has E[(strike - A)+] as its real part."""
        strike, z, bottom = strikes[:, None], self.z[1:], math.exp(self.low)
        start = self.offset * self.width
        end = np.log(strike.clip(1e-300) / bottom).clip(start, self.length - start)
        top, phase = bottom * np.exp(end), np.exp(-z * end)

        def rise(power: Array | float) -> Array:
            """The mean of exp(power x) over where the window starts."""
            return np.exp(power * start + (power * self.width) ** 2 / 4)

        series = strike * (rise(-z) - phase) / z + (bottom * rise(1 - z) - top * phase) / (1 - z)
        mean = strike * (end - start) - top + bottom * rise(1.0)
        return np.hstack([mean, 2 * series]) * ((end > start) / self.length)


@lru_cache(maxsize=32)
def _to_masses(size: int) -> Array:
    """The inverse Fourier transform, for a law that is viewed as real numbers."""
    angles = np.outer(np.arange(size // 2), 2 * math.pi / size * np.arange(size))
    matrix = np.stack([np.cos(angles), np.sin(angles)], axis=1) * (2 / size)
    matrix[0] /= 2
    return matrix.reshape(size, size)


def mean_puts(
    walks: NormalWalks, weights: Array, columns: Array, strikes: Array, digits: float
) -> Array:
    """E[(strike - mean)+] for a spot of 1, with its two derivatives in the spot, in rows.

    Each of `strikes` goes with the walk in its entry of `columns`.
    """
    circle = _Circle.around(walks, weights, digits)
    z, to_masses = circle.z, _to_masses(circle.size)
    steps = walks.transforms(z)
    law = next(steps) * np.exp(-z * circle.low)
    moved = np.empty_like(law)
    flat, flat_moved, many = law.view(float), moved.view(float), len(law) > circle.size
    for step, matrix in zip(steps, circle.maps((weights / np.cumsum(weights))[1:])):
        if many:
            np.matmul(flat, to_masses @ matrix, flat_moved)
        else:
            np.matmul(flat.dot(to_masses), matrix, flat_moved)
        np.multiply(moved, step, law)
    distinct, places = np.unique(strikes, return_inverse=True)
    terms = law[columns] * circle.put_series(distinct)[places]
    return (np.stack([z**0, z, z * (z - 1)]) @ terms.T).real
