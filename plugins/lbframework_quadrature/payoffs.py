"""Any payoff of the final price and the extremum of the fixings.

If the extremum is fixing k, the walk before it and the walk after it are independent: seen from k,
each stays on one side. So the joint tail of the extremum and of the distance from it is a sum over
k of products of two tails.
"""

from __future__ import annotations

import math

import numpy as np

from lbframework import PayoffLookback, Request, Result
from lbframework.models import LevyModel
from lbframework.numerics import Array
from lbframework.numerics.joint import Scale
from lbframework.numerics.refinement import ErrorModel, refine
from lbframework.numerics.transform import Contour, contour
from lbframework.pricing.method import seconds_for

from .refining import Settled
from .walk import Walk

# Work is fixings squared times nodes squared. Unless told, a pass may take so many seconds.
_WORK_A_SECOND, _USUAL_SECONDS = 8.6e9, 3.5
_ERRORS = ErrorModel(safety_factor=2.0, min_error_ratio=0.1, least_refinement=2)


def any_payoff(contract: PayoffLookback, model: LevyModel, request: Request[Settled]) -> Result:
    side, spot, discount = contract.side, model.spot, model.discount(contract.expiry)
    walk = Walk(model, np.array((0.0, *(contract.fixings or [contract.expiry]))))
    whole = np.union1d(walk.times, [contract.expiry])
    held, wanted = request.grid, min(request.tolerance / spot, 1e-5)
    wanted = held.extent if held else wanted
    digits, tolerance = -math.log(wanted), (spot * wanted / 300 if held else request.tolerance)
    reach = {s: model.reach(whole, s, wanted / 300, float(s > 0)) for s in (1, -1)}
    first_reach = model.reach(whole[:2], -side, wanted / 300, float(side < 0))
    far = reach[-side] + reach[side] / 2
    # Without a diffusion a short step is nearly an atom, and the scales must close in on it.
    frequency = Walk(model, whole).bandwidth(1e-3 * wanted, limit=30 / wanted)
    width = 6 / frequency

    def line_at(level: int) -> Contour:
        return contour(2 ** (round(2 * math.log2(0.85 / digits) - level) / 2), 1000 / wanted)

    def price(level: int) -> Array:
        line, size = line_at(level), 0.7 * digits * 2 ** (level / 2)
        before, after = _around_the_extremum(walk, line, side)
        distances = Scale(wanted / 30, far, width, 0.0, size)
        if whole[-1] > walk.times[-1]:
            after = after * next(Walk(model, whole[-2:]).transforms(line.points))
            distances = Scale(-reach[side], far, width, -reach[side], size)
        scales = Scale(-first_reach, reach[side], width, -first_reach, size), distances
        joint = _tails(line, before, side, scales[0]).T @ _tails(line, after, -side, scales[1])
        return discount * contract.mean_payoff(spot, scales, joint, tolerance / discount / 20)

    rows = len(walk) * (1 if walk.is_regular else len(walk))
    work = _WORK_A_SECOND * seconds_for(request, _USUAL_SECONDS)
    last = sum(rows * len(line_at(level).z) ** 2 < work for level in range(5)) - 1
    refined = refine(
        price, 0.7 * request.tolerance, max(last, 2), errors=_ERRORS, held=held and held.level
    )
    value, quadrature = refined.values
    error = refined.error + quadrature + (spot + abs(value)) * wanted / 20
    return Result(value=value, error_estimate=error, grid=Settled(refined.level, wanted, {}))


def _around_the_extremum(walk: Walk, line: Contour, side: int) -> tuple[Array, Array]:
    """A row for each fixing, on the paths where it is the extremum: the law of the walk up to it,
    and the law of the walk from it to the last fixing."""
    steps = list(walk.transforms(line.points))
    before, after = np.ones((2, len(steps), len(line.points)), dtype=complex)
    for j in range(1, len(steps)):
        if walk.is_regular:
            before[j] = line.restricted(before[j - 1] * steps[0], side)
            after[-j - 1] = line.restricted(after[-j] * steps[0], -side)
        else:
            before[-j:] = line.restricted(before[-j:] * steps[-j], side)
            after[:j] = line.restricted(after[:j] * steps[j], -side)
    return before * steps[0], after


def _tails(line: Contour, laws: Array, sign: int, scale: Scale) -> Array:
    """For each law on the line's points: its mass, then P(`sign` U > x) at the scale's nodes."""
    masses = laws[:, -1:].real
    above = 2 * (laws[:, :-2] @ line.tails(sign * scale.nodes)[line.half :]).real
    return np.hstack([masses, above if sign > 0 else masses - above])
