"""A model's generator on a grid of prices: a diffusion for each regime, and any jumps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, cast, final

import numpy as np

from lbframework.models import FiniteJumps, LocalVolatility, Lognormal, Model, Regimes
from lbframework.numerics import Array
from lbframework.numerics.banded import neighbour_rates

from .axes import Axis


@final
class Dynamics:
    """Values have an axis for the regimes, one for the statistic's levels, and one for `axis`.

    `capability` is that by which the engine covers the model. At the two ends the values are
    taken to be linear in the price, so that only the carry moves them.
    """

    def __init__(self, model: Model, capability: type, axis: Axis) -> None:
        self.model, self.axis = model, axis
        self.today, self._switching = 0, np.zeros((1, 1))
        self._variances = self._reader(model, capability)
        self._jumps, self._compensator = None, np.zeros(len(axis.nodes))
        if jumps := model.finite_jumps:
            self._jumps = _jump_generator(jumps, axis).T
            self._compensator = axis.prices @ self._jumps / axis.prices
        self._known: tuple[Any, Any] = (None, None)

    def _reader(self, model: Model, capability: type) -> Callable[[float, float, Array], Array]:
        """The function that gives a period's mean variance, by regime, at a stage's prices."""
        if capability is Regimes:
            sigmas, self._switching, self.today = cast(Regimes, model).regimes()
            return lambda start, end, prices: sigmas[:, None, None] ** 2
        if capability is LocalVolatility:
            local = cast(LocalVolatility, model).local_variance
            return lambda start, end, prices: local(start, end, prices)[None]
        total = cast(Lognormal, model).variance
        return lambda start, end, prices: np.full(
            (1, 1, 1), (total(end) - total(start)) / (end - start)
        )

    @property
    def regimes(self) -> int:
        return len(self._switching)

    @property
    def is_local(self) -> bool:
        """Whether `rates` are the whole generator."""
        return self._jumps is None and self.regimes == 1

    @property
    def has_jumps(self) -> bool:
        return self._jumps is not None

    def rates(self, start: float, end: float, prices: Array) -> tuple[Array, Array, float]:
        """Over a period: the rates to the node before and the node after, and that of interest."""
        model, ratios = self.model, self.axis.prices
        if model.is_constant and self._known[0] is prices:
            return self._known[1]
        carry = (model.carry(end) - model.carry(start)) / (end - start)
        drift = ((carry - self._compensator) * ratios)[1:-1]
        variance = self._variances(start, end, prices[:, 1:-1]) * ratios[1:-1] ** 2
        interest = math.log(model.discount(start) / model.discount(end)) / (end - start)
        down, up = neighbour_rates(ratios, drift, variance)
        up[..., 0], down[..., -1] = carry / (ratios[[1, -2]] / ratios[[0, -1]] - 1)
        self._known = prices, (down, up, interest)
        return self._known[1]

    def leaps(self, values: Array) -> Array:
        """The rest of the generator on `values`: jumps, and changes of regime."""
        if self._jumps is not None:
            return values @ self._jumps
        return np.tensordot(self._switching, values, 1)


def _jump_generator(jumps: FiniteJumps, axis: Axis) -> Array:
    """A jump that lands between two nodes is shared by both, so as to keep its mean."""
    distances = axis.nodes - axis.nodes[:, None]
    outward, inward = (jumps.jump_excess(np.abs(distances), s * axis.sign) for s in (1, -1))
    excess = np.where(distances >= 0, outward, outward[0, 0] - inward[0, 0] - distances + inward)
    beyond = -np.diff(excess) / np.diff(axis.nodes)
    generator = -np.diff(beyond, prepend=1.0, append=0.0) - np.eye(len(distances))
    generator[[0, -1]] = 0.0
    return jumps.jump_intensity * generator
