"""The stretched axes for close fixings under a variance, and what their steps cost."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lbframework.models import Model, StochasticVolatility
from lbframework.models.modes import Modes

from ..grids.axes import ORDER, Axis, Scaling
from ..grids.layouts import Layout
from ..grids.planning import Outline, reach_of
from ..grids.plans import Plan, States, Watcher
from .planning import Fineness, reach_within
from .stretched import StretchedSteps, kind_of, steps_of

# The cell is a step of the axis; see `benchmarks/tuning.py`.
STRETCHED = Fineness(0.39, 1.38, 0.7, 1.15)
_TUNED_AT, _COARSEST_STEP = 1e-5, 0.9
# An axis is finest within this share of a typical step's deviation, as the lowest mode needs; and
# fine within this share of the life's.
LAYER, BROAD = 0.15, 0.4
# With fewer dates an even grid does better. Each kind of step is a large matrix.
_LEAST_DATES, _MOST_KINDS = 40, 12
# A period of over so many typical ones is divided.
_LONGEST_STEP = 4.5
# In a typical step's deviations: the least room between a barrier and the spot or the first level.
_LEAST_ROOM = 6.0
# Measured: a step, and each entry of its matrix for each level; a kernel; making an entry.
_SECONDS_A_STEP, _SECONDS_AN_ENTRY, _SECONDS_A_KERNEL, _SECONDS_TO_MAKE = 8e-5, 5.5e-11, 2e-2, 8e-8
# A matrix is read from memory for as long as it takes to apply to so many levels.
_LEVELS_TO_READ = 5


@final
@dataclass(frozen=True, kw_only=True)
class StretchedPlan(Plan):
    for_modes = -1

    fineness: Fineness
    barrier_axis: Axis | None
    longest: float
    steps: int
    kinds: int

    @staticmethod
    def of(outline: Outline, model: Model, share: float) -> StretchedPlan | None:
        """None if the outline is not one for it."""
        base, sign = model.between_dividends, outline.price_axis.sign
        times = [outline.start, *(event.time for event in outline.schedule)]
        if (
            not isinstance(base, StochasticVolatility)
            or outline.averaging
            or len(times) < _LEAST_DATES
        ):
            return None
        if isinstance(outline.level_axis, Scaling):  # one level can afford a very fine even grid
            return None
        typical, horizon = float(np.median(np.diff(times))), times[-1]
        longest = _LONGEST_STEP * typical
        steps = [step for span in itertools.pairwise(times) for step in steps_of(*span, longest)]
        if len(kinds := {kind_of(base, *step) for step in steps}) > _MOST_KINDS:
            return None
        deviation = base.narrowest_volatility(horizon) * math.sqrt(typical)
        looser = (outline.tolerance / _TUNED_AT) ** (1 / ORDER)
        step = min(STRETCHED.cell * looser / share, _COARSEST_STEP)
        fixings = [event.time for event in outline.schedule if event.fixing]
        unobserved = np.diff([outline.start, *fixings, horizon]).max()
        beyond = reach_within(unobserved, model, outline)
        whole = reach_of(model, horizon, outline.tolerance)

        def axis(low: float, high: float, broad: float) -> Axis:
            centres = [(0.0, LAYER * deviation), (broad, BROAD * outline.deviation)]
            found = Axis.covering(low, high, centres, step, sign)
            return replace(found, below=max(found.below, 2 * ORDER))

        (first, last), barrier, barrier_axis = outline.bends, outline.barrier, None
        if barrier:
            if barrier.rebate or not barrier.knocks_out:  # its axis carries only a plain loss
                return None
            room = sign * math.log(barrier.level / model.spot)
            if barrier.side != sign or room + min(first, 0.0) < _LEAST_ROOM * deviation:
                return None
            looks = np.diff([outline.start, *(barrier.times or ())]).max()
            barrier_axis = axis(
                -room - whole[-sign], reach_within(looks, model, outline)[sign], 0.0
            )
        prices = axis(first - beyond[-sign], last + max(whole.values()), first + last)
        return StretchedPlan(
            outline=outline,
            price_axis=replace(prices, kinked=True),
            fineness=STRETCHED._replace(levels=STRETCHED.levels / min(looser, 1.0)),
            barrier_axis=barrier_axis,
            longest=longest,
            steps=len(steps),
            kinds=len(kinds),
        )

    def axes(self, refinement: int) -> tuple[Axis, Axis | Scaling]:
        _, cell_growth, levels, level_growth = self.fineness
        level_axis = self.outline.level_axis.refined(levels * level_growth**refinement)
        return self.price_axis.refined(cell_growth**refinement), level_axis

    def _barrier_axis(self, refinement: int) -> Axis | None:
        return self.barrier_axis and self.barrier_axis.refined(
            self.fineness.cell_growth**refinement
        )

    def propagator(
        self, model: Model, layout: Layout, refinement: int, watcher: Watcher | None = None
    ) -> StretchedSteps:
        base = model.between_dividends
        barrier = self.outline.barrier
        axis = self._barrier_axis(refinement)
        assert isinstance(base, StochasticVolatility) and self.basis
        states = States(Modes.on_basis(base, self.outline.schedule[-1].time, self.basis))
        watched = (barrier, axis) if barrier and axis else None
        fixings = frozenset(event.time for event in self.outline.schedule if event.fixing)
        return StretchedSteps(
            base, states, layout.price_axis, watched, fixings, self.longest, refinement
        )

    def _entries(self, refinement: int) -> int:
        """In the matrices of one kind of step."""
        nodes = len(self.axes(refinement)[0]) ** 2 + len(self._barrier_axis(refinement) or ()) ** 2
        return nodes * (len(self.basis.variances) if self.basis else 1) ** 2

    def _matrices(self) -> int:
        dividends = sum(bool(event.dividend) for event in self.outline.schedule)
        return self.kinds + (dividends if self.barrier_axis else 0)

    def megabytes(self, refinement: int) -> float:
        return 8e-6 * self._entries(refinement) * (self._matrices() + 2)

    def seconds(self, refinement: int) -> float:
        entries, levels = self._entries(refinement), len(self.axes(refinement)[1])
        step = _SECONDS_A_STEP + _SECONDS_AN_ENTRY * entries * (levels + _LEVELS_TO_READ)
        return self.steps * step + self._matrices() * (
            _SECONDS_A_KERNEL + _SECONDS_TO_MAKE * entries
        )
