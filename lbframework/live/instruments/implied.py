"""The constant volatility at which an option has a given price."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import QuantLib as ql

from ... import checks
from ...errors import InputError, LookbackError
from ...pricing.registry import make_engine
from ..processes.adapters import as_process
from ..processes.black_scholes import BlackScholesProcess
from .terms import Terms
from .valuation import freeze_process, freeze_terms

# Neighbouring volatilities of the search differ by this factor, from `_LOW` up.
_RATIO, _LOW = 1.5, 0.01
# The tolerance of the search, and the tightest one for the root.
_ROUGH, _FINEST = 1e-4, 1e-8


def implied_volatility(
    terms: Terms, target: float, process: Any, accuracy: float, evaluations: int, bounds: Any
) -> float:
    """A barrier or a cap can make the price fall as the volatility rises, so the whole range is
    searched for every volatility that gives the `target`."""
    from scipy.optimize import brentq

    checks.non_negative("targetValue", target)
    checks.positive("accuracy", accuracy)
    low = checks.positive("minVol", bounds[0])
    high = checks.between("maxVol", bounds[1], low, 100.0)
    miss, spot = _pricer(terms, target, process)
    start = min(max(low, _LOW), high)
    ladder = np.geomspace(start, high, math.ceil(math.log(high / start, _RATIO)) + 1).tolist()
    tolerance = max(min(accuracy / 100, 1e-6), _FINEST)

    def judged(sigma: float) -> float:
        """The miss, with digits enough to be sure of its sign."""
        rough = miss(sigma, _ROUGH)
        return rough if abs(rough) > 3 * _ROUGH * spot else miss(sigma, tolerance)

    ladder = sorted({*ladder, *_turning_points(ladder, lambda sigma: miss(sigma, _ROUGH), spot)})
    brackets = [(a, b) for a, b in itertools.pairwise(ladder) if (judged(a) > 0) != (judged(b) > 0)]
    if not brackets and low < start and (judged(low) > 0) != (judged(start) > 0):
        brackets = [(low, start)]
    if not brackets:
        prices = [judged(sigma) + target for sigma in ladder]
        if max(prices) - min(prices) < tolerance * spot > abs(prices[0] - target):
            raise InputError(f"every volatility gives {target:g}: the price does not depend on it")
        raise InputError(
            f"no volatility from {low:g} to {high:g} gives {target:g}; "
            f"prices run from {min(prices):.6g} to {max(prices):.6g}"
        )
    try:
        roots = [
            brentq(judged, *ends, xtol=accuracy / 10, maxiter=evaluations) for ends in brackets
        ]
    except RuntimeError as cause:
        if isinstance(cause, LookbackError):
            raise
        raise InputError(f"maxEvaluations of {evaluations} did not reach the accuracy") from None
    if len(roots) > 1:
        found = " and ".join(f"{root:.4f}" for root in roots)
        raise InputError(
            f"more than one volatility gives {target:g}: {found}; choose with minVol and maxVol"
        )
    return float(roots[0])


def _pricer(terms: Terms, target: float, process: Any) -> tuple[Callable[..., float], float]:
    """The price less the target, as a function of the volatility and a tolerance; and the spot."""
    sigma, live = ql.SimpleQuote(0.2), as_process(process)
    if live.model is not BlackScholesProcess.model:
        raise InputError(f"an implied volatility needs a Black-Scholes process, not {process!r}")
    live = live.with_black_scholes(lambda own: own.at_volatility(sigma))
    timeline, contract = freeze_terms(terms, live)

    @cache
    def miss(volatility: float, tolerance: float) -> float:
        sigma.setValue(volatility)
        model = freeze_process(terms, live, timeline, contract)
        return make_engine("auto", tolerance=tolerance).evaluate(contract, model).value - target

    return miss, live.stateVariable().value()


def _turning_points(
    ladder: list[float], miss: Callable[[float], float], spot: float
) -> list[float]:
    """Where the price turns back between two rungs, and so might cross the target twice."""
    from scipy.optimize import minimize_scalar

    found = []
    for below, middle, above in zip(ladder, ladder[1:], ladder[2:]):
        side = math.copysign(1.0, miss(middle))
        rises = [side * (miss(end) - miss(middle)) for end in (below, above)]
        if min(rises) > 0 and max(rises) > max(abs(miss(middle)), _ROUGH * spot):
            nearest = minimize_scalar(
                lambda sigma, side=side: side * miss(sigma),
                bounds=(below, above),
                options={"xatol": middle / 100},
            )
            found.append(float(nearest.x))
    return found
