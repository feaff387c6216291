"""The engine that chooses an engine."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from itertools import tee
from typing import Any, TypeVar, final

from .. import checks
from ..contracts import Contract, TwoWindow
from ..errors import (
    AccuracyWarning,
    EffortError,
    InputError,
    LookbackError,
    PluginError,
    PluginWarning,
    UnsupportedError,
)
from ..introspection import overrides
from ..models import Model
from ..results import STANDARD_ERRORS, Result
from . import pipeline
from .bounds import is_out_of_bounds
from .engine import PricingEngine
from .greeks import Pair
from .method import Request
from .registry import blame, default_engines

T = TypeVar("T")

# The share of the effort for each engine that may try: the fastest, and one more if that missed.
_SHARES = (0.7, 0.3)
# An engine that costs this much gets all of it, unless a rival costs under so many times that.
_SLOW, _RIVAL = 100.0, 50.0
# In seconds, at a tolerance of 1e-6 or looser. Each further digit doubles it.
_EFFORT = 5.0
# If no engine can give any price within the effort, a slow one is better than none. The effort is
# then raised by this factor, up to so many seconds.
_MORE_EFFORT, _LAST_RESORT = 3.0, 60.0


@final
class _Search:
    """The engines that can price one pair, fastest first, found one at a time: the first is nearly
    always enough. One that fails in any of its methods is passed over, and named in `faults`."""

    def __init__(self, auto: AutoEngine, contract: Contract, model: Model) -> None:
        self.faults: list[PluginError] = []
        self.is_certain = False
        self._costs: dict[PricingEngine, float] = {}
        self.engines = self._ranked(auto, pipeline.terms_of(contract, model), model)

    def has_a_rival(self, engine: PricingEngine) -> bool:
        """Whether another that may do better comes next. Only a slow one is worth the look."""
        if self._costs.get(engine, 0.0) < _SLOW:
            return True
        self.engines, later = tee(self.engines)
        most = _RIVAL * self._costs[engine]
        return any(self._costs.get(each, 0.0) < most for each in later)

    def attempt(self, engine: PricingEngine, call: Callable[[], T]) -> T | None:
        """What `call` returns, or None if the engine fails in it."""
        try:
            return call()
        except Exception as cause:
            self.faults.append(blame(engine, cause))
            return None

    def _ranked(self, auto: AutoEngine, terms: Contract, model: Model) -> Iterator[PricingEngine]:
        engines = auto.engines.values()
        if terms.known_value(model) is not None:
            self.is_certain = True
            yield next(iter(engines))
            return
        known, found = _covering(auto.tolerance), False
        key = type(terms), terms.features, _kind(model)
        seen = partial(pipeline.with_yield_for, terms=terms, model=model)
        if key not in known:
            covering = [engine for engine in engines if engine.line_for(terms, seen(engine))]
            known[key] = [e for e in covering if not pipeline.flattens(e, terms, model)]
        self._costs = {engine: self._cost(engine, terms, seen(engine)) for engine in known[key]}
        for engine in sorted(self._costs, key=self._costs.__getitem__):
            if self._is_able(engine, terms, seen(engine)):
                found = True
                yield engine
        if not found:  # a flattened market, with its warning, is better than no price
            markets = {e: pipeline.market_for(e, terms, model)[0] for e in engines}
            able = [engine for engine in engines if self._is_able(engine, terms, markets[engine])]
            yield from sorted(able, key=lambda engine: self._cost(engine, terms, markets[engine]))

    def _is_able(self, engine: PricingEngine, terms: Contract, model: Model) -> bool:
        def able() -> bool:
            return not (pipeline.objection(engine, terms, model) or engine.defers_to(terms, model))

        return bool(self.attempt(engine, able))

    def _cost(self, engine: PricingEngine, terms: Contract, model: Model) -> float:
        try:
            return float(engine.cost(terms, model))
        except Exception as cause:
            # An engine may be unable to cost a contract that it will go on to object to.
            if self._is_able(engine, terms, model):
                self.faults.append(blame(engine, cause))
            return math.inf


@final
class AutoEngine(PricingEngine[Contract, Model, object]):
    """The fastest engine that honours the contract, the market and the tolerance.

    effort: roughly the most seconds to spend on one price, before it settles for a warning.
    """

    name = "auto"
    coverage = ()

    def __init__(
        self, process: Any = None, *, tolerance: float | None = None, effort: float | None = None
    ) -> None:
        super().__init__(process, tolerance=tolerance)
        if effort is None:
            effort = _EFFORT * 2 ** max(-math.log10(self.tolerance) - 6, 0.0)
        self._effort = effort if effort == math.inf else checks.positive("effort", effort)

    @cached_property
    def engines(self) -> dict[str, PricingEngine]:
        """Those that it chooses among, by name."""
        return {engine.name: engine for engine in default_engines(self.tolerance)}

    def candidates(self, contract: Contract, model: Model) -> list[PricingEngine]:
        """The engines that can price the pair, fastest first; names break ties."""
        first, *others = (
            list(_Search(self, whole, model).engines) for whole in self._wholes(contract, model)
        )
        return [
            engine for engine in first if not (others and engine.refusal(contract, model))
        ] or first

    def _takes_apart(self, contract: Contract, model: Model) -> bool:
        """A note stays whole if the engine for its legs takes it so: one walk then serves both."""
        if not (legs := contract.legs) or not isinstance(contract, TwoWindow):
            return bool(legs)
        first = (
            None
            if legs[0].contract.legs
            else next(_Search(self, legs[0].contract, model).engines, None)
        )
        return first is None or first._takes_apart(contract, model)

    def refusal(self, contract: Contract, model: Model) -> str | None:
        if contract.legs:
            return next(filter(None, (self.refusal(c, model) for c, *_ in contract.legs)), None)
        search = _Search(self, contract, model)
        if next(search.engines, None):
            return None
        by_reason: dict[str | None, list[str]] = {}
        for name, engine in self.engines.items():
            reason = search.attempt(engine, partial(engine.refusal, contract, model))
            by_reason.setdefault(reason or "failed, or has no method of its own", []).append(name)
        reasons = "; ".join(f"{', '.join(names)}: {why}" for why, names in by_reason.items())
        return f"no installed engine can price this ({reasons})"

    def flattens(self, contract: Contract, model: Model) -> bool:
        return all(engine.flattens(contract, model) for engine in self.candidates(contract, model))

    def solve(self, contract: Contract, model: Model, request: Request[object]) -> Result:
        return self.evaluate(contract, model).scaled(1 / contract.notional)

    def batch_of(self, contract: Contract, model: Model) -> Hashable:
        contract = self._wholes(contract, model)[0]
        first = next(_Search(self, contract, model).engines, None)
        return first and first.batch_of(contract, model)

    def _evaluate_whole(self, pairs: Sequence[Pair]) -> list[Result]:
        if len(pairs) == 1:
            return [self._best(*pairs[0], _Search(self, *pairs[0]), [])]
        # One contract's scenarios go to one engine, so that their differences are smooth.
        firsts: dict[Hashable, PricingEngine | None] = {}
        groups: dict[PricingEngine | None, list[int]] = {}
        for place, (contract, model) in enumerate(pairs):
            if (first := firsts.get(key := (id(contract), _kind(model)))) is None:
                search = _Search(self, contract, model)
                first = next(search.engines, None)
                first = None if search.faults or search.is_certain else first
                firsts[key] = first
            groups.setdefault(first, []).append(place)
        found: list[list[Result]] = [[] for _ in pairs]
        for first, places in groups.items():
            with suppress(Exception):  # one at a time, it will show whose fault that was
                engine = first and _limited(first, _SHARES[0] * self._effort)
                shared = engine.evaluate_batch([pairs[i] for i in places]) if engine else []
                for place, result in zip(places, shared):
                    found[place].append(result)
        return [
            some[0]
            if some and not some[0].warnings
            else self._best(*pair, _Search(self, *pair), some)
            for pair, some in zip(pairs, found)
        ]

    def _best(
        self, contract: Contract, model: Model, search: _Search, results: list[Result]
    ) -> Result:
        failure: LookbackError | None = None
        while not results or any(isinstance(w, AccuracyWarning) for w in results[-1].warnings):
            tried = [result.engine for result in results]
            engine = next((each for each in search.engines if each.name not in tried), None)
            sound = [result for result in results if not is_out_of_bounds(result)]
            if not engine or len(sound) == len(_SHARES) or not _may_beat(engine, sound, model):
                break
            try:
                share = _SHARES[len(sound)] if sound or search.has_a_rival(engine) else 1.0
                limited = _limited(engine, share * self._effort)
                results.append(limited.evaluate(contract, model))
            except InputError:
                raise
            except UnsupportedError as error:
                failure = failure if isinstance(failure, EffortError) else error
            except Exception as cause:
                search.faults.append(blame(engine, cause))
        if not results and isinstance(failure, EffortError) and self._effort < _LAST_RESORT:
            more = min(_MORE_EFFORT * self._effort, _LAST_RESORT)
            return self._with_effort(more).evaluate(contract, model)
        if not results:
            raise next(iter(search.faults), failure) or UnsupportedError(
                self.refusal(contract, model)
            )
        best = min(results, key=lambda result: (is_out_of_bounds(result), _error(result)))
        if passed := [r.engine for r in results if r is not best and is_out_of_bounds(r)]:
            why = f"passed over {', '.join(passed)}, whose price was one that no model allows"
            best = best.but(notes=(*best.notes, why))
        faults = dict.fromkeys(map(str, search.faults))
        return best.but(warnings=(*best.warnings, *map(PluginWarning, faults))) if faults else best

    def on_the_grid_of(self, result: Result, contract: Contract, model: Model) -> float:
        """The price of a pair that is a bump away from the one that gave `result`."""
        return self._on_the_grid(contract, model, result, [model])[0]

    def _that_gave(self, result: Result) -> PricingEngine:
        return self.engines[result.engine]

    def _add_whole_greeks(
        self, cases: Sequence[pipeline.Priced], names: Collection[str]
    ) -> list[Result]:
        results = [result for *_, result in cases]
        for name in {result.engine for result in results}:
            engine = self.engines[name]
            places = [i for i, result in enumerate(results) if result.engine == name]
            try:
                if len(places) > 1 and not overrides(type(engine), "add_greeks"):
                    found = engine._add_whole_greeks([cases[i] for i in places], names)
                else:
                    found = [engine.add_greeks(*cases[i], names) for i in places]
            except LookbackError:
                raise
            except Exception as cause:
                raise blame(engine, cause) from cause
            for place, result in zip(places, found):
                results[place] = result
        return results


@lru_cache(maxsize=32)
def _covering(tolerance: float) -> dict[Any, list[PricingEngine]]:
    """For each kind of problem met so far, the engines that cover it without flattening it."""
    return {}


@lru_cache(maxsize=256)
def _limited(engine: PricingEngine, effort: float) -> PricingEngine:
    return engine._with_effort(effort)


def _kind(model: Model) -> Hashable:
    """What decides which engines cover a model."""
    kind = type(model), model.parts, model.is_constant
    if model.dated_dividends:
        return *kind, type(model.between_dividends), model.dated_dividends.has_cash
    return kind


def _error(result: Result) -> float:
    return math.inf if result.error_bound is None else result.error_bound


def _may_beat(engine: PricingEngine, results: list[Result], model: Model) -> bool:
    """An engine that keeps a loose tolerance of its own is not expected to go below it."""
    if not results or not engine.keeps_own_tolerance():
        return True
    return min(map(_error, results)) > STANDARD_ERRORS * engine.default_tolerance * model.spot
