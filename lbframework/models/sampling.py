"""The capability of being simulated."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np
from numpy.random import Generator

from ..errors import UnsupportedError
from ..introspection import defining_class
from ..numerics import Array
from ..numerics.sampling import Draws, bridge_extrema
from .base import FiniteJumps, Model, parts_of
from .ex_dates import Dividends


@dataclass(frozen=True, kw_only=True)
class Paths:
    """Sampled paths of ln(S / S(0)): a row for the end of each step, a column for each path.

    `extrema[side]` holds the highest (+1) or lowest (-1) value within each step. `second` is the
    final log return of a second asset. `reinvested` are the returns before any dividend's drop.

    Two more help to hedge, and so to need fewer paths. `outlook` is the mean variance rate to come,
    as known at each step's start. `outlook_shocks` are the step's surprises in it, of mean 0.
    """

    returns: Array
    extrema: Mapping[int, Array]
    second: Array | None = None
    reinvested: Array | None = None
    outlook: Array | None = None
    outlook_shocks: Array | None = None


class PathSampler(Model):
    """Capability: paths can be simulated."""

    @abstractmethod
    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        """Simulate over `times`, which start at 0, with the extrema on the `sides` asked for."""

    def sample_with_drops(
        self, times: Array, draws: Draws, sides: Collection[int], drops: Drops
    ) -> Paths:
        """`sample`, for a model whose moves depend on the price. It reads the price through
        `drops`, and returns paths that leave them out."""
        raise UnsupportedError(
            f"the {self.name} model cannot be simulated with dividends: it lacks `is_homogeneous = "
            "True`, if its returns do not depend on the price, or else `sample_with_drops`"
        )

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
        """A sampler knows the parts of the class that wrote it, and no later ones. If that class
        names none, the capabilities beside it describe the same paths, unless they add jumps."""
        if cls is not PathSampler:
            return super().parts_ignored(model)
        if known := parts_of(defining_class(type(model), "sample")):
            return model.parts - known
        return frozenset({"jumps"} if hasattr(model, "jumps_alone") else ())


def summed_jumps(jumps: FiniteJumps, times: Array, generator: Generator, count: int) -> Array:
    """The sum of the jumps up to each time; they are counted back from the end, for theta."""
    clock, sums = np.full(count, times[-1]), np.zeros((len(times) - 1, count))
    while jumps.jump_intensity and (clock > 0).any():
        clock -= generator.exponential(1 / jumps.jump_intensity, count)
        sizes, paths = jumps.jump_sizes(generator, count), np.flatnonzero(clock > 0)
        sums[np.searchsorted(times, clock[paths]) - 1, paths] += sizes[paths]
    return np.cumsum(sums, axis=0)


@final
class Stepper:
    """What time-stepping schemes share: the drift of each step, and any jumps at its end."""

    def __init__(self, model: Model, times: Array, draws: Draws) -> None:
        self._draws, self._summed = draws, None
        self.moves = np.diff(model.carry(times) + model.jump_drift * times)[:, None]
        """What each step adds to the log price, apart from the diffusion and its Itô term."""
        if jumps := model.finite_jumps:
            self._summed = summed_jumps(jumps, times, draws.shared_generator(), draws.size)
            self.moves = self.moves + np.diff(self._summed, axis=0, prepend=0.0)

    def paths(self, returns: Array, variances: Array, sides: Collection[int]) -> Paths:
        """Add extrema to `returns`, from a Brownian bridge of each step's variance."""
        if self._summed is None:
            extrema = bridge_extrema(returns, variances, self._draws, sides)
            return Paths(returns=returns, extrema=extrema)
        before = np.vstack([np.zeros(self._draws.size), self._summed[:-1]])
        between = bridge_extrema(returns - self._summed, variances, self._draws, sides)
        extrema = {s: s * np.maximum(s * (x + before), s * returns) for s, x in between.items()}
        return Paths(returns=returns, extrema=extrema)


@final
class Drops:
    """What dividends have taken off each path's log price, as the paths are drawn."""

    def __init__(self, dividends: Dividends, spot: float, times: Array) -> None:
        ends = np.searchsorted(times, np.array(dividends.times) * (1 - 1e-12)) - 1
        self.steps = {end: d for end, d in zip(ends.tolist(), dividends) if end < len(times) - 1}
        self._spot = spot
        self._totals: dict[int, Array] = {}
        self.total: Any = 0.0

    def after(self, step: int, returns: Array) -> None:
        """Pay any dividend at the end of `step`, where paths without drops stand at `returns`."""
        if step in self.steps:
            prices = self.steps[step].after(self._spot * np.exp(returns + self.total))
            # A price of 0 stands at 1e-100 of the spot, from which no path returns.
            total = np.log(prices / self._spot + 1e-100) - returns
            self.total = self._totals[step] = np.minimum(total, self.total)

    def applied(self, paths: Paths) -> Paths:
        """Put the drops in. A step's extremum sees the price both before and after its drop."""
        totals = np.zeros((len(paths.returns) + 1, paths.returns.shape[1]))
        for step, total in self._totals.items():
            totals[step + 1 :] = total
        returns = paths.returns + totals[1:]
        extrema = {
            side: side * np.maximum(side * (extremum + totals[:-1]), side * returns)
            for side, extremum in paths.extrema.items()
        }
        return replace(paths, returns=returns, extrema=extrema, reinvested=paths.returns)
