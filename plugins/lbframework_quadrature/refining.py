"""Choosing the contour or the grid for a recursion, and refining it to the tolerance."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np
from scipy import fft

from lbframework import Asian, Request, Result
from lbframework.models import LevyModel
from lbframework.numerics import Array
from lbframework.numerics.averages import Sum
from lbframework.numerics.refinement import ErrorModel, Refined, refine
from lbframework.numerics.sums import SumGrid
from lbframework.numerics.transform import Contour, contour
from lbframework.pricing.method import seconds_for
from lbframework.results import RetiredGrid

from . import averages
from .normal_averages import normal_average_prices
from .walk import Walk, is_normal

# Work is nodes times fixings. A level may take so many seconds, unless the request says otherwise.
_WORK_A_SECOND, _USUAL_SECONDS = 1.15e7, 3.5

# With normal steps both rules converge exponentially, by two or three digits a refinement.
_NORMAL_ON_CONTOURS = ErrorModel(safety_factor=2.0, min_error_ratio=0.001)
_NORMAL_ON_GRIDS = ErrorModel(safety_factor=2.0, min_error_ratio=0.01)
# A short step with jumps is nearly an atom, which leaves an algebraic error that oscillates. These
# were set so that the estimates cover the stress run's errors.
_JUMPS_ON_CONTOURS = ErrorModel(safety_factor=3.0, min_error_ratio=0.2, least_refinement=2)
_JUMPS_ON_GRIDS = ErrorModel(safety_factor=2.0, min_error_ratio=0.2, least_refinement=2)


@final
@dataclass(frozen=True)
class Settled:
    """What a price settled on, and the spot Greeks that came with it.

    `extent` is a contour's highest frequency, or a sum grid's range and size. A batch of normal
    walks has neither, but the `digits` that it aimed at.
    """

    level: int
    extent: Any
    greeks: dict[str, float]
    digits: float = 0.0


def _work_for(request: Request[Settled]) -> float:
    return _WORK_A_SECOND * seconds_for(request, _USUAL_SECONDS)


def _step(level: int) -> float:
    return 0.25 * 2 ** (-level / 2)


def on_contours(
    price: Callable[[Contour], Array], walk: Walk, request: Request[Settled], distances: list[float]
) -> list[Result[Settled]]:
    """Refine the contour until `price` settles. `distances` are those of the payoff's kinks."""
    model, end = walk.model, walk.times[-1]
    tolerance = request.tolerance / model.spot
    if request.grid is not None and request.grid.extent:
        start = last = request.grid.level
        frequency = request.grid.extent
    else:
        # The extra digits are for gamma, which weighs high frequencies more than the price does.
        frequency = walk.bandwidth(1e-4 * tolerance, limit=30 / tolerance)
        # Start where the rule can be expected to work: the error falls like exp(-2.4 / step), and
        # a feature at distance x with the walk's own width must be resolved.
        spread = model.volatility(end) * math.sqrt(end)
        digits = math.log(len(walk) ** 0.5 / min(tolerance, 1e-5))
        drift = max(abs(model.carry(end)), min(max(map(abs, distances)), 6 * spread))
        step = min(2.4 / digits, 8 * spread / (digits * drift) if drift else 1.0)
        nodes = 2 * math.asinh(2 * frequency) * len(walk)
        last = min(max(int(2 * math.log2(_step(0) * _work_for(request) / nodes)), 3), 16)
        start = min(max(math.ceil(2 * math.log2(_step(0) / max(step, 1e-9))), 0), last - 2)
    errors = _NORMAL_ON_CONTOURS if is_normal(model) else _JUMPS_ON_CONTOURS
    if frequency * tolerance < 1:  # the steps' transforms die out within reach, as normal ones do
        errors = replace(errors, least_refinement=1)
    refined = refine(
        lambda level: price(contour(_step(start + level), frequency)),
        request.tolerance,
        last - start,
        errors=errors,
    )
    floor = model.spot * (1e-3 * tolerance + 1e-15 * (100 + len(walk)))
    return _results(refined, floor, start + refined.level, frequency)


def on_sum_grids(
    contracts: Sequence[Asian], model: LevyModel, request: Request[Settled]
) -> list[Result[Settled]]:
    first, tolerance = contracts[0], request.tolerance / model.spot
    gaussian = is_normal(model)
    floor = model.spot * (0.03 * tolerance + 1e-15 * (100 + len(first.fixings)))
    floor *= max(model.discount(first.expiry), 1.0)
    held = request.grid if request.grid and request.grid.extent else None
    if gaussian and not (first.floating or first.weights or held):
        direct = normal_average_prices(contracts, model, tolerance)
        if direct and (request.grid or direct[1].max() <= 0.9 * request.tolerance):
            return _results(Refined(values=direct[0], error=direct[1], level=0), floor, 0, None)

    total = first.future_sum(model.spot, model.carry)
    walk = Walk(model, total.times, inverse=first.floating)
    low, high, size = (
        held.extent
        if held
        else _first_sum_grid(contracts, total, walk, tolerance, _work_for(request))
    )

    def price(level: int) -> Array:
        half = fft.next_fast_len(math.ceil(size * 1.5**level / 2), real=True)
        return averages.average_prices(contracts, total, walk, SumGrid(low, high, 2 * half))

    refined = refine(
        price,
        0.9 * request.tolerance,
        max(int(math.log(_work_for(request) / 4 / size / max(len(walk), 20), 1.5)), 2),
        errors=_NORMAL_ON_GRIDS if gaussian else _JUMPS_ON_GRIDS,
        held=held.level if held else None,
    )
    return _results(refined, floor, refined.level, (low, high, size))


def _first_sum_grid(
    contracts: Sequence[Asian], total: Sum, walk: Walk, tolerance: float, work: float
) -> tuple[float, float, int]:
    """A range and a size that resolve the spread of the whole average, not that of one step."""
    first, model = contracts[0], walk.model
    strike = max(contract.strike or 0.0 for contract in contracts) / model.spot
    largest = min(max(strike, first.multiplier, 1.0), 1e3)
    tail, sign, tilt = 1e-2 * tolerance / largest, *((-1, 1.0) if first.floating else (1, 0.0))
    down, up = (model.reach(walk.times, side * sign, tail, tilt) for side in (-1, 1))
    low, high = total.bounds(down, up, steady=model.is_constant)
    spread = model.volatility(walk.times[-1]) * math.sqrt(total.exposure())
    step = min(spread, 1.2) * 4.5 / -math.log(min(tolerance, 1e-6))
    most = work / 40 / max(len(walk), 20)
    return low, high, int(np.clip((high - low) / max(step, 1e-12), 32, most))


def _results(refined: Refined, floor: float, level: int, extent: Any) -> list[Result[Settled]]:
    """A result for each column of prices, deltas and gammas."""
    errors = refined.error + 0 * refined.values[0]
    return [
        Result(
            value=value,
            error_estimate=error + floor + 1e-14 * abs(value),
            grid=Settled(level, extent, dict(zip(("delta", "gamma"), greeks))),
        )
        for (value, *greeks), error in zip(refined.values.T.tolist(), errors.tolist())
    ]


Grid = RetiredGrid
