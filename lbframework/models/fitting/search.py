"""Least squares over a model's parameters, from several starting points."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, final

import numpy as np

from ...errors import InputError, UnsupportedError
from ...numerics import Array
from ..base import Model
from .vanillas import Vanillas

# Points that are drawn for each parameter, and how many of the best are followed downhill.
_DRAWS, _STARTS = 40, 6
# Each start gets so many steps; the best then gets the rest. Valleys are long and flat.
_FIRST_STEPS, _LAST_STEPS = 20, 200
# The sizes among which a parameter with no stated range is first looked for.
_SIZES = (0.02, 30.0)
# A parameter within this share of its range from a bound is on it.
_ON_A_BOUND = 2e-3
# In volatility. A fit this close ends the search.
_EXACT = 1e-7


@final
class _Objective:
    """The weighted errors at a point. A range that is positive is searched in its logarithm."""

    def __init__(
        self, cls: type[Model], market: Mapping[str, Any], smile: Sequence[Vanillas]
    ) -> None:
        self.cls, self.market, self.smile = cls, market, smile
        self.ranges = dict(cls.RANGES) or dict.fromkeys(_columns(cls), (-math.inf, math.inf))
        bounds = np.array(list(self.ranges.values())).T
        self.logarithmic = bounds[0] > 0
        self.bounds = np.where(
            self.logarithmic, np.log(np.where(self.logarithmic, bounds, 1)), bounds
        )
        self._failed = np.full(sum(len(date.moneyness) for date in smile), np.nan)

    def draws(self, generator: np.random.Generator) -> Array:
        shape = (_DRAWS * len(self.ranges), len(self.ranges))
        if self.cls.RANGES:
            return generator.uniform(self.bounds[0], self.bounds[1], shape)
        shape = (4 * shape[0], shape[1])  # most will lie outside the domain
        signs = generator.choice([1.0, -1.0], shape, p=[0.7, 0.3])
        return signs * np.exp(generator.uniform(math.log(_SIZES[0]), math.log(_SIZES[1]), shape))

    def parameters(self, point: Array) -> dict[str, Any]:
        values = np.exp(point, out=point.copy(), where=self.logarithmic).tolist()
        return self.cls.from_fitted(self.market["spot"], dict(zip(self.ranges, values)))

    def fit(self, point: Array) -> Fit:
        near = np.abs(self.bounds - point) < _ON_A_BOUND * np.nan_to_num(
            np.ptp(self.bounds, axis=0), posinf=0.0
        )
        ranges = zip(self.ranges.items(), near.T)
        bounds = {name: ends[int(at[1])] for (name, ends), at in ranges if at.any()}
        return Fit(self.parameters(point), point, bounds)

    def __call__(self, point: Array) -> Array:
        """NaN outside the model's domain, which makes the optimiser take a shorter step."""
        try:
            model = self.cls(**self.market, **self.parameters(point))
            return np.concatenate([date.weighted_errors(model) for date in self.smile])
        except (InputError, ValueError, ArithmeticError):
            return self._failed

    def cost(self, point: Array) -> float:
        cost = float(np.sum(self(point) ** 2))
        return math.inf if math.isnan(cost) else cost

    def jacobian(self, point: Array) -> Array:
        """Differences to whichever side stays in the domain."""
        centre, columns = self(point), []
        for step in np.diag(1e-7 * (0.1 + np.abs(point))):
            slope = self(point + step) - centre
            if not np.isfinite(slope).all():
                slope = np.nan_to_num(centre - self(point - step), posinf=0.0, neginf=0.0)
            columns.append(slope / step.sum())
        return np.transpose(columns)

    def descend(self, start: Array, steps: int) -> Array:
        from scipy.optimize import least_squares  # slow to import

        scale = 1.0 if self.cls.RANGES else np.abs(start)
        settings = {"x_scale": scale, "max_nfev": steps, "ftol": 1e-7, "gtol": 1e-14}
        return least_squares(self, start, self.jacobian, self.bounds, **settings).x


def _columns(cls: type[Model]) -> list[str]:
    """The parameters of a model that states no ranges."""
    market = {field.name for field in dataclasses.fields(Model)}
    fields = [f for f in dataclasses.fields(cls) if f.name not in market]
    fields = [field for field in fields if field.metadata.get("column", True)]
    if lists := [field.name for field in fields if "tuple" in str(field.type).lower()]:
        raise UnsupportedError(
            f"{lists[0]} is a list: give the {cls.name} model RANGES and from_fitted"
        )
    return [field.name for field in fields]


class Fit(NamedTuple):
    """The model's `parameters`, their `point` in the search, and those of its `RANGES` that lie
    `on_bounds`, each with its bound."""

    parameters: dict[str, Any]
    point: Array
    on_bounds: dict[str, float]


def refit(cls: type[Model], market: Mapping[str, Any], smile: Sequence[Vanillas], near: Fit) -> Fit:
    """To a `smile` that is close to that of another fit."""
    objective = _Objective(cls, market, smile)
    with np.errstate(all="ignore"):
        return objective.fit(objective.descend(near.point, _LAST_STEPS))


def best_fit(cls: type[Model], market: Mapping[str, Any], smile: Sequence[Vanillas]) -> Fit:
    """The parameters that fit the `smile` best. The draws are seeded, so the answer repeats."""
    objective = _Objective(cls, market, smile)
    exact = _EXACT**2 * sum(len(date.moneyness) for date in smile)
    with np.errstate(all="ignore"):
        draws = objective.draws(np.random.default_rng(0))
        given = {*market, *objective.parameters(draws[0])}
        for field in dataclasses.fields(cls):
            if field.name not in given and field.default is dataclasses.MISSING:
                raise UnsupportedError(
                    f"the {cls.name} model cannot be calibrated: its RANGES leave out {field.name}"
                )
        costs = np.array([objective.cost(point) for point in draws])
        starts = [draws[i] for i in np.argsort(costs)[:_STARTS] if np.isfinite(costs[i])]
        if not starts:
            raise InputError(
                f"no parameters tried lie in the {cls.name} model's domain: give it RANGES"
            )
        reached = []
        for start in starts:
            reached.append(objective.descend(start, _FIRST_STEPS))
            if objective.cost(reached[-1]) < exact:
                break
        return objective.fit(objective.descend(min(reached, key=objective.cost), _LAST_STEPS))
