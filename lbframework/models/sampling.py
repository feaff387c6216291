"""The capability of being simulated."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ..introspection import defining_class
from ..numerics import Array
from ..numerics.sampling import Draws
from .base import Model, parts_of


@dataclass(frozen=True, kw_only=True)
class Paths:
    """Sampled paths of ln(S / S(0)): a row for the end of each step, a column for each path.

    `extrema[side]` holds the highest (+1) or lowest (-1) value within each step. `second` is the
    final log return of a second asset.
    """

    returns: Array
    extrema: Mapping[int, Array]
    second: Array | None = None


class PathSampler(Model):
    """Capability: paths can be simulated."""

    @abstractmethod
    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        """Simulate over `times`, which start at 0, with the extrema on the `sides` asked for."""

    def sampling_steps(self, expiry: float) -> int:
        """0 if `sample` is exact on any grid. Otherwise a good number of steps, for a scheme whose
        bias is proportional to the step; the engine then extrapolates."""
        return 0

    def sampling_cost(self, step: float) -> float:
        """The work of one `step` of so many years on one path, where a Black-Scholes step is 1."""
        return 1.0

    @property
    def sampling_note(self) -> str | None:
        """What a result should say of any approximation in `sample`."""
        return None

    @classmethod
    def parts_ignored(cls, model: Model) -> frozenset[str]:
        """A sampler knows the parts of the class that wrote it, and no later ones."""
        if cls is not PathSampler:
            return super().parts_ignored(model)
        return model.parts - parts_of(defining_class(type(model), "sample"))
