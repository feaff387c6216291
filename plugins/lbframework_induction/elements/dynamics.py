"""The two kinds of model that the elements carry a problem back under."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import final

import numpy as np

from lbframework import Asian, Lookback
from lbframework.models import LevyModel, LocalVolatility, Model
from lbframework.models.kinks import KINKED
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel

from .clock import Clock
from .jumping import drifts_away, march_with_jumps, seconds_with_jumps, unresolved
from .marching import Pass, march, read_variances
from .resolution import Resolution
from .scales import Scales

# Each pass aims at a tenth of the last one's error, and is credited with no more.
_ERRORS = ErrorModel(safety_factor=1.5, min_error_ratio=0.1, least_refinement=2)
# Without a diffusion to smooth it, a jump of the values is resolved only algebraically.
_ERRORS_OF_PURE_JUMPS = ErrorModel(safety_factor=3.0, min_error_ratio=0.4, least_refinement=2)
# A local volatility is scouted for so many more digits than the first pass's, and deviations more.
_SCOUTED_DIGITS, _SCOUTED_MARGIN = 3, 0.3
# In deviations. Under pure jumps the price need not fall to 0 at a barrier, as the elements' do.
_NEAREST_BARRIER = 0.05
# By whether the model is constant, so that steps can share a matrix.
_COST_OF_A_DATE = {True: 0.05, False: 0.4}
# Each costs some ten milliseconds.
_MOST_DATES_WITH_JUMPS = 530


class Dynamics(ABC):
    """A model between its dividends, up to a `horizon`."""

    def __init__(self, horizon: float) -> None:
        self.horizon = horizon

    @abstractmethod
    def objection(self, contract: Lookback | Asian, model: Model) -> str | None: ...

    @abstractmethod
    def cost(self, contract: Lookback | Asian) -> float: ...

    @abstractmethod
    def clock(self) -> Clock: ...

    @abstractmethod
    def scales(self, clock: Clock, digits: float) -> Scales: ...

    @abstractmethod
    def run(self, levels: Sequence[list[Pass]]) -> list[Array]:
        """For each level of resolution, the sum of what `Problem.completed` returns."""

    @abstractmethod
    def seconds(self, run: Pass) -> float: ...

    @abstractmethod
    def errors(self, clock: Clock, scales: Scales) -> ErrorModel: ...

    @abstractmethod
    def variance_today(self, instant: float) -> float:
        """That of the diffusion, over the first `instant`."""

    def unresolved(self, run: Pass) -> float:
        """Error that no two passes differ in."""
        return 0.0


@final
class Diffusion(Dynamics):
    def __init__(self, model: LocalVolatility, horizon: float) -> None:
        super().__init__(horizon)
        self._model = model

    def objection(self, contract: Lookback | Asian, model: Model) -> str | None:
        return None

    def cost(self, contract: Lookback | Asian) -> float:
        return 10 + len(contract.events) * _COST_OF_A_DATE[self._model.is_constant]

    def clock(self) -> Clock:
        return Clock.of(self._model, self.horizon)

    def scales(self, clock: Clock, digits: float, further: float = 0.0) -> Scales:
        deviations = Resolution(digits + _SCOUTED_DIGITS).deviations + _SCOUTED_MARGIN + further
        return Scales.of(self._model, self.horizon, clock.total, deviations)

    def run(self, levels: Sequence[list[Pass]]) -> list[Array]:
        variances = iter(read_variances(self._model, [run for runs in levels for run in runs]))
        return [
            np.sum([march(run, next(variances), self._model) for run in runs], axis=0)
            for runs in levels
        ]

    def seconds(self, run: Pass) -> float:
        return run.seconds

    def errors(self, clock: Clock, scales: Scales) -> ErrorModel:
        return _ERRORS if scales.kinks.complete else KINKED

    def variance_today(self, instant: float) -> float:
        return float(self._model.local_variance(0.0, instant, np.array([self._model.spot]))[0])


@final
class Jumps(Dynamics):
    def __init__(self, model: LevyModel, horizon: float) -> None:
        super().__init__(horizon)
        self._model = model

    def objection(self, contract: Lookback | Asian, model: Model) -> str | None:
        base, horizon, barrier = self._model, self.horizon, contract.barrier
        if len(contract.events) > _MOST_DATES_WITH_JUMPS:
            return f"takes at most {_MOST_DATES_WITH_JUMPS} dates when the price jumps"
        if base.varies_between_knots:
            return "needs jumps that do not change"
        if base.variance(horizon):
            return None
        if not (barrier or contract.cap or model.dated_dividends):
            return "converges slowly without a diffusion, and leaves plain contracts to others"
        # The elements are 0 at a watched level. So is the price, unless it drifts away.
        if contract.fixings is None and drifts_away(base, contract.side, horizon):
            return "needs a diffusion, to watch an extremum from which the price drifts away"
        if barrier and barrier.times is None:
            spread = base.volatility(horizon) * math.sqrt(horizon)
            if abs(math.log(barrier.level / model.spot)) < _NEAREST_BARRIER * spread:
                return "needs a diffusion, when the spot is so near the barrier"
        return None

    def cost(self, contract: Lookback | Asian) -> float:
        return (200 if contract.sees_only_its_events else 3000) + 10 * len(contract.events)

    def clock(self) -> Clock:
        return Clock.with_jumps(self._model, self.horizon)

    def scales(self, clock: Clock, digits: float) -> Scales:
        return Scales.with_jumps(self._model, self.horizon, clock.total)

    def run(self, levels: Sequence[list[Pass]]) -> list[Array]:
        return [np.sum([march_with_jumps(x, self._model) for x in runs], axis=0) for runs in levels]

    def seconds(self, run: Pass) -> float:
        return seconds_with_jumps(run, self._model) + run.of_dividends

    def errors(self, clock: Clock, scales: Scales) -> ErrorModel:
        return _ERRORS if clock.diffuses else _ERRORS_OF_PURE_JUMPS

    def variance_today(self, instant: float) -> float:
        return float(self._model.variance(instant) / instant)

    def unresolved(self, run: Pass) -> float:
        return unresolved(run, self._model)
