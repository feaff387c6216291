"""Lookbacks with a payoff of the user's own, on one asset or two."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, final

import QuantLib as ql

from ... import checks
from ...contracts import PayoffLookback
from ...errors import UnsupportedError
from ..markets.dates import Timeline
from .base import LookbackInstrument
from .terms import Terms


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
        extremum = self.present("minmax", self.minmax)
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
