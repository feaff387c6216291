"""Where exercise pays, in figures and in a picture."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from .numerics import Array
from .plotting import new_figure

_LEVELS_DRAWN = 5
# Where the boundary scales with the level, it is shown at these powers of e, times a deviation.
_DEVIATIONS_SHOWN = np.linspace(0.0, 2.0, _LEVELS_DRAWN)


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

    @staticmethod
    def of_ratios(boundary: Array, record: float, deviation: float, side: int) -> ExerciseRegion:
        """From rows of a time and the statistic over the spot. The levels go from the `record`
        outwards, away from the `side` of exercise."""
        (times, ratios), levels = boundary.T, record * np.exp(-side * deviation * _DEVIATIONS_SHOWN)
        return ExerciseRegion(times, levels, levels / ratios[:, None], side)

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
