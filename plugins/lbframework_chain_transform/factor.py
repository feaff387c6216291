"""Continuous monitoring under regimes or stochastic volatility, by a matrix Wiener-Hopf factor.

Let u(y) hold, for each mode, E[exp(-q tau)] for the time tau at which a level y away is reached.
It is exp(-y F) 1, where the matrix F is the root of

    V z (z - 1) / 2 + (carry + covariance) z + generator - q = 0,   z = side F,

whose eigenvalues lie on the level's side. The integral over the levels is then in closed form.
"""

from __future__ import annotations

import math

import numpy as np

from lbframework import Lookback, LookbackError
from lbframework.models import Model
from lbframework.models.modes import Modes
from lbframework.numerics import Array, laplace

from .memory import Memory

# Each doubles the digits once it has begun to converge, which takes about ten.
_MOST_REDUCTIONS = 60


def continuous_price(
    contract: Lookback, model: Model, modes: Modes, terms: int, accuracy: float, memory: Memory
) -> float:
    """The price of a `linear` contract at constant rates, watched from now to expiry.

    So is its barrier, if it has one, which lies on the extremum's side.
    """
    side, expiry, spot, barrier = contract.side, contract.expiry, model.spot, contract.barrier
    level, carry = contract.level or spot, model.carry(1.0)
    q, weights = laplace.euler(expiry, terms, accuracy)
    growth = max(carry, 0.0)  # keeps the mean of the maximum finite
    q, weights = q + growth, weights[0] * math.exp(growth * expiry)
    factors = memory.recall(
        (modes.fingerprint, carry, q.tobytes()), lambda: _factors(modes, carry, q, side)
    )
    ones, identity = np.tile(modes.one[:, None], (len(q), 1, 1)), np.eye(len(modes.one))

    def reaching(price: float, values: Array) -> Array:
        """exp(-y F) `values` from today's volatility, for the level at `price`."""
        from scipy.linalg import expm

        y = side * math.log(price / spot)
        return (expm(-y * factors) @ values if y else values)[..., 0] @ modes.today

    def excess(price: float) -> Array:
        """The transform of the extremum's mean distance beyond `price`."""
        return price * reaching(price, np.linalg.solve(factors - side * identity, ones)) / q

    discount, forward = model.discount(expiry), model.forward(expiry)
    plain = float(contract.value_from_excess((weights @ excess(level)).real, discount, forward))
    if barrier is None:
        return plain
    # Once the barrier is touched the extremum is beyond it, and the spot grows from there.
    touch, furthest = reaching(barrier.level, ones), side * max(side * level, side * barrier.level)
    strike = contract.multiplier * barrier.level / (q - carry)
    if contract.strike is not None:
        strike = contract.strike / q
    paid = excess(furthest) + side * touch * (furthest / q - strike)
    knocked_in = discount * float((weights @ paid).real)
    return plain - knocked_in if barrier.knocks_out else knocked_in


def _factors(modes: Modes, carry: float, q: Array, side: int) -> Array:
    """F at each of `q`, by cyclic reduction (Bini and Meini).

    With z = 1/2 + side w, the roots wanted have Re w > 0. Cayley's map x = (w - c) / (w + c) takes
    them inside the unit circle, where cyclic reduction finds the least solution of a quadratic.
    """
    # A regime with no variance gets a little, as its root would lie at infinity.
    variances = np.maximum(modes.variances, 1e-9 * modes.variances.max())
    (generator, covariance), identity = modes.operators[0], np.eye(len(variances))
    square, drift = np.diag(variances / 2), covariance + carry * identity
    constant = generator + drift / 2 - square / 4 - q[:, None, None] * identity
    c = np.sqrt(2 * np.abs(q) / np.exp(np.log(variances).mean()))[:, None, None]  # a middling root
    even, odd = c**2 * square + constant, c * side * drift
    down, middle, up = even + odd, 2 * (c**2 * square - constant), even - odd
    first, reduced, size = down, middle, len(variances)
    for _ in range(_MOST_REDUCTIONS):
        solved = np.linalg.solve(middle, np.concatenate([down, up], axis=2))
        from_down, from_up = down @ solved, up @ solved
        change = from_up[..., :size]
        middle, reduced = middle - from_down[..., size:] - change, reduced - change
        # Products of subnormal numbers are a hundred times slower.
        down, up = 1e-60 - from_down[..., :size], 1e-60 - from_up[..., size:]
        # Rows differ in size by many orders, so each is judged against itself.
        if (np.abs(change).sum(axis=2) < 1e-9 * np.abs(reduced).sum(axis=2)).all():
            w = c * np.linalg.solve(reduced + first, reduced - first)
            return w + side / 2 * identity
    raise LookbackError("the volatility's modes have no Wiener-Hopf factor")
