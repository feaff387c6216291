"""One-dimensional diffusions: CEV or any local volatility, with or without finite jumps."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from lbframework.models import LocalVolatility
from lbframework.numerics import Array, laplace
from lbframework.numerics.banded import Tridiagonal
from lbframework.numerics.meshes import Mesh

from .family import Family, prices_at
from .grids import jump_shares, price_rates
from .layout import Layout
from .stepping import Chain, PadeChain, Resolvent, Stepping

# What may be left out of a resolvent, as a share of it: far below any tolerance.
_NEGLIGIBLE = 1e-12


@final
class DiffusionChain(PadeChain):
    """A birth-and-death chain that matches the drift and the variance at each node.

    Jumps add rates from every node to every other.
    """

    model: LocalVolatility

    def __init__(self, model: LocalVolatility, prices: Array, expiry: float) -> None:
        self._expiry = expiry
        self.model, self.prices = model, prices
        jumps = model.finite_jumps
        self._jumps = jumps and (jumps.jump_intensity, jump_shares(jumps, prices).T)

    def fractions(self, share: float, rough: bool, first: bool, stepping: Stepping) -> Array:
        """With jumps, a step holds at most one on average, so that `resolvent` converges fast."""
        fractions = super().fractions(share, rough, first, stepping)
        expected = self._jumps[0] * self._expiry * share if self._jumps else 0.0
        return np.linspace(0, 1, max(len(fractions), math.ceil(expected) + 1))

    def rates(self, start: float, end: float) -> tuple[Array, Array]:
        variance = self.model.local_variance(start, end, self.prices[1:-1])
        return price_rates(self.model, self.prices, start, end, variance)

    def resolvent(self, q: complex, start: float, end: float, alive: Array | None) -> Resolvent:
        down, up = (rate if alive is None else rate * alive for rate in self.rates(start, end))
        if not self._jumps:
            return Tridiagonal(-down, q + down + up, -up).solve
        intensity, shares = self._jumps
        leaving = np.pad(np.full(len(self.prices) - 2, intensity), 1) * (
            1 if alive is None else alive
        )
        without = Tridiagonal(-down, q + leaving + down + up, -up).solve
        # Each round adds the paths with one more jump, and gains this factor.
        gain = intensity / (q.real + intensity)
        rounds = math.ceil(math.log(_NEGLIGIBLE) / math.log(gain))

        def solve(source: Array) -> Array:
            values = without(source)
            for _ in range(rounds):
                landed = values.real @ shares + 1j * (values.imag @ shares)
                values = without(source + leaving * landed)
            return values

        return solve

    def passage_probabilities(
        self,
        expiry: float,
        start: int,
        levels: Array,
        side: int,
        log_precision: float,
        drift: float,
    ) -> Array:
        """The probability of reaching each node of `levels` from `start`, at constant rates.

        Its Laplace transform is psi(start) / psi(level) / q, where psi solves G psi = q psi and
        grows towards the levels. So one solve for each Laplace node serves every level. Talbot's
        contour is the cheaper, but it fails once the `drift` is a few standard deviations.
        """
        if drift < 1.5:
            q, weights = laplace.talbot(expiry, min(math.ceil(log_precision / 2.5 + 2), 14))
        else:
            q, weights = laplace.euler(
                expiry,
                math.ceil(min(2 * log_precision + 4 * drift, 400)),
                math.exp(-log_precision) / 100,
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
        return DiffusionChain(self.model, prices_at(layout, nodes), self.contract.expiry), nodes

    @property
    def by_laplace(self) -> bool:
        contract = self.contract
        plain = contract.watching and contract.window[1] == contract.expiry and not contract.barrier
        neighbours_only = not self.model.finite_jumps
        return plain and contract.linear and self.model.is_constant and neighbours_only

    def work(self, layout: Layout) -> tuple[float, float]:
        if self.by_laplace:
            return 300.0, 2.0
        steps, growth = super().work(layout)
        return (8 * steps, 1.5 * growth) if self.model.finite_jumps else (steps, growth)
