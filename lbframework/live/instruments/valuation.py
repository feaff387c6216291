"""The lazy state behind an instrument.

QuantLib's C++ holds this object through a callback, out of sight of Python's collector. So it must
never refer back to its instrument, and its own observers reach it only through weak references.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any, final

import QuantLib as ql

from ...contracts import Contract
from ...errors import InputError, LookbackError, UnsupportedError
from ...models import LevyModel, Model
from ...models.dividends import with_dividends
from ...pricing.engine import PricingEngine
from ...results import GREEKS, Result
from ..markets.dates import Timeline
from ..markets.observing import Signal, evaluation_date, watch
from ..processes.base import StochasticProcess
from .terms import Terms

_SETTINGS = ql.Settings.instance()
EXPIRED: Result = Result(
    value=0.0, error_estimate=0.0, greeks=dict.fromkeys(GREEKS, 0.0), notes=("expired",)
)


def has_passed(day: int) -> bool:
    """QuantLib's rule: an event today has happened, unless the settings include it."""
    today = _SETTINGS.evaluationDate.serialNumber()
    if day != today:
        return bool(day < today)
    # Older bindings cannot read that setting, but an option knows.
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.EuropeanExercise(ql.Date(day))
    return bool(ql.VanillaOption(*terms).isExpired())


def check_engine(engine: Any) -> None:
    if not isinstance(engine, PricingEngine | ql.PricingEngine):
        raise InputError(f"engine must be a pricing engine, not {engine!r}")
    if isinstance(engine, PricingEngine) and engine.process is None:
        raise InputError(f"the {engine.name} engine was built without a process")


def freeze_terms(terms: Terms, process: StochasticProcess) -> tuple[Timeline, Contract]:
    today = _SETTINGS.evaluationDate.serialNumber()
    timeline = process.timeline(today, terms.days)
    return timeline, terms.frozen(timeline)


def freeze_process(
    terms: Terms, process: StochasticProcess, timeline: Timeline, contract: Contract
) -> Model:
    """With independent increments, curves matter only on the dates that the payoff looks at."""
    daily = terms.path_between_dates or not issubclass(process.model, LevyModel)
    model = process.freeze_at(contract.smile_strike, timeline, daily)
    if not (terms.payment and model.dated_dividends):
        return model
    return with_dividends(model.between_dividends, model.dated_dividends, contract.expiry)


@final
class Valuation:
    """Terms, an engine, and the result that holds until something they watch changes."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.engine: Any = None
        self._trigger = Signal()
        self.changes = ql.QuoteHandle(self._trigger.quote)
        """Notifies C++ observers that the price is stale."""
        self.failure: BaseException | None = None
        """The cause of the last failure inside `for_quantlib`."""
        self.quiet = False
        """Set while the caller of `for_quantlib` is known to raise `failure` itself."""
        self.exported = False
        """Whether C++ has the present price, and so will pass on the news that it is stale."""
        self._result: Result | None = None
        self._in_model_units = EXPIRED
        """The engine's own result, whose Greeks are all on the model's clock."""
        self._frozen: tuple[Timeline, Contract] | None = None
        self._model: Any = None
        self._held = False
        self._observers = [watch(self.reset, [evaluation_date()])]

    def set_engine(self, engine: Any) -> None:
        check_engine(engine)
        stale_terms, market = [evaluation_date(), *self.terms.observables], [engine]
        if isinstance(engine, PricingEngine) and engine.process:
            market = engine.process.observables
            stale_terms.append(engine.process.clock_changed)
        self.engine = engine
        self._observers = [watch(self.reset, stale_terms), watch(self._stale, market)]
        self.reset()

    def hold(self, held: bool) -> None:
        self._held = held
        self.reset()

    def recalculate(self) -> None:
        """Price afresh, even if held."""
        held = self._held
        self.hold(False)
        try:
            self.result()
        finally:
            self._held = held

    def reset(self) -> None:
        if not (self._held and self._result):
            self._frozen = None
        self._stale()

    def _stale(self) -> None:
        if self._held:
            return
        self._result = None
        if self.exported:
            self.exported = False
            self._trigger.fire()

    def result(self, greeks: Iterable[str] = ()) -> Result:
        if self._result is None:
            result = self._calculate()
            for warning in result.warnings:
                warnings.warn(warning, stacklevel=4)
            self._result = result
        if greeks and (missing := [name for name in greeks if name not in self._result.greeks]):
            if self._frozen is None:
                raise UnsupportedError(f"{missing[0]} not provided by QuantLib's engine")
            timeline, contract = self._frozen
            conversion = self.engine.process.conversion(timeline, self._model)
            self._in_model_units = self.engine.add_greeks(
                contract, self._model, self._in_model_units, conversion.needed_for(missing)
            )
            self._result = self._result.but(greeks=conversion(self._in_model_units.greeks))
        return self._result

    def _terms_hold(self) -> bool:
        """Whether the frozen contract stands. On the day of expiry a setting decides."""
        if self._frozen is None:
            return False
        today, origin = self._frozen[0].today, self._frozen[0].origin
        return today != self.terms.last_day and self.engine.process.origin(today) == origin

    def _calculate(self) -> Result:
        if not self._terms_hold():
            if has_passed(self.terms.last_day):
                return EXPIRED
            if self.engine is None:
                raise InputError("no pricing engine is set: call setPricingEngine first")
            if not isinstance(self.engine, PricingEngine):
                return self._by_quantlib()
            assert self.engine.process is not None
            self._frozen = freeze_terms(self.terms, self.engine.process)
        assert self._frozen
        timeline, contract = self._frozen
        self._model = freeze_process(self.terms, self.engine.process, timeline, contract)
        result = self._in_model_units = self.engine.evaluate(contract, self._model)
        today = timeline.today
        notes = self.terms.notes(today) + timeline.notes + self.engine.process.notes(today)
        return result.but(notes=result.notes + notes) if notes else result

    def _by_quantlib(self) -> Result:
        native = self.terms.native()
        if native is None:
            raise UnsupportedError("QuantLib has no engine for these terms; use lb.make_engine")
        native.setPricingEngine(self.engine)
        try:
            return Result(value=native.NPV(), engine="quantlib")
        except RuntimeError as cause:
            raise LookbackError(f"QuantLib's engine failed: {cause}") from cause

    def for_quantlib(self, _: float = 0.0) -> float:
        """The price, for a caller in C++, which reports any error as a failed Python call."""
        self.exported = True
        try:
            return self.result().value
        except BaseException as cause:
            if self.quiet:
                self.failure = cause
            else:
                with warnings.catch_warnings():
                    warnings.simplefilter("always")
                    warnings.warn(f"{type(cause).__name__}: {cause}", RuntimeWarning, stacklevel=2)
            raise
