"""The `fixing_limit` engine."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import final

import numpy as np

from lbframework import (
    Asian,
    ContinuousAsian,
    Coverage,
    PricingEngine,
    Request,
    Result,
)
from lbframework.checks import MIN_TOLERANCE
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel, Refined, refine, richardson
from lbframework.pricing.auto import AutoEngine
from lbframework.pricing.method import Delegating
from lbframework.results import GREEKS

Average = ContinuousAsian | Asian

_ORDERS = (2, 4)
# American exercise sees a mean that is up to half a period ahead or behind.
_AMERICAN_ORDERS = (1, 2)
# The shares of the tolerance for each price, and for the extrapolation.
_SHARE, _FOR_THE_LIMIT = 0.2, 0.62
# The levels among which the effort is shared.
_USUAL_LEVELS = 4
_FIRST_PARTS, _LAST_LEVEL, _MOST_KNOTS = 3, 6, 12
# With jumps or a rough smile, what extrapolation leaves is of about third order.
_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=2**-4, least_refinement=2)
_AMERICAN_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=2**-2, least_refinement=3)
_TERMS = (
    "asian average_strike continuous multiplier barrier lb:continuous_average lb:geometric lb:cap "
    "lb:barrier_dates lb:average_barrier early_exercise"
)
_DISCRETE_TERMS = "asian average_strike discrete multiplier lb:weights lb:cap"
# With more fixings than this, the average is the limit but for a part in 1e7 of its spread.
_MANY_FIXINGS = 3000


@final
class FixingLimitEngine(PricingEngine[Average, Model, tuple[Result, ...]], Delegating):
    """A continuous average as the limit of fixings in the middle of ever shorter periods.

    `auto` prices those, so this takes any model under which it does so without simulation. An
    average of thousands of fixings is the limit of ever smaller groups of them.
    """

    name = "fixing_limit"
    coverage = (
        Coverage(Model, _TERMS, contracts=[ContinuousAsian], parts="dividends"),
        Coverage(Model, _DISCRETE_TERMS, contracts=[Asian]),
    )

    @property
    def _auto(self) -> AutoEngine:
        return AutoEngine(
            tolerance=max(_SHARE * self.tolerance, MIN_TOLERANCE),
            effort=self._effort / _USUAL_LEVELS,
        )

    def objection(self, contract: Average, model: Model) -> str | None:
        if isinstance(contract, Asian):
            if len(contract.fixings or ()) <= _MANY_FIXINGS:
                return f"needs a continuous average, or over {_MANY_FIXINGS:,} fixings"
            if model.dated_dividends or not _is_dense(contract):
                return "needs fixings and weights without gaps or peaks, and no dated dividends"
        engines = self._auto.candidates(_sampled(contract, model, 0), model)
        if engines and not engines[0].keeps_own_tolerance():
            return None
        return "needs an engine other than simulation for the same average on fixings"

    def cost(self, contract: Average, model: Model) -> float:
        return 20.0

    def solve(self, contract: Average, model: Model, request: Request) -> Result:
        auto, results = self._auto, list[Result]()
        if request.grid:
            prices = [
                auto.on_the_grid_of(each, _sampled(contract, model, level), model)
                for level, each in _extrapolated(request.grid)
            ]
            return Result(value=richardson(prices, _orders(contract)) / contract.notional)

        def price(level: int) -> float | None:
            if level == len(results):
                if level >= _USUAL_LEVELS and self._effort < math.inf and is_spent():
                    return None
                results.append(auto.evaluate(_sampled(contract, model, level), model))
            return results[level].value / contract.notional

        def is_spent() -> bool:
            """Whether the last price missed its tolerance by more than the limit still moves."""
            if not results[-1].warnings:
                return False
            return 2 * _inherited(contract, results) > _error(_limit(contract, results))

        # Finer fixings are no use once their own prices miss the tolerance.
        price(0)
        wanted = max(_FOR_THE_LIMIT * request.tolerance, _inherited(contract, results))
        _refined(contract, price, wanted, _LAST_LEVEL)
        counts = range(min(_USUAL_LEVELS, len(results)), len(results) + 1)
        return min((_limit(contract, results[:n]) for n in counts), key=_error)

    def own_greeks(self, contract: Average, model: Model, result: Result) -> dict[str, float]:
        """The Greeks have the same limit. That of theta lets today's spot accrue into the average,
        so an undated average's is left to bumps."""
        rows = [
            self._auto.add_greeks(_sampled(contract, model, level), model, each, GREEKS).greeks
            for level, each in _extrapolated(result.grid or ())
        ]
        undated = isinstance(contract, ContinuousAsian) and contract.undated
        names = [name for name in GREEKS if not (undated and name == "theta")]
        return {
            k: richardson([row[k] for row in rows], _orders(contract)) / contract.notional
            for k in names
        }


