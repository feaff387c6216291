"""The engine that chooses an engine."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, final

from .contracts import Contract
from .engine import PricingEngine, Request
from .errors import AccuracyWarning, InputError, LookbackError, UnsupportedError
from .models import Model
from .registry import default_engines
from .results import Result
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

    @cached_property
    def _honouring(self) -> dict[Any, list[PricingEngine]]:
        """The engines that cover a kind of problem without flattening it."""
        return {}

    def candidates(self, contract: Contract, model: Model) -> list[PricingEngine]:
        """The engines that can price the pair, fastest first; names break ties."""
        terms = simplified(contract.observed(model.spot), model)
        if known_value(terms, model) is not None:
            return list(self._engines.values())[:1]
        key = terms.features, type(model), model.is_constant
        if key not in self._honouring:
            covering = [e for e in self._engines.values() if e._lines(model, terms.features)]
            self._honouring[key] = [e for e in covering if not e.flattens(terms, model)]
        if able := [e for e in self._honouring[key] if not e.objection(terms, model)]:
            return sorted(able, key=lambda engine: engine.cost(terms, model))
        able = [e for e in self._engines.values() if not e._refusal(terms, e._market(terms, model))]
        return sorted(able, key=lambda engine: engine.cost(terms, engine._market(terms, model)))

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

    def evaluate_many(self, contracts: Sequence[Contract], model: Model) -> list[Result]:
        orders = [self.candidates(contract, model) for contract in contracts]
        if not all(orders):
            raise UnsupportedError(self.refusal(contracts[orders.index([])], model))
        if len(contracts) == 1 or any(order[0] is not orders[0][0] for order in orders):
            return [self._best(c, model, order, []) for c, order in zip(contracts, orders)]
        shared = orders[0][0].evaluate_many(contracts, model)
        return [
            self._best(contract, model, order[1:], [result])
            for contract, order, result in zip(contracts, orders, shared)
        ]

    def _best(
        self, contract: Contract, model: Model, engines: list[PricingEngine], results: list[Result]
    ) -> Result:
        failure = None
        for engine in engines:
            if results and not any(isinstance(w, AccuracyWarning) for w in results[-1].warnings):
                return results[-1]
            if results and (len(results) == _ATTEMPTS or not _may_beat(engine, results, model)):
                break
            try:
                results.append(engine.evaluate(contract, model))
            except InputError:
                raise
            except LookbackError as error:
                failure = error
        if not results:
            raise failure or LookbackError("no engine gave a price")
        return min(results, key=_error)

    def add_greeks(
        self, contract: Contract, model: Model, result: Result, names: Iterable[str]
    ) -> Result:
        return self._engines[result.engine].add_greeks(contract, model, result, names)


def _error(result: Result) -> float:
    return math.inf if result.error_estimate is None else result.error_estimate


def _may_beat(engine: PricingEngine, results: list[Result], model: Model) -> bool:
    """An engine with a looser default tolerance than the usual is not expected to go below it."""
    if engine.default_tolerance <= PricingEngine.default_tolerance:
        return True
    return min(map(_error, results)) > engine.default_tolerance * model.spot
