"""The one-step transition laws of the log price between fixings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import final

import numpy as np

from lbframework.models import LevyModel, Model
from lbframework.numerics import Array

# Transforms are made this many numbers at a time, so that memory does not grow with the schedule.
_BLOCK = 1 << 16


@final
@dataclass(frozen=True)
class Walk:
    """Independent steps between successive `times`.

    With `inverse` a step is ln(S / S') weighted by S' / S: the change of numeraire to the stock.
    """

    model: LevyModel
    times: Array
    inverse: bool = False

    def __len__(self) -> int:
        return len(self.times) - 1

    @property
    def is_regular(self) -> bool:
        """Whether all steps have one law."""
        steps = np.diff(self.times)
        return self.model.is_constant and bool(np.ptp(steps) <= 1e-11 * steps[0])

    def steps(self, z: Array, backwards: bool = False) -> Iterator[Callable[[Array], Array]]:
        """Yield each step as the function that adds it to a law."""
        return (partial(np.multiply, transform) for transform in self.transforms(z, backwards))

    def transforms(self, z: Array, backwards: bool = False) -> Iterator[Array]:
        """Yield E[exp(z step)] for each step."""
        count, size = len(self), max(_BLOCK // len(z), 1)
        if count and self.is_regular:
            law = self._block(z, self.times[:2])[0]
            yield from (law for _ in range(count))
            return
        starts = range(0, count, size)
        for start in reversed(starts) if backwards else starts:
            block = self._block(z, self.times[start : start + size + 1])
            yield from block[::-1] if backwards else block

    def _block(self, z: Array, times: Array) -> Array:
        return np.exp(self.model.cumulants(1 - z if self.inverse else z, times))

    def bandwidth(self, tolerance: float, limit: float) -> float:
        """The frequency beyond which the narrowest step's transform no longer moves a price."""
        totals = np.stack([self.model.variance(self.times), self.times])
        variance, duration = np.diff(totals).min(axis=1)
        frequencies = 4 * 1.3 ** np.arange(80)
        frequencies = frequencies[: max(np.searchsorted(frequencies, limit), 1)]
        z = 0.5 + 1j * frequencies
        smooth = 0.5 * self.model.variance(1.0) * z * (z - 1) + self.model.carry(1.0) * z
        jumps = (self.model.cumulant(z, 1.0) - smooth).real
        sizes = np.exp(duration * jumps - 0.5 * variance * frequencies**2) / frequencies
        felt = np.flatnonzero(len(self) * sizes > tolerance)
        return 1.3 * float(frequencies[felt[-1] if felt.size else 0])


def is_normal(model: Model) -> bool:
    """Whether the steps have no jumps."""
    return "jumps" not in model.parts
