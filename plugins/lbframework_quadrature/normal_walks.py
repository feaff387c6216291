"""Many walks with normal steps, as the columns of one recursion."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import final

import numpy as np

from lbframework.numerics import Array

# Numbers in the transforms that are made ahead: 4 MB. Beyond that, each is made when it is needed.
_MOST_KEPT = 1 << 18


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
            return repeat(step, self.count)
        kinds, places = self._kinds
        if kinds.size * len(z) <= _MOST_KEPT:
            table = list(np.exp(kinds.real[..., None] * z + kinds.imag[..., None] * bend))
            return map(table.__getitem__, places)
        steps = zip(self.carries[..., None], self.variances[..., None])
        return (np.exp(carries * z + variances * bend) for carries, variances in steps)

    @cached_property
    def _kinds(self) -> tuple[Array, list[int]]:
        """Each distinct step as carry + i variance, and which each step is. But for rounding,
        business days on curves have only a few."""
        steps = self.carries + 1j * self.variances
        keys = np.ascontiguousarray(steps.round(15)).view(f"V{16 * steps.shape[1]}").ravel()
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        return steps[first], places.tolist()
