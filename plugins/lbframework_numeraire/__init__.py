"""Andreasen's change of numeraire: Asians and lookbacks by a one-dimensional PDE."""

from lbframework import hookimpl

from .engine import NumerairePDEEngine

__all__ = ["NumerairePDEEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [NumerairePDEEngine]
