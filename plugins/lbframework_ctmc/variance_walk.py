"""Fixings under stochastic volatility without leverage: a chain for the variance alone.

Between fixings nothing is killed, so the price needs no grid: given the variance chain, its moves
are diagonal in the transform. The extremum then follows Lindley's recursion, with a matrix for each
frequency where a Lévy model has a number.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from lbframework import Lookback, Request, Result
from lbframework.models import StochasticVolatility
from lbframework.numerics import Array
from lbframework.numerics.refinement import refine, richardson
from lbframework.numerics.transform import Contour, contour

from .variance_chain import Variances, variance_cells


def by_transform(
    contract: Lookback, model: StochasticVolatility, tolerance: float, request: Request
) -> Result:
    step, frequency = 1.3 / -math.log(tolerance) / (1 if contract.linear else 1.5), 0.1 / tolerance

    def price(level: int, step: float) -> float:
        variances = Variances(model, contract.expiry, cells, level)
        return _price(contract, model, variances, contour(step, frequency))

    # The contour's error hardly depends on the chain, so it is measured on the coarsest.
    held, step, cells = request.grid or (None, step, variance_cells(model, contract.expiry))
    rough, finer = price(0, step), price(0, step / 2)
    while not request.grid and abs(finer - rough) > request.tolerance / 2 and step > 0.02:
        step, rough = step / 2, finer
        finer = price(0, step / 2)
    refined = refine(
        lambda level: price(level, step) if level else rough,
        0.45 * request.tolerance,
        4 if step > 0.05 else 3,
        extrapolate=partial(richardson, orders=(2, 4)),
        memory=0.02,
        held=held,
    )
    return Result(
        value=refined.values[0] + finer - rough,
        error_estimate=refined.error + abs(finer - rough) + model.spot * tolerance / 20,
        notes=("a chain for the variance, with the price's moves in closed form",),
        grid=(refined.level, step, cells),
    )


def _price(
    contract: Lookback, model: StochasticVolatility, variances: Variances, line: Contour
) -> float:
    side, spot, z = contract.side, model.spot, line.points
    discount, forward = model.discount(contract.expiry), model.forward(contract.expiry)
    times = np.array((0.0, *(contract.fixings or ())))
    law = np.ones((len(variances.nodes), len(z)), dtype=complex)
    if contract.linear:  # backwards: the law of the extremum to come, for each variance now
        for i, (matrices, carry) in enumerate(_steps(model, variances, z, times[::-1])):
            law = _applied(matrices, line.reflect(law, side) if i else law) * carry
        law = law[variances.start]
        excess = (
            line.option(law, side, math.log(contract.level / spot))
            if contract.level
            else side * law[-2].real
        )
        return float(contract.value_from_excess(spot * excess, discount, forward))
    # Forwards, with the stock as numeraire: the law of ln(M / S) jointly with the variance.
    law[np.arange(len(law)) != variances.start] = 0
    law *= line.point_mass(math.log((contract.extremum or spot) / spot))
    for i, (matrices, carry) in enumerate(
        _steps(model, variances, 1 - z, np.union1d(times, [contract.expiry]))
    ):
        if i == 1 and not contract.extremum:  # the first fixing becomes the extremum
            law = law[:, -1:] * np.ones_like(z)
        elif i:
            law = line.reflect(law, side)
        law = _applied(matrices.transpose(0, 2, 1), law) * carry
    return (
        discount * spot * float(line.option(law.sum(axis=0), side, math.log(contract.multiplier)))
    )


def _applied(matrices: Array, law: Array) -> Array:
    return np.ascontiguousarray((matrices @ law.T[..., None])[..., 0].T)


def _steps(
    model: StochasticVolatility, variances: Variances, z: Array, times: Array
) -> Iterator[tuple[Array, Array]]:
    """For each step E[(S' / S)**z; the variance reached], as matrices and a factor for
    the carry.
    """
    powers = z[:, None, None]
    generators = (
        variances.generator
        + powers * variances.mixed
        + 0.5 * powers * (powers - 1) * np.diag(variances.nodes)
    )
    known: dict[float, Array] = {}
    direction = np.sign(times[1] - times[0])
    for dt, carry in zip(direction * np.diff(times), direction * np.diff(model.carry(times))):
        key = round(math.log(dt), 9)
        if key not in known:
            known = dict(list(known.items())[-7:]) | {
                key: _exponential(dt * generators, 6 if dt < 0.05 else 8)
            }
        yield known[key], np.exp(carry * z)


def _exponential(matrices: Array, squarings: int) -> Array:
    """Square a (1, 2) Padé step. It damps stiff modes, so the count need not grow with the norm."""
    a, identity = matrices / 2**squarings, np.eye(matrices.shape[-1])
    power = np.linalg.solve(identity - 2 * a / 3 + a @ a / 6, identity + a / 3)
    for _ in range(squarings):
        power[np.abs(power) < 1e-40] = 0  # subnormal products are a hundred times slower
        power = power @ power
    return np.where(np.abs(power) < 1e-40, 0, power)
