"""The `ctmc` engine.

Zhang and Li (2021), A General Approach for Lookback Option Pricing under Markov Models.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, final

import numpy as np

from lbframework import Coverage, InputError, Lookback, PricingEngine, Request, Result, checks
from lbframework.models import JumpMeasure, LocalVolatility, PureJump, Regimes, StochasticVolatility
from lbframework.numerics.refinement import refine, richardson, three_point

from . import effort
from .grids import Mesh
from .layered import by_transform
from .layers import variance_cells
from .layout import RULES, Scales, gauss_levels, single_rule
from .passage import Problem, by_laplace

_FEATURES = "floating fixed continuous discrete multiplier late_start early_end"
_LATTICE = 1024
# In standard deviations. Beyond it, central differences under stochastic volatility blow up.
_MOST_DRIFT = 20


@final
@dataclass(frozen=True)
class Grid:
    """The choices behind a price, which a bumped price repeats."""

    level: int
    order: int
    stretch: float
    cells: Any
    variances: Any


@final
class CTMCEngine(PricingEngine):
    """Integrals of the first-passage probabilities of an approximating Markov chain.

    rule, nodes: one rule ("gauss", "rectangle", "trapezoid", "simpson") with this many nodes, in
        place of Gauss panels chosen from the tolerance.
    states: about this many price states, in place of refining.
    extrapolation: "two_point" (second order assumed), "three_point" (order estimated) or "none".
    """

    name = "ctmc"
    coverage = (
        Coverage(LocalVolatility, _FEATURES + " barrier"),
        Coverage(Regimes, _FEATURES + " barrier"),
        Coverage(StochasticVolatility, _FEATURES + " barrier"),
        Coverage(JumpMeasure, _FEATURES),
    )
    bump = 0.07

    def __init__(
        self,
        process: Any = None,
        *,
        tolerance: float | None = None,
        rule: str = "gauss",
        nodes: int | None = None,
        states: int | None = None,
        extrapolation: str | None = None,
    ) -> None:
        super().__init__(process, tolerance=tolerance)
        self.rule = checks.one_of("rule", rule, RULES)
        self.nodes = None if nodes is None else checks.whole("nodes", nodes, 3, 2001)
        self.states = None if states is None else checks.whole("states", states, 24, 1 << 20)
        self.extrapolation = checks.one_of(
            "extrapolation", extrapolation, (None, "none", "two_point", "three_point")
        )
        if rule != "gauss" and nodes is None:
            self.nodes = 101
        if rule == "simpson" and (self.nodes or 0) % 2 == 0:
            raise InputError(f"nodes is {nodes}; Simpson's rule needs an odd number")

    @property
    def refines(self) -> bool:
        return self.states is None and self.nodes is None

    def objection(self, contract: Lookback, model: Any) -> str | None:
        if isinstance(model, PureJump):
            return None
        expiry = contract.expiry
        if model.volatility(expiry) <= 1e-6:
            return "needs a positive volatility"
        drift = abs(model.carry(expiry)) / model.volatility(expiry) / math.sqrt(expiry)
        if isinstance(model, StochasticVolatility) and drift > _MOST_DRIFT:
            return f"is unstable when the carry exceeds {_MOST_DRIFT} standard deviations"
        return None

    def cost(self, contract: Lookback, model: Any) -> float:
        return 5.0 if by_laplace(contract, model) else 300 + 3 * len(contract.fixings or ())

    def solve(self, contract: Lookback, model: Any, request: Request) -> Result:
        tolerance = min(self.tolerance / contract.notional, 1e-4)
        held, variances = request.grid, None
        if isinstance(model, StochasticVolatility):
            plain = not (contract.barrier or model.has_leverage or self.extrapolation)
            if contract.fixings and plain and self.refines:
                return by_transform(contract, model, request)
            variances = held.variances if held else variance_cells(model, contract.expiry)
        jumps = isinstance(model, JumpMeasure)
        order = held.order if held else effort.first_order(model, tolerance)
        stretch = held.stretch if held else 1.0
        for _ in range(4):  # try the rule on the coarsest chain, and widen or enrich it as needed
            scales = Scales.of(contract, model, tolerance, stretch)
            levels = gauss_levels(contract, scales, model.spot, 48 if jumps else order, jumps)
            problem = Problem(contract, model, scales, levels, -math.log(tolerance), variances)
            mesh = self._mesh(problem, held)
            coarsest = problem.chances(mesh, 0)
            rule_error, tail = levels.error(coarsest[0])
            short = tail > request.tolerance / 8
            sparse = rule_error > request.tolerance / 8 and not jumps
            if held or jumps or not (short or sparse):
                break
            order, stretch = order + 3 * sparse, stretch * (1.4 if short else 1.0)
        grid = Grid(0, levels.order, stretch, mesh.cells, variances)
        if self.nodes is None:
            return self._refined(problem, mesh, coarsest, grid, request)
        # The difference from the default rule is the error of the user's.
        default = self._refined(problem, mesh, coarsest, grid, request)
        problem = replace(
            problem, levels=single_rule(contract, scales, model.spot, self.rule, self.nodes)
        )
        mesh = self._mesh(problem, None)
        value = self._refined(problem, mesh, problem.chances(mesh, 0), grid, request).value
        return default.but(
            value=value, error_estimate=(default.error_estimate or 0.0) + abs(value - default.value)
        )

    def _mesh(self, problem: Problem, held: Grid | None) -> Mesh:
        if isinstance(problem.model, JumpMeasure):
            count = max(self.states // 4, 16) if self.states else _LATTICE
            return Mesh(np.zeros(2), np.array([count]))
        mesh = problem.mesh()
        if held and len(held.cells) == len(mesh.cells):
            return Mesh(mesh.points, held.cells)
        if self.states:
            cells = mesh.cells * self.states / (4 * mesh.cells.sum())
            return Mesh(mesh.points, cells.round().clip(1).astype(int))
        return mesh

    def _extrapolate(self, model: Any) -> Callable[[Sequence[Any]], Any]:
        choice = self.extrapolation or ("three_point" if isinstance(model, JumpMeasure) else None)
        if choice == "three_point":
            return three_point
        repeated = (2,) if isinstance(model, StochasticVolatility) else (2, 4, 6)
        return partial(richardson, orders={"none": (), "two_point": (2,), None: repeated}[choice])

    def _refined(
        self, problem: Problem, mesh: Mesh, coarsest: Any, grid: Grid, request: Request
    ) -> Result:
        model, levels, outcomes = problem.model, problem.levels, [coarsest]

        def price(level: int) -> float:
            if level:
                outcomes.append(problem.chances(mesh, level))
            return problem.price(*outcomes[-1])

        jumps = isinstance(model, JumpMeasure)
        irregular = (
            jumps
            or not problem.contract.linear
            or problem.contract.barrier
            or not model.is_constant
            or grid.variances is not None
        )
        refined = refine(
            price,
            0.7 * request.tolerance,
            2 if self.states else effort.last_level(problem, mesh),
            extrapolate=self._extrapolate(model),
            least_level=3 if jumps and not self.states else 2,
            safety=3.0 if jumps else 1.5,
            memory=0.3 if jumps else 0.03 if irregular else 0.004,
            doubt=effort.doubt(model, problem.contract) if jumps else 0.0,
            held=request.grid and request.grid.level,
        )
        rule_error, tail = levels.error(outcomes[-1][0]) if levels.order == grid.order else (0, 0)
        if jumps:  # a lattice's tail is bounded in advance, but far levels magnify its rounding
            passes = 10 + len(problem.contract.fixings or ())
            tail = tail / 20 + 1e-15 * passes * levels.weights.sum()
        integration = model.discount(problem.contract.expiry) * (rule_error + tail)
        floor = model.spot * (math.exp(-problem.digits) / 20 + 2e-12 * 4**refined.level)
        # Differences magnify what error is left, so bumps use the next level where it is cheap.
        finer = 2 if jumps and problem.contract.fixings else 1
        for_bumps = refined.level + (0 if self.states else finer)
        if grid.variances is not None:
            for_bumps = min(refined.level, 3)
        return Result(
            value=refined.values[0],
            error_estimate=refined.error + integration + floor,
            grid=replace(grid, level=for_bumps),
            details={
                "states": int(mesh.cells.sum() << refined.level) + 1,
                "nodes": len(levels.weights),
            },
        )
