"""Birth-and-death chains: one-dimensional diffusions, and regime switching."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np

from lbframework.models import LocalVolatility, Regimes
from lbframework.numerics import Array, laplace
from lbframework.numerics.banded import Tridiagonal

from .grids import price_rates
from .stepping import PadeChain, Resolvent


@final
class DiffusionChain(PadeChain):
    def __init__(self, model: LocalVolatility, prices: Array) -> None:
        self.model, self.prices = model, prices

    def rates(self, start: float, end: float) -> tuple[Array, Array]:
        variance = self.model.local_variance(start, end, self.prices[1:-1])
        return price_rates(self.model, self.prices, start, end, variance)

    def resolvent(self, q: complex, start: float, end: float, alive: Array | None) -> Resolvent:
        down, up = (rate if alive is None else rate * alive for rate in self.rates(start, end))
        return Tridiagonal(-down, q + down + up, -up).solve

    def passage(
        self, expiry: float, start: int, levels: Array, side: int, digits: float, drift: float
    ) -> Array:
        """The chance of reaching each of the nodes `levels` from node `start`, for constant rates.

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
class RegimeChain(PadeChain):
    def __init__(self, model: Regimes, prices: Array) -> None:
        self.model, self.prices = model, prices
        self._sigmas, self._generator, self.layer = model.regimes()
        self.layers = len(self._sigmas)

    def resolvent(self, q: complex, start: float, end: float, alive: Array | None) -> Resolvent:
        """With the regime as the fastest index, the matrix has a band for each regime."""
        from scipy.linalg.lapack import zgbtrf, zgbtrs

        width = self.layers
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
