"""The `ctmc` engine: its settings, and the refinement of Zhang and Li's `algorithm`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, final

from lbframework import (
    Coverage,
    InputError,
    Lookback,
    PricingEngine,
    Request,
    Result,
    checks,
)
from lbframework.errors import EffortError
from lbframework.models import JumpMeasure, LocalVolatility, Model, Regimes, StochasticVolatility
from lbframework.models.kinks import KINKED, kinks_of
from lbframework.numerics import Array
from lbframework.numerics.meshes import Mesh
from lbframework.numerics.refinement import refine, richardson, three_point
from lbframework.results import RetiredGrid

from . import algorithm, extensions
from .diffusions import Diffusions
from .family import Family
from .jumps import LevyModels
from .layout import Layout
from .quadrature import RULES, gauss_rule, single_rule
from .regimes import RegimeSwitching
from .scales import Scales
from .stochastic_volatility import StochasticVolatilities

_FEATURES = "floating fixed continuous discrete multiplier late_start early_end"
_FAMILIES: dict[Coverage, Callable[..., Family]] = {
    Coverage(
        LocalVolatility, _FEATURES + " barrier", contracts=[Lookback], parts="jumps"
    ): Diffusions,
    Coverage(Regimes, _FEATURES + " barrier", contracts=[Lookback]): RegimeSwitching,
    Coverage(
        StochasticVolatility,
        _FEATURES + " barrier",
        contracts=[Lookback],
        parts="jumps variance_curves",
    ): StochasticVolatilities,
    Coverage(JumpMeasure, _FEATURES, contracts=[Lookback]): LevyModels,
}
# How often the rule may be widened or enriched on the coarsest chain.
_RULE_ATTEMPTS = 4
# A ceiling on the variance is then some hundred times as high.
_MOST_WIDENINGS = 4
# A barrier under a variance needs so large a chain that only simulation is slower.
_AFTER_DIFFERENCES = 8e6


@final
@dataclass(frozen=True)
class Choices:
    """What a price settled on, which a bumped price repeats."""

    family: Family
    order: int
    stretch: float
    cells: Array
    refinement: int = 0


@final
class CTMCEngine(PricingEngine[Lookback, Model, Choices]):
    """Integrals of the first-passage probabilities of an approximating Markov chain.

    rule, nodes: one rule ("gauss", "rectangle", "trapezoid", "simpson") with this many nodes, in
        place of Gauss panels chosen from the tolerance.
    states: about this many price states, in place of refining.
    extrapolation: "two_point" (second order assumed), "three_point" (order estimated) or "none".
    """

    name = "ctmc"
    coverage = tuple(_FAMILIES)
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

    def _family(self, contract: Lookback, model: Model) -> Family:
        line = self.line_for(contract, model)
        assert line
        return _FAMILIES[line](contract, model)

    def objection(self, contract: Lookback, model: Model) -> str | None:
        return self._family(contract, model).objection()

    def defers_to(self, contract: Lookback, model: Model) -> str | None:
        by_default = self.refines and not self.extrapolation
        return self._family(contract, model).defers_to() if by_default else None

    def cost(self, contract: Lookback, model: Model) -> float:
        if contract.barrier and "variance" in model.parts:
            return _AFTER_DIFFERENCES
        return (
            5.0
            if self._family(contract, model).by_laplace
            else 300 + 3 * len(contract.fixings or ())
        )

    def solve(self, contract: Lookback, model: Model, request: Request[Choices]) -> Result[Choices]:
        tolerance, previous = min(self.tolerance / contract.notional, 1e-4), request.grid
        family = self._family(contract, model)
        order, stretch = family.first_order(tolerance), 1.0
        if previous:
            family = family.repeating(previous.family)
            order, stretch = previous.order, previous.stretch
        # Step 1: try the rule on the coarsest chain, and move A out or add nodes as needed.
        for attempt in range(_RULE_ATTEMPTS):
            scales = Scales.of(contract, model, tolerance, stretch)
            rule = gauss_rule(contract, scales, model.spot, order, grade=family.on_lattice)
            layout = Layout(
                contract, model.spot, scales, rule, -math.log(tolerance), family.one_barrier
            )
            mesh = family.mesh(layout, self.states, previous.cells if previous else None)
            if not family.fits(layout, mesh, request.effort):
                if attempt:
                    break
                raise EffortError(self.name)
            chains = _Chains(family, layout, mesh)
            choices = Choices(family, order, stretch, chains.mesh.cells)
            rule_error, tail = rule.error(chains.solved(0)[0])
            short, sparse = tail > request.tolerance / 8, rule_error > request.tolerance / 8
            if previous or family.on_lattice or not (short or sparse):
                break
            order, stretch = order + (3 if sparse else 0), stretch * (1.4 if short else 1.0)
        chains, beyond = (chains, 0.0) if previous else _widened(chains, request.tolerance / 8)
        family, choices = chains.family, replace(choices, family=chains.family)
        result = self._refined(chains, choices, request)
        result = result.but(error_estimate=(result.error_estimate or 0.0) + beyond)
        if self.nodes is None:
            return result
        # The difference from the default rule is the error of the user's.
        layout = replace(
            layout, rule=single_rule(contract, scales, model.spot, self.rule, self.nodes)
        )
        chains = _Chains(family, layout, family.mesh(layout, self.states, None))
        value = self._refined(chains, choices, request).value
        error = (result.error_estimate or 0.0) + abs(value - result.value)
        return result.but(value=value, error_estimate=error)

    def _extrapolate(self, family: Family) -> Callable[[Sequence[Any]], Any]:
        orders = {None: family.orders, "none": (), "two_point": (2,), "three_point": None}
        chosen = orders[self.extrapolation]
        return three_point if chosen is None else partial(richardson, orders=chosen)

    def _refined(
        self, chains: _Chains, choices: Choices, request: Request[Choices]
    ) -> Result[Choices]:
        """Step 5: halve the cells until the extrapolated price settles."""
        family, layout, mesh = chains.family, chains.layout, chains.mesh
        kinked = not request.grid and kinks_of(family.model, layout.contract.expiry).positions
        refined = refine(
            lambda refinement: chains.solved(refinement)[1],
            0.7 * request.tolerance,
            2 if self.states else family.last_refinement(layout, mesh, request.effort),
            errors=KINKED if kinked else family.errors,
            extrapolate=self._extrapolate(family),
            held=request.grid.refinement if request.grid else None,
        )
        rule_error = tail = 0.0
        if layout.rule.order == choices.order:  # it is made of Gauss panels
            rule_error, tail = layout.rule.error(chains.solved(refined.level)[0])
        model, rounding = family.model, 2e-12 * 4**refined.level
        integration = model.discount(layout.contract.expiry) * (
            rule_error + family.tail_error(tail, layout)
        )
        return Result(
            value=refined.values[0],
            error_estimate=refined.error
            + integration
            + model.spot * (math.exp(-layout.log_precision) / 20 + rounding),
            grid=replace(
                choices, refinement=family.refinement_for_bumps(refined.level, not self.states)
            ),
            details={
                "states": int(mesh.cells.sum() << refined.level) + 1,
                "nodes": len(layout.rule.weights),
            },
        )


def _widened(chains: _Chains, tolerance: float) -> tuple[_Chains, float]:
    """Move the family's own cut-off out while that moves the price, and bound what is left.

    The coarsest chain is too rough to tell, and the next costs little. The tail beyond a cut-off
    is exponential, so all of it is worth less than twice what one widening takes in.
    """
    moved = 0.0
    for _ in range(_MOST_WIDENINGS):
        if (family := chains.family.widened()) is None:
            break
        wider = _Chains(family, chains.layout, chains.mesh)
        moved = 2 * abs(wider.solved(1)[1] - chains.solved(1)[1])
        if moved < tolerance:
            break
        chains = wider
    return chains, moved


@final
class _Chains:
    """The chains of one layout, each solved once."""

    def __init__(self, family: Family, layout: Layout, mesh: Mesh) -> None:
        self.family, self.layout, self.mesh = family, layout, mesh
        self._solved: dict[int, tuple[Array, float]] = {}

    def solved(self, refinement: int) -> tuple[Array, float]:
        """Steps 2 to 4: the integrand at each level, and the price."""
        if refinement not in self._solved:
            layout, model = self.layout, self.family.model
            problem = self.family, layout, self.mesh, refinement
            if extensions.applies(layout.contract):
                integrand, vanilla = extensions.integrand(*problem)
                value = extensions.price(layout, model, integrand, vanilla)
            else:
                integrand = algorithm.passage_probabilities(*problem)
                value = algorithm.price(layout, model, integrand)
            self._solved[refinement] = integrand, value
        return self._solved[refinement]


Grid = RetiredGrid
