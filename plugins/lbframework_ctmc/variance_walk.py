"""Fixings under stochastic volatility without leverage: a chain for the variance alone.

Between fixings nothing is killed, so the price needs no grid: given the variance chain, its moves
are diagonal in the transform. The extremum then follows Lindley's recursion, with a matrix for each
frequency where a Lévy model has a number.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from lbframework import Lookback
from lbframework.models import StochasticVolatility
from lbframework.numerics import Array
from lbframework.numerics.transform import Contour

from .variance_chain import Variances


def discrete_price(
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
