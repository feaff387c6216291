"""One-dimensional diffusions: Black-Scholes, CEV and any local volatility."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from lbframework.models import LocalVolatility
from lbframework.numerics import Array, laplace
from lbframework.numerics.banded import Tridiagonal
from lbframework.numerics.meshes import Mesh

from .family import Family, prices_at
from .grids import price_rates
from .layout import Layout
from .stepping import Chain, PadeChain, Resolvent


@final
class DiffusionChain(PadeChain):
    """A birth-and-death chain that matches the drift and the variance at each node."""

    model: LocalVolatility

    def __init__(self, model: LocalVolatility, prices: Array) -> None:
        self.model, self.prices = model, prices

    def rates(self, start: float, end: float) -> tuple[Array, Array]:
        variance = self.model.local_variance(start, end, self.prices[1:-1])
        return price_rates(self.model, self.prices, start, end, variance)

    def resolvent(self, q: complex, start: float, end: float, alive: Array | None) -> Resolvent:
        down, up = (rate if alive is None else rate * alive for rate in self.rates(start, end))
        return Tridiagonal(-down, q + down + up, -up).solve

    def passage_probabilities(
        self, expiry: float, start: int, levels: Array, side: int, digits: float, drift: float
    ) -> Array:
        """The probability of reaching each node of `levels` from `start`, at constant rates.

        Its Laplace transform is psi(start) / psi(level) / q, where psi solves G psi = q psi and
        grows towards the levels. So one solve for each Laplace node serves every level. Talbot's
        contour is the cheaper, but it fails once the `drift` is a few standard deviations.
        """
        if drift < 1.5:
            q, weights = laplace.talbot(expiry, min(math.ceil(digits / 2.5 + 2), 14))
        else:
            q, weights = laplace.euler(
                expiry, math.ceil(min(2 * digits + 4 * drift, 400)), math.exp(-digits) / 100
            )
        down, up = self.rates(0.0, expiry)
        if side < 0:  # mirror the grid, so that the levels lie above
            down, up, start, levels = (
                up[::-1],
                down[::-1],
                len(up) - 1 - start,
                len(up) - 1 - levels,
            )
        return ((weights[0] / q) @ _ratios(down, up, q, start, levels)).real


def _ratios(down: Array, up: Array, q: Array, start: int, levels: Array) -> Array:
    """psi(start) / psi(level). Where psi underflows on its way down, it is restarted from there."""
    ratios, top = np.ones((len(q), len(levels)), dtype=complex), len(up) - 1
    while top > start:
        below, above = (np.append(rate[:top], 0.0) for rate in (down, up))
        source = np.zeros((len(q), top + 1), dtype=complex)
        source[:, -1] = 1e150  # leaves room for psi to fall
        psi = Tridiagonal(-below, q[:, None] + below + above, -above).solve(source)
        lost = np.flatnonzero(np.abs(psi).min(axis=0) < 1e-250)
        bottom = max(start, lost.max(initial=0))
        beyond = levels > bottom
        ratios[:, beyond] *= psi[:, [bottom]] / psi[:, np.minimum(levels[beyond], top)]
        top = bottom
    return ratios


@final
class Diffusions(Family[LocalVolatility]):
    def chain(self, layout: Layout, mesh: Mesh, refinement: int) -> tuple[Chain, Array]:
        nodes = mesh.nodes(refinement)
        return DiffusionChain(self.model, prices_at(layout, nodes)), nodes

    @property
    def by_laplace(self) -> bool:
        contract = self.contract
        plain = contract.watching and contract.window[1] == contract.expiry and not contract.barrier
        return plain and contract.linear and self.model.is_constant

    def work(self, layout: Layout) -> tuple[float, float]:
        return (300.0, 2.0) if self.by_laplace else super().work(layout)
