"""Options on a continuous average."""

from __future__ import annotations

from typing import Any, final

import QuantLib as ql

from ...contracts import ContinuousAsian, Contract
from ...errors import InputError
from ..trades.continuous_asians import ContinuousAsianTerms
from .asians import DiscreteAveragingAsianOption, average_fields
from .base import LookbackInstrument
from .row import Row
from .terms import SETTLEMENT, takes_settlement

_REQUIRED = {"payoff", "exercise"}


@final
class ContinuousAveragingAsianOption(LookbackInstrument):
    """Takes either of QuantLib's signatures:

        (averageType, payoff, exercise)
        (averageType, startDate, payoff, exercise)

    Without a `startDate` the average runs from the evaluation date. Once that date has passed it
    needs `currentAverage`, a number or a quote, or else an `index` with each day's close. A
    `ql.FloatingTypePayoff` makes it average-strike.
    """

    terms: ContinuousAsianTerms

    @classmethod
    def from_row(cls, row: Row) -> Contract:
        return DiscreteAveragingAsianOption.from_row(row)

    @takes_settlement
    def __init__(
        self,
        averageType: Any,
        *arguments: Any,
        currentAverage: Any = None,
        multiplier: float = 1.0,
        index: Any = None,
        **named: Any,
    ) -> None:
        settlement = {name: named.pop(name) for name in SETTLEMENT if name in named}
        dated = bool(arguments) and not isinstance(arguments[0], ql.Payoff)
        given = dict(zip(("startDate", "payoff", "exercise")[not dated :], arguments)) | named
        if len(given) != len(arguments) + len(named) or given.keys() - {"startDate"} != _REQUIRED:
            raise InputError("after averageType come an optional startDate, payoff and exercise")
        payoff, exercise = given["payoff"], given["exercise"]
        fields = average_fields(averageType, payoff, multiplier)
        if currentAverage is not None and given.get("startDate") is None:
            raise InputError("currentAverage needs the startDate from which it was taken")
        terms = ContinuousAsianTerms(
            fields, exercise, given.get("startDate"), currentAverage, index
        )
        terms.payoff = payoff
        terms.settle(**settlement)
        ContinuousAsian(expiry=1.0, **fields)
        super().__init__(terms)

    def payoff(self) -> Any:
        """The QuantLib payoff that it was given."""
        return self.terms.payoff
