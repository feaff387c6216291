"""The nodes of buckets, and how a move at each spreads over time and strike."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, final

import numpy as np

from ..numerics import Array

# Far out, a surface that goes on in a line may reach no volatility. Once it has less than this
# share of its last quote's, its buckets are taken to be flat.
_LEAST_SHARE = 0.3


def hats(nodes: Array, at: Array, goes_on: tuple[bool, bool] = (False, False)) -> Array:
    """The weights of linear interpolation: a row for each point, and a column for each node.

    Beyond the first node and the last it is flat, unless it `goes_on` there.
    """
    if len(nodes) == 1:
        return np.ones((len(at), 1))
    at = at.clip(-np.inf if goes_on[0] else nodes[0], np.inf if goes_on[1] else nodes[-1])
    cells, unit = (np.searchsorted(nodes, at) - 1).clip(0, len(nodes) - 2), np.eye(len(nodes))
    within = ((at - nodes[cells]) / np.diff(nodes)[cells])[:, None]
    return (1 - within) * unit[cells] + within * unit[cells + 1]


@final
@dataclass(frozen=True, eq=False)
class Nodes:
    """`times` and `strikes`, with the market's Black `volatilities` there, a row for each time.

    A surface `goes_on` below or above the strikes if they end where its own quotes do, and it
    extrapolates those in a line.
    """

    times: Array
    strikes: Array
    volatilities: Array
    goes_on: tuple[bool, bool] = (False, False)

    def shares(self, times: Array, strikes: Array) -> Array:
        """How much of a parallel shift of the volatility is each node's: a row for each point.

        A node's change in total variance is its volatility times its time, and spreads linearly.
        """
        changes = self.volatilities.clip(1e-12) * self.times[:, None]
        in_time = hats(self.times, times)[:, :, None] * changes
        flat, spread = (
            (in_time * hats(self.strikes, strikes, ends)[:, None]).reshape(len(times), -1)
            for ends in ((False, False), self.goes_on)
        )
        is_sound = spread.sum(axis=1) > _LEAST_SHARE * flat.sum(axis=1)
        spread = np.where(is_sound[:, None], spread, flat)
        return spread / spread.sum(axis=1, keepdims=True)


@final
@dataclass(frozen=True, eq=False)
class Moves:
    """Directions in which a market may move, a row each: the change at the `nodes` of the Black
    `volatilities`, which are flattened, of the zero `rates`, and of the dividend `yields`."""

    nodes: Nodes
    volatilities: Array
    rates: Array
    yields: Array
    tangents: dict[Any, Any] = field(default_factory=dict, repr=False)
    """What they do to a smile's fit, which all the contracts on it share."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"tangents": {}}

    def __len__(self) -> int:
        return len(self.rates)

    def of_volatility(self, times: Array, strikes: Array) -> Array:
        """A row for each point, and a column for each move."""
        return self.nodes.shares(times, strikes) @ self.volatilities.T

    def accrued(self, rates: Array, times: Array, opens: float) -> Array:
        """What the moves of these zero `rates` add up to by each time, in the same form."""
        years = np.maximum(times - opens, 0.0) * (times > 0)
        return years[:, None] * (hats(self.nodes.times, times) @ rates.T)
