"""Lookbacks and average-price options under Black-Scholes, many at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from lbframework import Asian, Lookback
from lbframework.models import LevyModel
from lbframework.numerics import Array
from lbframework.numerics.refinement import ErrorModel
from lbframework.pricing.columns import FixingColumns

from .normal_extrema import extremum_options, suits_extrema
from .normal_means import mean_puts, suits_means
from .normal_walks import NormalWalks

# Each level aims at so many digits more than the last, and is credited with no more.
_GAIN = 0.8
_ERRORS = ErrorModel(min_error_ratio=10**-_GAIN)
# The first level aims this far beyond the tolerance, so that the second can confirm it.
_HEAD_START, _LEAST_DIGITS, _MOST_DIGITS, _LAST_LEVEL = 1.4, 7.0, 12.0, 3
# Rows whose laws stay in the processor's cache; and the ratio of deviations that share a circle.
_BLOCK, _BUCKET = 256, 1.4
# Relative bumps, small enough for a central difference to keep eight digits.
_BUMP = 1e-4


@final
@dataclass(frozen=True)
class Batch:
    """Prices of the form scale * option + constant + slope * spot, with an entry for each row.

    With `weights`, from the last fixing back, the option is a put on the mean of the fixings.
    Without, it pays the distance of their extremum on `side` beyond the `level`.
    """

    walks: NormalWalks
    weights: Array | None
    side: int
    spot: Array
    level: Array
    scale: Array
    constant: Array
    slope: Array

    @property
    def suits(self) -> Array:
        """Which rows these recursions are made for."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.weights is None:
                return suits_extrema(self.walks) & ~(np.abs(np.log(self.level / self.spot)) > 5)
            return suits_means(self.walks, self.weights) & (self.level < 100 * self.spot)

    def prices(self, rows: Array, digits: float) -> Array:
        """The prices, deltas and gammas of `rows`, at an aim of so many `digits` of the spot."""
        (walks, columns), spot = self.walks[rows].distinct(), self.spot[rows]
        levels = self.level[rows] / spot
        if self.weights is None:
            options = extremum_options(walks, self.side, columns, levels, digits)
        else:
            options = mean_puts(walks, self.weights, columns, levels, digits)
        options *= self.scale[rows]
        options[:2] += self.slope[rows]
        options[0] = options[0] * spot + self.constant[rows]
        options[2] /= spot
        return options

    def blocks(self, rows: Array) -> Iterator[Array]:
        """The `rows` in groups that can share their nodes."""
        rows = rows[np.argsort(self.walks.deviations[rows], kind="stable")]
        deviations, start = self.walks.deviations[rows], 0
        ratio, size = (10.0, _BLOCK) if self.weights is None else (_BUCKET, 4 * _BLOCK)
        while start < len(rows):
            end = min(int(np.searchsorted(deviations, ratio * deviations[start])), start + size)
            yield rows[start:end]
            start = end

    def settled(self, tolerances: Array) -> tuple[Array, Array, Array]:
        """`prices`, their errors, and the digits that they took. NaN where a row does not suit."""
        values, errors = np.full((3, len(self.spot)), np.nan), np.full(len(self.spot), np.nan)
        aims = np.zeros(len(self.spot))
        sizes = self.scale * np.fmax(self.spot, self.level * (self.weights is not None))
        for rows in self.blocks(np.flatnonzero(self.suits)):
            first = _HEAD_START - math.log10((tolerances[rows] / sizes[rows]).min())
            first = min(max(first, _LEAST_DIGITS), _MOST_DIGITS)
            last, earlier = self.prices(rows, first)[0], None
            for digits in first + _GAIN * np.arange(1, _LAST_LEVEL + 1):
                values[:, rows], aims[rows] = self.prices(rows, digits), digits
                move = np.abs(values[0, rows] - last)
                # What two levels may share: the aim itself, and rounding.
                floor = (3 * 10.0**-digits + 2e-15 * (100 + self.walks.count)) * sizes[rows]
                errors[rows] = _ERRORS.estimate(earlier, move, 0.0) + floor
                if not (short := errors[rows] > tolerances[rows]).any():
                    break
                rows, earlier, last = rows[short], move[short], values[0, rows[short]]
        return values, errors, aims

    def held(self, aims: Array) -> Array:
        """`prices` with no refinement. Neighbours share their nodes, so differences are smooth."""
        values = np.full((3, len(self.spot)), np.nan)
        for rows in self.blocks(np.flatnonzero(self.suits & (aims > 0))):
            values[:, rows] = self.prices(rows, aims[rows].max())
        return values


