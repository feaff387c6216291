"""A process that adds something to another."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Collection
from typing import Any

from ...models import Model
from ..markets.dates import Timeline
from .base import StochasticProcess
from .conversion import Conversion


class WrappedProcess(StochasticProcess):
    """It has the market, the clock and the notes of the `inner` process."""

    def __init__(self, inner: StochasticProcess, *observables: Any) -> None:
        self._own_observables = observables
        self._hold(inner)

    def with_black_scholes(self, change: Callable[[Any], StochasticProcess]) -> StochasticProcess:
        process = copy.copy(self)
        process._hold(self.inner.with_black_scholes(change))
        return process

    def _hold(self, inner: StochasticProcess) -> None:
        self.inner = inner
        self._spot, self._volatility = inner._spot, inner._volatility
        self._dividends, self._rates = inner._dividends, inner._rates
        self.observables = [*inner.observables, *self._own_observables]
        vars(self)["model"] = inner.model

    @abstractmethod
    def _wrap(self, model: Model, timeline: Timeline, strike: float | None) -> Model:
        """The frozen model, from that of `inner`."""

    def freeze(self, timeline: Timeline, daily: bool = True) -> Model:
        return self.freeze_at(None, timeline, daily)

    def freeze_at(self, strike: float | None, timeline: Timeline, daily: bool) -> Model:
        return self._wrap(self.inner.freeze_at(strike, timeline, daily), timeline, strike)

    def market(self, timeline: Timeline, daily: bool = True) -> dict[str, Any]:
        return self.inner.market(timeline, daily)

    def timeline(self, today: int, days: Collection[int]) -> Timeline:
        return self.inner.timeline(today, days)

    def conversion(self, timeline: Timeline, model: Model) -> Conversion:
        own = super().conversion(timeline, model).mixes
        return Conversion({**own, **self.inner.conversion(timeline, model).mixes})

    def notes(self, today: int) -> tuple[str, ...]:
        return self.inner.notes(today)

    def greek_units(self, timeline: Timeline) -> dict[str, float]:
        return self.inner.greek_units(timeline)
