"""A price's derivatives along many moves of its market: by an adjoint, or else by bumps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..contracts import Contract
from ..introspection import speaks_for_solve
from ..models import Model
from ..models.directions import Directions
from ..models.nodes import Moves
from ..numerics import Array
from . import legs, pipeline
from .auto import AutoEngine
from .engine import PricingEngine
from .method import Adjoint

# As a share of a move's natural scale. An adjoint is linear, so this only has to beat rounding.
_TANGENT_STEP = 1e-6
# Differences on one grid need fewer digits than a price, so `auto` lays that grid for this.
_TOLERANCE_OF_BUMPS = 1e-5
# A move that does less than this share of the strongest one has no effect on the contract.
_IDLE = 1e-12


class Sensitivities(NamedTuple):
    """The derivative along each move, and what the prices behind them warned of."""

    slopes: Array
    warnings: tuple[Warning, ...] = ()


def sensitivities(
    engine: PricingEngine, contract: Contract, model: Model, moves: Moves
) -> Sensitivities:
    decided = contract.decided(model.spot) if not contract.legs else contract
    if decided is None or not max(contract.events):
        return Sensitivities(np.zeros(len(moves)))
    if isinstance(engine, AutoEngine) and engine.tolerance < _TOLERANCE_OF_BUMPS:
        engine = AutoEngine(tolerance=_TOLERANCE_OF_BUMPS, effort=engine._effort)
    paid = [leg.paid for leg in contract.legs if leg.paid]
    directions = Directions(model, moves, (*contract.events, *paid))
    active = np.flatnonzero(directions.speeds > _IDLE * directions.speeds.max()).tolist()
    slopes = np.zeros(len(moves))
    if not active:
        return Sensitivities(slopes)
    slopes[active], warnings = _slopes(engine, decided, directions, active)
    return Sensitivities(slopes, warnings)


def _slopes(
    engine: PricingEngine, contract: Contract, directions: Directions, moves: list[int]
) -> Sensitivities:
    """The unmoved model has the curves of the moved ones, and so decides the method."""
    model, scales = directions.moved(0, 0.0), 1 / directions.speeds[moves]

    def moved(sizes: Array) -> list[Model]:
        return [directions.moved(move, size) for move, size in zip(moves, sizes.tolist())]

    if engine._takes_apart(contract, model):
        return _of_the_legs(engine, contract, directions, moves, model)
    terms = pipeline.terms_of(contract, model)
    if adjoint := _adjoint(engine, terms, model):
        sizes = _TANGENT_STEP * scales
        if (changes := adjoint.changes(terms, model, moved(sizes))) is not None:
            return Sensitivities(terms.notional * np.array(changes) / sizes)
    result = engine.evaluate(contract, model)
    method = engine._that_gave(result)
    sizes = pipeline.as_solved(method, terms, model)[0].bump / 10 * scales
    prices = engine._on_the_grid(contract, model, result, [*moved(sizes), *moved(-sizes)])
    up, down = np.reshape(prices, (2, -1))
    return Sensitivities((up - down) / (2 * sizes), result.warnings)


def _adjoint(engine: PricingEngine, terms: Contract, model: Model) -> Adjoint | None:
    """That of the method which would price these terms, if it has one."""
    if terms.known_value(model) is not None or engine.refusal(terms, model):
        return None
    method = engine.candidates(terms, model)[0] if isinstance(engine, AutoEngine) else engine
    solver, used, _ = pipeline.as_solved(method, terms, model)
    if isinstance(solver, Adjoint) and used is model and speaks_for_solve(type(solver), "changes"):
        return solver
    return None


def _of_the_legs(
    engine: PricingEngine,
    contract: Contract,
    directions: Directions,
    moves: list[int],
    model: Model,
) -> Sensitivities:
    """A leg that is paid late also has the move of that discount."""
    total, warnings = np.zeros(len(moves)), list[Warning]()
    for leg, own in legs.parts(contract, model):
        slopes, raised = _slopes(engine, own, directions, moves)
        if leg.paid is not None:
            others = (directions.moved(i, _TANGENT_STEP / directions.speeds[i]) for i in moves)
            discounts = np.array([legs.deferral(leg, other) for other in others])
            moved = (discounts / legs.deferral(leg, model) - 1) * directions.speeds[moves]
            slopes = slopes + engine.evaluate(own, model).value * moved / _TANGENT_STEP
        total += math.copysign(1.0, leg.weight) * slopes
        warnings += raised
    return Sensitivities(total, tuple(warnings))
