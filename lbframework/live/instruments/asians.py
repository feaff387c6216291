"""Options on a discrete average."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any, final

import QuantLib as ql

from ...contracts import Asian, Contract
from ...errors import InputError
from ..trades.asians import AsianTerms
from .base import LookbackInstrument
from .row import Row
from .stated import asian_terms, contract_of
from .terms import SETTLEMENT, payoff_terms, takes_settlement

_WITH_TOTAL = ("runningAccumulator", "pastFixings", "fixingDates", "payoff", "exercise")
_WITH_VALUES = ("fixingDates", "payoff", "exercise", "allPastFixings")


def average_fields(averageType: Any, payoff: Any, multiplier: float) -> dict[str, Any]:
    """What discrete and continuous averages share. A floating payoff makes it average-strike."""
    if averageType not in (ql.Average.Arithmetic, ql.Average.Geometric):
        raise InputError(f"averageType must be one of ql.Average's, not {averageType!r}")
    floating = isinstance(payoff, ql.FloatingTypePayoff)
    return payoff_terms(payoff, floating) | {
        "kind": "average_strike" if floating else "asian",
        "multiplier": multiplier,
        "geometric": averageType == ql.Average.Geometric,
    }


@final
class DiscreteAveragingAsianOption(LookbackInstrument):
    """Takes either of QuantLib's signatures:

        (averageType, runningAccumulator, pastFixings, fixingDates, payoff, exercise)
        (averageType, fixingDates, payoff, exercise, allPastFixings=())

    A `ql.FloatingTypePayoff` makes it average-strike, against `multiplier` times the final spot.
    The dates may come in any order, and one that is repeated counts as often. `weights` has an
    entry for each date; each of the `pastFixings` then has a weight of 1.
    """

    kinds = ("asian", "average_strike")
    columns = ("average", "past_product", "fixing_weights", "past_average", "past_time")
    terms: AsianTerms

    @takes_settlement
    def __init__(
        self,
        averageType: Any,
        *arguments: Any,
        multiplier: float = 1.0,
        index: Any = None,
        weights: Iterable[float] | None = None,
        **named: Any,
    ) -> None:
        settlement = {name: named.pop(name) for name in SETTLEMENT if name in named}
        with_total = isinstance(arguments[0], Real) if arguments else "pastFixings" in named
        names = _WITH_TOTAL if with_total else _WITH_VALUES
        given = dict(zip(names, arguments)) | named
        required = set(names) - {"allPastFixings"}
        if len(given) != len(arguments) + len(named) or not required <= given.keys() <= set(names):
            raise InputError(f"after averageType come {', '.join(names)}")
        payoff, exercise, dates = map(given.pop, ("payoff", "exercise", "fixingDates"))
        fields = average_fields(averageType, payoff, multiplier)
        terms = AsianTerms(fields, exercise, dates, weights, index)
        terms.payoff = payoff
        terms.settle(**settlement)
        terms.with_quantlibs_past(**given)
        Asian(expiry=1.0, fixings=(1.0,), **fields)
        super().__init__(terms)

    def payoff(self) -> Any:
        """The QuantLib payoff that it was given."""
        return self.terms.payoff

    @classmethod
    def from_row(cls, row: Row) -> Contract:
        return contract_of(row.ours, asian_terms)
