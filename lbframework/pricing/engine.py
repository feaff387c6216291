"""The base class of every pricing engine."""

from __future__ import annotations

import copy
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, final

from .. import checks
from ..contracts import Contract, Lookback, PathOption
from ..errors import (
    AccuracyWarning,
    FlattenedMarketWarning,
    LookbackError,
    PluginError,
    UnsupportedError,
)
from ..models import Model
from ..results import GREEKS, Result
from .greeks import bumped_greeks, fixes_today
from .settled import known_value, simplified

if TYPE_CHECKING:
    from ..live.processes.base import StochasticProcess

FEATURES = {
    "floating": "floating-strike lookbacks",
    "fixed": "fixed-strike lookbacks",
    "asian": "average-price options",
    "average_strike": "average-strike options",
    "payoff": "arbitrary payoffs",
    "two_asset": "two-asset payoffs",
    "continuous": "continuous monitoring",
    "discrete": "discrete fixings",
    "multiplier": "a multiplier",
    "weights": "weighted or repeated fixings",
    "late_start": "a window that opens later",
    "early_end": "a window that ends before expiry",
    "barrier": "a barrier",
    "early_exercise": "American or Bermudan exercise",
}


@final
class Coverage:
    """One line of an engine's declaration: under `capability`, any mix of these `features`.

    A contract with a feature that the line leaves out is refused, so an engine can never ignore a
    term, even one added to the framework after the engine was written.
    """

    def __init__(self, capability: type[Any], features: str) -> None:
        self.capability = capability
        self.features = frozenset(features.split())

    def __repr__(self) -> str:
        return f"Coverage({self.capability.__name__}, {' '.join(sorted(self.features))!r})"


@final
@dataclass(frozen=True, kw_only=True)
class Request:
    """What `solve` is asked for: an absolute `tolerance`, or the `grid` of an earlier result."""

    tolerance: float
    grid: Any = None


