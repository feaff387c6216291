"""Discrete lookbacks and Asians by recursion over the fixings, for any Lévy model."""

from lbframework import hookimpl

from .engine import QuadratureEngine

__all__ = ["QuadratureEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [QuadratureEngine]
