"""The base class of every pricing engine."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from functools import cache, singledispatch
from typing import Any, final

from .. import checks
from ..contracts import Contract
from ..errors import InputError
from ..introspection import names_in, overrides, speaks_for_solve
from ..models import Model
from ..results import GREEKS, Result, lost_its_grid
from . import legs, pipeline
from .coverage import Coverage, line_for
from .greeks import Pair
from .method import C, G, M, Method


@singledispatch
def as_process(process: Any) -> Any:
    """Return `process` as one of ours. The QuantLib side registers the kinds that there are."""
    raise InputError(f"process must be a QuantLib or an lbframework process, not {process!r}")


class PricingEngine(Method[C, M, G]):
    """A numerical method. A subclass declares `name` and `coverage`, and implements `solve`.

    `process` is needed only to price live instruments. `tolerance` is absolute error over spot.
    For a type checker, subclass `PricingEngine[contract type, model type, grid type]`.
    """

    def __init__(self, process: Any = None, *, tolerance: float | None = None) -> None:
        self._tolerance_given = tolerance is not None
        self.tolerance = checks.tolerance(
            self.default_tolerance if tolerance is None else tolerance
        )
        self.process: Any = None if process is None else as_process(process)

    def __getstate__(self) -> dict[str, Any]:
        """QuantLib's objects do not pickle; the settings do."""
        return vars(self) | {"process": None}

    def __copy__(self) -> PricingEngine:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> PricingEngine:
        """The settings are copied, and the live process is shared."""
        other = object.__new__(type(self))
        vars(other).update(copy.deepcopy(self.__getstate__(), memo), process=self.process)
        return other

    @classmethod
    def plugin_claims(cls, hook: str) -> dict[tuple[str, str], object]:
        """The names that this class takes when a plugin announces it, each with what it means."""
        if hook != "lookback_engines" or not all(isinstance(c, Coverage) for c in cls.coverage):
            raise TypeError(f"{hook} cannot announce {cls!r}: it must return engines with coverage")
        return {("engine", cls.name): cls}

    @final
    def calculate(
        self, contract: Contract, model: Model, greeks: bool | Collection[str] = False
    ) -> Result:
        """Price a frozen contract under a frozen model, with all or some Greeks if asked."""
        result = self.evaluate(contract, model)
        if greeks:
            result = self.add_greeks(contract, model, result, GREEKS if greeks is True else greeks)
        for warning in result.warnings:
            warnings.warn(warning, stacklevel=2)
        return result

    def evaluate(self, contract: Contract, model: Model) -> Result:
        """`calculate` without Greeks, leaving its warnings in the result and not raising them."""
        if _has_the_first_say(type(self)) and not contract.legs:
            return self.evaluate_many([contract], model)[0]
        if self._takes_apart(contract, model):
            each = self._with_effort(self._effort / len(contract.legs))
            return legs.evaluate(
                lambda pairs: [each.evaluate(*pair) for pair in pairs],
                [(contract, model)],
                self.tolerance,
            )[0]
        return self._evaluate_whole([(contract, model)])[0]

    def evaluate_many(self, contracts: Sequence[Contract], model: Model) -> list[Result]:
        """`evaluate` for contracts that differ only in strike."""
        pairs = [(contract, model) for contract in contracts]
        if _has_the_first_say(type(self)):
            return _evaluate_batch(self, pairs, ())
        return self.evaluate_batch(pairs)

    def evaluate_batch(self, pairs: Sequence[Pair], greeks: Collection[str] = ()) -> list[Result]:
        """`evaluate` for any pairs of a contract and a model, with the named Greeks. Those that a
        method can solve together are solved together, and so are their bumps."""
        if not (_has_the_first_say(type(self)) or overrides(type(self), "add_greeks")):
            return _evaluate_batch(self, pairs, greeks)
        cases = [(*pair, self.evaluate(*pair)) for pair in pairs]
        return [self.add_greeks(*case, greeks) if greeks else case[2] for case in cases]

    def batch_of(self, contract: Contract, model: Model) -> Hashable:
        """A key that pairs share if `evaluate_batch` gains from having them together, or None."""
        return pipeline.batch_of(self, self._wholes(contract, model)[0], model)

    def evaluate_near(
        self, contract: Contract, model: Model, others: Sequence[Model]
    ) -> list[Result]:
        """The contract under each of `others`, which are close to `model`, all on one grid.

        The differences between these prices are smooth, as those between refined ones are not.
        """
        result = self.evaluate(contract, model)
        prices = self._on_the_grid(contract, model, result, [model, *others])
        return [result.but(value=result.value + price - prices[0]) for price in prices[1:]]

    def _on_the_grid(
        self, contract: Contract, model: Model, result: Result, others: Sequence[Model]
    ) -> list[float]:
        if self._takes_apart(contract, model):
            return legs.on_their_grids(self._on_the_grid, contract, model, result, others)
        pairs = [(contract.observed(other.spot), other) for other in others]
        return pipeline.repriced(self._that_gave(result), [((contract, model, result), pairs)])[0]

    def following_the_spot(
        self, contract: Contract, model: Model, result: Result
    ) -> Callable[[float], Result] | None:
        """`evaluate` at other spots, if the method that gave `result` has a quick way."""
        if contract.legs or result.warnings or contract.notional != 1:
            return None
        method = self._that_gave(result)
        offered = speaks_for_solve(type(method), "in_spot")
        if not offered or pipeline.objection(method, contract, model):
            return None
        if (quick := method.in_spot(contract, model)) is None:
            return None

        def at(spot: float) -> Result:
            value, error = quick(spot)
            if not value >= 0:  # the one bound that a tick has time for
                return self.evaluate(contract, model.with_spot(spot))
            return result.but(value=value, error_estimate=error, greeks={})

        return at

    def _with_effort(self, effort: float) -> PricingEngine:
        if effort == self._effort:
            return self
        other = copy.copy(self)
        other._effort = effort
        return other

    def _that_gave(self, result: Result) -> PricingEngine:
        return self

    def _evaluate_whole(self, pairs: Sequence[Pair]) -> list[Result]:
        return pipeline.evaluate_batch(self, pairs)

    def _takes_apart(self, contract: Contract, model: Model) -> bool:
        """Whether to price the contract's legs in its place."""
        if not contract.legs:
            return False
        terms = pipeline.terms_of(contract, model)
        return terms.known_value(model) is not None or bool(pipeline.objection(self, terms, model))

    def _wholes(self, contract: Contract, model: Model) -> list[Contract]:
        """The contracts that are priced for this one."""
        if not self._takes_apart(contract, model):
            return [contract]
        return [whole for leg in contract.legs for whole in self._wholes(leg.contract, model)]

    def add_greeks(
        self, contract: Contract, model: Model, result: Result, names: Iterable[str]
    ) -> Result:
        """Return `result`, which `evaluate` gave for these arguments, with the named Greeks."""
        if lost_its_grid(result):
            result = self.evaluate(contract, model).but(greeks=result.greeks)
        if self._takes_apart(contract, model):
            return legs.add_greeks(self.add_greeks, contract, model, result, list(names))
        return self._add_whole_greeks([(contract, model, result)], list(names))[0]

    def _add_whole_greeks(
        self, cases: Sequence[pipeline.Priced], names: Collection[str]
    ) -> list[Result]:
        return pipeline.add_greeks(self, cases, names)

    def refusal(self, contract: Contract, model: Model) -> str | None:
        """Why this engine cannot price the pair, or None if it can."""
        reasons = (pipeline.refusal(self, whole, model) for whole in self._wholes(contract, model))
        return next(filter(None, reasons), None)

    def flattens(self, contract: Contract, model: Model) -> bool:
        """Whether this engine would replace the model's curves or smile by constants."""
        return any(pipeline.flattens(self, whole, model) for whole in self._wholes(contract, model))

    def is_witness(self, contract: Contract, model: Model) -> bool:
        """Whether this engine can price the pair by a method of its own."""
        if self.refusal(contract, model):
            return False
        terms = pipeline.terms_of(self._wholes(contract, model)[0], model)
        model = pipeline.with_yield_for(self, terms, model)
        return self.line_for(terms, model) is None or not pipeline.defers(self, terms, model)

    def line_for(self, contract: Contract, model: Model) -> Coverage | None:
        """The first line of `coverage` that covers the pair."""
        return line_for(self.coverage, contract, model)