class PricingEngine(ABC):
    """A numerical method. A subclass declares `name` and `coverage`, and implements `solve`.

    `process` is needed only to price live instruments. `tolerance` is absolute error over spot.
    """

    name: ClassVar[str]
    coverage: ClassVar[tuple[Coverage, ...]]
    needs_constants: ClassVar[bool] = False
    """If set, `solve` gets a model whose curves are flattened, and the user gets a warning."""
    default_tolerance: ClassVar[float] = 1e-6
    bump: ClassVar[float] = 0.04
    """The step of bumped Greeks; see `bumped_greeks`. Noisy methods want a larger one."""

    def __init__(self, process: Any = None, *, tolerance: float | None = None) -> None:
        self._tolerance_given = tolerance is not None
        self.tolerance = checks.tolerance(
            self.default_tolerance if tolerance is None else tolerance
        )
        self.process: StochasticProcess | None = None
        if process is not None:
            from ..live.processes.adapters import as_process

            self.process = as_process(process)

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

    # What a subclass supplies.

    @abstractmethod
    def solve(self, contract: Any, model: Any, request: Request) -> Result:
        """Price one unit of a covered contract, in which today's spot is already on record."""

    def solve_many(self, contracts: Sequence[Any], model: Any, request: Request) -> list[Result]:
        """Price contracts that differ only in strike. Override this to share one grid."""
        return [self.solve(contract, model, request) for contract in contracts]

    def objection(self, contract: Any, model: Any) -> str | None:
        """Say why a covered contract still cannot be priced, as in "needs equal spacing"."""
        return None

    def defers_to(self, contract: Any, model: Any) -> str | None:
        """The engine whose method `solve` runs for this pair, if another: it is then no witness."""
        return None

    def own_greeks(self, contract: Any, model: Any, result: Result) -> dict[str, float]:
        """The Greeks that the method's own formula or grid gives. The rest come from bumps."""
        return {}

    def cost(self, contract: Any, model: Any) -> float:
        """Roughly how many milliseconds a covered contract takes. `auto` goes by this order."""
        return math.inf

    @property
    def refines(self) -> bool:
        """False if grid settings were given by hand."""
        return True

    # What the framework makes of it.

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
        return self.evaluate_many([contract], model)[0]

    def evaluate_many(self, contracts: Sequence[Contract], model: Model) -> list[Result]:
        """`evaluate` for contracts that differ only in strike."""
        terms = [simplified(contract.observed(model.spot), model) for contract in contracts]
        values = [known_value(contract, model) for contract in terms]
        pending = [contract for contract, value in zip(terms, values) if value is None]
        if len(pending) > 1 and not model.is_constant and self.flattens(pending[0], model):
            return [self.evaluate(contract, model) for contract in contracts]
        used = model
        solved: Iterator[Result] = iter(())
        if pending:
            used = self._market(pending[0], model)
            if reason := self._refusal(pending[0], used):
                raise UnsupportedError(
                    f"{self.name} {reason}; {_alternatives(contracts[0], model)}"
                )
            request = Request(tolerance=self.tolerance * model.spot / pending[0].notional)
            solved = iter(self.solve_many(pending, used, request))
        return [
            self._finished(next(solved), contract, used, flattened=used is not model)
            if value is None
            else self._finished(
                Result(value=value, error_estimate=1e-15 * abs(value)), contract, model, False
            )
            for contract, value in zip(terms, values)
        ]

    def add_greeks(
        self, contract: Contract, model: Model, result: Result, names: Iterable[str]
    ) -> Result:
        """Return `result`, which `evaluate` gave for these arguments, with the named Greeks."""
        wanted = {checks.one_of("greek", name, GREEKS) for name in names} - set(result.greeks)
        if not wanted:
            return result
        terms = simplified(contract.observed(model.spot), model)
        greeks: dict[str, float] = {}
        if known_value(terms, model) is None:
            model = self._market(terms, model)
            own = self.own_greeks(terms, model, result)
            greeks = {name: float(greek) * terms.notional for name, greek in own.items()}
            if fixes_today(contract, model.spot) or model.moves_with_spot:
                greeks = {k: v for k, v in greeks.items() if k not in ("delta", "gamma")}
        request = Request(tolerance=self.tolerance * model.spot, grid=result.grid)

        def price(observed: Contract, bumped: Model) -> float:
            terms = simplified(observed, bumped)
            value = known_value(terms, bumped)
            if value is None:
                if request.grid is None and self._refusal(terms, bumped):
                    return _from_any_engine(observed, bumped)
                value = self.solve(terms, bumped, request).value
            return value * terms.notional

        known = {"value": result.value, **greeks, **result.greeks}
        bumped = bumped_greeks(price, contract, model, wanted - set(greeks), self.bump, known)
        greeks = bumped | greeks
        return result.but(greeks={k: float(v) for k, v in greeks.items()} | dict(result.greeks))

    def refusal(self, contract: Contract, model: Model) -> str | None:
        """Why this engine cannot price the pair, or None if it can."""
        terms = simplified(contract.observed(model.spot), model)
        if known_value(terms, model) is not None:
            return None
        return self._refusal(terms, self._market(terms, model))

    def is_witness(self, contract: Contract, model: Model) -> bool:
        """Whether this engine can price the pair by a method of its own."""
        return not (self.refusal(contract, model) or self.defers_to(contract, model))

    def flattens(self, contract: Contract, model: Model) -> bool:
        """Whether this engine would replace the model's curves or smile by constants."""
        if model.is_constant or not contract.expiry:
            return False
        return self.needs_constants or not self._lines(model, contract.features)

    def _market(self, contract: Contract, model: Model) -> Model:
        if not self.flattens(contract, model):
            return model
        return model.flattened(contract.expiry, contract.smile_strike or model.spot)

    def _lines(self, model: Model, features: frozenset[str] = frozenset()) -> list[Coverage]:
        return [
            line
            for line in self.coverage
            if features <= line.features and isinstance(model, line.capability)
        ]

    def _refusal(self, contract: Contract, model: Model) -> str | None:
        features = contract.features
        if self._lines(model, features):
            return self.objection(contract, model)
        lines = self._lines(model)
        if not lines:
            return f"cannot price under the {model.name} model"
        missing = min((features - line.features for line in lines), key=len)
        if all(any(name in line.features for line in lines) for name in missing):
            missing = features
        return "does not handle " + " with ".join(sorted(FEATURES.get(f, f) for f in missing))

    def _finished(
        self, result: Result, contract: Contract, model: Model, flattened: bool
    ) -> Result:
        if not isinstance(result, Result):
            raise PluginError(f"{self.name}'s solve returned {result!r}, not a Result")
        value, error = float(result.value), result.error_estimate
        if not math.isfinite(value) or (error is not None and math.isnan(error)):
            raise LookbackError(f"{self.name} broke down on {contract!r} under {model!r}")
        if value < 0 and isinstance(contract, PathOption):  # a price of 0 seen through rounding
            value, error = 0.0, None if error is None else max(error, -value)
        notes, raised = result.notes + model.notes, result.warnings + model.warnings
        if isinstance(contract, Lookback) and (barrier := contract.barrier) and contract.extremum:
            if barrier.touched(contract.extremum) and not barrier.touched(model.spot):
                notes += ("the extremum on record is past the barrier, which is watched from now",)
        if flattened:
            notes += (f"{self.name} needs constants: curves and smile were flattened to expiry",)
            raised += (FlattenedMarketWarning(notes[-1]),)
        relative = math.inf if error is None else error * contract.notional / model.spot
        if relative > self.tolerance and (self.refines or self._tolerance_given):
            reached = "gives no error estimate" if error is None else f"reached {relative:.1e}"
            notes += (f"tolerance {self.tolerance:g} of spot not met: {self.name} {reached}",)
            raised += (AccuracyWarning(notes[-1]),)
        return result.but(
            value=value,
            error_estimate=None if error is None else float(error),
            engine=self.name,
            notes=notes,
            warnings=raised,
            details={**result.details, **model.details},
        ).scaled(contract.notional)


def _alternatives(contract: Contract, model: Model) -> str:
    from ..discovery import default_engines

    able = [engine.name for engine in default_engines() if not engine.refusal(contract, model)]
    return f"use {', '.join(able)} or auto" if able else "no installed engine can price this"


def _from_any_engine(contract: Contract, model: Model) -> float:
    """Price a bump that has unsettled a settled contract, as vega does at zero volatility."""
    from ..discovery import make_engine

    return make_engine("auto").evaluate(contract, model).value
