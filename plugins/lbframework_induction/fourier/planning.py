"""The even grid on which Fourier steps are taken, and what they cost."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, final

import numpy as np

from lbframework.models import Model, ModulatedVolatility, StochasticVolatility
from lbframework.models.modes import Modes

from ..grids.axes import Axis, Scaling
from ..grids.layouts import Layout
from ..grids.planning import Outline, is_peaked, reach_of
from ..grids.plans import Plan, States, Watcher
from .propagator import MANY_DATES, FourierSteps
from .transforms import Transform, steps_under


class Fineness(NamedTuple):
    """The first grid at a tolerance of 1e-5: its `cell` in standard deviations of a step, and its
    `levels` as a multiple of the outline's. Each pass is finer by their `_growth`."""

    cell: float
    cell_growth: float
    levels: float
    level_growth: float


# From these, three passes usually meet the tolerance. Coarser ones save little time, or leave less
# of the estimate to spare; see `benchmarks/tuning.py`.
MANY_DATES_EXTREMUM = Fineness(0.48, 1.3, 0.6, 1.25)
MANY_DATES_MEAN = Fineness(1.15, 1.19, 1.9, 1.3)
# On few dates, kinks are large and their errors do not average out. But cells cost little.
FEW_DATES_EXTREMUM = Fineness(0.25, 1.5, 0.7, 1.3)
FEW_DATES_MEAN = Fineness(0.35, 1.5, 1.1, 1.45)
PEAKED_EXTREMUM = Fineness(0.15, 1.6, 0.7, 1.25)
PEAKED_MEAN = Fineness(0.3, 1.5, 0.8, 1.35)
# A mean of close fixings with a fixed strike, and no barrier or exercise, has no kink in the price.
SMOOTH_MEAN = Fineness(1.8, 1.3, 0.9, 1.3)
# At other tolerances they scale as (tolerance / 1e-5) ** (1 / order), up to the widest cell.
_TUNED_AT, _ORDER, _WIDEST_CELL = 1e-5, 7, 1.15
# A step oscillates once cells are over about 1.5 of its deviations. Exercise then keeps the peaks,
# and biases the price upward. So wide cells must shrink as fast as the deviation does.
_AS_STEPS_HALVE = math.sqrt(2)
# For want of time, the levels are cut to no less than this share.
_FEWEST_LEVELS = 0.6
# The grid goes this share of the way that any path may. Beyond, the values are as good as linear,
# since a path must also come back. Under a variance it does so more easily.
REACH, REACH_OF_A_VARIANCE = 0.45, 0.55
# A mean bends the values wherever the price is, unless it is arithmetic and has many fixings.
_REACH_OF_A_MEAN = 0.7
# It widens with each pass, so that the estimate sees what its ends cut off.
_WIDENING = 1.12
# Cells resolve the shortest step, down to this share of a typical one.
_SHORTEST = 1 / 8
# The least dates of American exercise on the coarsest grid, and the slack in sharing them out.
_EXERCISES, _SLACK = 12, 0.1
# In nodes: room for values to fade out smoothly, and for the shares around a kink.
_LEAST_MARGIN, _SPARE_CELLS = 32, 5
# A period may start from a high variance. It then reaches as this power of its share of the life.
_FROM_A_HIGH_VARIANCE = 0.4
# Dividends are taken to leave at least this share of the price.
_LEAST_LEFT = 0.1
# Measured: a node in a step, a step, a node at a mean's fixing, and an entry of a modes' matrix.
_SECONDS_A_NODE, _SECONDS_A_STEP, _SECONDS_A_MEAN, _SECONDS_AN_ENTRY = 1.8e-8, 3e-5, 5.5e-8, 1e-8
# Measured: a note walks twice, and interpolates between its windows.
_COST_OF_A_NOTE = 2.5
# In entries, for each mode: the cost of the matrix exponentials.
_EXPONENTIALS = 120
# A node is in some ten arrays, and in a hundred while the payoff is sampled.
_MEGABYTES_A_NODE, _FOR_THE_PAYOFF = 8e-5, 10


