"""Lookbacks and Asians under a local volatility, by spectral elements."""

from lbframework import hookimpl

from .engine import SpectralElementEngine

__all__ = ["SpectralElementEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [SpectralElementEngine]
