"""Jumps as a part that is added to a local or a stochastic volatility."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

from .base import Model
from .jump_diffusions import JumpDiffusion, Kou, Merton


@dataclass(frozen=True, kw_only=True)
class AddedJumps(Model):
    """Independent jumps. List this before the class that gives the diffusion."""

    PARTS = frozenset({"jumps"})

    jump_intensity: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._alone  # it checks its own numbers

    @abstractmethod
    def jumps_alone(self) -> JumpDiffusion:
        """A model with these jumps, and no carry or diffusion."""

    @cached_property
    def _alone(self) -> JumpDiffusion:
        return self.jumps_alone()

    @property
    def finite_jumps(self) -> JumpDiffusion | None:
        return self._alone.finite_jumps

    def volatility(self, expiry: float) -> float:
        return math.hypot(self.narrowest_volatility(expiry), self._alone.volatility(expiry))

    def narrowest_volatility(self, expiry: float) -> float:
        return super().volatility(expiry)  # type: ignore[safe-super]

    def log_reach(
        self, expiry: float, tolerance: float, stretch: float = 1.0
    ) -> tuple[float, float]:
        """Independent normal reaches add in squares, and a heavy tail then has the last word."""
        down, up = super().log_reach(expiry, tolerance, stretch)
        if not self.jump_intensity:
            return down, up
        falls, rises = self._alone.log_reach(expiry, tolerance, stretch)
        return math.hypot(down, falls), math.hypot(up, rises)

    def overshoot(self, expiry: float) -> float:
        alone = self._alone.overshoot(expiry) if self.jump_intensity else 0.0
        return max(super().overshoot(expiry), alone)


@dataclass(frozen=True, kw_only=True)
class MertonJumps(AddedJumps):
    """Normal log jumps, as in `Merton`."""

    jump_mean: float
    jump_std: float

    def jumps_alone(self) -> Merton:
        return Merton(
            spot=1.0,
            rate=0.0,
            sigma=0.0,
            jump_intensity=self.jump_intensity,
            jump_mean=self.jump_mean,
            jump_std=self.jump_std,
        )


@dataclass(frozen=True, kw_only=True)
class KouJumps(AddedJumps):
    """Exponential log jumps, as in `Kou`."""

    p_up: float
    mean_up: float
    mean_down: float

    def jumps_alone(self) -> Kou:
        return Kou(
            spot=1.0,
            rate=0.0,
            sigma=0.0,
            jump_intensity=self.jump_intensity,
            p_up=self.p_up,
            mean_up=self.mean_up,
            mean_down=self.mean_down,
        )