def _evaluate_batch(
    engine: PricingEngine, pairs: Sequence[Pair], greeks: Collection[str]
) -> list[Result]:
    whole = {i: pair for i, pair in enumerate(pairs) if not engine._takes_apart(*pair)}
    results = engine._evaluate_whole(list(whole.values()))
    if greeks:
        cases = [(*pair, result) for pair, result in zip(whole.values(), results)]
        results = engine._add_whole_greeks(cases, greeks)
    found = dict(zip(whole, results))
    apart = [i for i in range(len(pairs)) if i not in whole]
    if len(apart) > 1 and not (
        overrides(type(engine), "evaluate") or _has_the_first_say(type(engine))
    ):
        each = engine._with_effort(engine._effort / max(len(pairs[i][0].legs) for i in apart))
        results = legs.evaluate(each.evaluate_batch, [pairs[i] for i in apart], engine.tolerance)
    else:
        results = [engine.evaluate(*pairs[i]) for i in apart]
    for i, result in zip(apart, results):
        found[i] = engine.add_greeks(*pairs[i], result, greeks) if greeks else result
    return [found[i] for i in range(len(pairs))]


@cache
def _has_the_first_say(cls: type[PricingEngine]) -> bool:
    """Whether every price must pass through a plugin's `evaluate_many`, as in the first release.
    One that is written on `evaluate` or `evaluate_batch` expects the opposite."""
    if not overrides(cls, "evaluate_many"):
        return False
    return not {"evaluate", "evaluate_batch"} & dict(names_in(cls.evaluate_many)).keys()
