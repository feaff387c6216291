"""The lazy state behind an instrument.

QuantLib's C++ holds this object through a callback, out of sight of Python's collector. So it must
never refer back to its instrument, and its own observers reach it only through weak references.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import Any, final

import QuantLib as ql

from ...contracts import Contract
from ...errors import InputError, LookbackError, UnsupportedError
from ...models import BlackScholes, LevyModel, Model
from ...models.dividends import with_dividends
from ...pricing.engine import PricingEngine
from ...results import GREEKS, Result
from ..markets.dates import Timeline
from ..markets.observing import Signal, evaluation_date, watch
from ..processes.base import StochasticProcess
from .terms import Terms

_SETTINGS = ql.Settings.instance()
# After a larger move than this, the volatility is searched afresh for a smile near the forward.
_TICK = 0.02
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
    timeline.expires_on(terms.expiry, terms.days)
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


def _is_a_tick_of_the_volatility(earlier: Model | None, model: Model) -> bool:
    """Whether only a constant volatility has moved, and so little that the same method serves."""
    if type(earlier) is not BlackScholes or type(model) is not BlackScholes:
        return False
    old, new = earlier.sigma, model.sigma
    is_near = type(old) is float and type(new) is float and abs(new - old) < _TICK * old
    return is_near and vars(earlier) | {"sigma": new} == vars(model)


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
        self._held = self._clock_moved = False
        self._anchor: Result | None = None
        """The last whole result, while nothing but the spot has changed since."""
        self._quick: Callable[[float], Result] | None = None
        self._spot: float | None = None
        """The spot of a `_quick` result, which `_model` does not have yet."""
        self._observers = [watch(self.reset, [evaluation_date()])]

    def set_engine(self, engine: Any) -> None:
        check_engine(engine)
        self.engine = engine
        self._observers = [watch(self.reset, [evaluation_date(), *self.terms.observables])]
        market = [engine]
        if isinstance(engine, PricingEngine) and (process := engine.process):
            market = list(process.observables)
            self._observers.append(watch(self._new_clock, [process.clock_changed]))
            if process.spot_ticks_alone and market[0] is process.stateVariable():
                self._observers.append(watch(self._ticked, [market.pop(0)]))
        self._observers.append(watch(self._stale, market))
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

    def _new_clock(self) -> None:
        self._clock_moved = True
        self._stale()

    def _stale(self) -> None:
        self._anchor = None
        self._ticked()

    def _ticked(self) -> None:
        if self._held:
            return
        self._result = None
        if self.exported:
            self.exported = False
            self._trigger.fire()

    def result(self, greeks: Iterable[str] = ()) -> Result:
        if self._result is None:
            result = (self._anchor and self._after_a_tick(self._anchor)) or self._calculate()
            for warning in result.warnings:
                warnings.warn(warning, stacklevel=4)
            self._result = result
        if greeks and (missing := [name for name in greeks if name not in self._result.greeks]):
            if self._frozen is None:
                raise UnsupportedError(f"{missing[0]} not provided by QuantLib's engine")
            timeline, contract = self._frozen
            if self._spot is not None:
                self._model, self._anchor = self._model.with_spot(self._spot), None
                self._in_model_units, self._spot = self._result, None
            conversion = self.engine.process.conversion(timeline, self._model)
            if lacking := set(missing).difference(GREEKS, conversion.mixes):
                raise UnsupportedError(
                    f"{min(lacking)} not provided: the process is not a QuantoProcess"
                )
            if set(greeks) >= set(GREEKS):  # all of them, a process's own too
                missing += conversion.mixes
            self._in_model_units = self.engine.add_greeks(
                contract, self._model, self._in_model_units, conversion.needed_for(missing)
            )
            self._result = self._result.but(greeks=conversion(self._in_model_units.greeks))
        return self._result

    def _after_a_tick(self, anchor: Result) -> Result | None:
        """The price by the engine's quick way, if it has one and the spot is near the last."""
        if self._quick is None:
            assert self._frozen
            self._quick = self.engine.following_the_spot(self._frozen[1], self._model, anchor)
        try:
            spot = self.engine.process.stateVariable().value()
        except RuntimeError:  # the whole way has the message
            return None
        if self._quick is None or not abs(spot / self._model.spot - 1) < _TICK:
            return None
        self._spot = spot
        return self._quick(spot)

    def _terms_hold(self) -> bool:
        """Whether the frozen contract stands. On the day of expiry a setting decides."""
        if self._frozen is None:
            return False
        timeline, process = self._frozen[0], self.engine.process
        if (
            timeline.today == self.terms.last_day
            or process.origin(timeline.today) != timeline.origin
        ):
            return False
        return not self._clock_moved or timeline.counts_by(process.riskFreeRate().dayCounter())

    def _calculate(self) -> Result:
        self._anchor = self._quick = self._spot = None
        earlier = self._model
        if not self._terms_hold():
            earlier = self._model = None
            if has_passed(self.terms.last_day):
                return EXPIRED
            if self.engine is None:
                raise InputError("no pricing engine is set: call setPricingEngine first")
            if not isinstance(self.engine, PricingEngine):
                return self._by_quantlib()
            assert self.engine.process is not None
            self._frozen = freeze_terms(self.terms, self.engine.process)
        assert self._frozen
        (timeline, contract), self._clock_moved = self._frozen, False
        model, quick = freeze_process(self.terms, self.engine.process, timeline, contract), None
        if _is_a_tick_of_the_volatility(earlier, model):
            quick = self.engine.following_the_spot(contract, model, self._in_model_units)
        result = quick(model.spot) if quick else self.engine.evaluate(contract, model)
        self._model, self._in_model_units = model, result
        today = timeline.today
        notes = self.terms.notes(today) + timeline.notes + timeline.assumptions
        notes += self.engine.process.notes(today)
        result = result.but(notes=result.notes + notes) if notes else result
        if today != self.terms.last_day and type(self._model) is BlackScholes:
            self._anchor = result
        return result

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
