"""The samples whose means add up to a price, and how many paths each is given.

A scheme's bias is proportional to its step, so twice the price on halved steps less that on whole
ones has none. With many dates the two differ little, and that difference needs fewer paths than the
price does (Giles, Multilevel Monte Carlo path simulation).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import final

import numpy as np

from lbframework import Contract
from lbframework.models import PathSampler
from lbframework.numerics import Array
from lbframework.numerics.sampling import Draws

from .estimator import REPLICATES, Estimator
from .hedges import can_hedge, hedge_gains
from .payoffs import key_times, payoffs, subdivided, watched_sides

# The stock is a control on so many dates.
_CONTROLS = 12
# With fewer steps than this, Sobol points leave little for a hedge to remove.
LEAST_HEDGED_STEPS = 40
# Points in each replicate at first: usually, and with hedges, whose regression needs some.
_FIRST_POINTS, _FIRST_HEDGED_POINTS, _FIRST_FOR_A_DIFFERENCE = 256, 64, 16
# With hedges, points are added up to this many times those that seem to be enough.
_MARGIN = 1.1
# In Black-Scholes steps: a path's fixed cost, and that of hedging a step.
_OVERHEAD, _HEDGING = 10, 1.0
# Sobol points bring the error down like this power of their number at best, on these payoffs.
_BEST_RATE = 2 / 3


class Scheme(Enum):
    PLAIN = auto()
    EXTRAPOLATED = auto()
    TWO_LEVELS = auto()


@final
class Levels:
    """For a `scheme` on the `times`. The `sampler` may stand in for the model."""

    def __init__(
        self,
        contract: Contract,
        model: PathSampler,
        sampler: PathSampler,
        times: Array,
        scheme: Scheme,
        seed: int,
    ) -> None:
        self._contract, self._model, self._sampler, self._times = contract, model, sampler, times
        self._sides, keys = watched_sides(contract), key_times(contract, model)
        self._dates = keys[np.unique(np.linspace(1, len(keys) - 1, _CONTROLS).round().astype(int))]
        self._hedged = can_hedge(contract) and len(keys) > LEAST_HEDGED_STEPS
        self._halved, self._corrections = subdivided(times, np.full(len(times) - 1, 2)), 0.0
        plain = Estimator(lambda draws: self._values(times, draws), len(times), seed, False)
        self.estimators, self._costs = [plain], [self._cost(times)]
        if scheme is not Scheme.PLAIN:
            alone = scheme is Scheme.EXTRAPOLATED
            cost = self._cost(times) + self._cost(self._halved)
            sample = self._extrapolated if alone else self._twice_the_difference
            second = Estimator(sample, len(self._halved), seed + (not alone), record=True)
            self.estimators = [second] if alone else [plain, second]
            self._costs = [cost] if alone else [*self._costs, cost]

    def _values(self, times: Array, draws: Draws) -> Array:
        """The payoffs, and then the controls."""
        contract, model = self._contract, self._model
        paths = self._sampler.sample(times, draws, self._sides)
        returns = paths.returns if paths.reinvested is None else paths.reinvested
        on_dates = returns[np.searchsorted(times, self._dates) - 1]
        stock = np.expm1(on_dates - model.between_dividends.carry(self._dates)[:, None])
        hedges = hedge_gains(contract, model, times, paths) if self._hedged else stock[:0]
        return np.vstack([payoffs(contract, model, times, paths), stock, hedges])

    def _both(self, draws: Draws) -> tuple[Array, Array]:
        """The values on halved steps, and what halving adds."""
        fine = self._values(self._halved, draws)
        correction = fine - self._values(self._times, draws.coarsened())
        self._corrections += correction[0].sum()
        return fine, correction

    def _extrapolated(self, draws: Draws) -> Array:
        return np.add(*self._both(draws))

    def _twice_the_difference(self, draws: Draws) -> Array:
        return 2 * self._both(draws)[1]

    def _cost(self, times: Array) -> float:
        """Of a point in every replicate."""
        base = self._sampler.between_dividends
        assert isinstance(base, PathSampler)
        step = base.sampling_cost(times[-1] / len(times)) * (1 + len(self._sides))
        return REPLICATES * (_OVERHEAD + len(times) * (step + _HEDGING * self._hedged))

    @property
    def paths(self) -> int:
        return REPLICATES * self.estimators[0].points

    @property
    def correction(self) -> float:
        """What halving the steps adds to the mean payoff."""
        if len(self.estimators) > 1:
            return self.estimators[1].estimate()[0] / 2
        return self._corrections / self.paths

    def run_to(self, tolerance: Callable[[], float], usual: float, work: float) -> None:
        """Add paths until the standard error is within what `tolerance` leaves for it, or the
        `work` is done. A hopeless run ends at the `usual` error."""
        costs, few = np.array(self._costs), self._hedged or work < _FIRST_POINTS * self._costs[0]
        firsts = _FIRST_HEDGED_POINTS if few else _FIRST_POINTS, _FIRST_FOR_A_DIFFERENCE
        for estimator, first in zip(self.estimators, firsts):
            estimator.extend(first)
        while True:
            errors = np.array([each.estimate()[1] for each in self.estimators])
            points = np.array([each.points for each in self.estimators])
            error, wanted, spent = math.hypot(*errors), tolerance(), costs @ points
            hopeless = error <= usual and spent * (error / wanted) ** (1 / _BEST_RATE) > work
            place = int(np.argmax(errors**2 / (costs * points)))
            more = points[place]
            if self._hedged:  # the error then falls as the root, and any number will do
                share = min(_MARGIN * (error / wanted) ** 2 - 1, 1.0)
                more = _FIRST_FOR_A_DIFFERENCE * math.ceil(share * more / _FIRST_FOR_A_DIFFERENCE)
            if error <= wanted or hopeless or spent + more * costs[place] > work:
                return
            self.estimators[place].extend(points[place] + more)
