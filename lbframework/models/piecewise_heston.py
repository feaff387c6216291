"""Heston's model with parameters that change on given dates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from .. import curves
from ..curves import Curve, Term
from ..numerics import Array
from ..numerics.sampling import Draws
from .heston import Heston, heston_paths
from .sampling import Paths, PathSampler
from .stochastic_volatility import StochasticVolatility

_CHANGING = ("heston_kappa", "heston_theta", "heston_xi", "heston_rho")


@final
@dataclass(frozen=True, kw_only=True)
class PiecewiseHeston(StochasticVolatility, PathSampler):
    """`Heston` in which any parameter but today's variance may be a `Curve`."""

    name = "piecewise_heston"
    PARTS = frozenset({"variance_curves"})

    heston_v0: float
    heston_kappa: Term
    heston_theta: Term
    heston_xi: Term
    heston_rho: Term

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._pieces  # each checks its own numbers

    @cached_property
    def variance_knots(self) -> Array:
        terms = (getattr(self, name) for name in _CHANGING)
        return np.unique([t for term in terms if isinstance(term, Curve) for t in term.times[:-1]])

    @cached_property
    def _pieces(self) -> list[Heston]:
        knots = self.variance_knots.tolist()
        edges = [0.0, *knots, max(knots, default=0.0) + 1]
        return [self._averaged(*period) for period in itertools.pairwise(edges)]

    def _averaged(self, start: float, end: float) -> Heston:
        totals = [
            curves.integral(getattr(self, name), np.array([start, end])) for name in _CHANGING
        ]
        kappa, theta, xi, rho = (np.diff(totals)[:, 0] / (end - start)).round(12).tolist()
        return Heston(
            spot=self.spot,
            rate=self.rate,
            dividend=self.dividend,
            heston_v0=self.heston_v0,
            heston_kappa=kappa,
            heston_theta=theta,
            heston_xi=xi,
            heston_rho=rho,
        )

    def during(self, start: float, end: float) -> Heston:
        first, last = np.searchsorted(self.variance_knots, (start + 1e-9, end - 1e-9))
        return self._pieces[first] if last <= first else self._averaged(start, end)

    def _until(self, expiry: float) -> list[tuple[float, Heston]]:
        """The length of each period before `expiry`, and the model from its mean variance on."""
        variance, periods = self.heston_v0, []
        for start, end in itertools.pairwise(self.variance_periods(0.0, expiry)):
            piece = replace(self.during(start, end), heston_v0=variance)
            periods.append((end - start, piece))
            decay = math.exp(-piece.heston_kappa * (end - start))
            variance = piece.heston_theta + (variance - piece.heston_theta) * decay
        return periods

    def volatility(self, expiry: float) -> float:
        total = sum(dt * piece.volatility(dt) ** 2 for dt, piece in self._until(expiry))
        return math.sqrt(total / expiry)

    def variance_range(self, expiry: float) -> tuple[float, float, float]:
        highest = max(piece.variance_range(expiry)[2] for _, piece in self._until(expiry))
        return self.heston_v0, self.volatility(expiry) ** 2, highest

    def variance_dynamics(self, v: Array) -> tuple[Array, Array, Array]:
        return self._pieces[0].variance_dynamics(v)

    @property
    def volatility_correlation(self) -> float:
        """The strongest of any period."""
        return max((piece.heston_rho for piece in self._pieces), key=abs)

    @property
    def reaches_zero(self) -> bool:
        return any(piece.reaches_zero for piece in self._pieces)

    def vega_scale(self, expiry: float) -> float:
        return math.sqrt(self.heston_v0)

    def with_volatility_shift(self, size: float) -> PiecewiseHeston:
        return replace(self, heston_v0=(math.sqrt(self.heston_v0) + size) ** 2)

    def sampling_steps(self, expiry: float) -> int:
        return max(piece.sampling_steps(expiry) for _, piece in self._until(expiry))

    def sampling_cost(self, step: float) -> float:
        return self._pieces[0].sampling_cost(step)

    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        pieces = [self.during(*step) for step in itertools.pairwise(times.tolist())]
        return heston_paths(pieces, times, draws, sides)
