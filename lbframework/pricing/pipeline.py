"""What happens around an engine's `solve`: simplifying, flattening, refusing, warning, bumping."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from .. import checks, discovery
from ..contracts import Contract
from ..errors import (
    AccuracyWarning,
    FlattenedMarketWarning,
    LookbackError,
    UnsupportedError,
)
from ..introspection import speaks_for_solve
from ..models import Model
from ..models.local_volatility import is_steady
from ..models.quanto import QUANTO_GREEKS, quanto_of
from ..models.sampled import sampled_coarsely
from ..results import GREEKS, Result
from .batches import key_of, solved
from .bounds import held_to_bounds
from .coverage import line_for, why_not_covered
from .deferring import solver_of
from .greeks import Bumps, Pair, beyond_a_method
from .method import Delegating, HasCoarseGrid, Method, Problem, Request

Priced = tuple[Contract, Model, Result]

# The tolerance of a grid that is fine enough to tell two tables apart, and costs little.
_FOR_A_DIFFERENCE = 1e-3


def terms_of(contract: Contract, model: Model) -> Contract:
    """The contract as engines see it: with today's spot on record, and in its simplest form."""
    return contract.observed(model.spot).simplified(model)


def with_yield_for(method: Method, terms: Contract, model: Model) -> Model:
    """The model with its dividends as a yield, if that is exact and the method needs it so."""
    if not model.dated_dividends or method.needs_constants or not terms.sees_only_its_events:
        return model
    if line_for(method.coverage, terms, model):
        return model
    smooth = model.as_yield(terms.events)
    return smooth if smooth and line_for(method.coverage, terms, smooth) else model


def flattens(method: Method, contract: Contract, model: Model) -> bool:
    if model.is_constant or not contract.expiry:
        return False
    if method.needs_constants and is_steady(model, contract.expiry):
        return False
    model = with_yield_for(method, contract, model)
    return method.needs_constants or line_for(method.coverage, contract, model) is None


def market_for(method: Method, terms: Contract, model: Model) -> tuple[Model, bool]:
    """The model as the method sees it, and whether it has been flattened for that."""
    if not flattens(method, terms, model):
        return with_yield_for(method, terms, model), False
    return model.flattened(terms.expiry, terms.smile_strike or model.spot), True


def objection(method: Method, terms: Contract, model: Model) -> str | None:
    """Why the method cannot solve these terms under the model that it sees, or None if it can."""
    if line_for(method.coverage, terms, model) is None:
        return why_not_covered(method.coverage, terms, model)
    if method.needs_constants and not is_steady(model, terms.expiry):
        return f"needs constants, and the {model.name} model depends on time"
    return method.objection(terms, model)


def refusal(method: Method, contract: Contract, model: Model) -> str | None:
    terms = terms_of(contract, model)
    if terms.known_value(model) is not None:
        return None
    return objection(method, terms, market_for(method, terms, model)[0])


def evaluate_batch(method: Method, pairs: Sequence[Pair]) -> list[Result]:
    results: list[Any] = []
    pending, problems = [], []
    for contract, model in pairs:
        terms = terms_of(contract, model)
        if (value := terms.known_value(model)) is not None:
            known: Result = Result(value=value, error_estimate=1e-15 * abs(value))
            results.append(_finished(method, known, terms, model))
            continue
        used, flattened = market_for(method, terms, model)
        if reason := objection(method, terms, used):
            raise UnsupportedError(f"{method.name} {reason}; {_alternatives(contract, model)}")
        unit = terms.tolerance_unit(used.spot) / terms.notional
        request: Request = Request(tolerance=method.tolerance * unit, effort=method._effort)
        problem = Problem(terms, used, request)
        pending.append((len(results), flattened))
        problems.append((solver_of(method, terms, used), problem))
        results.append(None)
    for (place, flattened), (solver, problem), result in zip(pending, problems, solved(problems)):
        result = _with_sampling_error(solver, problem, result)
        if solver.name != method.name:
            result = result.but(notes=(*result.notes, f"by the method of {solver.name}"))
        results[place] = _finished(method, result, problem.contract, problem.model, flattened)
    return results


def _with_sampling_error(method: Method, problem: Problem, result: Result) -> Result:
    """Add what it does to the price to sample the model's surface half as finely, if it has one.

    A simulation's noise would drown that, and an engine that delegates has had it added.
    """
    coarser = sampled_coarsely(problem.model)
    if coarser is None or result.statistical or isinstance(method, Delegating):
        return result
    terms, model, request, fine = problem.contract, problem.model, problem.request, result
    loose = _FOR_A_DIFFERENCE * terms.tolerance_unit(model.spot)
    if request.tolerance < loose and not isinstance(result.grid, HasCoarseGrid):
        fine = method.solve(terms, model, request := replace(request, tolerance=loose))
    if fine.grid is not None:
        grid = fine.grid.coarse() if isinstance(fine.grid, HasCoarseGrid) else fine.grid
        fine = method.solve(terms, model, request := replace(request, grid=grid))
    moved = abs(method.solve(terms, coarser, request).value - fine.value)
    return result.but(error_estimate=result.error_estimate and result.error_estimate + moved)


def batch_of(method: Method, contract: Contract, model: Model) -> Hashable:
    terms = terms_of(contract, model)
    if terms.known_value(model) is None:
        used = market_for(method, terms, model)[0]
        if not objection(method, terms, used):
            return key_of(solver_of(method, terms, used), terms, used)
    return None


