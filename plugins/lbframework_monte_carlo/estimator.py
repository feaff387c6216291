"""Randomised quasi-Monte Carlo with control variates, in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, final

import numpy as np

from lbframework.numerics import Array
from lbframework.numerics.sampling import Draws

REPLICATES = 32
_DIMENSIONS = 40
_BITS = 30
_FIRST_DRAWN = 64
# A control is left out if its mean is more than so many standard errors from 0.
_UNSOUND = 6
# Numbers in one array of a chunk of paths: 4 MB.
_CHUNK = 1 << 19


@final
class Estimator:
    """Accumulates `sample(draws)`: a row of payoffs, then rows of controls whose mean is 0.

    Each replicate shifts the digits of one scrambled Sobol sequence by its own random amount, so
    replicates are independent and their spread gives the standard error. The controls are removed
    by regression over all paths (Andreasen, section 3.1).
    """

    def __init__(
        self, sample: Callable[[Draws], Array], steps: int, seed: int, record: bool
    ) -> None:
        from scipy.stats import qmc  # slow to import

        self._sample, self._record = sample, record
        self._seed = np.random.SeedSequence(seed)
        generator = np.random.default_rng(self._seed.spawn(1)[0])
        self._sobol = qmc.Sobol(_DIMENSIONS, bits=_BITS, rng=generator)
        self._shifts = generator.integers(
            1 << _BITS, size=(_DIMENSIONS, REPLICATES, 1), dtype=np.int32
        )
        self._chunk = 1 << max(int(math.log2(_CHUNK / REPLICATES / max(steps, _DIMENSIONS))), 0)
        self._ahead: Array = np.empty((_DIMENSIONS, 0), dtype=np.int32)
        self._sums: Any = 0.0
        self._products: Any = 0.0
        self.points = 0
        """Paths so far in each replicate."""

    def extend(self, points: int) -> None:
        """Simulate until each replicate has `points` paths."""
        while self.points < points:
            count = min(self._chunk, points - self.points)
            digits = self._next_points(count)
            shifted = (digits[:, None, :] ^ self._shifts).reshape(_DIMENSIONS, -1)
            leading = (shifted + 0.5) / (1 << _BITS)
            draws = Draws(REPLICATES * count, self._seed.spawn(1)[0], leading, self._record)
            values = self._sample(draws)
            self._sums += values.reshape(len(values), REPLICATES, count).sum(axis=2)
            self._products += values @ values.T
            self.points += count

    def _next_points(self, count: int) -> Array:
        """Their digits. The sequence is drawn in powers of two, as it must be."""
        while self._ahead.shape[1] < count:
            more = min(max(self._sobol.num_generated, _FIRST_DRAWN), max(self._chunk, _FIRST_DRAWN))
            digits = (self._sobol.random(more).T * (1 << _BITS)).astype(np.int32)
            self._ahead = np.hstack([self._ahead, digits])
        taken, self._ahead = self._ahead[:, :count], self._ahead[:, count:]
        return taken

    def estimate(self, slopes: Array | None = None) -> tuple[float, float, Array]:
        """The mean, its standard error, and the regression slopes, which may be held fixed."""
        means = self._sums / self.points
        if slopes is None:
            centre = means.mean(axis=1)
            covariance = self._products / (self.points * REPLICATES) - np.outer(centre, centre)
            # A control whose mean lies in paths not yet drawn would be extrapolated wildly.
            sound = (centre**2 * self.points * REPLICATES < _UNSOUND**2 * np.diag(covariance))[1:]
            among = covariance[1:, 1:] * np.outer(sound, sound)
            slopes = np.linalg.lstsq(among, covariance[1:, 0] * sound, rcond=1e-12)[0]
        controlled = means[0] - slopes @ means[1:]
        return controlled.mean(), controlled.std(ddof=1) / math.sqrt(REPLICATES), slopes
