"""A model's generator on a grid of prices: a diffusion for each state, and any jumps.

A state is a regime, or a mode of a variance. Most models have one.
"""

from __future__ import annotations

import math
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
from lbframework.models.variance_basis import Basis
from lbframework.numerics import Array
from lbframework.numerics.banded import neighbour_rates

from .axes import Axis
from .jumps import jumps_of


class Rates(NamedTuple):
    """Per year: those of moving to the node before and the node after, and that of interest."""

    down: Array
    up: Array
    interest: float


@final
class States:
    """Functions of the state, as their values in each. `today` reads one in today's state."""

    def __init__(self, modes: Modes | None = None) -> None:
        if modes is None:
            modes = Modes(np.ones(1), np.ones(1), np.ones(1), np.empty(0), np.zeros((1, 2, 1, 1)))
        self.variances, self.today = modes.variances[:, None, None], modes.today * modes.one
        self._knots, self._operators = modes.knots, modes.operators * modes.one / modes.one[:, None]

    def __len__(self) -> int:
        return len(self.today)

    def operators(self, time: float) -> Array:
        """The generator of the states, and their covariance with the log price."""
        return self._operators[np.searchsorted(self._knots, time)]


@final
class Dynamics:
    """Values have an axis for the states, one for the statistic's levels, and one for `axis`.

    `capability` is that by which the engine covers the model, and `basis` that of a variance. At
    the two ends the values are taken to be linear in the price, so that only the carry moves them.
    """

    def __init__(
        self, model: Model, capability: type, axis: Axis, horizon: float, basis: Basis | None
    ) -> None:
        self.model, self.axis, self._capability = model, axis, capability
        self.has_variance, self.states = basis is not None, States()
        if basis and isinstance(model, StochasticVolatility):
            self.states = States(Modes.on_basis(model, horizon, basis))
        elif capability is Regimes and isinstance(model, Regimes):
            self.states = States(Modes.of_chain(model, horizon))
        self.jumps = jumps_of(model, axis)
        self._compensator = self.jumps.generator @ axis.prices / axis.prices if self.jumps else 0.0

    def _variances(self, start: float, end: float, prices: Array) -> Any:
        """Their mean over a period, by state."""
        model = self.model
        if self.has_variance or self._capability is Regimes:
            return self.states.variances * self.leverage_square(start, end, prices)
        if self._capability is LocalVolatility and isinstance(model, LocalVolatility):
            return model.local_variance(start, end, prices)[None]
        assert isinstance(model, Lognormal | LevyModel)
        return self.states.variances * (model.variance(end) - model.variance(start)) / (end - start)

    def leverage_square(self, start: float, end: float, prices: Array) -> Any:
        if isinstance(self.model, StochasticVolatility):
            return self.model.leverage_square(start, end, prices)
        return 1.0

    def rates(self, start: float, end: float, prices: Array, ratios: Array) -> Rates:
        """Over a period, at a stage's `prices`, which stand in these `ratios` within each row."""
        model, ends = self.model, self.axis.prices
        carry = (model.carry(end) - model.carry(start)) / (end - start)
        interest = math.log(model.discount(start) / model.discount(end)) / (end - start)
        drift = ((carry - self._compensator) * ratios)[..., 1:-1]
        variance = self._variances(start, end, prices[:, 1:-1])
        if self.jumps and np.ndim(small := self.jumps.variance):
            variance = variance + np.asarray(small)[1:-1]
        variance = variance * ratios[..., 1:-1] ** 2
        if self.has_variance:  # its lowest modes are too near 0 to bear any that is added
            down, up = _central_rates(ratios, drift, variance)
        else:
            down, up = neighbour_rates(ratios, drift, variance)
        up[..., 0], down[..., -1] = carry / (ends[[1, -2]] / ends[[0, -1]] - 1)
        return Rates(down, up, interest)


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
