"""What a propagator owes to the columns of a grid, and how it is planned."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, TypeVar, final

import numpy as np

from lbframework.contracts import Event
from lbframework.models import Model
from lbframework.models.modes import Modes
from lbframework.models.variance_basis import Basis
from lbframework.numerics import Array

from ..walk import Propagator
from .axes import Axis, Scaling
from .layouts import Grid, Layout
from .planning import Outline

P = TypeVar("P", bound="Plan")

# Measured: a user's function, sampled across one cell in the price and the level.
_SECONDS_TO_SAMPLE = 7e-6

Watcher = Callable[[float, Array, Array, Grid], None]
"""Is shown the time, the values, what exercise pays, and their grid."""


@final
class States:
    """Functions of a regime or a variance, as their values in each state. Most models have one."""

    def __init__(self, modes: Modes | None = None) -> None:
        if modes is None:
            modes = Modes(np.ones(1), np.ones(1), np.ones(1), np.empty(0), np.zeros((1, 2, 1, 1)))
        operators, ones = modes.operators * modes.one / modes.one[:, None], np.ones(len(modes.one))
        self.modes = replace(modes, one=ones, today=modes.today * modes.one, operators=operators)
        self.variances = modes.variances[:, None, None]

    def __len__(self) -> int:
        return len(self.variances)

    def operators(self, time: float) -> Array:
        """The generator of the states, and their covariance with the log price."""
        return self.modes.operators[np.searchsorted(self.modes.knots, time)]

    def today(self, values: Array) -> Array:
        """The values in today's state."""
        return np.tensordot(self.modes.today, values, 1)


class GridPropagator(Propagator[Grid], Protocol):
    """Values have an axis for the `states`, one for the levels, and one for the nodes."""

    states: States

    def maximum(self, first: Array, second: Array) -> Array:
        """The greater of two smooth functions, with whatever care its kink needs."""

    def smooth_nodes(self, grid: Grid) -> slice:
        """Those of the first level over which the values are smooth, after the last step."""

    @property
    def time_derivative(self) -> Array | None:
        """How the last layer changes with time after the last step, if that is known. Where it
        is, the values lie on any floor."""


@dataclass(frozen=True, kw_only=True)
class Plan(ABC):
    """A propagator's coarsest grid for an `outline`, and how it is refined."""

    for_modes: ClassVar[int] = 0
    """The coarsest refinement on which bases of a variance can be compared. It may be negative."""

    blurs_low_variances: ClassVar[bool] = False
    """Whether its coarse grids treat all small variances alike."""

    outline: Outline
    price_axis: Axis
    basis: Basis | None = None
    """The modes of the model's variance, if it has one."""

    def on_the_grid_of(self: P, other: Plan) -> P:
        """For the same contract on other dates."""
        old = other.outline
        outline = replace(self.outline, level_axis=old.level_axis, depth=old.depth)
        return replace(self, outline=outline, price_axis=other.price_axis, basis=other.basis)

    @property
    def least_passes(self) -> int:
        """For an estimate that has seen every step refined."""
        return 3

    def seconds_of_the_payoff(self, refinement: int) -> float:
        nodes = math.prod(len(axis) for axis in self.axes(refinement))
        return _SECONDS_TO_SAMPLE * nodes if self.outline.any_payoff else 0.0

    @abstractmethod
    def axes(self, refinement: int) -> tuple[Axis, Axis | Scaling]:
        """That of the prices and that of the levels."""

    @abstractmethod
    def propagator(
        self, model: Model, layout: Layout, refinement: int, watcher: Watcher | None = None
    ) -> GridPropagator: ...

    @abstractmethod
    def seconds(self, refinement: int) -> float:
        """Roughly what one walk takes."""

    @abstractmethod
    def megabytes(self, refinement: int) -> float: ...


@final
@dataclass(frozen=True)
class Plans:
    """Those of one price, in order of time: a note has one for each window that is still open.

    They were made for this `schedule`, with first grids this `share` as fine as they would like.
    """

    walks: tuple[Plan, ...]
    schedule: tuple[Event, ...]
    share: float

    def on(self, basis: Basis | None) -> Plans:
        return replace(self, walks=tuple(replace(plan, basis=basis) for plan in self.walks))

    def on_the_grids_of(self, other: Plans) -> Plans:
        pairs = zip(self.walks, other.walks[-len(self.walks) :])
        return replace(self, walks=tuple(plan.on_the_grid_of(old) for plan, old in pairs))

    @property
    def least_passes(self) -> int:
        return max(plan.least_passes for plan in self.walks)

    def seconds(self, refinement: int) -> float:
        return sum(x.seconds(refinement) + x.seconds_of_the_payoff(refinement) for x in self.walks)

    def megabytes(self, refinement: int) -> float:
        return sum(plan.megabytes(refinement) for plan in self.walks)
