"""A volatility that moves on its own, and the Markov chain that it builds for itself."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, final

from ..numerics import Array
from .base import Model


@final
@dataclass(frozen=True)
class VolatilityChain:
    """A Markov chain of `variances`: its `generator`, the state of `today`, and the weights by
    which its `covariance` with the price multiplies the price's first derivative."""

    variances: Array
    today: int
    generator: Array
    covariance: Array


class ModulatedVolatility(Model):
    """Capability: the price's variance follows a Markov process of its own."""

    chain_orders: ClassVar[tuple[int, ...]]
    """The powers of the cell in the error of `volatility_chain`; none if it is exact."""

    @abstractmethod
    def chain_cells(self, expiry: float) -> Array:
        """The layout of the coarsest chain, which bumped models are asked to repeat."""

    @abstractmethod
    def volatility_chain(self, expiry: float, cells: Array, refinement: int) -> VolatilityChain:
        """The chain whose `cells` have been halved so many times."""

    @abstractmethod
    def least_volatility(self) -> float:
        """The lowest that the volatility gets; 0 if it may come to rest."""

    @property
    def volatility_correlation(self) -> float:
        """Between the moves of the variance and those of the price."""
        return 0.0

    @property
    def has_leverage(self) -> bool:
        """Whether the volatility depends on the price as well."""
        return False

    @property
    def is_homogeneous(self) -> bool:
        return not self.has_leverage
