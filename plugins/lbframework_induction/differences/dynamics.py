"""A model's generator on a grid of prices: a diffusion for each state, and any jumps.

A state is a regime, or a mode of a variance. Most models have one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, final

import numpy as np

from lbframework.models import (
    LevyModel,
    LocalVolatility,
    Lognormal,
    Model,
    Regimes,
    StochasticVolatility,
)
from lbframework.models.modes import Modes
from lbframework.numerics import Array
from lbframework.numerics.banded import neighbour_rates

from ..grids.axes import Axis
from ..grids.plans import Plan, States
from .cells import Cells
from .jumps import jumps_of


class Rates(NamedTuple):
    """Per year: those of moving to the node before and the node after, and that of interest."""

    down: Array
    up: Array
    interest: float
    leverage: Array | float
    """At the inner nodes."""


class Felt(NamedTuple):
    variances: Array
    volatilities: Callable[[], Array]


Reading = Callable[[float, float, Array], Array]
"""The mean variance from a start to an end, at some prices."""


@final
class Dynamics:
    """Values have an axis for the states, one for the statistic's levels, and one for `axis`.

    `capability` is that by which the engine covers the model. A `rough` volatility kinks. At
    the two ends the values are taken to be linear in the price, so that only the carry moves them.
    """

    def __init__(self, model: Model, capability: type, axis: Axis, plan: Plan, rough: bool) -> None:
        self.model, self.axis, self._capability = model, axis, capability
        basis, horizon = plan.basis, plan.outline.schedule[-1].time
        self._rough, self._spread, self._cells = rough, plan.outline.deviation, dict[int, Cells]()
        self.has_variance, self.states = basis is not None, States()
        if basis and isinstance(model, StochasticVolatility):
            self.states = States(Modes.on_basis(model, horizon, basis))
        elif capability is Regimes and isinstance(model, Regimes):
            self.states = States(Modes.of_chain(model, horizon))
        self.jumps = jumps_of(model, axis)
        self._compensator = self.jumps.generator @ axis.prices / axis.prices if self.jumps else 0.0

    def _felt(self, read: Reading, start: float, end: float, prices: Array) -> Felt:
        """What the model gives for a period, at the inner nodes of a stage's `prices`."""
        model, rows = self.model, len(prices)
        if model.is_homogeneous or not (self._rough or (rows > 1 and model.varies_between_knots)):
            variances = read(start, end, prices[:, 1:-1])
            return Felt(variances, lambda: np.sqrt(variances))
        if rows not in self._cells:
            self._cells[rows] = Cells(prices, model.spot, self._spread, self._rough)
        cells = self._cells[rows]
        on_lattice = read(start, end, cells.lattice) + np.zeros(len(cells.lattice))
        variances = cells.variances(on_lattice)
        return Felt(variances, partial(cells.volatilities, on_lattice, variances))

    def _variances(self, start: float, end: float, prices: Array) -> tuple[Any, Any]:
        """Their mean over a period, by state; and the leverage."""
        model = self.model
        if self.has_variance and isinstance(model, StochasticVolatility):
            leverage = self._felt(model.leverage_square, start, end, prices)
            return self.states.variances * leverage.variances, leverage.volatilities()
        if self._capability is Regimes:
            return self.states.variances, 1.0
        if self._capability is LocalVolatility and isinstance(model, LocalVolatility):
            return self._felt(model.local_variance, start, end, prices).variances[None], 1.0
        assert isinstance(model, Lognormal | LevyModel)
        rate = (model.variance(end) - model.variance(start)) / (end - start)
        return self.states.variances * rate, 1.0

    def rates(self, start: float, end: float, prices: Array, ratios: Array) -> Rates:
        """Over a period, at a stage's `prices`, which stand in these `ratios` within each row."""
        model, ends = self.model, self.axis.prices
        carry = (model.carry(end) - model.carry(start)) / (end - start)
        interest = math.log(model.discount(start) / model.discount(end)) / (end - start)
        drift = ((carry - self._compensator) * ratios)[..., 1:-1]
        variance, leverage = self._variances(start, end, prices)
        if self.jumps and np.ndim(small := self.jumps.variance):
            variance = variance + np.asarray(small)[1:-1]
        variance = variance * ratios[..., 1:-1] ** 2
        if self.has_variance:  # its lowest modes are too near 0 to bear any that is added
            down, up = _central_rates(ratios, drift, variance)
        else:
            down, up = neighbour_rates(ratios, drift, variance)
        up[..., 0], down[..., -1] = carry / (ends[[1, -2]] / ends[[0, -1]] - 1)
        return Rates(down, up, interest, leverage)


def _central_rates(prices: Array, drift: Array, variance: Array) -> tuple[Array, Array]:
    """Rates that add no variance, and so may be negative.

    Both neighbours weigh alike in the drift. Exact weights on an uneven grid would give a node a
    positive rate of staying, and blow up where the variance is too low to damp it.
    """
    down, up = neighbour_rates(prices, 0.0, variance, signed=True)
    carried = drift / (prices[..., 2:] - prices[..., :-2])
    down[..., 1:-1] -= carried
    up[..., 1:-1] += carried
    return down, up
