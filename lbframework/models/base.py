"""The frozen model: a market, and the parts that move its price."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from .. import checks, curves
from ..curves import Curve, Term
from ..errors import InputError
from ..introspection import defining_class
from ..numerics import Array
from ..numerics.meshes import distinct
from ..subclasses import Extensible
from .ex_dates import NO_DIVIDENDS, Dividends

M = TypeVar("M", bound="Model")
Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, kw_only=True)
class Model(Extensible, ABC):
    """Risk-neutral dynamics of one asset. A subclass's fields are its book columns."""

    name: ClassVar[str]
    """The word for this model in a book's `model` column."""

    PARTS: ClassVar[frozenset[str]] = frozenset()
    """What this class adds to the dynamics. An engine refuses a model that has a part which the
    capability it asks for does not, so inheriting two capabilities cannot lose one in silence."""

    spot: float
    rate: Term
    dividend: Term = 0.0

    def __post_init__(self) -> None:
        checks.positive("spot", self.spot)
        if not isinstance(self.rate, Curve):
            checks.between("rate", self.rate, -3.0, 3.0)
        if not isinstance(self.dividend, Curve):
            checks.between("dividend", self.dividend, -3.0, 3.0)

    @property
    def parts(self) -> frozenset[str]:
        """Everything that moves the price, such as "diffusion", "variance" and "jumps"."""
        return parts_of(type(self))

    @classmethod
    def parts_ignored(cls, model: Model) -> frozenset[str]:
        """The parts of `model` that an engine would miss if it saw only this capability."""
        return model.parts - parts_of(cls) if parts_of(cls) else frozenset()

    @property
    def spots(self) -> tuple[float, ...]:
        """Today's price of each asset."""
        return (self.spot,)

    @property
    def dated_dividends(self) -> Dividends:
        """Those that make the price drop on a date, beside the `dividend` yield."""
        return NO_DIVIDENDS

    @property
    def between_dividends(self) -> Model:
        """The model without its `dated_dividends`."""
        return self

    def as_yield(self, dates: Collection[float]) -> Model | None:
        """A model with no `dated_dividends` whose prices have the same law on `dates`, if any."""
        return self

    def lognormal_variance(self, t: float) -> float | None:
        """The variance of ln S by time `t`, if the model is nothing but Black-Scholes on curves."""
        return None

    @property
    def finite_jumps(self) -> FiniteJumps | None:
        """The model's jumps, if they come one at a time."""
        return None

    @property
    def has_finite_jumps(self) -> bool:
        """Whether `finite_jumps` tells all of its jumps, even if their intensity is 0."""
        return defining_class(type(self), "finite_jumps") is not Model

    def jump_cumulant(self, z: Array) -> Array:
        """What a year of `finite_jumps` and their compensator adds to ln E[S**z]."""
        if (jumps := self.finite_jumps) is None:
            return np.zeros_like(z)
        values = jumps.exponent(np.append(z, 1 + 0j))
        return values[:-1] - z * values[-1].real

    @property
    def jump_drift(self) -> float:
        """The compensator: the drift that offsets the mean growth from `finite_jumps`."""
        jumps = self.finite_jumps
        return -float(jumps.exponent(np.ones(1, dtype=complex))[0].real) if jumps else 0.0

    @property
    def is_homogeneous(self) -> bool:
        """Whether returns do not depend on the price, so that prices scale with the spot."""
        return False

    def log_reach(
        self, expiry: float, tolerance: float, stretch: float = 1.0
    ) -> tuple[float, float]:
        """How far below and above the spot a chain must go, in log price and apart from carry.

        Going further changes a price by less than `tolerance` of spot; `stretch` adds a margin.
        """
        return normal_reach(self.volatility(expiry) ** 2 * expiry, tolerance, stretch)

    def narrowest_volatility(self, expiry: float) -> float:
        """The volatility that a chain's cells must resolve."""
        return self.volatility(expiry)

    def overshoot(self, expiry: float) -> float:
        """Roughly how far, in log price, a rare path ends beyond all the common ones."""
        return self.volatility(expiry) * math.sqrt(expiry) / 8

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
        """The discount factor to time `t`."""
        return math.exp(-curves.integral(self.rate, t))

    def carry(self, t: Any) -> Any:
        """ln(forward / spot) at a time or an array of times."""
        return curves.integral(self.rate, t) - curves.integral(self.dividend, t)

    def forward(self, t: float) -> float:
        """The forward price for time `t`."""
        return self.spot * math.exp(self.carry(t))

    def _curves(self) -> dict[str, Curve]:
        return {name: value for name, value in vars(self).items() if type(value) is Curve}

    @property
    def is_constant(self) -> bool:
        """Whether no parameter changes with time."""
        return not self.varies_between_knots and Curve not in map(type, vars(self).values())

    @property
    def knots(self) -> Array:
        """The times at which a parameter changes abruptly."""
        times = [t for curve in self._curves().values() for t in curve.times[:-1]]
        return distinct(np.array(times))

    @property
    def depends_on_time(self) -> bool:
        """Whether it changes with time other than by its `Curve` fields.

        Where a capability's methods take a time, the answer is yes unless that can be ruled out.
        A model that does not can say `depends_on_time = False`, and gets faster methods.
        """
        return False

    @property
    def varies_between_knots(self) -> bool:
        """What engines ask: `depends_on_time`."""
        return self.depends_on_time

    def flattened(self, expiry: float, strike: float) -> Model:
        """The model with constants in place of curves, read as QuantLib's engines read them."""
        constants: dict[str, Any] = {
            name: curves.flattened(curve, expiry, 2 if self._is_volatility(name) else 1)
            for name, curve in self._curves().items()
        }
        return replace(self, **constants) if constants else self

    def advanced(self: M, dt: float) -> M:
        """The model `dt` years later, with the same spot and the same forward curves."""
        later: dict[str, Any] = {k: curves.advanced(c, dt) for k, c in self._curves().items()}
        advanced = replace(self, **later)
        if self.varies_between_knots and defining_class(type(self), "advanced") is Model:
            vars(advanced).update(self._delayed_methods(dt))
        return advanced

    def _delayed_methods(self, dt: float) -> dict[str, Any]:
        """Stand-ins for the methods that take a time, for a model with no `advanced` of its own."""
        return {}

    # What `calibrate` asks.

    RANGES: ClassVar[Ranges] = {}
    """The least and the most for each number to be fitted. Without them, each column is fitted, and
    the model's own checks mark out its domain."""

    @classmethod
    def from_fitted(cls, spot: float, numbers: Mapping[str, float]) -> dict[str, Any]:
        """The parameters that the numbers of `RANGES` stand for."""
        return dict(numbers)

    def log_moments(self, z: Array, t: float) -> Array | None:
        """ln E[(S(t) / forward)**z] for 0 <= Re z <= 1, if it is known in closed form."""
        return None

    def weighted_log_moments(self, powers: Array, times: Array) -> Array | None:
        """ln E[product of (S' / S)**power] over the periods between `times`, if it is known in
        closed form. `powers` has a row for each period, with real parts from 0 to 1."""
        return None

    def forward_calls(self, strikes: Array, t: float) -> Array | None:
        """E[(S(t) - strike)+], if it is known in closed form and `log_moments` is not."""
        return None

    def _is_volatility(self, name: str) -> bool:
        """A field says so in its metadata. By the same convention as vega's, `sigma` need not."""
        metadata = self.__dataclass_fields__[name].metadata
        return bool(metadata.get("volatility", name.endswith("sigma")))


