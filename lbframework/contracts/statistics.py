"""What a payoff depends on: numbers that a path of prices determines."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, final

import numpy as np

from ..errors import PluginError
from ..models import Paths
from ..numerics import Array


class Kink(NamedTuple):
    """A spot that a finite difference must not cross, at or on this `side` of today's.

    The price bends sharply on the way to a `barrier`, so the difference must be narrower too. A
    kink that is `only_if_fixing` counts if today's spot is a fixing of some other statistic.
    """

    price: float
    side: int
    barrier: bool = False
    only_if_fixing: bool = False


@final
@dataclass(frozen=True)
class Simulation:
    """Sampled `paths` over `times`, of assets that start at `spots`."""

    spots: tuple[float, ...]
    times: Array
    paths: Paths
    ex_dates: tuple[float, ...] = ()
    """Those of the `times` at which the price has just dropped."""

    def prices(self, times: tuple[float, ...]) -> Array:
        """A row for each of these times after today, and a column for each path."""
        return self.spots[0] * np.exp(self.paths.returns[np.searchsorted(self.times, times) - 1])

    def furthest(self, side: int, start: float, end: float) -> Array:
        """The highest (`side` +1) or lowest (-1) price of each path from `start` to `end`."""
        if start == end:
            return self.prices((end,))[0]
        if start > end:
            raise PluginError(f"a statistic asks for the furthest price from {start:g} to {end:g}")
        if side not in self.paths.extrema:
            raise PluginError(f"a statistic asks for side {side:+d}: add it to `watched_sides`")
        within = self.paths.extrema[side][slice(*np.searchsorted(self.times, (start, end)))]
        return self.spots[0] * np.exp(within.max(axis=0) if side > 0 else within.min(axis=0))


class Statistic(ABC):
    """One number of a path. A contract that lists its statistics can be simulated and bumped."""

    @abstractmethod
    def along(self, simulation: Simulation) -> Array:
        """Its value on each path, once today's spot is on record."""

    @abstractmethod
    def final_value(self, spots: tuple[float, ...], expiry: float) -> float | None:
        """Its value if nothing can change it any more, else None."""

    @property
    def assets(self) -> int:
        """How many assets the model must have."""
        return 1

    @property
    def events(self) -> tuple[float, ...]:
        """The times at which it is observed, or at which its window opens and closes."""
        return ()

    @property
    def fixings(self) -> tuple[float, ...]:
        """Those of the `events` that are fixings."""
        return ()

    @property
    def watched_sides(self) -> frozenset[int]:
        """The sides on which it needs the path's extremum between dates."""
        return frozenset()

    def observed(self, spot: float) -> Statistic:
        """Itself once today's spot is on record, if that counts."""
        return self

    def advanced(self, dt: float) -> Statistic:
        """Itself `dt` years later."""
        return self

    def fixes_today(self, spot: float) -> bool:
        """Whether today's spot is a fixing that it takes up, so that it moves with the spot."""
        return False

    def kinks(self, spot: float) -> tuple[Kink, ...]:
        """Where it would start or stop moving with the spot."""
        return ()


@final
@dataclass(frozen=True)
class FinalPrice(Statistic):
    """The price at expiry, of the first `asset` (0) or the second (1)."""

    asset: int = 0

    @property
    def assets(self) -> int:
        return self.asset + 1

    def along(self, simulation: Simulation) -> Array:
        returns = simulation.paths.second if self.asset else simulation.paths.returns[-1]
        assert returns is not None
        return simulation.spots[self.asset] * np.exp(returns)

    def final_value(self, spots: tuple[float, ...], expiry: float) -> float | None:
        return None if expiry else spots[self.asset]
