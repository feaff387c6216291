"""The dates on which to simulate a contract, and its payoff on simulated paths."""

import numpy as np

from lbframework import Contract, PluginError
from lbframework.contracts import Simulation
from lbframework.models import Paths, PathSampler
from lbframework.numerics import Array

# A step's maximum and minimum are drawn independently, which is harmless only if steps are short.
TWO_SIDED_STEPS = 64
_MOST_KNOTS = 128


def watched_sides(contract: Contract) -> set[int]:
    """The sides on which the path is watched continuously."""
    return {side for statistic in contract.statistics for side in statistic.watched_sides}


def key_times(contract: Contract, model: PathSampler) -> Array:
    """The contract's events, and the curves' knots if the path between events matters."""
    knots = model.knots[model.knots < contract.expiry] if watched_sides(contract) else np.empty(0)
    events = np.array([0.0, *(event.time for event in contract.schedule_under(model))])
    knots = knots[:: len(knots) // _MOST_KNOTS + 1]
    nearest = np.abs(knots[:, None] - events).min(axis=1)
    return np.union1d(events, knots[nearest > 1e-9])


def subdivided(times: Array, parts: Array) -> Array:
    """Split each interval into its number of equal `parts`."""
    marks = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(marks[-1] + 1), marks, times)


def payoffs(contract: Contract, model: PathSampler, times: Array, paths: Paths) -> Array:
    simulation = Simulation(model.spots, times, paths, model.dated_dividends.until(times[-1]).times)
    values = [statistic.along(simulation) for statistic in contract.statistics]
    try:
        return contract.pays(*values)
    except ValueError as cause:
        if "truth value of an array" not in str(cause):
            raise
        name = type(contract).__name__
        raise PluginError(f"{name}.pays gets arrays: use np.maximum and np.where") from cause
