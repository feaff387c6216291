"""The frozen model, and the capabilities by which engines recognise one."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from .. import checks, curves
from ..curves import Curve, Term
from ..errors import InputError
from ..numerics import Array
from ..numerics.sampling import Draws

M = TypeVar("M", bound="Model")


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """Risk-neutral dynamics of one asset. A subclass's fields are its book columns."""

    name: ClassVar[str]
    """The word for this model in a book's `model` column."""

    spot: float
    rate: Term
    dividend: Term = 0.0

    def __post_init__(self) -> None:
        checks.positive("spot", self.spot)
        if not isinstance(self.rate, Curve):
            checks.between("rate", self.rate, -3.0, 3.0)
        if not isinstance(self.dividend, Curve):
            checks.between("dividend", self.dividend, -3.0, 3.0)

    @abstractmethod
    def volatility(self, expiry: float) -> float:
        """The typical size of a log return per root year, by which grids and bumps are sized."""

    @abstractmethod
    def with_volatility_shift(self: M, size: float) -> M:
        """The model that defines vega: this one with its volatility higher by `size`."""

    def vega_scale(self, expiry: float) -> float:
        """The present size of what `with_volatility_shift` shifts."""
        return self.volatility(expiry)

    @property
    def notes(self) -> tuple[str, ...]:
        """What every result under this model should say about it."""
        return ()

    @property
    def warnings(self) -> tuple[Warning, ...]:
        """What every result under this model should warn of."""
        return ()

    @property
    def details(self) -> Mapping[str, Any]:
        """What every result under this model should have among its details."""
        return {}

    def with_spot(self: M, spot: float) -> M:
        """The model that defines delta and gamma."""
        return replace(self, spot=spot)

    @property
    def moves_with_spot(self) -> bool:
        """Whether `with_spot` changes more than the spot, so that no grid's own delta holds."""
        return False

    def with_rate_shift(self: M, size: float) -> M:
        """The model that defines rho."""
        return replace(self, rate=curves.shifted(self.rate, size))

    def with_dividend_shift(self: M, size: float) -> M:
        """The model that defines dividend rho."""
        return replace(self, dividend=curves.shifted(self.dividend, size))

    def discount(self, t: float) -> float:
        return math.exp(-curves.integral(self.rate, t))

    def carry(self, t: Any) -> Any:
        """ln(forward / spot) at a time or an array of times."""
        return curves.integral(self.rate, t) - curves.integral(self.dividend, t)

    def forward(self, t: float) -> float:
        return self.spot * math.exp(self.carry(t))

    def _curves(self) -> dict[str, Curve]:
        return {name: value for name, value in vars(self).items() if type(value) is Curve}

    @property
    def is_constant(self) -> bool:
        """Whether no parameter changes with time."""
        return Curve not in map(type, vars(self).values())

    @property
    def knots(self) -> Array:
        """The times at which a parameter changes abruptly."""
        return np.unique([t for curve in self._curves().values() for t in curve.times[:-1]])

    @property
    def varies_between_knots(self) -> bool:
        return False

    def flattened(self, expiry: float, strike: float) -> Model:
        """The model with constants in place of curves, read as QuantLib's engines read them."""
        constants: dict[str, Any] = {
            name: curves.flattened(curve, expiry, 2 if name.endswith("sigma") else 1)
            for name, curve in self._curves().items()
        }
        return replace(self, **constants) if constants else self

    def advanced(self: M, dt: float) -> M:
        """The model `dt` years later, with the same spot and the same forward curves."""
        later: dict[str, Any] = {k: curves.advanced(c, dt) for k, c in self._curves().items()}
        return replace(self, **later) if later else self


def check_volatility(name: str, sigma: Term) -> None:
    levels = sigma.levels if isinstance(sigma, Curve) else (sigma,)
    if checks.finite(name, min(levels)) < 0:
        raise InputError(f"{name} is {min(levels)!r}; a volatility must not be negative")
    if max(levels) > 1000:
        raise InputError(f"{name} is {max(levels)!r}; the limit is 1,000")


class Lognormal(Model):
    """Capability: the log price is Gaussian, with a variance that depends on time alone."""

    @abstractmethod
    def variance(self, t: Any) -> Any:
        """The variance of the log price at a time or an array of times."""


class LocalVolatility(Model):
    """Capability: dS = (r - q) S dt + sigma(t, S) S dW, absorbed at zero."""

    @abstractmethod
    def local_variance(self, start: float, end: float, prices: Array) -> Array:
        """The mean of sigma(t, S)**2 over start <= t <= end, at each of `prices`."""

    @property
    def variance_knots(self) -> Array:
        """Those of the `knots` at which the variance changes abruptly."""
        return self.knots

    def local_variances(self, times: Array, prices: Array) -> Array:
        """`local_variance` with a row for each period between successive `times`."""
        periods = list(itertools.pairwise(times.tolist()))
        rows = np.empty((len(periods), len(prices)))
        if self.is_constant:
            rows[:] = self.local_variance(*periods[0], prices)
            return rows
        for row, period in zip(rows, periods):
            row[:] = self.local_variance(*period, prices)
        return rows


@dataclass(frozen=True, kw_only=True)
class Paths:
    """Sampled paths of ln(S / S(0)): a row for the end of each step, a column for each path.

    `extrema[side]` holds the highest (+1) or lowest (-1) value within each step. `second` is the
    final log return of a second asset.
    """

    returns: Array
    extrema: Mapping[int, Array]
    second: Array | None = None


class PathSampler(Model):
    """Capability: paths can be simulated."""

    @abstractmethod
    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        """Simulate over `times`, which start at 0, with the extrema on the `sides` asked for."""

    def sampling_steps(self, expiry: float) -> int:
        """0 if `sample` is exact on any grid. Otherwise a good number of steps, for a scheme whose
        bias is proportional to the step; the engine then extrapolates."""
        return 0

    def sampling_cost(self, step: float) -> float:
        """The work of one `step` of so many years on one path, where a Black-Scholes step is 1."""
        return 1.0

    @property
    def sampling_note(self) -> str | None:
        """What a result should say of any approximation in `sample`."""
        return None
