"""Planning the steps in time, and what they cost."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, final

import numpy as np

from lbframework.models import JumpMeasure, Model, Regimes
from lbframework.models.kinks import kinks_of
from lbframework.numerics import Array
from lbframework.numerics.meshes import distinct

from ..grids.axes import Axis, Scaling
from ..grids.layouts import Layout
from ..grids.planning import Outline, can_jump, has_small_jumps
from ..grids.plans import Plan, Watcher
from .dynamics import Dynamics
from .jumps import rate_beyond
from .propagator import Differences

# On the coarsest grid, for a mean and for an extremum. A drift adds two for each deviation.
_STEPS_OF_A_MEAN, _STEPS_OF_AN_EXTREMUM, _MOST_DRIFT = 5.5, 7.0, 20.0
# A period is given no further step for this share of one.
_SLACK = 0.1
# The last of four passes halves every step, so that the estimate sees them.
_MOST_LAG = 2
# Curves with more knots than this are taken as smooth.
_MOST_KNOTS = 16
# A record feels the volatility just at its level. If that is rough, it needs so many more.
_ROUGH_LEVELS = 1.5
# No grid starts coarser than this share of the outline's.
_COARSEST = 0.4
# Steps are planned to be stable under small jumps after so many halvings. Later ones are cut.
_STABLE_REFINEMENTS = 3
# Measured: a step, a node in it, each node to which that can jump, and the making of that entry.
_SECONDS_A_STEP, _SECONDS_A_NODE, _SECONDS_A_JUMP, _SECONDS_A_PAIR = 2.5e-4, 6.5e-8, 6e-11, 2e-7
# A floor costs more beside a wall, since it is then sought from both ends.
_COST_OF_A_FLOOR, _WITH_A_WALL = 1.1, 2.0
# A jumps' generator is made in some twelve arrays.
_MEGABYTES_A_PAIR = 1e-4
# A step holds some forty arrays.
_MEGABYTES_A_NODE = 3.3e-4


class Fineness(NamedTuple):
    """The first grid's `prices`, `steps` and `levels`, over the outline's. Levels are interpolated
    to sixth order, so they grow more slowly than the rest, which double."""

    prices: float
    steps: float
    levels: float
    level_growth: float


# From these, four passes meet a tolerance of 1e-5; see `benchmarks/tuning.py`.
_TUNED_AT = 1e-5
SMOOTH_EXTREMUM = Fineness(0.72, 0.72, 0.65, 1.2)
SMOOTH_MEAN = Fineness(0.72, 0.5, 0.65, 1.2)
BOUNDED = Fineness(1.0, 1.0, 1.0, 1.3)
# The levels of a mean cross a barrier's layer or the exercise boundary, and need more.
BOUNDED_MEAN = Fineness(1.0, 1.0, 1.0, 1.5)
# However loose the tolerance, a grid coarser than this share of those converges irregularly.
_LOOSEST = 0.8
# For a tolerance that is several times looser, fewer levels do.
_LOOSE = 5e-5
LOOSELY_BOUNDED = Fineness(1.0, 1.0, 0.5, 1.2)
LOOSELY_BOUNDED_MEAN = Fineness(1.0, 1.1, 1.3, 1.12)


def _fineness(outline: Outline, share: float, smooth: bool) -> Fineness:
    if smooth:  # the error that extrapolation leaves falls as the fourth power
        tuned = SMOOTH_MEAN if outline.averaging else SMOOTH_EXTREMUM
        wanted = np.clip((_TUNED_AT / outline.tolerance) ** (1 / 4), _LOOSEST, 1 / tuned.prices)
        tuned = tuned._replace(prices=tuned.prices * wanted, steps=tuned.steps * wanted)
    elif outline.averaging:
        tuned = LOOSELY_BOUNDED_MEAN if outline.tolerance > _LOOSE else BOUNDED_MEAN
    else:
        tuned = LOOSELY_BOUNDED if outline.tolerance > _LOOSE else BOUNDED
    prices = max(tuned.prices * share, _COARSEST)
    levels = max(tuned.levels * (prices / tuned.prices) ** (1 / 4), _COARSEST)
    steps = tuned.steps * prices / tuned.prices if smooth else tuned.steps * math.sqrt(prices)
    return Fineness(prices, steps, levels, tuned.level_growth)


class Division(NamedTuple):
    """A period's coarsest times, as `shares` of the way back. One that is shorter than a step would
    be is not divided until the grid has been refined `lag` times."""

    shares: Array
    lag: int

    def steps(self, refinement: int) -> int:
        return (len(self.shares) - 1) << max(refinement - self.lag, 0)


@final
@dataclass(frozen=True, kw_only=True)
class DifferencePlan(Plan):
    """Where the `divisions` are `graded`, a share counts as its square. An exercise boundary leaves
    a date like a root, and so does an extremum's layer at a low variance."""

    for_modes = 1

    divisions: tuple[Division, ...]
    graded: bool
    fineness: Fineness
    capability: type
    """That by which the engine covers the model."""
    rough: bool
    """Whether the volatility kinks or steps with the price."""
    jumps: bool
    cost: float
    """Of a node in a step, where that of a plain diffusion is 1."""

    @staticmethod
    def of(
        outline: Outline, model: Model, capability: type, share: float, smooth: bool
    ) -> DifferencePlan:
        """Values are `smooth` if there is no exercise and no barrier. They converge regularly from
        a coarser grid, and need fewer levels."""
        base, fineness = model.between_dividends, _fineness(outline, share, smooth)
        rough = bool(kinks_of(model, outline.schedule[-1].time).positions)
        if rough and not outline.averaging:
            fineness = fineness._replace(levels=_ROUGH_LEVELS * fineness.levels)
        has_variance = "variance" in base.parts
        has_layer = outline.is_watched or not (smooth or outline.averaging)
        graded = outline.american or (has_variance and has_layer)
        price_axis = outline.price_axis.refined(fineness.prices)
        pace = fineness.steps * _steps(outline, base), _explicit_rate(base, capability, price_axis)
        return DifferencePlan(
            outline=outline,
            price_axis=price_axis,
            divisions=tuple(
                _divisions(outline, base, *pace, graded, lagging=smooth and has_variance)
            ),
            graded=graded,
            fineness=fineness,
            capability=capability,
            rough=rough,
            jumps=can_jump(model),
            cost=_cost(outline, base, capability),
        )

    @property
    def least_passes(self) -> int:
        return max(super().least_passes, 2 + max(division.lag for division in self.divisions))

    def times(self, period: int, refinement: int) -> list[float]:
        """From the period's end back to its start."""
        schedule, division = self.outline.schedule, self.divisions[period]
        start = schedule[period - 1].time if period else self.outline.start
        end, coarse = schedule[period].time, np.arange(len(division.shares))
        places = np.linspace(0, coarse[-1], division.steps(refinement) + 1)
        shares = np.interp(places, coarse, division.shares) ** (1 + self.graded)
        return [*(end - (end - start) * shares[:-1]).tolist(), start]

    def axes(self, refinement: int) -> tuple[Axis, Axis | Scaling]:
        levels = self.outline.level_axis.refined(
            self.fineness.levels * self.fineness.level_growth**refinement
        )
        return self.price_axis.refined(2**refinement), levels

    def propagator(
        self, model: Model, layout: Layout, refinement: int, watcher: Watcher | None = None
    ) -> Differences:
        ends = (event.time for event in self.outline.schedule)
        times = {end: self.times(period, refinement) for period, end in enumerate(ends)}
        dynamics = Dynamics(
            model.between_dividends, self.capability, layout.price_axis, self, self.rough
        )
        return Differences(model, dynamics, self.outline.american, times, watcher)

    def _nodes(self, refinement: int) -> int:
        return math.prod(len(axis) for axis in self.axes(refinement))

    @property
    def _copies(self) -> float:
        return self.cost * (len(self.basis.variances) if self.basis else 1)

    def megabytes(self, refinement: int) -> float:
        pairs = self.jumps * len(self.axes(refinement)[0]) ** 2
        return (
            _MEGABYTES_A_NODE * self._copies * self._nodes(refinement) + _MEGABYTES_A_PAIR * pairs
        )

    def seconds(self, refinement: int) -> float:
        steps = (
            sum(division.steps(refinement) for division in self.divisions) + len(self.divisions) / 2
        )
        nodes, across = self._nodes(refinement), len(self.axes(refinement)[0]) * self.jumps
        return (
            steps
            * (
                _SECONDS_A_STEP
                + self._copies * nodes * (_SECONDS_A_NODE + _SECONDS_A_JUMP * across)
            )
            + _SECONDS_A_PAIR * across**2
        )


