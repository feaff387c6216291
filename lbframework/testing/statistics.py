"""Living through one path, to see that a statistic's methods tell one story."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..contracts import Simulation, Statistic
from ..models import Paths
from ..numerics import Array

Path = Callable[[Array], Array]
PATHS: dict[str, Path] = {
    "falling": lambda t: 100 * np.exp(-0.5 * t),
    "rising": lambda t: 100 * np.exp(0.5 * t),
    "rising first": lambda t: 100 * np.exp(0.2 * np.sin(11 * t)),
    "falling first": lambda t: 100 * np.exp(-0.2 * np.sin(17 * t)),
}
"""The price by time. From one event to the next it goes straight."""


def values_over_its_life(statistic: Statistic, expiry: float, path: Path) -> Iterator[float]:
    """What it says that it will come to on the `path`: today, and after each event is `observed`.

    The last is its `final_value` at expiry, or NaN if it has none.
    """
    now = 0.0
    while True:
        spot = float(path(np.array(now)))
        statistic = statistic.observed(spot)
        final = statistic.final_value((spot,), expiry)
        if expiry <= 0:
            yield math.nan if final is None else final
            return
        times = np.unique([0.0, expiry, *statistic.events])
        simulation = Simulation((spot,), times, _straight(np.log(path(now + times) / spot)))
        yield float(np.ravel(statistic.along(simulation))[0]) if final is None else final
        step = float(times[1])
        statistic, expiry, now = statistic.advanced(step), expiry - step, now + step


def _straight(returns: Array) -> Paths:
    starts, ends = returns[:-1, None], returns[1:, None]
    return Paths(returns=ends, extrema={1: np.maximum(starts, ends), -1: np.minimum(starts, ends)})