@final
@dataclass(frozen=True, kw_only=True)
class FourierPlan(Plan):
    blurs_low_variances = True

    fineness: Fineness
    margins: tuple[float, float]
    """How far one step reaches beyond each end of the axis."""
    substeps: dict[float, int]
    """For each period by its end, the coarsest number of dates for American exercise."""
    regimes: int

    @staticmethod
    def of(outline: Outline, model: Model, share: float) -> FourierPlan:
        base, sign = model.between_dividends, outline.price_axis.sign
        ends = [event.time for event in outline.schedule]
        periods, horizon = np.diff([outline.start, *ends]), ends[-1]
        substeps = np.ceil(_EXERCISES * outline.american * periods / horizon - _SLACK).clip(1)
        step = max((periods / substeps).min(), _SHORTEST * float(np.median(periods / substeps)))
        deviation = min(base.narrowest_volatility(horizon) * math.sqrt(step), outline.deviation)
        fineness = _fineness(outline, base, share)
        one_step = reach_within(periods.max(), model, outline)
        regimes = 1
        if isinstance(base, ModulatedVolatility) and not base.chain_orders:
            regimes = len(Modes.of_chain(base, horizon).one)
        return FourierPlan(
            outline=outline,
            price_axis=_price_axis(outline, model, fineness.cell * deviation),
            fineness=fineness,
            margins=(
                _reach(outline, model) * one_step[-sign],
                _reach(outline, model) * one_step[sign],
            ),
            substeps=dict(zip(ends, substeps.astype(int).tolist())),
            regimes=regimes,
        )

    def axes(self, refinement: int) -> tuple[Axis, Axis | Scaling]:
        _, cell_growth, levels, level_growth = self.fineness
        finer, wider = cell_growth**refinement, _WIDENING**refinement
        prices = replace(self.price_axis.refined(finer * wider), step=self.price_axis.step / finer)
        return prices, self.outline.level_axis.refined(levels * level_growth**refinement)

    def _margins(self, refinement: int) -> tuple[int, int]:
        cell = self.price_axis.step / self.fineness.cell_growth**refinement
        wider = _WIDENING**refinement
        low, high = (max(math.ceil(wider * each / cell), _LEAST_MARGIN) for each in self.margins)
        return low, high

    def _substeps(self, refinement: int) -> dict[float, int]:
        doublings = refinement if self.outline.american else 0
        if exercise_is_seldom_refined(self.outline):
            doublings = (doublings + 1) // 2
        return {end: count << doublings for end, count in self.substeps.items()}

    def propagator(
        self, model: Model, layout: Layout, refinement: int, watcher: Watcher | None = None
    ) -> FourierSteps:
        base, horizon, modes = model.between_dividends, self.outline.schedule[-1].time, None
        if self.basis and isinstance(base, StochasticVolatility):
            modes = Modes.on_basis(base, horizon, self.basis)
        elif isinstance(base, ModulatedVolatility):
            modes = Modes.of_chain(base, horizon)
        transform, states = Transform(layout.price_axis, self._margins(refinement)), States(modes)
        steps = steps_under(base, states.modes, transform, refinement)
        return FourierSteps(steps, states, layout.price_axis, self._substeps(refinement), watcher)

    def _sizes(self, refinement: int) -> tuple[int, int, int]:
        """The states, the levels in all layers, and the nodes with their margins."""
        prices, levels = self.axes(refinement)
        barrier = self.outline.barrier
        states = len(self.basis.variances) if self.basis else self.regimes
        layers = 2 if barrier and not barrier.knocks_out else 1
        return states, layers * len(levels), len(prices) + sum(self._margins(refinement))

    def megabytes(self, refinement: int) -> float:
        states, levels, nodes = self._sizes(refinement)
        return _MEGABYTES_A_NODE * nodes * (states * (levels + states) + _FOR_THE_PAYOFF * levels)

    def seconds(self, refinement: int) -> float:
        (states, levels, nodes), substeps = self._sizes(refinement), self._substeps(refinement)
        steps = sum(substeps.values()) * (
            _SECONDS_A_STEP + _SECONDS_A_NODE * states * levels * nodes
        )
        means = self.outline.averaging * len(substeps) * levels * nodes * (1 + states / 4)
        lengths = len(set(np.diff([self.outline.start, *substeps]).round(9).tolist()))
        matrices = (states > 1) * lengths * states**2 * (nodes + _EXPONENTIALS * states)
        seconds = steps + _SECONDS_A_MEAN * means + _SECONDS_AN_ENTRY * matrices
        return _COST_OF_A_NOTE * seconds if self.outline.is_of_a_note else seconds


