"""Simulation of every European contract, under any model that can sample its paths."""

from lbframework import hookimpl

from .engine import MonteCarloEngine

__all__ = ["MonteCarloEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [MonteCarloEngine]
