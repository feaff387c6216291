"""Refining the transform and the variance's basis together."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import final

import numpy as np

from lbframework import Asian, Lookback, Request, Result
from lbframework.errors import EffortError
from lbframework.models import ModulatedVolatility, StochasticVolatility
from lbframework.models.modes import Modes
from lbframework.models.variance_basis import Basis, scale_between_dates
from lbframework.numerics.refinement import ErrorModel, refine
from lbframework.pricing.method import seconds_for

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
# Work is frequencies times modes squared times steps. A pass may take so many seconds, unless the
# request says otherwise.
_WORK_A_SECOND, _USUAL_SECONDS = 7e8, 10.0
# In the matrices of one step. Those of three steps then take some 400 MB.
_MOST_ENTRIES = 8e6
# The basis's error changes sign from rung to rung, so two rungs often agree by luck.
_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.15, least_refinement=2)
# A variance that rests at zero puts a spike in an average's law, and its grid converges slowly.
_AVERAGE_ERRORS = ErrorModel(safety_factor=2.5, min_error_ratio=0.3, least_refinement=2)
# In units of the typical variance: the least and the most for the scale of the basis.
_SCALES = (0.05, 0.4)
# A continuous watch has the basis of fixings that are this share of the life apart.
_INSTANT = 1e-3
# The first basis leaves out this many digits of the variance's law, and each rung one more.
_DIGITS = 3.5


@final
@dataclass(frozen=True)
class Settled:
    """What a price settled on, which a bumped price repeats."""

    rung: int
    memory: Memory


def _basis(contract: Lookback | Asian, model: StochasticVolatility, rung: int) -> Basis:
    expiry = contract.expiry
    step = contract.fixings[-1] / len(contract.fixings) if contract.fixings else expiry * _INSTANT
    scale = scale_between_dates(model, expiry, step, _SCALES)
    sizes = _AVERAGE_SIZES if isinstance(contract, Asian) else _SIZES
    return Basis.of(model, expiry, sizes[rung], scale, tail=10.0 ** -(_DIGITS + rung))


def _pass(
    contract: Lookback | Asian, model: ModulatedVolatility, rung: int, memory: Memory
) -> Pass:
    if not isinstance(model, StochasticVolatility):
        return Pass(model, Modes.of_chain(model, contract.expiry), _EXACT_PRECISIONS[rung], memory)
    basis = memory.recall(("basis", rung), lambda: _basis(contract, model, rung))
    return Pass(model, Modes.on_basis(model, contract.expiry, basis), _PRECISIONS[rung], memory)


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
    def price(level: int) -> tuple[float, float] | None:
        if level:
            passes.append(_pass(contract, model, first + level, memory))
        entries = passes[-1].frequencies(contract) * len(passes[-1].modes.one) ** 2
        return None if level > 2 and entries > _MOST_ENTRIES else passes[-1].price(contract)

    # The work grows about threefold with each rung.
    work, growth = _work(contract, passes[0]), 3 if model.chain_orders else 2
    affordable = math.log(_WORK_A_SECOND * seconds_for(request, _USUAL_SECONDS) / work, growth)
    if affordable < 1 and request.effort < math.inf:
        raise EffortError("chain_transform")
    last = int(np.clip(affordable, 2, len(precisions) - 1 - first))
    errors = _AVERAGE_ERRORS if isinstance(contract, Asian) else _ERRORS
    climb = partial(
        refine, price, errors=errors, left_out=lambda level: (price(level) or (0, 0))[1]
    )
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
