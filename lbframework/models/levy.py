"""The Lévy capability: a model known by its exponent and its strip."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from .. import curves
from ..errors import InputError
from ..introspection import defining_class
from ..numerics import Array
from .base import Model, accrues_unevenly, delayed_variance

L = TypeVar("L", bound="LevyModel")


@dataclass(frozen=True, kw_only=True)
class LevyModel(Model):
    """Capability: ln S is a Lévy process on top of the forward curve.

    A subclass gives `exponent` and `strip`. The drift always comes from the martingale condition.
    `activity` multiplies the exponent; it defines vega for a model without a `sigma`.
    """

    PARTS = frozenset({"diffusion", "jumps"})

    activity: float = field(default=1.0, repr=False, metadata={"column": False})

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate()
        low, high = self.strip()
        if not (low < 0 and high > 1):
            raise InputError(
                f"{self!r} has exponential moments only between {low:g} and {high:g}; "
                "a finite forward needs that strip to contain 0 and 1"
            )

    def validate(self) -> None:
        """Refuse parameters outside the model's domain."""

    @abstractmethod
    def exponent(self, z: Array) -> Array:
        """ln E[exp(z X_1)] for complex `z` in the strip, with any drift.

        In the literature's terms this is -psi(-iz). It leaves out the part given by `variance`.
        """

    @abstractmethod
    def strip(self) -> tuple[float, float]:
        """The open interval of real z for which `exponent(z)` is finite."""

    def variance(self, t: Any) -> Any:
        """The variance by time `t` of a Brownian part that `exponent` leaves out."""
        return 0.0 * t

    @property
    def parts(self) -> frozenset[str]:
        """One that claims to be Gaussian as well has jumps only if its exponent shows them."""
        gaussian = defining_class(type(self), "lognormal_variance") is not Model
        if gaussian and abs(self._compensated(np.array([0.5 + 0j]))[0]) < 1e-15:
            return super().parts - {"jumps"}
        return super().parts

    @property
    def depends_on_time(self) -> bool:
        ours = defining_class(type(self), "variance").__module__.startswith(__package__)
        return super().depends_on_time or (not ours and accrues_unevenly(self.variance))

    def _delayed_methods(self, dt: float) -> dict[str, Any]:
        return super()._delayed_methods(dt) | delayed_variance(self.variance, dt)

    @property
    def is_homogeneous(self) -> bool:
        return "local_volatility" not in self.parts

    def cumulants(self, z: Array, times: Array) -> Array:
        """ln E[(S(t') / S(t))**z], a row for each pair of successive `times`."""
        shapes = np.stack([z, 0.5 * z * (z - 1), self._compensated(z)]).astype(complex)
        totals = np.stack([self.carry(times), self.variance(times), times], axis=1)
        return ((totals[1:] - totals[:-1]) @ shapes.view(float)).view(complex)

    def cumulant(self, z: Array, t: float) -> Array:
        """ln E[(S(t) / S(0))**z]."""
        return self.carry(t) * z + 0.5 * self.variance(t) * z * (z - 1) + t * self._compensated(z)

    def log_moments(self, z: Array, t: float) -> Array | None:
        return self.cumulant(z, t) - self.carry(t) * z if self.parts <= LevyModel.PARTS else None

    def weighted_log_moments(self, powers: Array, times: Array) -> Array | None:
        if not self.parts <= LevyModel.PARTS:
            return None
        jumps = self._compensated(powers.ravel()).reshape(powers.shape)
        diffusion = np.diff(self.variance(times)) @ (powers * (powers - 1)) / 2
        return np.diff(self.carry(times)) @ powers + diffusion + np.diff(times) @ jumps

    def _compensated(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.asarray(self.exponent(np.append(z, 1 + 0j)), dtype=complex)
        lost = ~np.isfinite(values[:-1])
        huge = lost & (z.imag == 0) & (np.abs(z) > 1)  # a high moment, too large for a float
        values[:-1][huge], lost = 1e200, lost & ~huge
        if lost.any():
            values[:-1][lost] = self._continued(z[lost])
        return self.activity * (values[:-1] - z * values[-1].real)

    def _continued(self, z: Array) -> Array:
        """Extend the exponent to frequencies at which its formula overflows.

        Far up the strip both of its parts behave like a + b |Im z|**p; three points fix each.
        """
        frequency = np.abs(z.imag)
        octaves = 2.0 ** np.arange(64)
        with np.errstate(all="ignore"):
            ladder = np.asarray(self.exponent(z[0].real + 1j * octaves))
        # The octave below the overflow may already have lost digits to subnormal numbers.
        top = int(np.argmin(np.isfinite(ladder))) - 2
        if top < 2 or frequency.min() < octaves[top]:
            raise InputError(f"the exponent of {self!r} is not finite at z = {z[0]:.6g}")
        known = ladder[top - 2 : top + 1]
        parts = []
        for low, middle, high in (known.real, known.imag):
            first, second = middle - low, high - middle
            if first * second <= 0 or abs(second) < 1e-9 * abs(known[2]):
                parts.append(np.full(z.shape, high))
                continue
            ratio = min(second / first, 4.0)
            doublings = np.log2(frequency / octaves[top])
            growth = doublings if ratio == 1 else (ratio**doublings - 1) / (1 - 1 / ratio)
            parts.append(high + second * growth)
        return parts[0] + 1j * np.sign(z.imag) * parts[1]

    def bare_drift(self) -> float:
        """The drift between jumps, if it dominates over short times (finite variation); else 0."""
        far = self.cumulant(np.array([0.5 + 1e7j]), 1.0)[0]
        return float(far.imag / 1e7) if abs(far.imag) > abs(far.real) else 0.0

    def volatility(self, expiry: float) -> float:
        # -8 ln E[sqrt(S / F)] is the Black variance under Black-Scholes, and is always finite.
        jumps = -8 * self._compensated(np.array([0.5 + 0j]))[0].real
        return math.sqrt(max(self.variance(expiry) / expiry + jumps, 0.0))

    def with_volatility_shift(self: L, size: float) -> L:
        if (sigma := vars(self).get("sigma")) is not None:
            shifted: dict[str, Any] = {"sigma": curves.shifted(sigma, size, 2)}
            return replace(self, **shifted)
        return replace(self, activity=self.activity * (1 + size / self.volatility(1.0)) ** 2)

    def vega_scale(self, expiry: float) -> float:
        if (sigma := vars(self).get("sigma")) is not None:
            return curves.flattened(sigma, expiry, 2)
        return self.volatility(expiry)

    def reach(self, times: Array, side: int, tail: float, tilt: float = 0.0) -> float:
        """A distance that `side` * ln(S / S(0)) passes by `times[-1]` with chance below `tail`.

        Chernoff's bound with Doob's inequality, under the measure tilted by S**tilt.
        """
        edge = self.strip()[side > 0]
        spread = max(self.volatility(times[-1]) * math.sqrt(times[-1]), 1e-9)
        limit = min(side * (edge - tilt), 30 / spread)
        slopes = limit * 0.995 * 0.8 ** np.arange(32)
        z = np.append(tilt + side * slopes, tilt) + 0j
        growth = np.cumsum(self.cumulants(z, times).real.clip(max=1e100), axis=0)
        growth = np.maximum((growth[:, :-1] - growth[:, -1:]).max(axis=0), 0.0)
        return float(np.min((growth - math.log(tail)) / slopes))


class JumpMeasure(LevyModel):
    """Capability: the Lévy measure can be laid on a lattice, as a Markov chain needs it."""

    def log_reach(
        self, expiry: float, tolerance: float, stretch: float = 1.0
    ) -> tuple[float, float]:
        times, tail = np.array([0.0, expiry]), tolerance**stretch / 30
        return self.reach(times, -1, tail), self.reach(times, 1, tail, tilt=1.0)

    def overshoot(self, expiry: float) -> float:
        """A rare jump is large, however short the time."""
        times = np.array([0.0, expiry])
        return min(max(self.reach(times, side, 1e-5) for side in (1, -1)) / 10, 1.0)

    @abstractmethod
    def jump_rates(self, step: float, count: int, side: int) -> tuple[Array, float]:
        """Rates of jumps by 1 to `count` steps towards `side`, and the variance rate left over.

        A jump between two nodes is shared by both so as to keep its mean.
        """
