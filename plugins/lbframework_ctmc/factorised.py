"""Continuous monitoring under regimes or stochastic volatility, by a matrix Wiener-Hopf factor.

Let u(y) hold, for each layer, E[exp(-q tau)] for the time tau at which a level y away is reached.
It is exp(-y F) 1, where the matrix F is the root of

    V z (z - 1) / 2 + (carry + mixed) z + generator - q = 0,   z = side F,

whose eigenvalues lie on the level's side. The integral over the levels is then in closed form.
"""

from __future__ import annotations

import math

import numpy as np

from lbframework import Lookback, LookbackError
from lbframework.models import Model
from lbframework.numerics import Array, laplace

from .layers import Layers


def continuous_price(
    contract: Lookback, model: Model, layers: Layers, terms: int, accuracy: float
) -> float:
    """The price of a `linear` contract that is watched from now to expiry, at constant rates."""
    from scipy.linalg import expm

    side, expiry, carry = contract.side, contract.expiry, model.carry(1.0)
    distance = side * math.log((contract.level or model.spot) / model.spot)
    nodes, weights = laplace.euler(expiry, terms, accuracy)
    growth = max(carry, 0.0)  # keeps the mean of the maximum finite
    identity, excess = np.eye(len(layers.variances)), []
    for q in nodes + growth:
        rate = side * (_root(layers, carry, q, side) - identity)  # of exp(side y) u(y)
        beyond = np.linalg.solve(rate, np.ones(len(rate)))
        excess.append((expm(-distance * rate) @ beyond if distance else beyond)[layers.start] / q)
    mean = model.spot * math.exp(growth * expiry) * float((weights[0] @ np.array(excess)).real)
    return float(contract.value_from_excess(mean, model.discount(expiry), model.forward(expiry)))


def _root(layers: Layers, carry: float, q: complex, side: int) -> Array:
    """The matrix z, from the invariant subspace of the equation written to first order."""
    from scipy.linalg import schur

    # A layer of no variance gets a trace of it, which vanishes as the chain is refined.
    variances = layers.variances
    halves = np.maximum(variances, 0.01 * variances[variances > 0].min()) / 2
    size, identity = len(halves), np.eye(len(halves))
    lower = np.hstack([q * identity - layers.generator, np.diag(halves - carry) - layers.mixed])
    companion = np.vstack([np.eye(size, 2 * size, size), lower / halves[:, None]])
    _, vectors, found = schur(companion, sort=lambda z: side * (z.real - 0.5) > 0)
    if found != size:
        raise LookbackError(f"the variance chain has no Wiener-Hopf factor at q = {q:.3g}")
    return np.linalg.solve(vectors[:size, :size].T, vectors[size:, :size].T).T
