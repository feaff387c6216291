"""Models with infinitely many small jumps and no diffusion: CGMY, NIG and variance gamma."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, final

import numpy as np
from scipy.special import k1e

from .. import checks
from ..errors import InputError
from ..numerics import Array
from ..numerics.jump_series import JumpSeries
from ..numerics.quadrature import gauss_legendre
from ..numerics.sampling import Draws, broken_sticks
from .base import Ranges
from .levy import JumpMeasure
from .sampling import Paths, PathSampler


class PureJump(JumpMeasure, PathSampler):
    """A Lévy model that also knows its density, which is all that chains and simulation need."""

    @abstractmethod
    def jump_density(self, sizes: Array, side: int) -> Array:
        """The Lévy density at log jumps of `side` times these positive `sizes`."""

    def without_market(self) -> PureJump:
        """The same jumps from a spot of 1 with no carry."""
        return replace(self, spot=1.0, rate=0.0, dividend=0.0)

    def _series(self) -> JumpSeries:
        return JumpSeries.of(self)

    def jump_rates(self, step: float, count: int, side: int) -> tuple[Array, float]:
        nodes, weights = gauss_legendre(6)
        sizes = step * (np.arange(1, count + 1)[:, None] + nodes)
        masses = self.activity * step * weights * self.jump_density(sizes, side)
        rates = masses @ (1 - nodes) + np.append(0.0, masses[:-1] @ nodes)
        # Jumps within one step become diffusion; sharing the others has added variance.
        added = step**2 * np.sum(masses @ (nodes * (1 - nodes)))
        return rates, self._series().small_variance(step, side) - added

    def sampling_cost(self, step: float) -> float:
        return 25.0

    @property
    def sampling_note(self) -> str:
        return "each increment's largest jumps are exact, and the rest match three cumulants"

    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        series, exact = self._series(), 6 if len(times) <= 16 else 4
        carry = (np.diff(self.carry(times)) / np.diff(times))[:, None]

        def increments(lengths: Array) -> Array:
            return carry * lengths + series.increments(lengths, draws, exact)

        returns, extrema = broken_sticks(times, increments, draws, sides)
        return Paths(returns=returns, extrema=extrema)


def _log(z: Array) -> Array:
    """The complex logarithm, ten times faster than numpy's."""
    return 0.5 * np.log(z.real**2 + z.imag**2) + 1j * np.arctan2(z.imag, z.real)


def _power_less_one(w: Array, power: float) -> Array:
    """(exp(power w) - 1) / power, and its limit."""
    return np.expm1(power * w) / power if power else w


@final
@dataclass(frozen=True, kw_only=True)
class CGMY(PureJump):
    """Density C exp(-M x) / x**(1 + Y) for jumps up, and the same with G for jumps down."""

    name = "cgmy"
    RANGES: ClassVar[Ranges] = {
        "cgmy_c": (1e-3, 50.0),
        "cgmy_g": (0.05, 100.0),
        "cgmy_m": (1.5, 200.0),
        "cgmy_y": (0.0, 1.9),
    }

    cgmy_c: float
    cgmy_g: float
    cgmy_m: float
    cgmy_y: float

    def validate(self) -> None:
        checks.positive("cgmy_c", self.cgmy_c)
        checks.positive("cgmy_g", self.cgmy_g)
        if checks.finite("cgmy_m", self.cgmy_m) <= 1:
            raise InputError(f"cgmy_m is {self.cgmy_m!r}; a finite forward needs it above 1")
        if not 0 <= checks.finite("cgmy_y", self.cgmy_y) < 2:
            raise InputError(f"cgmy_y must be at least 0 and below 2, not {self.cgmy_y!r}")

    def exponent(self, z: Array) -> Array:
        """C Gamma(-Y) [(M - z)**Y - M**Y + (G + z)**Y - G**Y], made regular at Y = 0 and 1."""
        y, total = self.cgmy_y, np.zeros_like(z)
        for rate, ratio in ((self.cgmy_m, -z / self.cgmy_m), (self.cgmy_g, z / self.cgmy_g)):
            w = _log(1 + ratio)
            if y < 0.5:
                total += rate**y * _power_less_one(w, y) / (y - 1)
            else:  # this differs by a term linear in z, which the drift absorbs
                total += rate**y * ((1 + ratio) * _power_less_one(w, y - 1) - ratio) / y
        return self.cgmy_c * math.gamma(2 - y) * total

    def strip(self) -> tuple[float, float]:
        return -self.cgmy_g, self.cgmy_m

    def jump_density(self, sizes: Array, side: int) -> Array:
        rate = self.cgmy_m if side > 0 else self.cgmy_g
        return self.cgmy_c * np.exp(-rate * sizes) / sizes ** (1 + self.cgmy_y)


