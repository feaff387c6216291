"""A judge of prices that imports nothing of the product, and follows the manual's words alone.

A `Trade` on a `Market` goes to a path simulator or, with early exercise, to a lattice. Both are
slow and plain on purpose. Few dates keep them sharp.
"""

from .lattice import roll_back
from .sheets import Market, Trade, Verdict
from .simulator import simulate

__all__ = ["Market", "Trade", "Verdict", "judge", "roll_back", "simulate"]


def judge(trade, market, care=1):
    """The trade's value. Twice the `care` about halves the margin, at several times the work."""
    return (roll_back if trade.exercise else simulate)(trade, market, care)
