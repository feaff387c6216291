"""One contract at several spots, as in a book's scenarios, from one walk back.

The walk gives the values at every price. So each spot is made an edge of the mesh, and reads its
own price there, with its own error estimate.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lbframework import Asian, Lookback, Problem, Result
from lbframework.models.sharing import continues
from lbframework.numerics import Array
from lbframework.numerics.refinement import refine
from lbframework.pricing.method import seconds_for

from . import aims
from .dynamics import Diffusion
from .marching import diffusion_of, march, read_variances
from .refining import Option, Settled, for_bumps, horizon_of, passes_of

# In deviations of the life, how far apart the spots of one ladder may be, and must be.
_WIDEST, _NEAREST = 2.0, 0.01
# A ladder takes the three usual passes, and one more if so many of its spots need that.
_FOR_A_FOURTH = 2


def ladder_key(contract: Option) -> Hashable:
    """The spot may move an average's past, or a record that is short of the strike."""
    if isinstance(contract, Lookback):
        return replace(contract, extremum=contract.level)
    if contract.past_count and not contract.geometric:
        return replace(contract, past_sum=float(contract.past_count))
    return contract


def _can_share(problem: Problem) -> bool:
    """A lookback's levels start at its record, unless the spot is beyond that."""
    contract, spot = problem.contract, problem.model.spot
    if isinstance(contract, Asian):
        return not (contract.geometric or contract.weights)
    return bool(contract.level) and contract.side * (contract.level - spot) > 0


def shared_results(problems: Mapping[int, Problem]) -> dict[int, Result[Settled]]:
    """By their places, those that a ladder prices within their tolerance."""
    alike: dict[Hashable, list[int]] = {}
    for place, problem in problems.items() if len(problems) > 1 else ():
        if _can_share(problem):
            alike.setdefault(ladder_key(problem.contract), []).append(place)
    found: dict[int, Result[Settled]] = {}
    for places in alike.values():
        for ladder in _ladders(problems, places):
            results = _results([problems[place] for place in ladder]) if ladder[1:] else []
            found |= {place: result for place, result in zip(ladder, results) if result}
    return found


def _ladders(problems: Mapping[int, Problem], places: list[int]) -> Iterator[list[int]]:
    """The mesh is laid for the first of each: the spot nearest to a lookback's record, which needs
    the most levels, or the middle one of an average."""
    contract = problems[places[0]].contract
    horizon, left = horizon_of(contract), places
    left.sort(key=lambda place: -contract.side * problems[place].model.spot)
    while left[1:]:
        first, ladder, others = problems[left[0]].model, left[:1], list[int]()
        spread = first.volatility(horizon) * math.sqrt(horizon)
        for place in left[1:]:
            model, last = problems[place].model, problems[ladder[-1]].model
            span, gap = (abs(math.log(model.spot / each.spot)) for each in (first, last))
            fits = gap > _NEAREST * spread and span < _WIDEST * spread
            (ladder if fits and continues(first, model, horizon) else others).append(place)
        if isinstance(contract, Asian):
            ladder.insert(0, ladder.pop(len(ladder) // 2))
        yield ladder
        left = others


def _results(problems: Sequence[Problem]) -> list[Result[Settled] | None]:
    """None for a spot that is better priced alone."""
    contract, model = problems[0].contract, problems[0].model
    dynamics, base = _dynamics(problems[0]), model.between_dividends
    clock, found = dynamics.clock(), list[Result[Settled] | None]([None] * len(problems))
    if aims.objection(clock.total, base.carry(dynamics.horizon)):
        return found
    spots = np.array([problem.model.spot for problem in problems])
    tolerances = np.array([problem.request.tolerance for problem in problems])
    discount, jump = model.discount(contract.expiry), contract.payoff_jump(model.spot) or 0.0
    sizes = discount * (spots * math.sqrt(clock.total) + jump)
    first = aims.first_digits(float((sizes / tolerances).max()))
    dividends, offsets = model.dated_dividends.until(dynamics.horizon), np.log(spots / model.spot)
    further = float(np.abs(offsets).max()) / math.sqrt(clock.total)
    scales = dynamics.scales(clock, first, further).paying(dividends, model.spot)
    scales = scales.from_spots(tuple(offsets.tolist()))
    passes: list[Array] = []
    for level in range(4):
        if level > 2 and found.count(None) < _FOR_A_FOURTH:
            break
        grid = Settled(scales, clock, aims.rung(first, level))
        if (values := _pass(problems, grid, base)) is None:
            break
        passes.append(discount * values.T)
        if level < 2:
            continue
        errors = dynamics.errors(clock, scales)
        refined = refine(
            passes.__getitem__, -1.0, level, errors=errors, left_out=lambda k: passes[k][3]
        )
        estimates = refined.error + aims.unseen(sizes, grid.resolution, tolerances, model.spot)
        for i in np.flatnonzero(refined.error <= (1 - aims.UNSEEN) * tolerances).tolist():
            found[i] = found[i] or _result(problems[i], grid, refined.values[:, i], estimates[i])
    return found


def _dynamics(problem: Problem) -> Diffusion:
    return Diffusion(diffusion_of(problem.model), horizon_of(problem.contract))


def _pass(problems: Sequence[Problem], grid: Settled, base: Any) -> Array | None:
    """A row for each spot; or None if that takes too long, or rests on a sign that is certain at
    the first spot alone."""
    contract, request = problems[0].contract, problems[0].request
    runs = passes_of(contract, problems[0].model, grid)
    is_long = sum(run.seconds for run in runs) > seconds_for(request, aims.USUAL_SECONDS) / 2
    if is_long or any(
        run.problem.frequencies is not None and not run.problem.frequencies.size for run in runs
    ):
        return None
    rises = [0.0] * len(problems)
    if isinstance(contract, Asian):
        rises = [(each.contract.past_sum - contract.past_sum) / contract.count for each in problems]
    total = np.zeros((len(problems), 4))
    for run, variances in zip(runs, read_variances(base, runs)):
        readers = [
            replace(run.problem.raised(rise), spot=each.model.spot)
            for rise, each in zip(rises, problems)
        ]
        total += march(run, variances, base, readers)
    return total


def _result(problem: Problem, grid: Settled, values: Array, error: float) -> Result[Settled]:
    """Its bumps are priced alone, on scales about its own spot."""
    (value, delta, gamma, _), model, dynamics = values.tolist(), problem.model, _dynamics(problem)
    scales = dynamics.scales(grid.clock, grid.resolution.digits)
    scales = scales.paying(model.dated_dividends.until(dynamics.horizon), model.spot)
    grid = replace(grid, scales=scales, greeks={"delta": delta, "gamma": gamma})
    grid = for_bumps(problem.contract, model, grid)
    return Result(value=value, error_estimate=float(error), grid=grid)
