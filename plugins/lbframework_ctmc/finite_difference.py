"""The `finite_difference` engine: the scheme of Zhang and Li's section 4, on spot and extremum.

u(t, S, M) is the mean final extremum. It solves the backward equation in S for each M, with
du/dM = 0 where S = M, by the one-sided difference (20). The payoff violates that condition, which
makes the printed scheme first order; four fully implicit half steps at the start restore the
second.
"""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import Any, NamedTuple, final

import numpy as np

from lbframework import Coverage, Lookback, PricingEngine, Request, Result, checks
from lbframework.models import LocalVolatility
from lbframework.models.kinks import KINKED, kinks_of
from lbframework.numerics import Array
from lbframework.numerics.banded import Tridiagonal, neighbour_sum
from lbframework.numerics.meshes import Mesh, distinct
from lbframework.numerics.refinement import ErrorModel, refine, richardson
from lbframework.pricing.method import seconds_for

from .grids import price_rates
from .scales import Scales

# Work is nodes times time steps. A level may take so many seconds, unless told otherwise.
_WORK_A_SECOND, _USUAL_SECONDS = 2e7, 20.0
# With h**2 and h**3 removed a refinement should gain 2**4; credit little more.
_EXTRAPOLATED = ErrorModel(safety_factor=1.5, min_error_ratio=0.05, least_refinement=2)
# At second order a third of the last move is left.
_PLAIN = ErrorModel(safety_factor=0.5, min_error_ratio=0.05, least_refinement=2)


class Settled(NamedTuple):
    """The grid that a price settled on, and its delta and gamma."""

    refinement: int
    cells: Array
    greeks: Array


def mean_extremum(
    model: LocalVolatility, prices: Array, start: int, record: int, times: Array
) -> Array:
    """`prices` run towards the extremum's side; the spot and the record are at the given nodes.

    Returns the mean with its first two derivatives in the spot, taken from inside.
    """
    from scipy.linalg import solve_banded

    diagonal = np.arange(record, len(prices))  # row k is for M = prices[diagonal[k]]
    rows = np.arange(len(diagonal))
    alive = np.arange(len(prices)) < diagonal[:, None]
    values = np.where(np.arange(len(prices)) <= diagonal[:, None], prices[diagonal, None], 0.0)
    near, far = (prices[diagonal[k:][: len(rows) - 2]] - prices[diagonal[:-2]] for k in (1, 2))
    next_weight = np.append(far**2 / (far**2 - near**2), 1.0)  # (21) in the last row but one
    steps = [(end, start_, 0.5) for end, start_ in itertools.pairwise(times)]
    steps[:2] = [
        half for a, b, _ in steps[:2] for half in ((a, (a + b) / 2, 1.0), ((a + b) / 2, b, 1.0))
    ]
    known = None
    for end, begin, implicit in steps:
        weight = implicit * (end - begin)
        if known is None or not model.is_constant or abs(weight / known - 1) > 1e-9:
            variance = model.local_variance(begin, end, prices[1:-1])
            down, up = (rate * alive for rate in price_rates(model, prices, begin, end, variance))
            matrix = Tridiagonal(-weight * down, 1 + weight * (down + up), -weight * up)
            known = weight
            response = matrix.solve(1.0 * (np.arange(len(prices)) == diagonal[:, None]))
        if implicit < 1:
            values = values + weight * neighbour_sum(down, up, values)
        # Solve every row with 0 on its diagonal. The diagonal values then obey a short recursion
        # from the cut-off down, and each row adds its own times the response to it.
        values[rows, diagonal] = 0.0
        values = matrix.solve(values)
        band, right = np.zeros((3, len(rows))), np.zeros(len(rows))
        band[2], right[-1] = 1.0, prices[-1]
        for k, share in ((1, next_weight), (2, 1 - next_weight[:-1])):
            band[2 - k, k:] = -share * response[rows[k:], diagonal[:-k]]
            right[:-k] += share * values[rows[k:], diagonal[:-k]]
        values += solve_banded((0, 2), band, right, check_finite=False)[:, None] * response
    inside = slice(max(start - 5, 0), start + 1)
    width = prices[start] - prices[start - 1]
    offsets = (prices[inside] - prices[start]) / width
    taylor = np.linalg.solve(np.vander(offsets, increasing=True), values[0, inside])
    return taylor[:3] * [1, 1 / width, 2 / width**2]


