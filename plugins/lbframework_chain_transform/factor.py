"""Continuous monitoring under regimes or stochastic volatility, by a matrix Wiener-Hopf factor.

Let u(y) hold, for each state, E[exp(-q tau)] for the time tau at which a level y away is reached.
It is exp(-y F) 1, where the matrix F is the root of

    V z (z - 1) / 2 + (carry + covariance) z + generator - q = 0,   z = side F,

whose eigenvalues lie on the level's side. The integral over the levels is then in closed form.
"""

from __future__ import annotations

import math

import numpy as np

from lbframework import Lookback, LookbackError
from lbframework.models import Model, VolatilityChain
from lbframework.numerics import Array, laplace


def continuous_price(
    contract: Lookback, model: Model, chain: VolatilityChain, terms: int, accuracy: float
) -> float:
    """The price of a `linear` contract at constant rates, watched from now to expiry.

    So is its barrier, if it has one, which lies on the extremum's side.
    """
    side, expiry, spot, barrier = contract.side, contract.expiry, model.spot, contract.barrier
    level, carry = contract.level or spot, model.carry(1.0)
    q, weights = laplace.euler(expiry, terms, accuracy)
    growth = max(carry, 0.0)  # keeps the mean of the maximum finite
    q, weights = q + growth, weights[0] * math.exp(growth * expiry)
    factors = side * np.array([_root(chain, carry, node, side) for node in q])
    ones, identity = np.ones((*factors.shape[:2], 1)), np.eye(factors.shape[1])

    def reaching(price: float, values: Array) -> Array:
        """exp(-y F) `values` from today's state, for the level at `price`."""
        from scipy.linalg import expm

        y = side * math.log(price / spot)
        return (expm(-y * factors) @ values if y else values)[:, chain.today, 0]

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


def _root(chain: VolatilityChain, carry: float, q: complex, side: int) -> Array:
    """The matrix z, from the invariant subspace of the equation written to first order."""
    from scipy.linalg import schur

    # A state with no variance would divide by 0. It gets a little, which vanishes with refinement.
    variances = chain.variances
    halves = np.maximum(variances, 0.01 * variances[variances > 0].min()) / 2
    size, identity = len(halves), np.eye(len(halves))
    lower = np.hstack([q * identity - chain.generator, np.diag(halves - carry) - chain.covariance])
    companion = np.vstack([np.eye(size, 2 * size, size), lower / halves[:, None]])
    _, vectors, found = schur(companion, sort=lambda z: side * (z.real - 0.5) > 0)
    if found != size:
        raise LookbackError(f"the variance chain has no Wiener-Hopf factor at q = {q:.3g}")
    return np.linalg.solve(vectors[:size, :size].T, vectors[size:, :size].T).T
