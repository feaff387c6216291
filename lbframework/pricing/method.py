"""What an engine's author supplies."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar, final

from ..contracts import Contract
from ..models import Model
from ..results import Result
from ..subclasses import Extensible
from .coverage import Coverage

C = TypeVar("C", bound=Contract)
M = TypeVar("M", bound=Model)
G = TypeVar("G")


@final
@dataclass(frozen=True, kw_only=True)
class Request(Generic[G]):
    """What `solve` is asked for: an absolute `tolerance`, or the `grid` of an earlier result.

    `effort` is roughly how many seconds the price is worth. A slow method should stop refining
    there, by its own count of its work and never by a clock, so that prices repeat.
    """

    tolerance: float
    grid: G | None = None
    effort: float = math.inf


@final
@dataclass(frozen=True)
class Problem(Generic[C, M, G]):
    """The arguments of one `solve`, as a member of a batch."""

    contract: C
    model: M
    request: Request[G]


class Delegating:
    """For an engine that has `auto` price other contracts, and give their Greeks. All that the
    framework adds to a method's work is then in those already."""


class HasCoarseGrid(ABC):
    """For a result's grid that has a cheap one within it, on which two models can be told apart."""

    @abstractmethod
    def coarse(self) -> object:
        """That grid."""


class Adjoint(ABC):
    """For an engine that has a price's derivative in its whole market for the cost of a few."""

    @abstractmethod
    def changes(self, contract: Any, model: Any, others: Sequence[Any]) -> Sequence[float] | None:
        """To first order, how one unit's price changes under each of `others`, or None if it cannot
        say. They have the same knots, and differ a little in their curves and volatility."""


class Method(Extensible, ABC, Generic[C, M, G]):
    """A numerical method for contracts C under models M, which records its grid as a G."""

    name: ClassVar[str]
    coverage: ClassVar[tuple[Coverage, ...]]
    needs_constants: ClassVar[bool] = False
    """If set, `solve` gets a model whose curves are flattened, and the user gets a warning."""
    default_tolerance: ClassVar[float] = 1e-6
    bump: ClassVar[float] = 0.04
    """The step of bumped Greeks; see `bumped_greeks`. Noisy methods want a larger one."""
    _effort: float = math.inf
    tolerance: float
    _tolerance_given: bool

    @classmethod
    def keeps_own_tolerance(cls) -> bool:
        """Whether it has declared a looser `default_tolerance` than usual, as a simulation does.
        It is then not asked to match the others in a cross-validation."""
        return cls.default_tolerance > Method.default_tolerance

    @abstractmethod
    def solve(self, contract: C, model: M, request: Request[G]) -> Result[G]:
        """Price one unit of a covered contract, in which today's spot is already on record."""

    def solve_many(self, contracts: Sequence[C], model: M, request: Request[G]) -> list[Result[G]]:
        """Price contracts that differ only in strike. Override this to share one grid."""
        return [self.solve(contract, model, request) for contract in contracts]

    def batch_key(self, contract: C, model: M) -> Hashable | None:
        """What problems must share to go to `solve_batch` together; None to solve this one alone.

        A book's rows, a contract's scenarios and the bumps for its Greeks all arrive in batches.
        """
        return None

    def solve_batch(self, problems: Sequence[Problem[C, M, G]]) -> list[Result[G]]:
        """`solve` for problems with one `batch_key`. Either all of them have a grid, or none."""
        return [self.solve(each.contract, each.model, each.request) for each in problems]

    def objection(self, contract: C, model: M) -> str | None:
        """Say why a covered contract still cannot be priced, as in "needs equal spacing"."""
        return None

    def defers_to(self, contract: C, model: M) -> str | None:
        """The name of another engine, whose method is to be run in place of `solve`."""
        return None

    def own_greeks(self, contract: C, model: M, result: Result[G]) -> dict[str, float]:
        """The Greeks that the method's own formula or grid gives. The rest come from bumps."""
        return {}

    def in_spot(self, contract: C, model: M) -> Callable[[float], tuple[float, float]] | None:
        """One unit's price and error as a quick function of the spot, which is not yet on record.

        A closed form can offer this, to reprice an instrument whose spot alone has ticked.
        """
        return None

    def cost(self, contract: C, model: M) -> float:
        """Roughly how many milliseconds a covered contract takes. `auto` goes by this order."""
        return math.inf

    @property
    def refines(self) -> bool:
        """False if grid settings were given by hand."""
        return True


def seconds_for(request: Request[G], usual: float) -> float:
    """The request's effort, more or less than an engine's `usual` limit; that if it states none."""
    return usual if request.effort == math.inf else request.effort