def defers(method: Method, terms: Contract, model: Model) -> bool:
    return method.defers_to(terms, model) is not None


def _finished(
    method: Method, result: Result, terms: Contract, model: Model, flattened: bool = False
) -> Result:
    value, error = float(result.value), result.error_estimate
    if not math.isfinite(value) or (error is not None and math.isnan(error)):
        raise LookbackError(f"{method.name} broke down on {terms!r} under {model!r}")
    unit = terms.tolerance_unit(model.spot) / terms.notional
    result = result.but(value=value, engine=method.name)
    result = held_to_bounds(result, terms, model, method.tolerance * unit)
    error, notes = result.error_estimate, result.notes + model.notes + terms.notes(model.spot)
    if len(model.spots) > 1 == max((each.assets for each in terms.statistics), default=0):
        notes += ("the contract is on the first asset alone, and the second asset is not used",)
    raised = result.warnings + model.warnings
    if flattened:
        notes += (f"{method.name} needs constants: curves and smile were flattened to expiry",)
        raised += (FlattenedMarketWarning(notes[-1]),)
    relative = math.inf if error is None else error / unit
    if relative > method.tolerance and (method.refines or method._tolerance_given):
        reached = "gives no error estimate" if error is None else f"reached {relative:.1e}"
        notes += (f"tolerance {method.tolerance:g} of spot not met: {method.name} {reached}",)
        raised += (AccuracyWarning(notes[-1]),)
    return result.but(
        error_estimate=None if error is None else float(error),
        notes=notes,
        warnings=raised,
        details={**result.details, **model.details},
    ).scaled(terms.notional)


def as_solved(method: Method, terms: Contract, model: Model) -> tuple[Method, Model, Model]:
    """The method that did the work, the model that it saw, and the model that is to be bumped."""
    if terms.known_value(model) is not None:
        return method, model, model
    used, flattened = market_for(method, terms, model)
    return (
        solver_of(method, terms, used),
        used,
        used if flattened and not quanto_of(model) else model,
    )


def repriced(method: Method, cases: Sequence[tuple[Priced, Sequence[Pair]]]) -> list[list[float]]:
    """For each case, the prices of observed contracts under bumped models, on the grid that its
    result settled on."""
    values: list[list[float]] = []
    pending, problems = [], []
    for (contract, model, result), pairs in cases:
        first = terms_of(contract, model)
        solver = as_solved(method, first, model)[0]
        unit = first.tolerance_unit(model.spot)
        request = Request(tolerance=method.tolerance * unit, grid=result.grid)
        values.append(prices := [])
        for observed, bumped in pairs:
            terms = observed.simplified(bumped)
            if (value := terms.known_value(bumped)) is not None:
                prices.append(value * terms.notional)
                continue
            bumped = market_for(method, terms, bumped)[0]
            # A bump may knock it in, or unsettle a settled contract as vega does at no volatility.
            knocked_in = "barrier" in first.features - terms.features
            if knocked_in or (request.grid is None and objection(solver, terms, bumped)):
                auto = discovery.engine_class(f"{discovery.OURS}auto")(tolerance=method.tolerance)
                prices.append(auto.evaluate(observed, bumped).value)
                continue
            pending.append((prices, len(prices)))
            problems.append((solver_of(solver, terms, bumped), Problem(terms, bumped, request)))
            prices.append(terms.notional)
    for (prices, place), result in zip(pending, solved(problems, bumped=True)):
        prices[place] *= result.value
    return values


def add_greeks(method: Method, cases: Sequence[Priced], names: Iterable[str]) -> list[Result]:
    asked = {checks.one_of("greek", name, GREEKS + QUANTO_GREEKS) for name in names}
    found = [_own_and_bumps(method, case, asked - set(case[2].greeks)) for case in cases]
    prices = repriced(method, [(case, bumps.pairs) for case, (_, bumps) in zip(cases, found)])
    return [
        result.but(greeks={**bumps.greeks(values), **own, **result.greeks})
        for (*_, result), (own, bumps), values in zip(cases, found, prices)
    ]


def _own_and_bumps(
    method: Method, case: Priced, wanted: set[str]
) -> tuple[dict[str, float], Bumps]:
    """The Greeks that the method has of its own, and the bumps that give the rest."""
    contract, model, result = case
    terms = terms_of(contract, model)
    solver, used, model = as_solved(method, terms, model)
    greeks: dict[str, float] = {}
    if wanted and terms.known_value(model) is None:
        offered = speaks_for_solve(type(solver), "own_greeks")
        own = solver.own_greeks(terms, used, result) if offered else {}
        unseen = () if isinstance(solver, Delegating) else beyond_a_method(contract, model)
        greeks = {k: float(greek) * terms.notional for k, greek in own.items() if k not in unseen}
    known = {"value": result.value, **greeks, **result.greeks}
    return greeks, Bumps(contract, model, wanted - set(greeks), solver.bump, known)


def _alternatives(contract: Contract, model: Model) -> str:
    able = []
    for engine in discovery.default_engines():
        with suppress(Exception):  # an engine that cannot even say is no alternative
            able += [] if engine.refusal(contract, model) else [engine.name]
    return f"use {', '.join(able)} or auto" if able else "no installed engine can price this"
