"""Refining the transform and the variance's basis together."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import cast, final

import numpy as np

from lbframework import Asian, Lookback, Request, Result
from lbframework.models import ModulatedVolatility, StochasticVolatility
from lbframework.models.kinks import KINKED, kinks_of
from lbframework.models.modes import Modes
from lbframework.models.variance_basis import Basis
from lbframework.numerics.refinement import ErrorModel, refine, richardson

from .leverage import Mesh, columns, grid_price
from .memory import Memory
from .recursions import Pass

# The rungs: the size of the basis, and the `Pass.precision` that goes with it. Up to the fourth,
# each gains about a factor of ten on calibrated parameters. Beyond the last, rounding takes over.
_SIZES = (6, 10, 14, 18, 24, 30, 36, 42, 48)
_PRECISIONS = (7.5, 10.0, 12.5, 15.0, 18.0, 22.0, 27.0, 34.0, 44.0)
# An average smooths over the variance's path, and needs fewer.
_AVERAGE_SIZES = (6, 8, 11, 14, 18, 24, 30, 38, 46)
# Regimes need no basis, so a rung costs little, and the ladder goes further.
_EXACT_PRECISIONS = (9.0, 13.0, 18.0, 25.0, 35.0, 50.0, 70.0, 100.0, 150.0, 220.0)
# Frequencies times modes squared times steps, in one pass: some five seconds.
_WORK_LIMIT = 1e10
# The basis's error changes sign from rung to rung, so two rungs often agree by luck.
_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.15, least_refinement=2)
# A variance that rests at zero puts a spike in an average's law, and its grid converges slowly.
_AVERAGE_ERRORS = ErrorModel(safety_factor=2.5, min_error_ratio=0.3, least_refinement=2)
# On a grid: columns times modes times nodes times steps in one pass, some ten seconds.
_GRID_WORK_LIMIT = 1.5e8
# A calibrated leverage is rough, so even extrapolated, halving the cells may gain only 2**3.
_GRID_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=2**-3, least_refinement=2)
# In units of the typical variance: the least and the most for the scale of the basis.
_SCALES = (0.05, 0.4)


@final
@dataclass(frozen=True)
class Settled:
    """What a price settled on, which a bumped price repeats."""

    rung: int
    memory: Memory
    refinement: int = 0


def _basis(contract: Lookback | Asian, model: StochasticVolatility, rung: int) -> Basis:
    """Near zero variance a step's law changes over the distance that the variance moves in it."""
    expiry = contract.expiry
    typical = model.variance_range(expiry)[1]
    step = contract.fixings[-1] / len(contract.fixings) if contract.fixings else expiry / 1000
    wander = float(model.variance_dynamics(np.array([typical]))[1][0]) * step
    scale = typical * float(np.clip(math.sqrt(wander) / typical / 2, *_SCALES))
    sizes = _AVERAGE_SIZES if contract.kind in Asian.KINDS else _SIZES
    return Basis.of(model, expiry, sizes[rung], scale, tail=10.0 ** -(3.5 + rung))


def _pass(
    contract: Lookback | Asian, model: ModulatedVolatility, rung: int, memory: Memory
) -> Pass:
    if not model.chain_orders:
        return Pass(model, Modes.of_chain(model, contract.expiry), _EXACT_PRECISIONS[rung], memory)
    diffusion = cast(StochasticVolatility, model)
    basis = memory.recall(("basis", rung), lambda: _basis(contract, diffusion, rung))
    return Pass(model, Modes.on_basis(diffusion, contract.expiry, basis), _PRECISIONS[rung], memory)


def _work(contract: Lookback | Asian, one_pass: Pass) -> float:
    lengths, size = np.diff((0.0, *(contract.fixings or (1.0,)))), len(one_pass.modes.one)
    exponentials = len(np.unique(np.log(lengths).round(9))) + 3 * len(one_pass.modes.knots)
    per_frequency = 1.2 * size**3 * exponentials + (size**2 + 60 * size) * len(lengths)
    return per_frequency * one_pass.frequencies(contract)