def exercise_is_seldom_refined(outline: Outline) -> bool:
    """Whether the substeps double only with every second pass, so that cells may shrink slowly.

    Between the close fixings of a mean with a fixed strike, exercise gains only a day's interest.
    """
    return outline.averaging and len(outline.schedule) > MANY_DATES and not outline.gain_moves


def is_a_smooth_mean(outline: Outline, model: Model) -> bool:
    """Under other models the cells are wide in any case."""
    is_plain = not (outline.barrier or outline.exercisable or outline.gain_moves) and is_peaked(
        model
    )
    return is_plain and outline.averaging and len(outline.schedule) > MANY_DATES


def _fineness(outline: Outline, model: Model, share: float) -> Fineness:
    if is_a_smooth_mean(outline, model):
        tuned = SMOOTH_MEAN
    elif is_peaked(model):
        tuned = PEAKED_MEAN if outline.averaging else PEAKED_EXTREMUM
    elif len(outline.schedule) > MANY_DATES:
        tuned = MANY_DATES_MEAN if outline.averaging else MANY_DATES_EXTREMUM
        if outline.american and outline.averaging and outline.gain_moves:
            tuned = tuned._replace(cell_growth=_AS_STEPS_HALVE)
    else:
        tuned = FEW_DATES_MEAN if outline.averaging else FEW_DATES_EXTREMUM
    widest = 2 * tuned.cell if tuned is SMOOTH_MEAN else _WIDEST_CELL
    looser = (outline.tolerance / _TUNED_AT) ** (1 / _ORDER)
    cell = min(tuned.cell * looser / share, widest)
    return tuned._replace(
        cell=cell, levels=tuned.levels * max(share, _FEWEST_LEVELS) / min(looser, 1.0)
    )


def _reach(outline: Outline, model: Model) -> float:
    is_gradual = len(outline.schedule) > MANY_DATES and not outline.geometric
    if outline.any_payoff or (outline.averaging and not is_gradual):
        return _REACH_OF_A_MEAN
    return REACH_OF_A_VARIANCE if "variance" in model.parts else REACH


def _price_axis(outline: Outline, model: Model, cell: float) -> Axis:
    """For an extremum, the `low` end is past the record, and the `high` end inside it.

    Past it, the axis need only reach as far as the price goes between two fixings. No path has to
    come back from there, so that reach is doubled before it is cut like the other.
    """
    horizon, sign = outline.schedule[-1].time, outline.price_axis.sign
    whole = reach_of(model, horizon, outline.tolerance)
    low, high = whole[-sign], whole[sign]
    if not outline.averaging:
        fixings = [event.time for event in outline.schedule if event.fixing]
        unobserved = np.diff([outline.start, *fixings, horizon]).max()
        low, high = 2 * reach_within(unobserved, model, outline)[-sign], max(low, high)
    first, last = outline.bends
    spare, share = _SPARE_CELLS * cell, _reach(outline, model)
    return Axis.covering(first - share * low - spare, last + share * high + spare, [], cell, sign)


def reach_within(length: float, model: Model, outline: Outline) -> dict[int, float]:
    """How far the log price goes within a period of this `length`, wherever in the life."""
    horizon, tolerance = outline.schedule[-1].time, outline.tolerance
    base, reach = model.between_dividends, reach_of(model.between_dividends, length, tolerance)
    if isinstance(base, ModulatedVolatility) or not base.is_constant:
        whole = reach_of(base, horizon, tolerance)
        share = (length / horizon) ** _FROM_A_HIGH_VARIANCE
        reach = {side: max(reach[side], share * whole[side]) for side in reach}
    left = model.dated_dividends.until(horizon).left_of(model.spot) / model.spot
    # Cash is a larger share of a price that has fallen, so its drop counts twice.
    return reach | {-1: reach[-1] - 2 * math.log(max(left, _LEAST_LEFT))}
