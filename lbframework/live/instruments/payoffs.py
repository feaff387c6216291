"""Lookbacks with a payoff of the user's own, on one asset or two."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, final

import numpy as np
import QuantLib as ql

from ... import checks, curves
from ...contracts import PayoffLookback
from ...errors import InputError, UnsupportedError
from ...models import BlackScholes, LognormalPair, Model
from ..markets.dates import Timeline, is_quote, number
from ..processes.adapters import as_process
from ..processes.base import StochasticProcess
from .base import LookbackInstrument
from .terms import Terms, present


@final
class _PayoffTerms(Terms):
    def __init__(self, minmax: Any, exercise: Any, extremum: str, **fields: Any) -> None:
        super().__init__(exercise)
        if exercise.type() != ql.Exercise.European:
            raise UnsupportedError(
                "no engine prices an arbitrary payoff with American or Bermudan exercise"
            )
        self.minmax = self.quoted("minmax", minmax)
        side = 1 if checks.one_of("extremum", extremum, ("max", "min")) == "max" else -1
        self._template = PayoffLookback(expiry=0.0, side=side, **fields)

    def freeze(self, timeline: Timeline) -> PayoffLookback:
        extremum = present("minmax", self.minmax)
        return replace(self._template, expiry=timeline.time(self.expiry), extremum=extremum)


class _PayoffOption(LookbackInstrument):
    _assets: int

    def __init__(
        self,
        minmax: Any,
        payoff: Callable[..., Any],
        exercise: Any,
        extremum: str = "max",
        *,
        breakpoints: Iterable[float] = (),
    ) -> None:
        super().__init__(
            _PayoffTerms(
                minmax,
                exercise,
                extremum,
                function=payoff,
                assets=self._assets,
                breakpoints=checks.numbers("breakpoints", breakpoints),
            )
        )


@final
class PayoffLookbackOption(_PayoffOption):
    """Pays `payoff(S, M)`, a function of arrays, where M is the continuous "max" or "min".

    `breakpoints` are prices at which it kinks or jumps. They only save time.
    """

    _assets = 1


@final
class TwoAssetLookbackOption(_PayoffOption):
    """Pays `payoff(S1, M1, S2)`; its process is a `TwoAssetProcess`."""

    _assets = 2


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
