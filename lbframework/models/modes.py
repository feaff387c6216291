"""The volatility as a few modes: the regimes themselves, or a spectral basis for a variance."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import final

import numpy as np

from ..numerics import Array
from .modulated import ModulatedVolatility
from .stochastic_volatility import StochasticVolatility
from .variance_basis import Basis


@final
@dataclass(frozen=True)
class Modes:
    """A function of the volatility is a vector with an entry for each mode.

    variances: multiplying by the variance, which is diagonal.
    one: the constant function. today: the row that evaluates a function at today's volatility.
    operators: the generator and the covariance, for each period between the `knots`.
    """

    variances: Array
    one: Array
    today: Array
    knots: Array
    operators: Array

    @staticmethod
    def of_chain(model: ModulatedVolatility, expiry: float) -> Modes:
        chain = model.volatility_chain(expiry, model.chain_cells(expiry), 0)
        states, operators = np.eye(len(chain.variances)), [(chain.generator, chain.covariance)]
        return Modes(
            chain.variances,
            states.sum(axis=0),
            states[chain.today],
            np.empty(0),
            np.array(operators),
        )

    @staticmethod
    def on_basis(model: StochasticVolatility, expiry: float, basis: Basis) -> Modes:
        edges = model.variance_periods(0.0, expiry)
        operators = [basis.operators(model.during(*period)) for period in itertools.pairwise(edges)]
        today = basis.at(model.variance_range(expiry)[0])
        return Modes(
            basis.variances, basis.rotation[0], today, np.array(edges[1:-1]), np.array(operators)
        )

    def exponents(self, period: int, z: Array) -> Array:
        """K(z) for each of `z`, without the carry: exp(t K) is E[(S' / S)**z; the mode reached]."""
        (generator, covariance), powers = self.operators[period], z[:, None, None]
        return generator + powers * covariance + powers * (powers - 1) / 2 * np.diag(self.variances)

    @property
    def fingerprint(self) -> bytes:
        """Equal for two models whose volatilities move alike, wherever they stand today."""
        return self.operators.tobytes() + self.variances.tobytes() + self.knots.tobytes()
