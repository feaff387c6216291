"""Many walks with normal steps, as the columns of one recursion."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import final

import numpy as np

from lbframework.numerics import Array

# Transforms are made this many numbers at a time, so that they stay in the processor's cache.
_BLOCK = 1 << 15


@final
@dataclass(frozen=True)
class NormalWalks:
    """The `variances` and `carries` of `count` steps, with a column for each walk.

    The rows run from the last step back. If all steps are alike there is only one row.
    """

    count: int
    variances: Array
    carries: Array

    def __getitem__(self, columns: Array) -> NormalWalks:
        return NormalWalks(self.count, self.variances[:, columns], self.carries[:, columns])

    def whole(self, rows: Array) -> Array:
        """`variances` or `carries`, with a row for every step."""
        return np.broadcast_to(rows, (self.count, rows.shape[1]))

    @cached_property
    def deviations(self) -> Array:
        """Of each whole walk."""
        return np.sqrt(self.count * self.variances.mean(axis=0))

    def distinct(self) -> tuple[NormalWalks, Array]:
        """Each walk once, and the place of every column among them. Spots share a walk."""
        if self.variances.shape[1] == 1:
            return self, np.zeros(1, dtype=int)
        stacked = np.ascontiguousarray(np.vstack([self.variances, self.carries]).T)
        keys = stacked.view(f"V{stacked.shape[1] * stacked.itemsize}").ravel()
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        return self[first], places

    def transforms(self, z: Array) -> Iterator[Array]:
        """E[exp(z step)] for each step, with a row for each walk."""
        bend = z * (z - 1) / 2
        if len(self.variances) == 1:
            step = np.exp(self.carries.T * z + self.variances.T * bend)
            yield from repeat(step, self.count)
            return
        size = max(_BLOCK // (len(z) * self.variances.shape[1]), 1)
        for start in range(0, self.count, size):
            # Business days on curves have only a few kinds of step, but for rounding.
            steps = self.carries[start : start + size] + 1j * self.variances[start : start + size]
            _, first, places = np.unique(steps.round(15), return_index=True, return_inverse=True)
            kinds = steps.reshape(-1, 1)[first]
            yield from np.exp(kinds.real * z + kinds.imag * bend)[places.reshape(steps.shape)]
