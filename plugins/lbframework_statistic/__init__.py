"""`StatisticPDEEngine` was released from here, and old pickles name this package."""

from lbframework._moved import forward
from lbframework_induction import StatisticPDEEngine

__all__ = ["StatisticPDEEngine"]

forward(__name__, "lbframework_induction.differences")
