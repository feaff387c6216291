"""Closed forms for continuous lookbacks under Black-Scholes."""

from lbframework import hookimpl

from .engine import AnalyticEngine

__all__ = ["AnalyticEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [AnalyticEngine]