@final
@dataclass(frozen=True, kw_only=True)
class NIG(PureJump):
    """The normal inverse Gaussian process."""

    name = "nig"
    RANGES: ClassVar[Ranges] = {
        "fall_rate": (0.05, 200.0),
        "rise_rate": (1.5, 400.0),
        "nig_delta": (0.005, 10.0),
    }

    nig_alpha: float
    nig_beta: float
    nig_delta: float

    @classmethod
    def from_fitted(cls, spot: float, numbers: Mapping[str, float]) -> dict[str, Any]:
        """The rates at which the two tails decay are alpha + beta and alpha - beta."""
        fall, rise = numbers["fall_rate"], numbers["rise_rate"]
        alpha, beta = (fall + rise) / 2, (fall - rise) / 2
        return {"nig_alpha": alpha, "nig_beta": beta, "nig_delta": numbers["nig_delta"]}

    def validate(self) -> None:
        checks.positive("nig_delta", self.nig_delta)
        alpha = checks.positive("nig_alpha", self.nig_alpha)
        beta = checks.finite("nig_beta", self.nig_beta)
        if not -alpha < beta < alpha - 1:
            raise InputError(
                f"nig_beta is {beta!r}; it must be that -nig_alpha < nig_beta < nig_alpha - 1"
            )

    def exponent(self, z: Array) -> Array:
        alpha, beta = self.nig_alpha, self.nig_beta
        root = math.sqrt(alpha**2 - beta**2) + np.sqrt(alpha**2 - (beta + z) ** 2)
        return self.nig_delta * z * (2 * beta + z) / root

    def strip(self) -> tuple[float, float]:
        return -self.nig_alpha - self.nig_beta, self.nig_alpha - self.nig_beta

    def jump_density(self, sizes: Array, side: int) -> Array:
        alpha = self.nig_alpha
        decay = np.exp((side * self.nig_beta - alpha) * sizes)
        return self.nig_delta * alpha / math.pi * decay * k1e(alpha * sizes) / sizes


@final
@dataclass(frozen=True, kw_only=True)
class VarianceGamma(PureJump):
    """Brownian motion with drift `vg_theta`, on a gamma clock of variance rate `vg_nu`."""

    name = "variance_gamma"
    RANGES: ClassVar[Ranges] = {
        "sigma": (0.005, 2.0),
        "vg_nu": (0.002, 5.0),
        "vg_theta": (-2.0, 1.0),
    }

    sigma: float
    vg_nu: float
    vg_theta: float

    def validate(self) -> None:
        sigma, nu = checks.positive("sigma", self.sigma), checks.positive("vg_nu", self.vg_nu)
        if nu * (checks.finite("vg_theta", self.vg_theta) + sigma**2 / 2) >= 1:
            raise InputError(
                f"vg_nu {nu!r} and vg_theta {self.vg_theta!r} make the forward infinite: "
                "vg_nu (vg_theta + sigma**2 / 2) must be below 1"
            )

    def exponent(self, z: Array) -> Array:
        return -_log(1 - self.vg_nu * z * (self.vg_theta + 0.5 * self.sigma**2 * z)) / self.vg_nu

    def strip(self) -> tuple[float, float]:
        root = math.sqrt(self.vg_theta**2 + 2 * self.sigma**2 / self.vg_nu)
        return -2 / (self.vg_nu * (root - self.vg_theta)), 2 / (self.vg_nu * (root + self.vg_theta))

    def jump_density(self, sizes: Array, side: int) -> Array:
        return np.exp(-abs(self.strip()[side > 0]) * sizes) / (self.vg_nu * sizes)
