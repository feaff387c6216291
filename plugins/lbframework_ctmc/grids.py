"""The rates of a chain on a grid of prices, and indicators on it."""

from __future__ import annotations

from typing import Any

import numpy as np

from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.banded import neighbour_rates


def price_rates(
    model: Model, prices: Array, start: float, end: float, variance: Any
) -> tuple[Array, Array]:
    """`neighbour_rates` for a period, given the return's `variance` at the inner `prices`."""
    inner = prices[1:-1]
    carry = (model.carry(end) - model.carry(start)) / (end - start)
    return neighbour_rates(prices, carry * inner, variance * inner**2)


def short_of(prices: Array, levels: Array, side: int) -> Array:
    """The share of each node's cell that lies short of each level: a second-order indicator."""
    edges = np.concatenate([prices[:1], (prices[1:] + prices[:-1]) / 2, prices[-1:]])
    below = ((levels[:, None] - edges[:-1]) / np.diff(edges)).clip(0.0, 1.0)
    return below if side > 0 else 1 - below
