"""Random numbers for path samplers, and the Brownian bridge."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any, final

import numpy as np
from scipy.special import ndtri

from . import Array

# Points of a Brownian path that quasi-random numbers place; pseudo-random ones fill in between.
_SKELETON = 16


class Draws:
    """The random numbers for `size` paths, one column a path.

    The first requests are served from `leading`, rows of quasi-random uniforms. Each later one has
    a generator of its own, so that a bump which changes one request leaves the others as they were.
    """

    def __init__(
        self, size: int, seed: np.random.SeedSequence, leading: Array, record: bool
    ) -> None:
        self.size = size
        self._seed, self._leading = seed, leading
        self._record: list[Any] | None = [] if record else None

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self._seed.spawn(1)[0]))

    def shared_generator(self) -> np.random.Generator:
        """A generator that a coarsened run gets too, for numbers that do not depend on the grid."""
        seed = self._seed.spawn(1)[0]
        if self._record is not None:
            self._record.append(seed)
        return np.random.Generator(np.random.SFC64(seed))

    def _take(self, rows: int) -> Array:
        taken, self._leading = self._leading[:rows], self._leading[rows:]
        rest = 1 - self.generator().random((rows - len(taken), self.size))
        return np.concatenate([taken, rest.clip(max=1 - 1e-16)]) if len(rest) else taken

    def uniform(self, steps: int) -> Array:
        """A uniform on (0, 1) for each step and path."""
        values = (
            self._take(steps)
            if steps <= _SKELETON
            else 1 - self.generator().random((steps, self.size))
        )
        if self._record is not None:
            self._record.append(values[::2])
        return values

    def brownian(self, times: Array) -> Array:
        """Increments of a standard Brownian motion between `times`, which start at 0."""
        steps = np.diff(times)
        ends = np.unique(np.linspace(0, len(steps), _SKELETON + 1).round().astype(int))
        knots = times[ends[1:]]
        # The Cholesky factor in bisection order is the Brownian-bridge construction.
        rank = np.arange(len(knots) - 1, -1, -1)
        order = np.argsort(-np.where(rank, rank & -rank, 2 * _SKELETON), kind="stable")
        factor = np.empty((len(knots), len(knots)))
        factor[order] = np.linalg.cholesky(np.minimum.outer(knots[order], knots[order]))
        increments = np.diff(factor, axis=0, prepend=0.0) @ ndtri(self._take(len(knots)))
        if len(steps) > len(knots):
            coarse = increments
            increments = self.generator().standard_normal((len(steps), self.size))
            increments *= np.sqrt(steps)[:, None]
            for total, first, last in zip(coarse, ends, ends[1:]):
                part, share = increments[first:last], steps[first:last]
                part += np.outer(share / share.sum(), total - part.sum(axis=0))
        if self._record is not None:
            self._record.append(increments[::2] + increments[1::2])
        return increments

    def coarsened(self) -> Draws:
        """The recorded numbers again, for a run whose steps are twice as long."""
        return _Replay(self, iter(self._record or ()))


@final
class _Replay(Draws):
    def __init__(self, fine: Draws, recorded: Iterator[Any]) -> None:
        seed = np.random.SeedSequence(
            fine._seed.entropy, spawn_key=(*fine._seed.spawn_key, 1 << 30)
        )
        super().__init__(fine.size, seed, np.empty((0, fine.size)), record=False)
        self._recorded = recorded

    def shared_generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(next(self._recorded)))

    def uniform(self, steps: int) -> Array:
        return next(self._recorded)

    def brownian(self, times: Array) -> Array:
        return next(self._recorded)


def bridge_extremum(start: Any, end: Any, variance: Any, uniform: Array, side: int) -> Array:
    """Sample the maximum (`side` +1) or minimum of a Brownian bridge from `start` to `end`.

    Solves P(M > m) = exp(-2 (m - start) (m - end) / variance) = uniform; see Glasserman, Monte
    Carlo Methods in Financial Engineering, section 6.4.
    """
    return (start + end + side * np.sqrt((end - start) ** 2 - 2 * variance * np.log(uniform))) / 2


def bridge_extrema(
    returns: Array, variances: Any, draws: Draws, sides: Collection[int]
) -> dict[int, Array]:
    """Each step's extremum on each side, for a path of cumulative log `returns`."""
    if not sides:
        return {}
    starts = np.concatenate([np.zeros((1, draws.size)), returns[:-1]])
    return {
        side: bridge_extremum(starts, returns, variances, draws.uniform(len(returns)), side)
        for side in sorted(sides)
    }


def broken_sticks(
    times: Array, increments: Callable[[Array], Array], draws: Draws, sides: Collection[int]
) -> tuple[Array, dict[int, Array]]:
    """A Lévy path's returns and each step's extrema, from its `increments` over given lengths.

    Cut a step at uniform fractions of what remains, and draw an increment for each piece. The
    maximum then has the law of the sum of the positive ones, jointly with their total. Ending
    after n pieces leaves a bias that falls geometrically in n (González Cázares, Mijatović and
    Uribe Bravo, Geometrically convergent simulation of the extrema of Lévy processes).
    """
    steps, left = len(times) - 1, np.diff(times)[:, None]
    pieces = max(24 - 2 * int(math.log2(steps)), 10) if sides else 1
    total = np.zeros((steps, draws.size))
    extrema = {side: np.zeros_like(total) for side in sides}
    for piece in range(pieces):
        length = left * draws.uniform(steps) if piece < pieces - 1 else left + 0 * total
        increment = increments(length)
        left, total = left - length, total + increment
        for side, extremum in extrema.items():
            extremum += side * np.maximum(side * increment, 0.0)
    returns = np.cumsum(total, axis=0)
    return returns, {side: returns - total + within for side, within in extrema.items()}


def bridge_part(
    left: Array, wait: Array, to_go: Array, variance: float, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Follow a bridge that has `to_go` to cover in time `left`, until `wait` or until its end.

    Returns the time taken and the distance covered; `variance` is per unit of time.
    """
    taken = np.minimum(wait, left)
    share = taken / left.clip(1e-300)
    noise = np.sqrt(variance * taken * (1 - share)) * generator.standard_normal(len(left))
    return taken, share * to_go + noise


def track_extrema(
    extrema: dict[int, Array],
    step: int,
    start: Array,
    end: Array,
    variance: Array,
    generator: np.random.Generator,
) -> None:
    """Extend the extrema of one `step` by those of a bridge within it."""
    for side, extremum in extrema.items():
        peak = bridge_extremum(start, end, variance, 1 - generator.random(len(start)), side)
        extremum[step] = side * np.maximum(side * extremum[step], side * peak)
