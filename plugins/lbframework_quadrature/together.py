"""Which problems can share a recursion, and how each goes into it and comes out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from lbframework import Asian, Contract, Lookback, Request, Result
from lbframework.models import LevyModel

from . import batches
from .refining import Settled
from .walk import Walk

# Up to this many, the small matrix was the faster.
_FEW_FIXINGS = 24
# The digits for bumps of a price that one of the shortcuts gave.
_HELD = 9.0


def is_struck(contract: Contract) -> TypeGuard[Lookback | Asian]:
    """Whether it is an option on the extremum or the mean alone, but for terms that are linear."""
    if isinstance(contract, Asian):
        return not contract.floating
    return isinstance(contract, Lookback) and contract.linear


def has_a_shortcut(contract: Lookback | Asian, model: LevyModel) -> bool:
    """Alone, a few fixings of an average are faster by one small matrix, and a new lookback on
    equal steps by Spitzer's identity."""
    if isinstance(contract, Asian):
        return len(contract.fixings or ()) <= _FEW_FIXINGS and not contract.weights
    is_new = contract.level == model.spot
    return is_new and Walk(model, np.array((0.0, *(contract.fixings or ())))).is_regular


def with_normal_steps(
    contracts: Sequence[Lookback | Asian], models: Sequence[LevyModel], requests: Sequence[Request]
) -> list[Result[Settled] | None]:
    """None where a problem needs the general recursions."""
    batch = batches.of_contracts(contracts, models)
    tolerances = np.array([request.tolerance for request in requests])
    if requests[0].grid:
        # What settled on a contour or a grid of its own stays there.
        aims = np.array(
            [0.0 if r.grid.extent else r.grid.digits or _HELD for r in requests if r.grid]
        )
        values, errors = batch.held(aims), tolerances
    else:
        values, errors, aims = batch.settled(tolerances)
    return [
        Result(
            value=value, error_estimate=error, grid=Settled(0, None, {"delta": d, "gamma": g}, aim)
        )
        if error <= tolerance and not math.isnan(value)
        else None
        for value, d, g, error, tolerance, aim in zip(
            *values.tolist(), errors.tolist(), tolerances.tolist(), aims.tolist()
        )
    ]


def rescaled(contract: Lookback | Asian, ratio: float, first: Lookback | Asian) -> Lookback | Asian:
    """The contract in a unit of `ratio`. An average takes the past of the `first`, and makes up for
    that in its strike."""
    strike = contract.strike and contract.strike / ratio
    if isinstance(contract, Lookback):
        return replace(
            contract, strike=strike, extremum=contract.extremum and contract.extremum / ratio
        )
    assert isinstance(first, Asian)
    strike = (strike or 0.0) + (first.past_sum - contract.past_sum / ratio) / contract.count
    return replace(contract, strike=strike, past_sum=first.past_sum)


def scaled_back(result: Result[Settled], ratio: float) -> Result[Settled]:
    assert result.grid
    greeks = {k: v / ratio if k == "gamma" else v for k, v in result.grid.greeks.items()}
    return result.scaled(ratio).but(grid=replace(result.grid, greeks=greeks))
