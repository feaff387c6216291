"""The `fixing_limit` engine."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial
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
from lbframework.numerics.refinement import ErrorModel, refine, richardson
from lbframework.pricing.auto import AutoEngine
from lbframework.pricing.method import Delegating
from lbframework.results import GREEKS

Average = ContinuousAsian | Asian

_ORDERS = (2, 4)
# American exercise sees a mean that is up to half a period ahead or behind.
_AMERICAN_ORDERS = (1, 2)
# The shares of the tolerance for each price, and for the extrapolation.
_SHARE, _FOR_THE_LIMIT = 0.2, 0.62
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

        @cache
        def price(level: int) -> float | None:
            if level >= _USUAL_LEVELS and self._effort < math.inf and results[-1].warnings:
                return None  # the effort is spent
            results.append(auto.evaluate(_sampled(contract, model, level), model))
            return results[-1].value / contract.notional

        # Finer fixings are no use once their own prices miss the tolerance.
        price(0)
        amplification = _amplification(_orders(contract))
        missed = amplification * (results[0].error_bound or 0.0) / contract.notional
        refined = refine(
            price,
            max(_FOR_THE_LIMIT * request.tolerance, missed),
            _LAST_LEVEL,
            extrapolate=partial(richardson, orders=_orders(contract)),
            errors=_ERRORS if _orders(contract) is _ORDERS else _AMERICAN_ERRORS,
        )
        inherited = max(result.error_bound or 0.0 for result in results[-3:]) / contract.notional
        # The fixings themselves lie short of the limit by about what groups of one would miss.
        count = len(contract.fixings or ()) or math.inf
        coarse = abs(results[0].value / contract.notional - refined.values[0])
        short = 2 * coarse * (_FIRST_PARTS / count) ** 2
        return Result(
            value=refined.values[0],
            error_estimate=refined.error + amplification * inherited + short,
            notes=(f"extrapolated from fixings that {results[-1].engine} priced",),
            grid=tuple(results),
            details={k: v for k, v in results[-1].details.items() if k == "exercise_region"},
        )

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
    sampled = contract.sampled(np.interp(np.arange(places[-1] + 1), places, cuts))
    even = len(cuts) == 2 and not contract.past_time
    return replace(sampled, weights=None) if even else sampled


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