class FiniteJumps(Protocol):
    """Log jumps that come one at a time."""

    @property
    def jump_intensity(self) -> float:
        """How many come in a year."""

    def exponent(self, z: Array) -> Array:
        """ln E[exp(z X)] for the sum X of a year's jumps."""

    def jump_sizes(self, generator: np.random.Generator, count: int) -> Array:
        """Draw `count` log jumps."""

    def jump_rates(self, step: float, count: int, side: int) -> tuple[Array, float]:
        """Rates of jumps by 1 to `count` steps towards `side`, and the variance rate left over."""

    def jump_excess(self, distances: Array, side: int) -> Array:
        """E[(side J - distance)+] for one log jump J."""


@cache
def parts_of(cls: type) -> frozenset[str]:
    named = (vars(base).get("PARTS") for base in cls.__mro__)
    return frozenset().union(*(parts for parts in named if isinstance(parts, Collection)))


def tail_deviations(tolerance: float, stretch: float) -> float:
    """Normal deviations beyond which a thirtieth of the `tolerance` is left, times `stretch`."""
    return stretch * math.sqrt(-2 * math.log(tolerance / 30))


def normal_reach(variance: float, tolerance: float, stretch: float) -> tuple[float, float]:
    reach = tail_deviations(tolerance, stretch) * math.sqrt(variance) + variance / 2
    return reach, reach


def accrues_unevenly(total: Callable[[Any], Any]) -> bool:
    """Whether a `total` is out of proportion to time. Being a total, it hides no event."""
    times = np.geomspace(1e-3, 97.0, 12)
    rates = np.asarray(total(times)) / times
    return bool(np.ptp(rates) > 1e-12 * np.abs(rates).max())


def check_volatility(name: str, sigma: Term) -> None:
    levels = sigma.levels if isinstance(sigma, Curve) else (sigma,)
    if checks.finite(name, min(levels)) < 0:
        raise InputError(f"{name} is {min(levels)!r}; a volatility must not be negative")
    if max(levels) > 1000:
        raise InputError(f"{name} is {max(levels)!r}; the limit is 1,000")


def delayed_variance(variance: Callable[[Any], Any], dt: float) -> dict[str, Any]:
    return {"variance": lambda t: variance(t + dt) - variance(dt)}
