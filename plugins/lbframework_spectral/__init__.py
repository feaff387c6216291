"""`SpectralElementEngine` was released from here, and old pickles name this package."""

from lbframework._moved import forward
from lbframework_induction import SpectralElementEngine

__all__ = ["SpectralElementEngine"]

_MODULES = """
    averages barriers clock engine jumping lookbacks marching problems propagators resolution scales
"""
forward(__name__, {m: f"lbframework_induction.elements.{m}" for m in _MODULES.split()})
