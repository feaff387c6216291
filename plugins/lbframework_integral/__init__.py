"""Xu and Kwok's integral formulas, for any payoff of the spot and its extremum."""

from lbframework import hookimpl

from .engine import IntegralEngine, RatioPayoff, fixed_from_floating

__all__ = ["IntegralEngine", "RatioPayoff", "fixed_from_floating"]


@hookimpl
def lookback_engines() -> list[type]:
    return [IntegralEngine]
