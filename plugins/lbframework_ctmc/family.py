"""What the algorithm needs from a family of models. Each family is one module."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from lbframework import Lookback
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.meshes import Mesh
from lbframework.numerics.refinement import ErrorModel

from .layout import Layout
from .stepping import Chain, rates_vary

M = TypeVar("M", bound=Model)

# States times time steps in one refinement: some ten seconds.
_WORK_LIMIT, _WORK_A_SECOND = 6e7, 9e6

# With h**2, h**4 and h**6 extrapolated away, halving the cells should gain 2**8. Credit no more.
SMOOTH = ErrorModel(safety_factor=1.5, min_error_ratio=2**-8, least_refinement=2)
# Curves, barriers and a payoff's kink leave odd powers of h, so a refinement may gain only 2**5.
IRREGULAR = ErrorModel(safety_factor=1.5, min_error_ratio=2**-5, least_refinement=2)


@dataclass(frozen=True)
class Family(ABC, Generic[M]):
    """How a chain approximates one `model` for one `contract`. The defaults suit a diffusion."""

    contract: Lookback
    model: M

    orders: ClassVar[tuple[int, ...] | None] = (2, 4, 6)
    """The powers of the cell in the chain's error; None if they must be estimated."""
    on_lattice: ClassVar[bool] = False
    """If set, the grid is uniform and holds no levels, so that they are cheap and can be many."""

    @abstractmethod
    def chain(self, layout: Layout, mesh: Mesh, refinement: int) -> tuple[Chain, Array]:
        """The chain whose cells are halved so many times, and its nodes on the mesh's axis."""

    def objection(self) -> str | None:
        model = self.model
        if "jumps" in model.parts and not self.on_lattice and not model.has_finite_jumps:
            return "needs jumps that come one at a time, to add them to a diffusion"
        return (
            None if model.volatility(self.contract.expiry) > 1e-6 else "needs a positive volatility"
        )

    def defers_to(self) -> str | None:
        """The engine that does the same on this family's chain much faster, if there is one."""
        return None

    @property
    def by_laplace(self) -> bool:
        """Whether one Laplace transform gives the probability of reaching every level."""
        return False

    @property
    def one_barrier(self) -> bool:
        """Section 2.5 is for Lévy models. We use it wherever returns do not depend on the price."""
        return self.model.is_homogeneous and not (self.contract.barrier or self.by_laplace)

    def first_order(self, tolerance: float) -> int:
        """The Gauss nodes in a panel to try first."""
        return math.ceil(-math.log(tolerance) / 2) + 1

    def mesh(self, layout: Layout, states: int | None, reused: Array | None) -> Mesh:
        """The coarsest grid: with the `reused` cells, or so many `states` after two refinements."""
        mesh = layout.mesh()
        if reused is not None and len(reused) == len(mesh.cells):
            return Mesh(mesh.points, reused)
        if states:
            cells = mesh.cells * states / (4 * mesh.cells.sum())
            return Mesh(mesh.points, cells.round().clip(1).astype(int))
        return mesh

    def repeating(self, earlier: Family[M]) -> Family[M]:
        """This family, with any choices of its own taken from the price that it is a bump of."""
        return self

    def widened(self) -> Family[M] | None:
        """This family with a cut-off moved out that no refinement moves; None if it has none."""
        return None

    @property
    def errors(self) -> ErrorModel:
        smooth = self.contract.linear and not self.contract.barrier and self.model.is_constant
        return SMOOTH if smooth else IRREGULAR

    def tail_error(self, tail: float, layout: Layout) -> float:
        """The error of truncating at A, from the rule's own estimate of the `tail`."""
        return tail

    def refinement_for_bumps(self, refinement: int, refined: bool) -> int:
        """Differences magnify what error is left, so bumps use the next refinement."""
        return refinement + refined

    def work(self, layout: Layout) -> tuple[float, float]:
        """The time steps on the coarsest chain, and the factor by which refining adds work."""
        steps = 10 + 4 * len(self.contract.fixings or ())
        if rates_vary(self.model):
            return steps, 2.5 if self.contract.fixings else 4.0
        return steps / 3 if self.model.is_constant else steps, 2.0  # one factorisation serves all

    def _coarsest_work(self, layout: Layout, mesh: Mesh) -> tuple[float, float]:
        columns = 1 if layout.one_barrier or self.by_laplace else len(layout.rule.weights)
        steps, growth = self.work(layout)
        work = float(mesh.cells.sum()) * columns * steps * (1 if self.contract.linear else 2)
        return work, growth

    def fits(self, layout: Layout, mesh: Mesh, effort: float) -> bool:
        """Whether the three chains that extrapolation wants take no more than `effort`."""
        work, growth = self._coarsest_work(layout, mesh)
        return self.on_lattice or work * growth**2 <= _WORK_A_SECOND * effort

    def last_refinement(self, layout: Layout, mesh: Mesh, effort: float) -> int:
        """The finest within the work limit."""
        (work, growth), least = self._coarsest_work(layout, mesh), self.errors.least_refinement
        if work * growth**2 > 6 * _WORK_LIMIT and not self.on_lattice:
            least = 1  # extrapolation wants three chains, but the third would take minutes
        limit = _WORK_LIMIT if effort == math.inf else _WORK_A_SECOND * effort
        return int(np.clip(math.log(limit / work, growth), least, 8))


def prices_at(layout: Layout, nodes: Array) -> Array:
    return np.exp(nodes) if layout.one_barrier else layout.scales.axis.price(nodes)
