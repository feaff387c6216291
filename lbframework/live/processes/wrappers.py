"""A process that adds something to another."""

from __future__ import annotations

from abc import abstractmethod

from ...models import Model
from ..markets.dates import Timeline
from .base import StochasticProcess


class WrappedProcess(StochasticProcess):
    """It has the market, the clock and the notes of the `inner` process."""

    def __init__(self, inner: StochasticProcess) -> None:
        self.inner = inner
        self._spot, self._volatility = inner._spot, inner._volatility
        self._dividends, self._rates = inner._dividends, inner._rates
        self.observables = list(inner.observables)
        vars(self)["model"] = inner.model

    @abstractmethod
    def _wrap(self, model: Model, timeline: Timeline) -> Model:
        """The frozen model, from that of `inner`."""

    def freeze(self, timeline: Timeline, daily: bool = True) -> Model:
        return self.freeze_at(None, timeline, daily)

    def freeze_at(self, strike: float | None, timeline: Timeline, daily: bool) -> Model:
        return self._wrap(self.inner.freeze_at(strike, timeline, daily), timeline)

    def notes(self, today: int) -> tuple[str, ...]:
        return self.inner.notes(today)

    def greek_units(self, timeline: Timeline) -> dict[str, float]:
        return self.inner.greek_units(timeline)
