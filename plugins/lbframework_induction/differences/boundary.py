"""Where exercise pays, in figures and in a picture."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lbframework.numerics import Array
from lbframework.plotting import new_figure

_LEVELS_DRAWN = 5
# A price this close to the floor, as a share of the level, is on it.
ON_THE_FLOOR = 1e-11


@final
@dataclass(frozen=True, eq=False)
class ExerciseRegion:
    """`result.details["exercise_region"]`, in today's regime.

    `spots[i, j]` is where exercise begins at `times[i]`, if the statistic is then at `levels[j]`;
    NaN if it never pays. Exercise pays on this `side` of that spot: +1 above, -1 below.
    """

    times: Array
    levels: Array
    spots: Array
    side: int

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the boundary for a few levels. Return the figure, saved to `path` if given."""
        figure = new_figure()
        axes = figure.subplots()
        exercised = np.flatnonzero(np.isfinite(self.spots).any(axis=0))
        for j in exercised[:: -(-len(exercised) // _LEVELS_DRAWN) or 1]:
            style = "-" if len(self.times) > 20 else "o"
            axes.plot(self.times, self.spots[:, j], style, label=f"{self.levels[j]:.4g}")
        where = "above" if self.side > 0 else "below"
        axes.set(xlabel="years", ylabel="spot", title=f"Exercise {where} the line")
        axes.grid(alpha=0.3)
        if exercised.size:
            axes.legend(title="Statistic so far")
        if path is not None:
            figure.savefig(path)
        return figure


def first_exercised(values: Array, gain: Array, prices: Array, levels: Array) -> Array:
    """For each level, the price midway into the first cell at whose far end exercise pays."""
    exercised = (values - gain <= ON_THE_FLOOR * levels) & (gain > ON_THE_FLOOR * levels)
    exercised = exercised[:, 1:-1]  # the ends do not diffuse, and say nothing
    middles = np.broadcast_to(np.sqrt(prices[:, :-2] * prices[:, 1:-1]), exercised.shape)
    found = middles[np.arange(len(middles)), exercised.argmax(axis=1)]
    return np.where(exercised.any(axis=1), found, np.nan)
