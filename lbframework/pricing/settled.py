"""Contracts that need no numerical method, so that no engine has to think of them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..contracts import Asian, Contract, Lookback, PathOption, PayoffLookback
from ..models import Lognormal, LognormalPair, Model
from ..numerics.black_scholes import black


def _final_statistic(contract: PathOption) -> float | None:
    """The extremum or the average, if nothing can change it any more."""
    if isinstance(contract, Asian) and not contract.fixings:
        return contract.past_sum / contract.past_count
    if isinstance(contract, Lookback) and (contract.fixings == () or contract.extremum == 0):
        return contract.extremum
    return None


def simplified(contract: Contract, model: Model) -> Contract:
    """Restate a contract whose statistic is final in the form that engines expect.

    A floating strike becomes the vanilla option that it is: one fixing at expiry.
    """
    if isinstance(contract, PathOption) and contract.exercise:
        if min(contract.exercise.events, default=contract.expiry) >= contract.expiry > 0:
            contract = replace(contract, exercise=None)  # it can only be exercised at expiry
    if not isinstance(contract, PathOption) or contract.exercise or contract.expiry == 0:
        return contract
    statistic = _final_statistic(contract)
    barrier = contract.barrier if isinstance(contract, Lookback) else None
    if statistic is None or (isinstance(model, Lognormal) and not barrier):
        return contract
    if not contract.floating:
        if statistic or not (barrier and contract.strike and contract.side < 0):
            return contract
        assert isinstance(contract, Lookback)
        # A minimum of 0 has no logarithm. Raising it and the strike alike keeps the payoff.
        final: dict[str, Any] = {"fixings": (), "window_start": 0.0, "window_end": None}
        return replace(contract, extremum=model.spot, strike=contract.strike + model.spot, **final)
    return Lookback(
        kind="fixed",
        option_type=contract.option_type,
        expiry=contract.expiry,
        notional=contract.notional * contract.multiplier,
        strike=statistic / contract.multiplier,
        fixings=(contract.expiry,),
        barrier=barrier,
    )


def known_value(contract: Contract, model: Model) -> float | None:
    """The price of one unit of an observed contract, if its payoff is certain or vanilla."""
    expiry = contract.expiry
    if isinstance(contract, PayoffLookback) and expiry == 0:
        second = [model.second_spot] if isinstance(model, LognormalPair) else []
        return float(contract.payoff(model.spot, contract.extremum, *second[: contract.assets - 1]))
    if not isinstance(contract, PathOption):
        return None
    if contract.strike == 0 and contract.side < 0:
        return 0.0
    if isinstance(contract, Lookback) and contract.barrier:
        dead = contract.barrier.touched(model.spot) or contract.barrier.end == 0
        return 0.0 if dead else None
    if contract.exercise and expiry > 0:
        return None
    statistic = _final_statistic(contract)
    if statistic is None and isinstance(model, Lognormal) and model.variance(expiry) == 0:
        statistic = _along_the_forward(contract, model)
    if statistic is None and isinstance(contract, Asian) and contract.strike is not None:
        if contract.past_sum >= contract.count * contract.strike:  # sure to end above the strike
            statistic = _along_the_forward(contract, model)
    if statistic is None:
        return None
    if not contract.floating or expiry == 0:
        return model.discount(expiry) * float(contract.payoff(model.spot, statistic))
    if not isinstance(model, Lognormal):
        return None
    forward, deviation = contract.multiplier * model.forward(expiry), model.variance(expiry) ** 0.5
    return model.discount(expiry) * float(black(-contract.side, forward, statistic, deviation))


def _along_the_forward(contract: PathOption, model: Model) -> float:
    """The statistic of the path that follows the forward curve."""
    if isinstance(contract, Asian):
        forwards = model.spot * np.exp(model.carry(np.array(contract.fixings)))
        return (contract.past_sum + float(forwards @ contract.fixing_weights)) / contract.count
    assert isinstance(contract, Lookback)
    times = contract.fixings or np.append(contract.window, model.knots.clip(*contract.window))
    furthest = contract.side * np.max(contract.side * model.carry(np.array(times)))
    seen = replace(contract, fixings=None, window_start=0.0, window_end=None)
    return seen.observed(model.spot * float(np.exp(furthest))).extremum or 0.0
