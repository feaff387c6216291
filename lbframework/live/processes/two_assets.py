"""Two correlated Black-Scholes processes."""

from __future__ import annotations

from typing import Any, final

import numpy as np

from ... import checks, curves
from ...errors import InputError, UnsupportedError
from ...models import BlackScholes, LognormalPair, Model
from ..markets.dates import Timeline, is_quote, number
from .adapters import as_process
from .base import StochasticProcess


@final
class TwoAssetProcess(StochasticProcess):
    """Two Black-Scholes processes on one risk-free curve; `correlation` may be a quote."""

    model = LognormalPair

    def __init__(self, first: Any, second: Any, correlation: Any) -> None:
        self._assets = first, second = as_process(first), as_process(second)
        super().__init__(first.stateVariable(), first.dividendYield(), first.riskFreeRate())
        self._correlation = correlation
        self.observables = [*self.observables, *first.observables, *second.observables]
        if is_quote(correlation):
            self.observables.append(correlation)
        else:
            checks.between("correlation", correlation, -1.0, 1.0)

    def freeze(self, timeline: Timeline, daily: bool = True) -> Model:
        first, second = (asset.freeze(timeline) for asset in self._assets)
        if not (isinstance(first, BlackScholes) and isinstance(second, BlackScholes)):
            raise UnsupportedError(
                f"both assets must follow Black-Scholes, not {first.name} and {second.name}"
            )
        times = np.linspace(0, timeline.span, 9)
        if (
            np.abs(curves.integral(first.rate, times) - curves.integral(second.rate, times)).max()
            > 1e-10
        ):
            raise InputError(
                "the two processes have different risk-free curves; they must share one"
            )
        return LognormalPair(
            spot=first.spot,
            rate=first.rate,
            dividend=first.dividend,
            sigma=first.sigma,
            second_spot=second.spot,
            second_dividend=second.dividend,
            second_sigma=second.sigma,
            correlation=number("correlation", self._correlation),
        )

    def notes(self, today: int) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for asset in self._assets for note in asset.notes(today)))

    def greek_units(self, timeline: Timeline) -> dict[str, float]:
        return self._assets[0].greek_units(timeline)
