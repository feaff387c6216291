"""The maximum or the minimum of a path."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import final

import numpy as np

from .. import checks
from ..errors import InputError
from ..numerics import Array
from .monitoring import Monitoring
from .statistics import Kink, Simulation, Statistic


def further(side: int, record: float | None, price: float) -> float:
    """The record after `price` has been seen."""
    return price if record is None or side * (price - record) > 0 else record


@final
@dataclass(frozen=True, kw_only=True)
class Extremum(Statistic):
    """The highest (`side` +1) or lowest (-1) of the `record` so far and the prices to be seen."""

    side: int
    monitoring: Monitoring
    record: float | None = None

    def __post_init__(self) -> None:
        checks.one_of("side", self.side, (1, -1))
        name = "maximum" if self.side > 0 else "minimum"
        if self.record is not None:
            checks.non_negative(name, self.record)
        elif not self.monitoring.events:
            raise InputError(f"{name} is missing, and no fixing is to come")

    @property
    def events(self) -> tuple[float, ...]:
        return self.monitoring.events

    @property
    def fixings(self) -> tuple[float, ...]:
        return self.monitoring.fixings

    @property
    def watched_sides(self) -> frozenset[int]:
        return frozenset((self.side,) if self.monitoring.feature == "continuous" else ())

    def observed(self, spot: float) -> Extremum:
        if not self.monitoring.includes_today:
            return self
        record = further(self.side, self.record, spot)
        return replace(self, record=record, monitoring=self.monitoring.after_today())

    def advanced(self, dt: float) -> Extremum:
        return replace(self, monitoring=self.monitoring.advanced(dt))

    def fixes_today(self, spot: float) -> bool:
        fixed_today = self.monitoring.includes_today and not self.watched_sides
        return fixed_today and further(self.side, self.record, spot) != self.record

    def kinks(self, spot: float) -> tuple[Kink, ...]:
        if self.fixes_today(spot):
            return (Kink(self.record, -self.side),) if self.record else ()
        if self.monitoring.includes_today and self.watched_sides:
            return (Kink(further(self.side, self.record, spot), self.side),)
        if self.monitoring.includes_today and self.record:
            return (Kink(self.record, self.side, only_if_fixing=True),)
        return ()

    def final_value(self, spots: tuple[float, ...], expiry: float) -> float | None:
        return None if self.events else self.record

    def along(self, simulation: Simulation) -> Array:
        if self.watched_sides:
            seen = simulation.furthest(self.side, *self.events)[None]
        else:
            seen = simulation.prices(self.fixings)
        if self.side > 0:
            return seen.max(axis=0, initial=self.record or 0.0)
        return seen.min(axis=0, initial=np.inf if self.record is None else self.record)
