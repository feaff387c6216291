"""Paths of a Lévy model that has no sampler of its own."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import cast, final

import numpy as np
from scipy.special import ndtri

from ..errors import UnsupportedError
from ..numerics import Array
from ..numerics.increments import Increments
from ..numerics.sampling import Draws, broken_sticks
from .base import Model
from .dividends import WithDividends
from .levy import LevyModel
from .sampling import Paths, PathSampler

# The share of a step below which a piece of it moves the extremum by too little to matter.
_SHORTEST_PIECE = 2.0**-24
# The chance, over the whole life, of going beyond the tabulated laws.
_TAIL = 1e-9
# Beyond this distance a price is as good as 0, or its weight cannot be found.
_FURTHEST = 40.0
# The most by which the laws may miss the log of the forward, or of its root, over the whole life.
_MISS = 5e-5
# The fewest steps over which an extremum is taken, if the Brownian variance changes within them.
_UNEVEN_STEPS = 32


@final
@dataclass(frozen=True, kw_only=True)
class Inverted(PathSampler):
    """The paths of `levy`, from its exponent."""

    is_homogeneous = True

    levy: LevyModel
    _tables: dict[tuple[float, float], Increments] = field(default_factory=dict, compare=False)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.levy.name

    def volatility(self, expiry: float) -> float:
        return self.levy.volatility(expiry)

    def with_volatility_shift(self, size: float) -> Inverted:
        return replace(self, levy=self.levy.with_volatility_shift(size), _tables={})

    def sampling_cost(self, step: float) -> float:
        return 25.0

    @property
    def sampling_note(self) -> str:
        return "increments are drawn from laws found by inverting the exponent"

    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        if not (sides and self.levy.varies_between_knots):
            return self._sample(times, draws, sides)
        parts = math.ceil(_UNEVEN_STEPS / (len(times) - 1))
        places = np.arange(parts * (len(times) - 1) + 1) / parts
        fine = self._sample(np.interp(places, np.arange(len(times)), times), draws, sides)
        extrema = {
            side: side * (side * within).reshape(-1, parts, draws.size).max(axis=1)
            for side, within in fine.extrema.items()
        }
        return Paths(returns=fine.returns[parts - 1 :: parts], extrema=extrema)

    def _sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        steps = np.diff(times)
        table = self._table(steps.max() * _SHORTEST_PIECE if sides else steps.min(), times)
        variance = (np.diff(self.levy.variance(times)) / steps)[:, None]
        drift = (np.diff(self.levy.carry(times)) / steps)[:, None] - variance / 2

        def increments(lengths: Array) -> Array:
            uniforms, rounding = draws.uniform(len(steps)), draws.generator().random(lengths.shape)
            moves = drift * lengths + table.drawn(lengths, uniforms, rounding)
            if variance.any():
                moves += np.sqrt(variance * lengths) * ndtri(draws.uniform(len(steps)))
            return moves

        returns, extrema = broken_sticks(times, increments, draws, sides)
        return Paths(returns=returns, extrema=extrema)

    def _table(self, shortest: float, times: Array) -> Increments:
        longest = np.diff(times).max()
        if (shortest, longest) not in self._tables:
            life, carry = times[[0, -1]], np.abs(self.levy.carry(times[-1]))
            down, up = (self.levy.reach(life, side, _TAIL, max(side, 0)) for side in (-1, 1))
            reach = min(2 * (down + carry), _FURTHEST), min(2 * (up + carry), _FURTHEST)
            table = Increments(self.levy._compensated, shortest, longest, reach)
            self._check(table, times[-1] / longest)
            self._tables[shortest, longest] = table
        return self._tables[shortest, longest]

    def _check(self, table: Increments, steps: float) -> None:
        for power in (0.5, 1.0):
            exact = table.lengths * self.levy._compensated(np.array([power + 0j]))[0].real
            miss = steps * np.abs(table.log_moments(power) - exact).max()
            if not miss < _MISS:
                raise UnsupportedError(
                    f"the {self.name} model cannot be simulated from its exponent: the laws found "
                    f"from it miss a moment by {miss:.1g}. Give the model a `sample` of its own"
                )


def inverted(model: Model) -> PathSampler:
    """A Lévy model, with any dividends, as one that can be sampled."""
    if isinstance(model, WithDividends):
        return cast(PathSampler, replace(model, base=inverted(model.base)))
    levy = cast(LevyModel, model)
    return Inverted(levy=levy, spot=levy.spot, rate=levy.rate, dividend=levy.dividend)
