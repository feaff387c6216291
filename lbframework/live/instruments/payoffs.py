"""Lookbacks with a payoff of the user's own, on one asset or two."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, final

import QuantLib as ql

from ... import checks
from ...contracts import PayoffLookback
from ...errors import InputError, UnsupportedError
from ..markets.dates import Timeline
from .base import LookbackInstrument
from .terms import Terms


@final
class _PayoffTerms(Terms):
    def __init__(
        self, minmax: Any, exercise: Any, extremum: str, dates: Any, index: Any, **fields: Any
    ) -> None:
        super().__init__(exercise)
        if exercise.type() != ql.Exercise.European:
            raise UnsupportedError(
                "no engine prices an arbitrary payoff with American or Bermudan exercise"
            )
        self.minmax = self.quoted("minmax", minmax)
        side = 1 if checks.one_of("extremum", extremum, ("max", "min")) == "max" else -1
        if dates is None and index is not None:
            raise InputError("an index holds past fixings, so it needs fixingDates")
        self._fixings = None if dates is None else self.fixing_dates(dates, index, repeats=True)
        if self._fixings and not self._fixings.days:
            raise InputError("fixingDates is empty")
        self._template = PayoffLookback(expiry=0.0, side=side, **fields)

    def freeze(self, timeline: Timeline) -> PayoffLookback:
        extremum = self.present("minmax", self.minmax)
        fixings = None
        if self._fixings:
            extremum, fixings = self._fixings.furthest(timeline, self._template.side, extremum)
        return replace(
            self._template, expiry=timeline.time(self.expiry), extremum=extremum, fixings=fixings
        )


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
        fixingDates: Iterable[Any] | None = None,
        index: Any = None,
    ) -> None:
        super().__init__(
            _PayoffTerms(
                minmax,
                exercise,
                extremum,
                fixingDates,
                index,
                function=payoff,
                assets=self._assets,
                breakpoints=checks.numbers("breakpoints", breakpoints),
            )
        )


@final
class PayoffLookbackOption(_PayoffOption):
    """Pays `payoff(S, M)`, a function of arrays, where M is the "max" or the "min".

    M is taken over `fixingDates`, whose past is in the `index`, or without them continuously.
    `breakpoints` are prices at which it kinks or jumps. They only save time.
    """

    _assets = 1


@final
class TwoAssetLookbackOption(_PayoffOption):
    """Pays `payoff(S1, M1, S2)`; its process is a `TwoAssetProcess`."""

    _assets = 2
