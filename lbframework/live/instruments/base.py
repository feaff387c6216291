"""The base class of every instrument."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, ClassVar

import QuantLib as ql

from ...contracts import Contract
from ...errors import InputError, UnsupportedError
from ...introspection import defining_class
from ...models import Model
from ...results import GREEKS, Result
from ...subclasses import Extensible
from ..markets.dates import Timeline, iso
from ..processes.adapters import as_process
from ..wording import terms_in_words
from .implied import implied_volatility
from .row import Row
from .terms import Terms
from .valuation import Valuation, freeze_process, freeze_terms, has_passed


class LookbackInstrument(Extensible, ql.Stock, ABC):
    """A real `ql.Instrument` whose price comes from a plugin engine.

    A subclass builds its `Terms`. To appear in books it also sets `kinds` and `columns`, and
    implements `from_row`.
    """

    kinds: ClassVar[tuple[str, ...]] = ()
    """The words in a book's `kind` column that `from_row` reads."""
    columns: ClassVar[tuple[str, ...]] = ()
    """Book columns of this instrument's own."""

    @abstractmethod
    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self._valuation = Valuation(terms)
        quote = ql.DerivedQuote(self._valuation.changes, self._valuation.for_quantlib)
        super().__init__(ql.QuoteHandle(quote))

    @classmethod
    def plugin_claims(cls, hook: str) -> dict[tuple[str, str], object]:
        """The names that this class takes when a plugin announces it, each with what it means."""
        if hook != "lookback_instruments":
            raise TypeError(f"{hook} cannot announce the instrument {cls.__name__}")
        reader = defining_class(cls, "from_row")  # a subclass that reads rows alike claims nothing
        return {("instrument", cls.__name__): cls, **{("book kind", k): reader for k in cls.kinds}}

    @classmethod
    def from_row(cls, row: Row) -> Contract:
        """The frozen contract that a book's row states."""
        raise UnsupportedError(f"{cls.__name__} cannot be stated as a book row")

    def __repr__(self) -> str:
        """Its terms as of today; or if they cannot be read today, as of before its first date."""
        terms, today = vars(self).get("terms"), ql.Settings.instance().evaluationDate.serialNumber()
        days = [today] * (today <= terms.expiry) + [int(min(terms.days)) - 1] if terms else []
        for day in days:
            with suppress(Exception):  # a past fixing may be missing, or a quote empty
                assert terms
                contract = terms.freeze(Timeline(day, terms.days, day, ql.Actual365Fixed()))
                return f"<{type(self).__name__}: {terms_in_words(contract, day)}>"
        return f"<{type(self).__name__}{f': expiry {iso(terms.expiry)}' if terms else ''}>"

    def setPricingEngine(self, engine: Any) -> None:
        """Take one of our engines, or QuantLib's own where it has one for the contract."""
        self._valuation.set_engine(engine)

    def pricingEngine(self) -> Any:
        """The engine that was set, or None."""
        return self._valuation.engine

    def snapshot(self, process: Any) -> tuple[Contract, Model]:
        """The frozen contract and model as of now: plain numbers that pickle."""
        process = as_process(process)
        timeline, contract = freeze_terms(self.terms, process)
        return contract, freeze_process(self.terms, process, timeline, contract)

    def _result(self, greeks: Iterable[str] = ()) -> Result:
        result = self._valuation.result(greeks)
        if not self._valuation.exported:  # QuantLib notifies only of what it has calculated
            ql.Instrument.NPV(self)
        return result

    @property
    def result(self) -> Result:
        """The price with its evidence, and the Greeks asked for so far."""
        return self._result()

    def NPV(self) -> float:
        """The price."""
        return self._result().value

    def errorEstimate(self) -> float:
        """The price's absolute error estimate; for a simulation, one standard error."""
        error = self._result().error_estimate
        if error is None:
            raise UnsupportedError("error estimate not provided")
        return error

    def greeks(self) -> dict[str, float]:
        """All six Greeks by name."""
        known = self._result(GREEKS).greeks
        return {name: known[name] for name in GREEKS}

    def _greek(self, name: str) -> float:
        return self._result((name,)).greeks[name]

    def delta(self) -> float:
        """The first derivative in the spot."""
        return self._greek("delta")

    def gamma(self) -> float:
        """The second derivative in the spot."""
        return self._greek("gamma")

    def vega(self) -> float:
        """The derivative in volatility, per unit and not per point."""
        return self._greek("vega")

    def theta(self) -> float:
        """The derivative in time, per year."""
        return self._greek("theta")

    def thetaPerDay(self) -> float:
        """Theta over 365."""
        return self.theta() / 365

    def rho(self) -> float:
        """The derivative in the risk-free rate."""
        return self._greek("rho")

    def dividendRho(self) -> float:
        """The derivative in the dividend yield."""
        return self._greek("dividend_rho")

    def _quanto_greek(self, name: str) -> float:
        return 0.0 if self.isExpired() else self._greek(name)

    def qvega(self) -> float:
        """Under a `QuantoProcess`, the derivative in the exchange rate's volatility."""
        return self._quanto_greek("qvega")

    def qrho(self) -> float:
        """Under a `QuantoProcess`, the derivative in the foreign rate."""
        return self._quanto_greek("qrho")

    def qlambda(self) -> float:
        """Under a `QuantoProcess`, the derivative in the correlation."""
        return self._quanto_greek("qlambda")

    def impliedVolatility(
        self,
        targetValue: float,
        process: Any,
        accuracy: float = 1e-4,
        maxEvaluations: int = 100,
        minVol: float = 1e-4,
        maxVol: float = 4.0,
    ) -> float:
        """The constant volatility that gives `targetValue`, on the spot and curves of `process`.

        It is an error if there is none, or more than one.
        """
        if self.isExpired():
            raise InputError("the option has expired, so no volatility is implied")
        settings = accuracy, maxEvaluations, (minVol, maxVol)
        return implied_volatility(self.terms, targetValue, process, *settings)

    def exercise(self) -> Any:
        """The `ql.Exercise` that it was given."""
        return self.terms.exercise

    def isExpired(self) -> bool:
        """Whether its last exercise date, or its payment date, has passed, by QuantLib's rule."""
        return has_passed(self.terms.last_day)

    def recalculate(self) -> None:
        """Price afresh, even if frozen."""
        self._valuation.recalculate()
        self._result()

    def freeze(self) -> None:
        """Hold the present result through market changes, as QuantLib's lazy objects do."""
        self._valuation.hold(True)

    def unfreeze(self) -> None:
        """Follow the market again."""
        self._valuation.hold(False)
