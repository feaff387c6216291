"""Lookbacks and Asians with a barrier."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, final

import QuantLib as ql

from .. import checks
from ..contracts import Barrier, PathOption
from ..errors import InputError
from .instruments.asians import AsianTerms
from .instruments.base import LookbackInstrument
from .instruments.continuous_asians import ContinuousAsianTerms
from .instruments.lookbacks import LookbackTerms
from .instruments.terms import FixingDates, Terms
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
    def __init__(
        self, barrier_type: Any, level: float, option: Terms, end: Any, dates: Any, rebate: float
    ) -> None:
        if not isinstance(option, LookbackTerms | AsianTerms | ContinuousAsianTerms):
            raise InputError("lookback must be a lookback or an Asian, with no barrier yet")
        if barrier_type not in list(_TYPES):
            raise InputError(f"barrierType must be one of ql.Barrier's, not {barrier_type!r}")
        if end is not None and dates is not None:
            raise InputError("give barrierEnd or barrierDates, not both")
        super().__init__(option.exercise)
        self._option, self.index, self.payment = option, option.index, option.payment
        self.observables, self.days = list(option.observables), list(option.days)
        self._barrier = Barrier(
            barrier_type=_TYPES[barrier_type],
            level=checks.positive("barrier", level),
            end=0.0,
            rebate=checks.non_negative("rebate", rebate),
        )
        self._end = self.expiry if end is None else self.date("barrierEnd", end)
        self._dates = None
        if dates is not None:
            self._dates = FixingDates(self, dates, option.index, "barrierDates")
            self.path_between_dates = option.path_between_dates
            if not self._dates.days:
                raise InputError("barrierDates is empty")

    def notes(self, today: int) -> tuple[str, ...]:
        notes = self._option.notes(today)
        if self._dates and self._dates.index is None and self._dates.days[0] < today:
            return (
                *notes,
                "the barrier is taken as not touched on its past dates: there is no index",
            )
        ended = f"the barrier's watch ended on {iso(self._end)}, and it is taken as never touched"
        return (*notes, ended) if self._end < today else notes

    def freeze(self, timeline: Timeline) -> PathOption:
        contract, barrier = self._option.freeze(timeline), self._as_of(timeline)
        if barrier is None:
            return contract
        return replace(
            contract, barrier=replace(barrier, rebate=barrier.rebate / contract.notional)
        )

    def _as_of(self, timeline: Timeline) -> Barrier | None:
        barrier = self._barrier
        if self._dates:
            past, ahead = self._dates.split(timeline)
            seen = [] if self._dates.index is None else self._dates.values(past, "")
            if any(map(barrier.touched, seen)):
                return barrier.once_touched
            return replace(barrier, times=tuple(ahead))
        if self._end >= timeline.today:
            return replace(barrier, end=timeline.time(self._end))
        return None if barrier.knocks_out else replace(barrier, times=())


@final
class BarrierLookbackOption(LookbackInstrument):
    """`lookback`, which may be an Asian too, knocked out or in by a barrier.

    It is watched from now to `barrierEnd`, or on `barrierDates` alone. The `rebate` is paid with
    the option, if that was knocked out or never knocked in. Past `barrierDates` are read from the
    option's index. Otherwise, as with QuantLib's barrier options, the past is taken as untouched.
    """

    def __init__(
        self,
        barrierType: Any,
        barrier: float,
        lookback: Any,
        barrierEnd: Any = None,
        *,
        rebate: float = 0.0,
        barrierDates: Iterable[Any] | None = None,
    ) -> None:
        option = twin_of(lookback).terms
        super().__init__(
            _BarrierTerms(barrierType, barrier, option, barrierEnd, barrierDates, rebate)
        )
