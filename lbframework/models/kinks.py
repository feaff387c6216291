"""Where a volatility that depends on the price kinks or steps, as one read from a table does.

A method that takes it for smooth converges slowly and erratically, and its passes agree by luck.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics import Array
from ..numerics.refinement import ErrorModel
from .base import Model
from .local_volatility import LocalVolatility
from .smiles.model import SmileModel
from .stochastic_volatility import StochasticVolatility

KINKED = ErrorModel(safety_factor=5.0, min_error_ratio=0.5, least_refinement=3)
"""For a grid that does not hold the kinks. A step between nodes errs in the first order."""

# The range that is scanned, and the first cell, in standard deviations. A skew makes the lower tail
# the longer one.
_LOWEST, _HIGHEST, _CELL = -9.0, 6.0, 1 / 80
# Shares of the life at which the volatility is scanned.
_INSTANTS = (0.11, 0.37, 0.63, 0.89)
# The least change in the slope of ln variance, per deviation. An index's smile shows 1e-4.
_LEAST_KINK = 3e-3
# Each look is eight times closer than the last: to 1e-8 deviations in all.
_ZOOM, _LOOKS = 8, 7
# Two sightings nearer than this, in deviations, are of one kink.
_SAME_PLACE = 1e-4
# More would make a mesh too large. The strongest are kept.
_MOST_KINKS = 32
# The most cells to look closer at. A kink stands out in five, and a noisy function in all.
_MOST_CELLS = 10 * _MOST_KINKS


class Kinks(NamedTuple):
    """The `positions` in ln(S / spot). They are `complete` unless they move, or are too many."""

    positions: tuple[float, ...] = ()
    complete: bool = True


def kinks_of(model: Model, horizon: float, spread: float | None = None) -> Kinks:
    """Those of a local volatility or a leverage. `spread` is the log price's standard deviation."""
    base, read = model.between_dividends, _variance_of(model.between_dividends)
    if read is None:
        return Kinks()
    spread = spread or base.volatility(horizon) * horizon**0.5
    unit = min(spread, 1.0)

    def scan(t: float) -> Array:
        def log_variance(z: Array) -> Array:
            prices = base.spot * np.exp(unit * z.ravel())
            variances = read(t, t + 1e-6 * horizon, prices) + np.zeros(z.size)
            return np.log(variances + 1e-6 * spread**2 / horizon).reshape(z.shape)

        return _sightings(log_variance)

    instants = _INSTANTS if base.varies_between_knots or base.knots.size else _INSTANTS[:1]
    places, sizes = np.hstack([scan(share * horizon) for share in instants])
    if not places.size:
        return Kinks()
    together = np.abs(places[:, None] - places) < _SAME_PLACE
    firsts = np.flatnonzero(together.argmax(axis=1) == np.arange(len(places)))
    strongest = firsts[np.argsort(-sizes[firsts])][:_MOST_KINKS]
    still = len(instants) == 1 or together.sum(axis=1).min() > 1
    positions = tuple(np.sort(unit * places[strongest]).tolist())
    return Kinks(positions, bool(still and len(firsts) <= _MOST_KINKS))


def _variance_of(model: Model) -> Callable[[float, float, Array], Array] | None:
    """What depends on the price. Our own fit to a smile is a smooth spline."""
    if model.is_homogeneous or (isinstance(model, SmileModel) and model.is_fitted):
        return None
    if isinstance(model, StochasticVolatility):
        return model.leverage_square
    return model.local_variance if isinstance(model, LocalVolatility) else None


def _sightings(function: Callable[[Array], Array]) -> Array:
    """A row of places at which a `function` of the deviations kinks, and a row of their sizes.

    A size counts for less the further out it is, more slowly than a normal density falls.
    """

    def standing_out(runs: Array, cell: float) -> tuple[Array, Array]:
        """Of rows of successive cells, by their numbers."""
        inner = runs[:, 2:-2]
        sizes = np.abs(np.diff(function(cell * runs), 4)) / cell * np.exp(-cell * np.abs(inner))
        numbers, first = np.unique(inner, return_index=True)
        sizes = sizes.ravel()[first]
        kept = np.sort(np.argsort(-sizes)[: min(np.sum(sizes > _LEAST_KINK), _MOST_CELLS)])
        return numbers[kept], sizes[kept]

    cell = _CELL
    numbers, sizes = standing_out(np.arange(_LOWEST // cell, _HIGHEST // cell)[None], cell)
    bends, weights = _clusters(numbers, sizes, cell), (cell * numbers, sizes)
    for _ in range(_LOOKS):
        if not numbers.size:
            break
        cell /= _ZOOM
        numbers, sizes = standing_out(_ZOOM * numbers[:, None] + np.arange(-_ZOOM, _ZOOM + 1), cell)
    # What is smooth on a closer look is still too sharp for a mesh, and gets an edge as well.
    kinks = _clusters(numbers, sizes, cell)
    apart = np.abs(bends[:, None] - kinks).min(axis=1, initial=np.inf) > 3 * _CELL
    places = np.append(kinks, bends[apart])
    return np.array([places, np.interp(places, *weights) if places.size else places])


def _clusters(numbers: Array, sizes: Array, cell: float) -> Array:
    """The middle of each run of cells. Of a kink's own five, one may not stand out."""
    starts = np.flatnonzero(np.diff(numbers, prepend=-np.inf) > 2)
    if not starts.size:
        return np.empty(0)
    return cell * np.add.reduceat(numbers * sizes, starts) / np.add.reduceat(sizes, starts)
