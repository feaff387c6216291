"""Brownian motion with finitely many jumps: Merton, Kou, and hyper-exponential."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, final

import numpy as np
from scipy.special import ndtr

from .. import checks
from ..errors import InputError
from ..numerics import Array
from ..numerics.black_scholes import density
from ..numerics.sampling import Draws, bridge_part, track_extrema
from .base import Ranges
from .black_scholes import BrownianPart, lognormal_paths
from .levy import JumpMeasure
from .sampling import Paths, PathSampler, summed_jumps


@dataclass(frozen=True, kw_only=True)
class JumpDiffusion(BrownianPart, JumpMeasure, PathSampler):
    """Capability: a diffusion, and log jumps that come `jump_intensity` times a year."""

    jump_intensity: float

    def validate(self) -> None:
        super().validate()
        checks.non_negative("jump_intensity", self.jump_intensity)

    @property
    def finite_jumps(self) -> JumpDiffusion | None:
        return self if self.jump_intensity else None

    @abstractmethod
    def jump_sizes(self, generator: np.random.Generator, count: int) -> Array:
        """Draw `count` log jumps."""

    @abstractmethod
    def jump_excess(self, distances: Array, side: int) -> Array:
        """E[(side J - distance)+] for one log jump J."""

    def jump_rates(self, step: float, count: int, side: int) -> tuple[Array, float]:
        excess = self.jump_excess(step * np.arange(count + 2), side)
        return self.jump_intensity * np.diff(excess, 2).clip(0.0) / step, 0.0

    def sampling_cost(self, step: float) -> float:
        return 3.0 + 3 * step * self.jump_intensity

    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        """Exact: between jumps the path is a Brownian bridge."""
        returns = lognormal_paths(self, times, draws.brownian(times), draws, ()).returns
        returns -= self.exponent(np.ones(1, dtype=complex))[0].real * times[1:, None]
        if not sides:
            jumps = summed_jumps(self, times, draws.generator(), draws.size)
            return Paths(returns=returns + jumps, extrema={})
        diffusion, variances = np.diff(returns, axis=0, prepend=0.0), np.diff(self.variance(times))
        extrema = {side: np.empty_like(returns) for side in sorted(sides)}
        x = np.zeros(draws.size)
        for i, duration in enumerate(np.diff(times)):
            generator, to_go = draws.generator(), diffusion[i]
            left = np.ones(draws.size)  # the fraction of the step still ahead
            for extremum in extrema.values():
                extremum[i] = x
            # Every path draws in every round, so that a bump does not shuffle the numbers.
            while left.any():
                wait = generator.exponential(
                    1 / max(self.jump_intensity * duration, 1e-300), draws.size
                )
                taken, move = bridge_part(left, wait, to_go, variances[i], generator)
                track_extrema(extrema, i, x, x + move, variances[i] * taken, generator)
                x = x + move + (wait < left) * self.jump_sizes(generator, draws.size)
                left, to_go = left - taken, to_go - move
            returns[i] = x
        return Paths(returns=returns, extrema=extrema)


@final
@dataclass(frozen=True, kw_only=True)
class Merton(JumpDiffusion):
    """Normal log jumps with mean `jump_mean` and standard deviation `jump_std`."""

    name = "merton"
    JUMP_RANGES: ClassVar[Ranges] = {
        "jump_intensity": (0.003, 20.0),
        "jump_mean": (-1.0, 0.5),
        "jump_std": (0.005, 1.0),
    }
    RANGES: ClassVar[Ranges] = {"sigma": (0.005, 2.0), **JUMP_RANGES}

    jump_mean: float
    jump_std: float

    def validate(self) -> None:
        super().validate()
        checks.between("jump_mean", self.jump_mean, -10.0, 10.0)
        checks.between("jump_std", self.jump_std, 0.0, 10.0)

    def exponent(self, z: Array) -> Array:
        return self.jump_intensity * np.expm1(z * (self.jump_mean + 0.5 * self.jump_std**2 * z))

    def strip(self) -> tuple[float, float]:
        """The whole line in theory; beyond these points the exponent overflows."""
        edge = 2 + 25 / max(self.jump_std, abs(self.jump_mean), 1e-6)
        return -edge, edge

    def jump_sizes(self, generator: np.random.Generator, count: int) -> Array:
        return generator.normal(self.jump_mean, self.jump_std, count)

    def jump_excess(self, distances: Array, side: int) -> Array:
        gap, deviation = side * self.jump_mean - distances, max(self.jump_std, 1e-100)
        return gap * ndtr(gap / deviation) + deviation * density(gap / deviation)


class _ExponentialJumps(JumpDiffusion):
    @abstractmethod
    def mixture(self) -> list[tuple[float, float]]:
        """Each kind of jump as its probability and its signed mean."""

    def exponent(self, z: Array) -> Array:
        terms = [p * m * z / (1 - m * z) for p, m in self._kinds()]
        return self.jump_intensity * np.sum(terms, axis=0)

    def _kinds(self) -> list[tuple[float, float]]:
        possible = [(p, mean) for p, mean in self.mixture() if p and self.jump_intensity]
        return possible or [(1.0, 0.0)]

    def strip(self) -> tuple[float, float]:
        rates = [1 / mean for _, mean in self._kinds() if mean]
        down, up = [r for r in rates if r < 0], [r for r in rates if r > 0]
        return max(down, default=-math.inf), min(up, default=math.inf)

    def jump_sizes(self, generator: np.random.Generator, count: int) -> Array:
        probabilities, means = np.array(self._kinds()).T
        kinds = np.searchsorted(np.cumsum(probabilities)[:-1], generator.random(count))
        return means[kinds] * generator.standard_exponential(count)

    def jump_excess(self, distances: Array, side: int) -> Array:
        terms = [p * abs(m) * np.exp(-distances / abs(m)) for p, m in self._kinds() if side * m > 0]
        return np.sum([0 * distances, *terms], axis=0)


def _check_mean_up(name: str, mean: float) -> None:
    if mean >= 1:
        raise InputError(
            f"{name} is {mean!r}, so the forward is infinite; it is a mean log jump, not a rate, "
            "and must be below 1"
        )


@final
@dataclass(frozen=True, kw_only=True)
class Kou(_ExponentialJumps):
    """Exponential log jumps: up with probability `p_up`, and with these mean absolute sizes."""

    name = "kou"
    RANGES: ClassVar[Ranges] = {
        "sigma": (0.005, 2.0),
        "jump_intensity": (0.01, 50.0),
        "p_up": (0.0, 1.0),
        "mean_up": (0.002, 0.6),
        "mean_down": (0.002, 1.5),
    }

    p_up: float
    mean_up: float
    mean_down: float

    def validate(self) -> None:
        super().validate()
        checks.between("p_up", self.p_up, 0.0, 1.0)
        checks.non_negative("mean_down", self.mean_down)
        _check_mean_up("mean_up", checks.non_negative("mean_up", self.mean_up))

    def mixture(self) -> list[tuple[float, float]]:
        return [(self.p_up, self.mean_up), (1 - self.p_up, -self.mean_down)]


@final
@dataclass(frozen=True, kw_only=True)
class HyperExponential(_ExponentialJumps):
    """A mixture of exponential log jumps; a negative entry of `jump_means` is a jump down."""

    name = "hyper_exponential"
    RANGES: ClassVar[Ranges] = {
        "sigma": (0.005, 2.0),
        **{f"rate_{kind}": (0.003, 30.0) for kind in ("rise", "fall", "crash")},
        "rise": (0.002, 0.6),
        "fall": (0.002, 0.3),
        "crash": (0.02, 1.5),
    }

    jump_probabilities: tuple[float, ...]
    jump_means: tuple[float, ...]

    def validate(self) -> None:
        super().validate()
        probabilities = tuple(
            checks.non_negative("jump_probabilities", p) for p in self.jump_probabilities
        )
        means = tuple(checks.finite("jump_means", mean) for mean in self.jump_means)
        if len(means) != len(probabilities) or abs(sum(probabilities) - 1) > 1e-9:
            raise InputError(
                f"jump_probabilities {probabilities} must sum to 1, with one for each of jump_means"
            )
        _check_mean_up("the largest of jump_means", max(means))
        object.__setattr__(self, "jump_probabilities", probabilities)
        object.__setattr__(self, "jump_means", means)

    @classmethod
    def from_fitted(cls, spot: float, numbers: Mapping[str, float]) -> dict[str, Any]:
        """One kind of jump up, and two down."""
        rates = [numbers[f"rate_{kind}"] for kind in ("rise", "fall", "crash")]
        return {
            "sigma": numbers["sigma"],
            "jump_intensity": sum(rates),
            "jump_probabilities": tuple(rate / sum(rates) for rate in rates),
            "jump_means": (numbers["rise"], -numbers["fall"], -numbers["crash"]),
        }

    def mixture(self) -> list[tuple[float, float]]:
        return list(zip(self.jump_probabilities, self.jump_means))
