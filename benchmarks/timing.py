"""Timing rivals in one run: warm, interleaved, by the median, with no cache able to answer."""

import itertools
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

# Every call gets a volatility of its own, too close to the true one to move a price by 1e-10.
_NUDGES = (1 + 1e-15 * n for n in itertools.count(1))

Call = Callable[[float], float]
"""Takes a factor for the volatility, and returns the error of its price as a fraction of spot."""


@dataclass(frozen=True)
class Timing:
    seconds: float
    error: float


@dataclass(frozen=True)
class Line:
    """A comparison; `target` is the least acceptable ratio of the peer's time to ours."""

    name: str
    ours: Timing
    peer_name: str
    peer: Timing
    target: float
    tolerance: float

    @property
    def ratio(self) -> float:
        return self.peer.seconds / self.ours.seconds

    @property
    def holds(self) -> bool:
        return self.ratio >= self.target and self.ours.error <= self.tolerance


def race(*calls: Call, rounds: int = 9, repeat: int = 1, warm: bool = True) -> list[Timing]:
    times: list[list[float]] = [[] for _ in calls]
    errors = [call(next(_NUDGES)) if warm else 0.0 for call in calls]
    for _ in range(rounds):
        for i, call in enumerate(calls):
            start = time.perf_counter()
            for _ in range(repeat):
                errors[i] = max(errors[i], call(next(_NUDGES)))
            times[i].append((time.perf_counter() - start) / repeat)
    return [Timing(statistics.median(t), error) for t, error in zip(times, errors)]
