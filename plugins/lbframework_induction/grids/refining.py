"""Refining a grid, and the modes of any variance, within one budget of work."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple, final

import numpy as np

from lbframework import Contract
from lbframework.models import Model, StochasticVolatility
from lbframework.models.variance_basis import Basis, scale_between_dates
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel, Refined, refine, richardson

from .plans import Plans

_MOST_MEGABYTES, _LAST_REFINEMENT = 400.0, 10
# An estimate from fewer passes than its model asks for counts so many times.
_CUT_SHORT = 3.0
# A pass that raises the estimate so many times is unstable, and the one before it is kept.
_BLOWN_UP = 1e3
# For want of time, the first grid is made coarser by these shares.
_SHARES = tuple(0.7**n for n in range(7))

_SIZES = (6, 9, 12, 16, 21, 27)
# The first basis leaves out this many digits of the variance's law, and each next one a half more.
_DIGITS = 4.0
# At this tolerance or less, the first basis is too small to try.
_SHARP = 2e-5
# The share of the tolerance for the modes. Their error changes sign from one size to the next, so
# two sizes may agree by luck: the difference before still counts for this much.
_MODES_SHARE, _MEMORY = 0.45, 0.15
# The share of what a larger basis adds that may differ from one grid to another.
_UNSTEADY = 0.3
# In units of the typical variance: the least and the most for the scale of a basis.
_SCALES = (0.1, 0.4)

Orders = tuple[float, ...]
Walk = Callable[[Plans, int], Array]
"""The price and some Greeks, at a refinement."""


class Convergence(NamedTuple):
    """The `orders` that extrapolation removes, in a step that halves, and what it leaves.

    If those terms `may_vanish`, extrapolation may only magnify the rest. The passes are then also
    taken as they are, and the smaller estimate decides.
    """

    orders: Orders
    errors: ErrorModel
    may_vanish: bool = False


class _Modes(NamedTuple):
    """The `plans` to refine with, what the `largest` basis has `added` to their price, and the
    `error` that is left."""

    plans: Plans
    largest: Plans
    added: float
    error: float


def _bases(model: StochasticVolatility, expiry: float, dates: int) -> Callable[[int], Basis]:
    """For each place among the sizes."""
    scale = scale_between_dates(model, expiry, expiry / dates, _SCALES)
    return cache(lambda n: Basis.of(model, expiry, _SIZES[n], scale, 10 ** -(_DIGITS + n / 2)))


@final
class Refinement:
    """One price's passes, which are to take no more than so many `seconds` in all."""

    def __init__(
        self, walk: Walk, convergence: Convergence, contract: Contract, model: Model, seconds: float
    ) -> None:
        self._walk, self._convergence, self._seconds_left = walk, convergence, seconds
        self._known: dict[tuple[int, int], Array] = {}
        self._usual, self._basis = range(convergence.errors.least_refinement + 1), None
        if isinstance(base := model.between_dividends, StochasticVolatility):
            self._basis = _bases(base, contract.expiry, len(contract.events))

    def _price(self, plans: Plans, refinement: int) -> Array:
        basis = plans.walks[0].basis
        key = len(basis.variances) if basis else 0, refinement
        if key not in self._known:
            with np.errstate(over="ignore", invalid="ignore"):  # the estimate will show it
                self._known[key] = self._walk(plans, refinement)
            self._seconds_left -= plans.seconds(refinement)
        return self._known[key]

    def _affords(self, plans: Plans, refinements: range) -> bool:
        seconds, megabytes = sum(map(plans.seconds, refinements)), plans.megabytes(refinements[-1])
        return seconds <= self._seconds_left and megabytes <= _MOST_MEGABYTES

    def planned(self, plan: Callable[[float], Plans]) -> tuple[Plans, bool]:
        """The finest that leaves time for the usual passes, or else the coarsest; and whether it
        has time for an estimate."""
        for share in _SHARES:
            plans = plan(share).on(self._basis and self._basis(1))
            if self._affords(plans, self._usual):
                break
        return plans, self._affords(plans, range(plans.least_passes))

    def to_tolerance(self, plans: Plans, tolerance: float) -> tuple[Plans, Refined, Orders]:
        """The plans with the modes that they settled on, the price, and how it was extrapolated."""
        coarse, for_modes = max(plan.for_modes for plan in plans.walks), _MODES_SHARE * tolerance
        while True:
            modes = self._settled_modes(plans, coarse, for_modes)
            for_the_grid = max(tolerance - modes.error, tolerance / 2)
            refined, orders = self._on_ever_finer_grids(modes.plans, for_the_grid)
            earlier, finer = modes.added, refined.level - 1
            if finer <= coarse or not plans.walks[0].blurs_low_variances:
                break
            modes, coarse = self._checked_on(finer, modes), finer
            if abs(modes.added - earlier) < for_modes / 2:
                break
            if not self._affords(modes.largest, range(finer, refined.level + 1)):
                break
        values = refined.values + np.pad([modes.added], (0, len(refined.values) - 1))
        whole = replace(refined, values=values, error=refined.error + modes.error)
        return modes.plans, whole, orders

    def _checked_on(self, refinement: int, modes: _Modes) -> _Modes:
        """A coarse grid cannot tell low variances apart, so bases may differ more on a fine one."""
        if not self._affords(modes.largest, range(refinement, refinement + 1)):
            return modes._replace(error=modes.error + abs(modes.added))
        added = self._price(modes.largest, refinement)[0] - self._price(modes.plans, refinement)[0]
        return modes._replace(added=added, error=modes.error + abs(added - modes.added))

    def _settled_modes(self, plans: Plans, coarse: int, tolerance: float) -> _Modes:
        """Bases are compared on a `coarse` grid. What they add is much the same on any other, so a
        small basis will do for refining."""
        if not self._basis:
            return _Modes(plans, plans, 0.0, 0.0)
        unit = plans.walks[0].outline.tolerance
        tried: list[Plans] = []
        for place in range(int(unit <= _SHARP), len(_SIZES)):
            tried.append(plans.on(self._basis(place)))
            prices = np.array([self._price(each, coarse)[0] for each in tried])
            if len(tried) == 1:
                continue
            *earlier, last = np.abs(np.diff(prices))
            error = last + (_MEMORY * earlier[-1] if earlier else last)
            following = plans.on(self._basis(min(place + 1, len(_SIZES) - 1)))
            seconds = following.seconds(coarse) + sum(map(tried[-2].seconds, self._usual))
            if error <= tolerance or seconds > self._seconds_left:
                break
        added = prices[-1] - prices[:-1]
        chosen = min(int(np.sum(_UNSTEADY * np.abs(added) > tolerance / 2)), len(added) - 1)
        error += _UNSTEADY * abs(added[chosen] - added[-1])
        return _Modes(tried[chosen], tried[-1], added[chosen], error)

    def _on_ever_finer_grids(self, plans: Plans, tolerance: float) -> tuple[Refined, Orders]:
        orders, errors, may_vanish = self._convergence

        def passes_up_to(last: int, orders: Orders) -> tuple[Refined, Orders]:
            price, extrapolate = partial(self._price, plans), partial(richardson, orders=orders)
            # A term of first order that is left in may hide behind faster ones.
            credit = replace(errors, min_error_ratio=1 / 2) if may_vanish and not orders else errors
            return refine(price, 0.0, last, extrapolate=extrapolate, errors=credit), orders

        def best_up_to(last: int) -> tuple[Refined, Orders]:
            choices = [orders, ()] if may_vanish else [orders]
            return min((passes_up_to(last, each) for each in choices), key=lambda x: x[0].error)

        refined, used = best_up_to(last := plans.least_passes - 1)
        while last < errors.least_refinement or not refined.error <= tolerance:
            last += 1
            if last > _LAST_REFINEMENT or not self._affords(plans, range(last, last + 1)):
                break
            finer = best_up_to(last)
            if not finer[0].error < _BLOWN_UP * max(refined.error, tolerance):
                return replace(refined, error=max(refined.error, _BLOWN_UP * tolerance)), used
            refined, used = finer
        if refined.level < errors.least_refinement:
            refined = replace(refined, error=_CUT_SHORT * refined.error)
        return refined, used

    def repeated(self, plans: Plans, refinement: int, orders: Orders) -> Array:
        """The price from the same passes as another's."""
        passes = range(max(refinement - len(orders), 0), refinement + 1)
        return richardson([self._price(plans, each) for each in passes], orders)