def _lookbacks(
    walks: NormalWalks,
    side: int,
    spot: Array,
    level: Array,
    strike: Array,
    final: Array,
    discount: Array,
) -> Batch:
    """`final` is what a floating strike is worth at expiry, over the spot."""
    constant = discount * side * (np.nan_to_num(level) - strike)
    return Batch(walks, None, side, spot, level, discount, constant, -side * discount * final)


def _asians(
    walks: NormalWalks, weights: Array, calls: Array, spot: Array, level: Array, scale: Array
) -> Batch:
    """The fixings to come must average `level`, and `scale` is their discounted share."""
    growth = np.exp(np.cumsum(walks.whole(walks.carries)[::-1], axis=0))
    forward, held = weights[::-1] @ growth / weights.sum(), calls * scale
    return Batch(walks, weights, -1, spot, level, scale, -held * level, held * forward)


def of_contracts(contracts: Sequence[Lookback | Asian], models: Sequence[LevyModel]) -> Batch:
    """Of one kind, side and number of fixings."""
    first, count = contracts[0], len(contracts[0].fixings or ())
    totals = np.zeros((2, count + 1, len(contracts)))
    for column, (contract, model) in enumerate(zip(contracts, models)):
        times = np.array(contract.fixings)
        totals[0, 1:, column], totals[1, 1:, column] = model.variance(times), model.carry(times)
    steps = (totals[:, 1:] - totals[:, :-1])[:, ::-1]
    if (np.abs(steps - steps[:, :1]) <= 1e-11 * steps[0, :1]).all():
        steps = totals[:, -1:] / count
    walks, spot = NormalWalks(count, *steps), np.array([float(model.spot) for model in models])
    discount = np.array([model.discount(c.expiry) for c, model in zip(contracts, models)])
    strike = np.array([contract.strike or 0.0 for contract in contracts])
    if asians := [each for each in contracts if isinstance(each, Asian)]:
        weights = asians[0].fixing_weights[::-1]
        past, counts, calls = np.array([(c.past_sum, c.count, c.side > 0) for c in asians]).T
        level, share = (counts * strike - past) / weights.sum(), weights.sum() / counts
        return _asians(walks, weights, calls, spot, level, discount * share)
    level = np.array([c.level or np.nan for c in contracts if isinstance(c, Lookback)], dtype=float)
    final = np.array([c.floating * c.multiplier for c in contracts]) * np.exp(totals[1, -1])
    return _lookbacks(walks, first.side, spot, level, strike, final, discount)


def _of_columns(c: FixingColumns) -> Batch:
    carry, discount = (c.rate - c.dividend) * c.expiry, np.exp(-c.rate * c.expiry)
    walks = NormalWalks(c.count, (c.sigma**2 * c.expiry)[None] / c.count, carry[None] / c.count)
    if c.kind == "asian":
        counts, calls = c.past_count + c.count, np.full(len(c.spot), c.side > 0)
        level, share = (counts * c.strike - c.record) / c.count, c.count / counts
        return _asians(walks, np.ones(c.count), calls, c.spot, level, discount * share)
    floating = c.kind == "floating"
    level = c.record if floating else c.side * np.fmax(c.side * c.record, c.side * c.strike)
    return _lookbacks(walks, c.side, c.spot, level, c.strike, floating * np.exp(carry), discount)


def price_columns(c: FixingColumns, tolerance: float, greeks: bool) -> dict[str, Array]:
    (value, delta, gamma), errors, aims = _of_columns(c).settled(tolerance * c.spot)
    output = {"npv": value.clip(0.0), "error_estimate": errors}
    if not greeks:
        return output
    arrays: dict[str, Any] = {
        k: np.tile(v, 4) for k, v in vars(c).items() if isinstance(v, np.ndarray)
    }
    sizes = _BUMP * c.sigma, _BUMP * c.sigma / np.sqrt(c.expiry)
    arrays["sigma"] += np.kron([1, -1, 0, 0], sizes[0])
    arrays["dividend"] += np.kron([0, 0, 1, -1], sizes[1])
    moved = _of_columns(replace(c, **arrays)).held(np.tile(aims - _GAIN, 4))[0].reshape(2, 2, -1)
    vega, dividend_rho = (moved[:, 0] - moved[:, 1]) / (2 * np.array(sizes))
    growth = (c.rate - c.dividend) * c.spot * delta + (c.sigma * c.spot) ** 2 * gamma / 2
    return output | {
        "error_estimate": errors + 0 * (vega + dividend_rho),
        "delta": delta,
        "gamma": gamma,
        "vega": vega,
        "theta": c.rate * value - growth,
        "rho": -c.expiry * value - dividend_rho,
        "dividend_rho": dividend_rho,
    }
