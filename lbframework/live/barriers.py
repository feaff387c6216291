"""Lookbacks with a barrier."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, final

import QuantLib as ql

from .. import checks
from ..contracts import Barrier, Lookback
from ..errors import InputError
from .instruments.base import LookbackInstrument
from .instruments.lookbacks import LookbackTerms
from .instruments.terms import Terms
from .markets.dates import Timeline, iso
from .native import twin_of

_TYPES = {
    ql.Barrier.DownOut: "down_out",
    ql.Barrier.UpOut: "up_out",
    ql.Barrier.DownIn: "down_in",
    ql.Barrier.UpIn: "up_in",
}


@final
class _BarrierTerms(Terms):
    def __init__(self, barrier_type: Any, level: float, lookback: Terms, end: Any) -> None:
        if not isinstance(lookback, LookbackTerms):
            raise InputError(
                "lookback must be a continuous or discrete lookback, with no barrier yet"
            )
        if barrier_type not in list(_TYPES):
            raise InputError(f"barrierType must be one of ql.Barrier's, not {barrier_type!r}")
        super().__init__(lookback.exercise)
        self._lookback = lookback
        self.observables = lookback.observables
        self.days = list(lookback.days)
        self._barrier = Barrier(
            barrier_type=_TYPES[barrier_type], level=checks.positive("barrier", level), end=0.0
        )
        self._end = self.expiry if end is None else self.date("barrierEnd", end)

    def notes(self, today: int) -> tuple[str, ...]:
        ended = f"the barrier's watch ended on {iso(self._end)}, and it is taken as never touched"
        return (ended,) if self._end < today else ()

    def freeze(self, timeline: Timeline) -> Lookback:
        contract = self._lookback.freeze(timeline)
        if self._end >= timeline.today:
            return replace(contract, barrier=replace(self._barrier, end=timeline.time(self._end)))
        if self._barrier.knocks_out:
            return contract
        # The watch ended untouched, so nothing knocked in: a closed barrier that no spot touches.
        return replace(contract, barrier=Barrier(barrier_type="up_in", level=1e300, end=0.0))


@final
class BarrierLookbackOption(LookbackInstrument):
    """`lookback`, knocked out or in by a barrier that is watched from now to `barrierEnd`.

    There is no rebate. As with QuantLib's barrier options, the instrument keeps no record of the
    past: the barrier counts as touched when the spot is at or beyond it.
    """

    def __init__(
        self, barrierType: Any, barrier: float, lookback: Any, barrierEnd: Any = None
    ) -> None:
        super().__init__(_BarrierTerms(barrierType, barrier, twin_of(lookback).terms, barrierEnd))
