"""Quintic B-splines on even knots: smooth enough for a method of high order to converge on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from . import Array

_DEGREE = 5
# Row i: the power series, within a cell, of the i-th of the six splines that overlap it.
_POWERS = np.array(
    [
        [
            sum(
                (-1) ** j * math.comb(_DEGREE + 1, j) * (_DEGREE - i - j) ** (_DEGREE - power)
                for j in range(_DEGREE - i + 1)
            )
            * math.comb(_DEGREE, power)
            / math.factorial(_DEGREE)
            for power in range(_DEGREE + 1)
        ]
        for i in range(_DEGREE + 1)
    ]
)


@final
@dataclass(frozen=True, kw_only=True)
class UniformSpline:
    """`count` splines centred `spacing` apart from `first`. The outer two continue for ever, so
    a combination levels off smoothly beyond them."""

    first: float
    spacing: float
    count: int

    def pieces(self, coefficients: Array) -> Array:
        """A combination's power series in each cell: a row for each power."""
        ends = [(_DEGREE - 1,) * 2] + [(0, 0)] * (coefficients.ndim - 1)
        padded = np.pad(coefficients, ends, mode="edge")
        windows = np.lib.stride_tricks.sliding_window_view(padded, _DEGREE + 1, axis=0)
        return np.ascontiguousarray(np.moveaxis(windows @ _POWERS, -1, 0))

    def evaluate(self, pieces: Array, points: Array) -> Array:
        place = (points - self.first) / self.spacing + _DEGREE // 2
        place = place.clip(0, pieces.shape[1] - 1e-9)
        cell = place.astype(int)
        within = (place - cell).reshape(cell.shape + (1,) * (pieces.ndim - 2))
        values = pieces[-1].take(cell, axis=0)
        for power in pieces[-2::-1]:
            values *= within
            values += power.take(cell, axis=0)
        return values

    def basis(self, points: Array) -> Array:
        """A row for each point, and a column for each spline."""
        return self.evaluate(self.pieces(np.eye(self.count)), points)
