"""`SpectralElementEngine` was released from here, and old pickles name this package."""

from lbframework._moved import forward
from lbframework_induction import SpectralElementEngine

__all__ = ["SpectralElementEngine"]

forward(__name__, "lbframework_induction.elements")
