"""Lookbacks and Asians with a barrier."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, final

import QuantLib as ql

from .. import checks
from ..contracts import Barrier
from ..errors import InputError
from .instruments.base import LookbackInstrument
from .native import twin_of
from .trades.barriers import BarrierTerms, Inner

_TYPES = {
    ql.Barrier.DownOut: "down_out",
    ql.Barrier.UpOut: "up_out",
    ql.Barrier.DownIn: "down_in",
    ql.Barrier.UpIn: "up_in",
}


@final
class BarrierLookbackOption(LookbackInstrument):
    """`lookback`, which may be an Asian too, knocked out or in by a barrier.

    It is watched up to `barrierEnd`, or on `barrierDates` alone. The `rebate` is paid with the
    option, if that was knocked out or never knocked in. Closes in the option's index can have
    knocked it: those since `barrierStart`, which by default is its first fixing or the start of its
    window. Without an index, as with QuantLib's barrier options, the past is taken as untouched.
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
        barrierStart: Any = None,
    ) -> None:
        option = twin_of(lookback).terms
        if not isinstance(option, Inner):
            raise InputError("lookback must be a lookback or an Asian, with no barrier yet")
        if barrierType not in list(_TYPES):
            raise InputError(f"barrierType must be one of ql.Barrier's, not {barrierType!r}")
        level, rebate = checks.positive("barrier", barrier), checks.non_negative("rebate", rebate)
        frozen = Barrier(barrier_type=_TYPES[barrierType], level=level, end=0.0, rebate=rebate)
        terms = BarrierTerms(option, frozen, barrierStart, barrierEnd, barrierDates)
        if terms.watch.dates and not terms.watch.dates.days:
            raise InputError("barrierDates is empty")
        super().__init__(terms)
