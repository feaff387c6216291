"""How hard the `ctmc` engine tries: its first Gauss rule, its doubts, and its work limit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lbframework import Lookback
from lbframework.models import JumpMeasure, StochasticVolatility

from .grids import Mesh
from .passage import Problem, by_laplace
from .stepping import rates_vary

# States times time steps in one level: some ten seconds.
_WORK_LIMIT = 6e7


def first_order(model: Any, tolerance: float) -> int:
    """The Gauss nodes in a panel to try first."""
    digits = -math.log(tolerance)
    if not isinstance(model, StochasticVolatility):
        return math.ceil(digits / 2) + 1
    # A variance that reaches zero makes the integrand steep in a way that coarse chains hide.
    drift, variance, _ = model.variance_dynamics(np.array([0.0, 1.0]))
    return math.ceil(digits / 2.4) + 1 + 4 * bool(variance[1] > 2 * drift[0])


def doubt(model: JumpMeasure, contract: Lookback) -> float:
    """A law that is still nearly an atom when observed gives errors like h ln h, which mislead."""
    horizon = contract.expiry / len(contract.fixings or [0])
    frequency = 10 / (model.volatility(horizon) * math.sqrt(horizon))
    peak = math.exp(model.cumulant(np.array([0.5 + 1j * frequency]), horizon)[0].real)
    return min(peak + 0.02 * bool(model.bare_drift()), 0.3 if contract.fixings else 0.15)


def last_level(problem: Problem, mesh: Mesh) -> int:
    """The finest level within the work limit."""
    contract, model = problem.contract, problem.model
    columns = (1 if problem.single else len(problem.levels.weights)) * (1 if contract.linear else 2)
    fixings, jumps = len(contract.fixings or ()), isinstance(model, JumpMeasure)
    steps: float = 10 + 4 * fixings
    growth = 2.0  # of the work, from one level to the next
    if by_laplace(contract, model):
        columns, steps = 1, 300
    elif isinstance(model, StochasticVolatility):
        drift = problem.scales.pace(problem.digits, 0).drift
        steps, growth = steps * (1 + drift / 6) * (15 if problem.single else 30), 8.0
    elif jumps:
        steps = 0.4 * fixings + 20 if fixings else 200 + 2 * len(model.knots)
    elif rates_vary(model):
        growth = 2.5 if fixings else 4.0
    elif model.is_constant:  # one factorisation serves every step
        steps /= 3
    work = float(mesh.cells.sum()) * columns * steps
    # Extrapolation wants three levels. It gets two if the third would take minutes.
    least = 1 if work * growth**2 > 6 * _WORK_LIMIT and not jumps else 2 + jumps
    return int(np.clip(math.log(_WORK_LIMIT / work, growth), least, 8))
