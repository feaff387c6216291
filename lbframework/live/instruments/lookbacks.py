"""Lookback instruments, with QuantLib's constructors where QuantLib has the contract."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, final

from ... import checks
from ...contracts import Contract
from ...errors import InputError
from ..trades.lookbacks import ContinuousTerms, DiscreteTerms, LookbackTerms
from .base import LookbackInstrument
from .row import Row
from .stated import contract_of, lookback_terms
from .terms import Settlement, payoff_terms, takes_settlement

if TYPE_CHECKING:
    from typing_extensions import Unpack


def _fields(payoff: Any, floating: bool) -> dict[str, Any]:
    return payoff_terms(payoff, floating) | {"kind": "floating" if floating else "fixed"}


def _discrete(
    fields: dict[str, Any], exercise: Any, minmax: Any, dates: Iterable[Any], index: Any
) -> DiscreteTerms:
    terms = DiscreteTerms(fields, exercise, minmax, dates=dates, index=index)
    if not terms.fixings.days:
        raise InputError("fixingDates is empty")
    return terms


class _Lookback(LookbackInstrument):
    terms: LookbackTerms

    def __init__(self, terms: LookbackTerms, payoff: Any, settlement: Settlement) -> None:
        terms.payoff = payoff
        terms.settle(**settlement)
        super().__init__(terms)

    def payoff(self) -> Any:
        """The QuantLib payoff that it was given."""
        return self.terms.payoff

    @classmethod
    def from_row(cls, row: Row) -> Contract:
        return contract_of(row.ours, lookback_terms)


@final
class ContinuousFloatingLookbackOption(_Lookback):
    """Pays M - S (put) or S - m (call). `lookbackPeriodStart` opens the window later.

    An `index` gives the closes since then, and the final price once exercise has passed and
    `paymentDate` has not.
    """

    kinds = ("floating",)

    @takes_settlement
    def __init__(
        self,
        minmax: Any,
        payoff: Any,
        exercise: Any,
        *,
        lookbackPeriodStart: Any = None,
        index: Any = None,
        **settlement: Unpack[Settlement],
    ) -> None:
        arguments = _fields(payoff, floating=True), exercise, minmax
        terms = ContinuousTerms(*arguments, start=lookbackPeriodStart, index=index)
        super().__init__(terms, payoff, settlement)


@final
class ContinuousFixedLookbackOption(_Lookback):
    """Pays (M - K)+ (call) or (K - m)+ (put)."""

    kinds = ("fixed",)

    @takes_settlement
    def __init__(
        self,
        minmax: Any,
        payoff: Any,
        exercise: Any,
        *,
        index: Any = None,
        **settlement: Unpack[Settlement],
    ) -> None:
        terms = ContinuousTerms(_fields(payoff, floating=False), exercise, minmax, index=index)
        super().__init__(terms, payoff, settlement)


@final
class ContinuousPartialFloatingLookbackOption(_Lookback):
    """Pays (lambda M - S)+ or (S - lambda m)+, with the extremum taken to `lookbackPeriodEnd`."""

    @takes_settlement
    def __init__(
        self,
        minmax: Any,
        lambda_parameter: float,
        lookbackPeriodEnd: Any,
        payoff: Any,
        exercise: Any,
        *,
        index: Any = None,
        **settlement: Unpack[Settlement],
    ) -> None:
        arguments = _fields(payoff, floating=True), exercise, minmax
        terms = ContinuousTerms(
            *arguments, end=lookbackPeriodEnd, scale=lambda_parameter, index=index
        )
        super().__init__(terms, payoff, settlement)


@final
class ContinuousPartialFixedLookbackOption(_Lookback):
    """A fixed lookback watched from `lookbackPeriodStart`; after that date it needs `minmax`."""

    @takes_settlement
    def __init__(
        self,
        lookbackPeriodStart: Any,
        payoff: Any,
        exercise: Any,
        *,
        minmax: Any = None,
        index: Any = None,
        **settlement: Unpack[Settlement],
    ) -> None:
        arguments = _fields(payoff, floating=False), exercise, minmax
        terms = ContinuousTerms(*arguments, start=lookbackPeriodStart, index=index)
        super().__init__(terms, payoff, settlement)


@final
class DiscreteFloatingLookbackOption(_Lookback):
    """Pays (M - aS)+ (put) or (aS - m)+ (call), with the extremum taken over `fixingDates`."""

    @takes_settlement
    def __init__(
        self,
        minmax: Any,
        fixingDates: Iterable[Any],
        payoff: Any,
        exercise: Any,
        multiplier: float = 1.0,
        *,
        index: Any = None,
        **settlement: Unpack[Settlement],
    ) -> None:
        fields = _fields(payoff, floating=True)
        fields["multiplier"] = checks.positive("multiplier", multiplier)
        terms = _discrete(fields, exercise, minmax, fixingDates, index)
        super().__init__(terms, payoff, settlement)


@final
class DiscreteFixedLookbackOption(_Lookback):
    """Pays (M - K)+ (call) or (K - m)+ (put), with the extremum taken over `fixingDates`."""

    @takes_settlement
    def __init__(
        self,
        minmax: Any,
        fixingDates: Iterable[Any],
        payoff: Any,
        exercise: Any,
        *,
        index: Any = None,
        **settlement: Unpack[Settlement],
    ) -> None:
        terms = _discrete(_fields(payoff, floating=False), exercise, minmax, fixingDates, index)
        super().__init__(terms, payoff, settlement)
