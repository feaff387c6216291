"""The rates of a chain on a grid of prices, and indicators on it."""

from __future__ import annotations

from typing import Any

import numpy as np

from lbframework.models import FiniteJumps, Model
from lbframework.numerics import Array
from lbframework.numerics.banded import neighbour_rates


def price_rates(
    model: Model, prices: Array, start: float, end: float, variance: Any
) -> tuple[Array, Array]:
    """`neighbour_rates` for a period, given the return's `variance` at the inner `prices`."""
    inner = prices[1:-1]
    carry = (model.carry(end) - model.carry(start)) / (end - start) + model.jump_drift
    return neighbour_rates(prices, carry * inner, variance * inner**2)


def jump_shares(jumps: FiniteJumps, prices: Array) -> Array:
    """The chance that a jump from the node of a row lands on the node of a column.

    A jump that ends between two nodes is shared by both so as to keep its mean, in the logarithm,
    and one beyond the grid ends at its edge. A price of 0 stands one unit below the next node.
    """
    logs = np.log(np.maximum(prices, prices[1] / np.e if prices[0] == 0 else 0.0))
    gaps = logs - logs[:, None]
    # E[(J - gap)+] bends by the density of J. Below 0 it is the other side's excess plus a line.
    rises, falls = (jumps.jump_excess(np.maximum(side * gaps, 0.0), side) for side in (1, -1))
    beyond = (np.diff(np.maximum(-gaps, 0.0) + rises + falls)) / -np.diff(logs)
    return -np.diff(beyond, prepend=1.0, append=0.0)


def short_of(prices: Array, levels: Array, side: int) -> Array:
    """The share of each node's cell that lies short of each level: a second-order indicator."""
    edges = np.concatenate([prices[:1], (prices[1:] + prices[:-1]) / 2, prices[-1:]])
    below = ((levels[:, None] - edges[:-1]) / np.diff(edges)).clip(0.0, 1.0)
    return below if side > 0 else 1 - below