def _refined(
    contract: Average, price: Callable[[int], float | None], tolerance: float, last: int
) -> Refined:
    errors = _ERRORS if _orders(contract) is _ORDERS else _AMERICAN_ERRORS
    extrapolate = partial(richardson, orders=_orders(contract))
    return refine(price, tolerance, last, extrapolate=extrapolate, errors=errors)


def _error(result: Result) -> float:
    return result.error_bound or 0.0


def _inherited(contract: Average, results: list[Result]) -> float:
    """What the errors of the prices on fixings leave in their limit."""
    worst = max(result.error_bound or 0.0 for _, result in _extrapolated(tuple(results)))
    return _amplification(_orders(contract)) * worst / contract.notional


def _limit(contract: Average, results: list[Result]) -> Result:
    values = [result.value / contract.notional for result in results]
    refined = _refined(contract, values.__getitem__, 0.0, len(values) - 1)
    # The fixings themselves lie short of the limit by about what groups of one would miss.
    count = len(contract.fixings or ()) or math.inf
    short = 2 * abs(values[0] - refined.values[0]) * (_FIRST_PARTS / count) ** 2
    return Result(
        value=refined.values[0],
        error_estimate=refined.error + _inherited(contract, results) + short,
        notes=(f"extrapolated from fixings that {results[-1].engine} priced",),
        grid=tuple(results),
        details={k: v for k, v in results[-1].details.items() if k == "exercise_region"},
    )


def _orders(contract: Average) -> tuple[int, int]:
    return _AMERICAN_ORDERS if contract.exercise and not contract.exercise.times else _ORDERS


def _amplification(orders: tuple[int, int]) -> float:
    """The most by which extrapolation multiplies the errors of the prices."""
    return math.prod((2**order + 1) / (2**order - 1) for order in orders)


def _extrapolated(results: tuple[Result, ...]) -> list[tuple[int, Result]]:
    """The levels that make up the limit, with their results."""
    return list(enumerate(results))[-len(_ORDERS) - 1 :]


def _sampled(contract: Average, model: Model, level: int) -> Asian:
    """No period holds a dividend, a date of exercise or, if they are few, a knot or a look."""
    if isinstance(contract, Asian):
        return _grouped(contract, _FIRST_PARTS << level)
    start, end = contract.window_start, contract.expiry
    knots = model.knots[(model.knots > start) & (model.knots < end)]
    looks = contract.barrier.events if contract.barrier else ()
    rights = contract.exercise.events if contract.exercise else ()
    cuts: Array = np.array([start, end, *model.dated_dividends.times, *rights])
    for more in (knots, looks):
        cuts = np.append(cuts, more) if len(more) <= _MOST_KNOTS else cuts
    cuts = np.unique(cuts.clip(start, end))
    cuts = cuts[np.diff(cuts, append=np.inf) > 1e-9 * end]
    parts = np.ceil(_FIRST_PARTS * np.diff(cuts) / (end - start) - 1e-9)
    counts = parts.clip(1).astype(int) << level
    places = np.append(0, np.cumsum(counts))
    if _orders(contract) is _AMERICAN_ORDERS:
        return contract.sampled(_graded(places, cuts, contract.past_time))
    sampled = contract.sampled(np.interp(np.arange(places[-1] + 1), places, cuts))
    even = len(cuts) == 2 and not contract.past_time
    return replace(sampled, weights=None) if even else sampled


def _graded(places: Array, cuts: Array, past_time: float) -> Array:
    """Edges with the `cuts` at their `places`, and even in the root of the mean's age. A young mean
    moves fast, and on even periods exercise would converge irregularly."""
    birth = cuts[0] - past_time
    edges = birth + np.interp(np.arange(places[-1] + 1), places, np.sqrt(cuts - birth)) ** 2
    edges[places] = cuts
    return edges


def _is_dense(contract: Asian) -> bool:
    """Whether no step and no weight is over ten times the mean, so that groups can be even."""
    steps, weights = np.diff(contract.fixings), contract.fixing_weights
    return bool(steps.max() < 10 * steps.mean() and weights.max() < 10 * weights.mean())


def _grouped(contract: Asian, count: int) -> Asian:
    """Each of `count` runs of fixings as one, with their weight and at their mean time."""
    weights = contract.fixing_weights
    starts = np.linspace(0, len(weights), count, endpoint=False).round().astype(int)
    totals = np.add.reduceat(weights, starts)
    times = np.add.reduceat(weights * contract.fixings, starts) / totals
    return replace(contract, fixings=tuple(times), weights=tuple(totals))
