"""Lookback-in and averaging-in notes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, final

import QuantLib as ql

from ...contracts import Contract
from ...errors import InputError
from ..trades.two_windows import TwoWindowTerms
from .base import LookbackInstrument
from .row import Row
from .stated import contract_of, two_window_terms
from .terms import Settlement, takes_settlement

if TYPE_CHECKING:
    from typing_extensions import Unpack


@final
class TwoWindowOption(LookbackInstrument):
    """With Y the `inStatistic` of the prices on `inDates`, and X the `outStatistic` of those on
    `outDates`, a call pays (X - `multiplier` Y)+, or if it is `relative` (X / Y - `multiplier`)+.

    A statistic is "min", "max" or "mean". The `index` holds the prices of the dates that are past.
    """

    kinds = ("two_window",)
    columns = ("in_times", "in_statistic", "out_times", "out_statistic", "relative")

    @takes_settlement
    def __init__(
        self,
        inDates: Iterable[Any],
        inStatistic: str,
        outDates: Iterable[Any],
        outStatistic: str,
        optionType: Any,
        exercise: Any,
        multiplier: float = 1.0,
        relative: bool = False,
        *,
        index: Any = None,
        **settlement: Unpack[Settlement],
    ) -> None:
        if optionType not in (ql.Option.Call, ql.Option.Put):
            raise InputError(f"optionType must be ql.Option.Call or Put, not {optionType!r}")
        terms = TwoWindowTerms(
            {"in": (inDates, inStatistic), "out": (outDates, outStatistic)},
            exercise,
            index,
            option_type="call" if optionType == ql.Option.Call else "put",
            multiplier=multiplier,
            relative=relative,
        )
        for name, window in terms.windows.items():
            if not window.fixings.days:
                raise InputError(f"{name}Dates is empty")
        terms.settle(**settlement)
        super().__init__(terms)

    @classmethod
    def from_row(cls, row: Row) -> Contract:
        return contract_of(row.ours, two_window_terms)