def by_transform(
    contract: Lookback | Asian, model: ModulatedVolatility, request: Request[Settled]
) -> Result[Settled]:
    """Climb the rungs, from two below the one that the tolerance should need."""
    if request.grid:
        held = _pass(contract, model, request.grid.rung, request.grid.memory)
        return Result(value=held.price(contract)[0], error_estimate=math.inf, grid=request.grid)
    precisions = _PRECISIONS if model.chain_orders else _EXACT_PRECISIONS
    wanted, memory = math.log(model.spot / request.tolerance), Memory()
    first = int(np.clip(np.searchsorted(precisions, wanted) - 1, 0, 3))
    passes = [_pass(contract, model, first, memory)]

    @cache
    def price(level: int) -> tuple[float, float]:
        if level:
            passes.append(_pass(contract, model, first + level, memory))
        return passes[-1].price(contract)

    # The work grows about threefold with each rung.
    affordable = math.log(_WORK_LIMIT / _work(contract, passes[0]), 3 if model.chain_orders else 2)
    last = int(np.clip(affordable, 2, len(precisions) - 1 - first))
    errors = _AVERAGE_ERRORS if contract.kind in Asian.KINDS else _ERRORS
    climb = partial(refine, price, errors=errors, left_out=lambda level: price(level)[1])
    refined = climb(0.95 * request.tolerance, last)
    while refined.level > 2 and not refined.error < model.spot:  # the last rung blew up
        refined = climb(0.0, refined.level - 1)
    modes = len(passes[refined.level].modes.one)
    rounding = 1e-14 * (100 + len(contract.fixings or ())) * modes
    return Result(
        value=refined.values[0],
        error_estimate=refined.error + request.tolerance / 20 + model.spot * rounding,
        details={"modes": modes},
        # Greeks need fewer digits than a price, and the rung below is twice as fast.
        grid=Settled(max(first + refined.level - 1, 2), memory),
    )


def on_grids(
    contract: Lookback | Asian, model: StochasticVolatility, request: Request[Settled]
) -> Result[Settled]:
    """Climb the rungs on a coarse grid of prices, where that is cheap; then refine the grid."""
    memory = request.grid.memory if request.grid else Memory()
    tolerance = min(request.tolerance / model.spot, 1e-4)
    mesh = memory.recall("mesh", lambda: Mesh.of(contract, model, tolerance / 10))

    @cache
    def price(rung: int, refinement: int) -> float:
        modes = _pass(contract, model, (rung + 1) // 2, memory).modes  # they converge the faster
        return grid_price(contract, model, modes, mesh, rung, refinement)

    def work(rung: int, refinement: int) -> float:
        nodes = mesh.nodes(refinement)
        problem = columns(contract, model, mesh, nodes, rung)
        steps = max(8 * math.sqrt(len(problem.times)), len(problem.times)) * 2**refinement
        return problem.factors(0).view(float).size * _SIZES[(rung + 1) // 2] * steps

    def gain(rung: int) -> float:
        # Where a level falls within its cell is felt until the cells have been halved twice.
        refinement = 1 if contract.kind in Asian.KINDS else 2
        return price(rung + 1, refinement) - price(rung, refinement)

    rung, held = (request.grid.rung, request.grid.refinement) if request.grid else (1, None)
    while held is None and abs(gain(rung)) > request.tolerance / 6:
        if rung + 3 > len(_SIZES) or work(rung + 1, 2) > _GRID_WORK_LIMIT:
            break
        rung += 1
    kinked = not request.grid and kinks_of(model, contract.expiry).positions
    refined = refine(
        partial(price, rung),
        0.6 * request.tolerance,
        max([2] + [level for level in range(3, 7) if work(rung, level) < _GRID_WORK_LIMIT]),
        errors=KINKED if kinked else _GRID_ERRORS,
        extrapolate=partial(richardson, orders=(2, 3)),
        held=held,
    )
    left = gain(rung) if held is None else 0.0
    return Result(
        value=refined.values[0] + left,
        error_estimate=refined.error + 2 * abs(left) + model.spot * tolerance / 20,
        grid=Settled(rung, memory, refinement=2),
    )