def _steps(outline: Outline, model: Model) -> float:
    """In the whole life."""
    drift = min(abs(model.carry(outline.schedule[-1].time)) / outline.deviation, _MOST_DRIFT)
    steps = _STEPS_OF_A_MEAN if outline.averaging else _STEPS_OF_AN_EXTREMUM
    return steps + 2 * drift + outline.deviation**2


def _explicit_rate(model: Model, capability: type, axis: Axis) -> float:
    """The least steps a year for the explicit part of a step to be stable."""
    if capability is Regimes and isinstance(model, Regimes):
        return -2 * float(model.regimes()[1].min())
    if has_small_jumps(model) and isinstance(model, JumpMeasure):
        finer = 2**_STABLE_REFINEMENTS
        return rate_beyond(model, np.diff(axis.nodes).min() / finer, np.ptp(axis.nodes)) / finer
    return jumps.jump_intensity if (jumps := model.finite_jumps) else 0.0


def _cost(outline: Outline, model: Model, capability: type) -> float:
    """A knock-in has a second layer."""
    cost = 1.0
    if capability is Regimes and isinstance(model, Regimes):  # they share half of a step's work
        cost = max(len(model.regimes()[0]) / 2, 1.0)
    if (barrier := outline.barrier) and not barrier.knocks_out:
        cost *= 2
    if outline.american:
        cost *= _WITH_A_WALL if barrier and not barrier.times else _COST_OF_A_FLOOR
    return cost


def _divisions(
    outline: Outline, model: Model, steps: float, least_rate: float, graded: bool, lagging: bool
) -> Iterator[Division]:
    """For so many `steps` in the life, with at least `least_rate` of them a year."""
    horizon = outline.schedule[-1].time
    knots = distinct(model.knots[model.knots < horizon])
    knots = knots[: 0 if len(knots) > _MOST_KNOTS else None]
    for start, end in itertools.pairwise([outline.start, *(e.time for e in outline.schedule)]):
        length = end - start
        cuts = (end - knots[(knots > start + 1e-9) & (knots < end - 1e-9)][::-1]) / length
        cuts = np.concatenate([[0.0], np.sqrt(cuts) if graded else cuts, [1.0]])
        count = max(steps * math.sqrt(length / horizon), (1 + graded) * least_rate * length)
        places = np.append(0, np.cumsum(np.ceil(count * np.diff(cuts) - _SLACK).clip(1)))
        lag = min(max(math.floor(-math.log2(count)), 0), _MOST_LAG) if lagging else 0
        yield Division(np.interp(np.arange(places[-1] + 1), places, cuts), lag)
