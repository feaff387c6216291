"""The engine that chooses an engine."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, final

from ..contracts import Contract
from ..discovery import default_engines
from ..errors import AccuracyWarning, InputError, LookbackError, UnsupportedError
from ..models import Model
from ..results import Result
from .engine import PricingEngine, Request
from .settled import known_value, simplified

# How many engines may try for a tolerance that the fastest one missed.
_ATTEMPTS = 2


@final
class AutoEngine(PricingEngine):
    """The fastest engine that honours the contract, the market and the tolerance."""

    name = "auto"
    coverage = ()

    @cached_property
    def _engines(self) -> dict[str, PricingEngine]:
        return {engine.name: engine for engine in default_engines(self.tolerance)}

    def candidates(self, contract: Contract, model: Model) -> list[PricingEngine]:
        """The engines that can price the pair, fastest first; names break ties."""
        return list(self._ranked(contract, model))

    def _ranked(self, contract: Contract, model: Model) -> Iterator[PricingEngine]:
        """`candidates`, found one at a time: the first is nearly always enough."""
        terms, engines = simplified(contract.observed(model.spot), model), self._engines.values()
        if known_value(terms, model) is not None:
            yield next(iter(engines))
            return
        features, honouring, found = terms.features, _honouring(self.tolerance), False
        key = features, type(model), model.is_constant
        if key not in honouring:
            covering = [engine for engine in engines if engine._lines(model, features)]
            honouring[key] = [engine for engine in covering if not engine.flattens(terms, model)]
        for engine in sorted(honouring[key], key=lambda engine: _cost(engine, terms, model)):
            if not (engine.objection(terms, model) or engine.defers_to(terms, model)):
                found = True
                yield engine
        if not found:
            able = [e for e in engines if not e._refusal(terms, e._market(terms, model))]
            yield from sorted(able, key=lambda e: e.cost(terms, e._market(terms, model)))

    def refusal(self, contract: Contract, model: Model) -> str | None:
        if self.candidates(contract, model):
            return None
        by_reason: dict[str | None, list[str]] = {}
        for name, engine in self._engines.items():
            by_reason.setdefault(engine.refusal(contract, model), []).append(name)
        reasons = "; ".join(f"{', '.join(names)}: {why}" for why, names in by_reason.items())
        return f"no installed engine can price this ({reasons})"

    def flattens(self, contract: Contract, model: Model) -> bool:
        return all(engine.flattens(contract, model) for engine in self.candidates(contract, model))

    def solve(self, contract: Any, model: Any, request: Request) -> Result:
        return self.evaluate(contract, model).scaled(1 / contract.notional)

    def evaluate(self, contract: Contract, model: Model) -> Result:
        return self._best(contract, model, self._ranked(contract, model), [])

    def evaluate_many(self, contracts: Sequence[Contract], model: Model) -> list[Result]:
        if len(contracts) > 1:
            orders = [self._ranked(contract, model) for contract in contracts]
            first, *others = (next(order, None) for order in orders)
            if first and all(other is first for other in others):
                shared = first.evaluate_many(contracts, model)
                return [self._best(c, model, o, [r]) for c, o, r in zip(contracts, orders, shared)]
        return [self.evaluate(contract, model) for contract in contracts]

    def _best(
        self,
        contract: Contract,
        model: Model,
        engines: Iterator[PricingEngine],
        results: list[Result],
    ) -> Result:
        failure = None
        while not results or any(isinstance(w, AccuracyWarning) for w in results[-1].warnings):
            engine = next(engines, None)
            if not engine or len(results) == _ATTEMPTS or not _may_beat(engine, results, model):
                break
            try:
                results.append(engine.evaluate(contract, model))
            except InputError:
                raise
            except LookbackError as error:
                failure = error
        if not results:
            raise failure or UnsupportedError(self.refusal(contract, model))
        return min(results, key=_error)

    def add_greeks(
        self, contract: Contract, model: Model, result: Result, names: Iterable[str]
    ) -> Result:
        return self._engines[result.engine].add_greeks(contract, model, result, names)


@lru_cache(maxsize=32)
def _honouring(tolerance: float) -> dict[Any, list[PricingEngine]]:
    """For each kind of problem met so far, the engines that cover it without flattening it."""
    return {}


def _cost(engine: PricingEngine, contract: Contract, model: Model) -> float:
    """An engine may be unable to cost a contract that it will go on to object to."""
    try:
        return engine.cost(contract, model)
    except Exception:
        if engine.objection(contract, model):
            return math.inf
        raise


def _error(result: Result) -> float:
    """An estimate that can be compared: one standard error is no bound, but three nearly are."""
    if result.error_estimate is None:
        return math.inf
    return result.error_estimate * (3 if result.statistical else 1)


def _may_beat(engine: PricingEngine, results: list[Result], model: Model) -> bool:
    """An engine with a looser default tolerance than the usual is not expected to go below it."""
    if not results or engine.default_tolerance <= PricingEngine.default_tolerance:
        return True
    return min(map(_error, results)) > 3 * engine.default_tolerance * model.spot