@final
class FiniteDifferenceEngine(PricingEngine[Lookback, LocalVolatility, Settled]):
    """Crank-Nicolson on (spot, extremum), for diffusions: the baseline for `ctmc`.

    states: about this many price nodes, in place of refining.
    extrapolate: remove the second-order error, which the paper's scheme does not do.
    """

    name = "finite_difference"
    coverage = (Coverage(LocalVolatility, "floating fixed continuous", contracts=[Lookback]),)

    def __init__(
        self,
        process: Any = None,
        *,
        tolerance: float | None = None,
        states: int | None = None,
        extrapolate: bool = True,
    ) -> None:
        super().__init__(process, tolerance=tolerance)
        self.states = None if states is None else checks.whole("states", states, 16, 4000)
        self.extrapolate = checks.one_of("extrapolate", extrapolate, (True, False))

    @property
    def refines(self) -> bool:
        return self.states is None

    def objection(self, contract: Lookback, model: LocalVolatility) -> str | None:
        return None if model.volatility(contract.expiry) > 1e-6 else "needs a positive volatility"

    def cost(self, contract: Lookback, model: LocalVolatility) -> float:
        return 2000.0

    def own_greeks(
        self, contract: Lookback, model: LocalVolatility, result: Result
    ) -> dict[str, float]:
        return dict(zip(("delta", "gamma"), result.grid.greeks)) if result.grid else {}

    def solve(self, contract: Lookback, model: LocalVolatility, request: Request) -> Result:
        side, expiry, level = contract.side, contract.expiry, contract.level or model.spot
        scales = Scales.of(contract, model, min(self.tolerance, 1e-5))
        centre, record = scales.axis.coordinate([model.spot, level])
        cut_off = max(
            centre + side * max(scales.reach(side), abs(record - centre) + scales.spread), 0.0
        )
        points = distinct(np.array([centre - side * scales.reach(-side), centre, record, cut_off]))
        length = np.ptp(points)
        cell = 4 * length / self.states if self.states else max(scales.cell, length / 150)
        held, cells, _ = request.grid or (None, np.empty(0), None)
        if len(cells) != len(points) - 1:
            cells = np.ceil(np.diff(points) / cell).astype(int).clip(2)
        mesh, knots = Mesh(points, cells), model.knots[model.knots < expiry * (1 - 1e-9)]
        edges = np.unique([0.0, expiry, *(knots if len(knots) < 16 else ())])
        clock = Mesh(edges, np.ceil(np.diff(edges) / expiry * cells.sum() / 6).astype(int))

        def price(fineness: int) -> Array:
            prices = scales.axis.price(mesh.nodes(fineness))
            nodes = mesh.index([centre, record], fineness)
            nodes = nodes if side > 0 else len(prices) - 1 - nodes
            mean = mean_extremum(
                model, prices[::side], nodes[0], nodes[1], clock.nodes(fineness)[::-1]
            )
            discount, forward = model.discount(expiry), model.forward(expiry)
            value = contract.value_from_excess(side * (mean[0] - level), discount, forward)
            delta = mean[1] - contract.floating * forward / model.spot
            return np.array([value, side * discount * delta, side * discount * mean[2]])

        work = cells.sum() ** 2 * clock.cells.sum() / (2 if model.is_constant else 1)
        errors = _EXTRAPOLATED if self.extrapolate else _PLAIN
        kinked = not request.grid and kinks_of(model, expiry).positions
        refined = refine(
            price,
            0.9 * request.tolerance,
            2
            if self.states
            else max(
                int(math.log(_WORK_A_SECOND * seconds_for(request, _USUAL_SECONDS) / work, 8)), 2
            ),
            extrapolate=partial(richardson, orders=(2, 3) if self.extrapolate else ()),
            errors=KINKED if kinked else errors,
            held=held,
        )
        error = refined.error + model.spot * min(self.tolerance, 1e-5) / 20
        return Result(
            value=refined.values[0],
            error_estimate=error,
            grid=Settled(refined.level, cells, refined.values[1:]),
        )
