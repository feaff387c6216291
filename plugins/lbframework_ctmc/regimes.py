"""Regime switching: a chain of prices for each regime."""

from __future__ import annotations

from typing import Any, final

import numpy as np

from lbframework.models import Regimes
from lbframework.numerics import Array
from lbframework.numerics.meshes import Mesh

from .family import Family, prices_at
from .grids import price_rates
from .layout import Layout
from .stepping import Chain, PadeChain, Resolvent


@final
class RegimeChain(PadeChain):
    def __init__(self, model: Regimes, prices: Array) -> None:
        self.model, self.prices = model, prices
        self._sigmas, self._generator, self.state = model.regimes()
        self.states = len(self._sigmas)

    def resolvent(self, q: complex, start: float, end: float, alive: Array | None) -> Resolvent:
        """With the regime as the fastest index, the matrix has a band for each regime."""
        from scipy.linalg.lapack import zgbtrf, zgbtrs

        width = self.states
        rates: Any = price_rates(self.model, self.prices, start, end, self._sigmas[:, None] ** 2)
        mask = np.ones((1, len(self.prices))) if alive is None else alive
        down, up = ((mask[..., None] * rate.T).ravel() for rate in rates)
        band = np.zeros((3 * width + 1, len(up)), dtype=complex)
        band[2 * width] = q + down + up
        band[width, width:], band[3 * width, :-width] = -up[:-width], -down[width:]
        for (i, j), rate in np.ndenumerate(self._generator):
            band[2 * width + i - j, j::width] -= rate
        factors, pivots, _ = zgbtrf(band, width, width)

        def solve(values: Array) -> Array:
            ordered = values.transpose(1, 2, 0)
            solved = zgbtrs(factors, width, width, ordered.reshape(-1, len(up)).T, pivots)[0]
            return solved.T.reshape(ordered.shape).transpose(2, 0, 1)

        return solve


@final
class RegimeSwitching(Family[Regimes]):
    def chain(self, layout: Layout, mesh: Mesh, refinement: int) -> tuple[Chain, Array]:
        nodes = mesh.nodes(refinement)
        return RegimeChain(self.model, prices_at(layout, nodes)), nodes
