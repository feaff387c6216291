"""Columns that serve many contracts, each of which reads them on its own last date.

Lookbacks share levels: what is alive below each is the law of the extremum so far, and a contract
integrates that from its own record outwards. Averages share frequencies: they are the transform of
the sum so far, and a contract's strike and past fixings only turn its phase.

Everything is in units of the spot, so that the same columns serve a bumped one.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, final

import numpy as np
from numpy.polynomial import legendre

from lbframework import Asian, Lookback
from lbframework.contracts import Event
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.elements import Elements
from lbframework.numerics.quadrature import gauss_legendre

from .averages import Gain, average_mesh, faded, frequencies, ranges, turning
from .clock import Clock
from .lookbacks import CLIMB_OF_A_PANEL, lookback_edges, sharpness, span
from .problems import Problem, Watch, masking
from .resolution import Resolution
from .scales import Scales

# Panels of levels, in deviations of the longest life. At the spot: so many of the first fixing's,
# and of the shortest life's. Then how they grow with the distance, and the widest.
_OF_THE_FIRST_FIXING, _OF_THE_SHORTEST = 2.5, 1.0
_PANEL_GROWTH, _WIDEST_PANEL = 1.1, 2.6
# Levels in a panel, for each digit after the first. A record may lie anywhere in one, so they must
# interpolate as well as integrate.
LEVELS_OF_A_PANEL = 1.8
# In deviations, how far the levels start inside the nearest record, as room for a bumped spot.
_ROOM = 0.05


class Reading(NamedTuple):
    """A mean payoff: the `weights` of the columns' sums on the contract's last date, those of the
    `forwards` on each date up to it, and a `constant`. For the `probe`, see `Problem`."""

    weights: Array
    forwards: Array
    constant: float
    probe: Array | None = None


class Columns(ABC):
    """The `problem` starts from its `weights`. Its last column is untouched by any fixing."""

    problem: Problem

    @abstractmethod
    def reading(self, contract: Lookback | Asian, spot: float, dates: int) -> Reading:
        """For a contract that lives through so many of the shared `dates`."""


@final
class Levels(Columns):
    """The `contracts` are `linear`, the longest first. They end on the `dates`."""

    def __init__(
        self,
        contracts: Sequence[Lookback],
        dates: Array,
        model: Model,
        scales: Scales,
        clock: Clock,
        resolution: Resolution,
    ) -> None:
        longest, shortest = contracts[0], contracts[-1]
        self._side = side = longest.side
        first, last = _span_of(contracts, model.spot, scales, clock, resolution)
        nearest = _OF_THE_SHORTEST * math.sqrt(clock.share(shortest.window[1]))
        if opens := clock.share(longest.window[0]):
            nearest = min(nearest, _OF_THE_FIRST_FIXING * math.sqrt(opens))

        def width(z: Array) -> Array:
            return np.minimum(nearest + _PANEL_GROWTH * np.abs(z), _WIDEST_PANEL) / resolution.boost

        required = np.array([first, last, sorted((first, 0.0, last))[1]])
        self._panels = scales.divide(required, width, climb=CLIMB_OF_A_PANEL)[::side]
        nodes, weights = gauss_legendre(max(round(LEVELS_OF_A_PANEL * (resolution.digits - 1)), 3))
        spans = itertools.pairwise(self._panels)
        self._levels = np.array([inner + (outer - inner) * nodes for inner, outer in spans])
        # The integral of each node's polynomial, from a place in the panel to its outer end.
        series = legendre.legvander(2 * nodes - 1, len(nodes) - 1) * weights[:, None]
        series *= 2 * np.arange(len(nodes)) + 1
        self._integrals = legendre.legint(series.T, lbnd=1, scl=-0.5)

        levels = self._levels.ravel()
        edges = lookback_edges(longest, model.spot, levels, scales, clock, resolution)
        elements = Elements(edges, resolution.degree(sharpness(longest, levels, scales, clock)))
        alive = 1.0 * (side * (np.append(levels, side * math.inf) - elements.points[:, None]) > 0)
        events = {t: Event(t) for t in dates.tolist()}
        events |= {event.time: event for event in longest.schedule_under(model)}
        is_watched = longest.fixings is None
        self.problem = Problem(
            elements=elements,
            spot=model.spot,
            schedule=[events[t] for t in sorted(events)],
            payoffs=np.ones_like(alive),
            fixings=dict.fromkeys(longest.fixings or (), masking(alive)),
            barrier_levels=Watch(*longest.window, alive, side, levels) if is_watched else None,
            weights=np.ones(len(levels) + 1),
        )

    def reading(self, contract: Lookback | Asian, spot: float, dates: int) -> Reading:
        assert isinstance(contract, Lookback)
        side, panels = self._side, self._panels
        level = contract.level or 0.0
        start = math.log(level / spot) if level else panels[0]
        places = ((start - panels[:-1]) / np.diff(panels)).clip(0.0, 1.0)
        shares = legendre.legvander(2 * places - 1, len(self._integrals) - 1) @ self._integrals
        weights = spot * np.abs(np.diff(panels))[:, None] * np.exp(self._levels) * shares
        # Levels nearer than the first are hit almost surely.
        reached = spot * math.exp(side * max(side * start, side * panels[0]))
        forwards = np.zeros(dates)
        forwards[-1] = -side * contract.multiplier * contract.floating
        constant = weights.sum() + side * (reached - (contract.strike or 0.0))
        return Reading(np.append(-weights, 0.0), forwards, constant)


def _span_of(
    contracts: Sequence[Lookback], spot: float, scales: Scales, clock: Clock, resolution: Resolution
) -> tuple[float, float]:
    """The first level that any of them needs, and the last, in log price."""
    side = contracts[0].side
    nearest = min(contracts, key=lambda each: side * each.level if each.level else -math.inf)
    first = side * span(nearest, spot, scales, clock, resolution)[0] - _ROOM * scales.spread
    if nearest.watching:  # the record is never inside the spot
        first = max(first, 0.0)
    last = side * span(contracts[0], spot, scales, clock, resolution)[1]
    return side * first, side * max(last, first + scales.spread)


@final
class Frequencies(Columns):
    """The `contracts` are struck, on plain arithmetic averages, the longest first."""

    def __init__(
        self,
        contracts: Sequence[Asian],
        model: Model,
        scales: Scales,
        clock: Clock,
        resolution: Resolution,
    ) -> None:
        longest, self._resolution = contracts[0], resolution
        gains = [Gain.of(contract, model, clock, 0.0) for contract in contracts]
        least = min(gains, key=lambda gain: gain.share_moving)
        elements = average_mesh(longest, model.spot, least.share_moving, scales, clock, resolution)
        own = [ranges(gain, elements, model, scales, resolution) for gain in gains]
        reach, detailed, finest = np.transpose(own) * [c.count / model.spot for c in contracts]
        self._highest: dict[int, float] = {}
        for contract, width in zip(contracts, finest.tolist()):
            dates, highest = len(contract.fixings), resolution.highest_frequency(width)
            self._highest[dates] = max(self._highest.get(dates, 0.0), highest)
        highest = max(self._highest.values())
        u, self._weights, self._total = frequencies(
            reach.max(), detailed.max(), highest, resolution
        )
        self._u = faded(u, self._weights, highest, resolution)[0]
        speed = least.largest_exposure / least.width(scales)
        turned = turning(np.exp(elements.points), np.append(self._u, 0.0), speed, resolution)
        # A frequency of 0 makes the untouched column, as its imaginary part.
        start = np.append(np.ones(len(self._u)), 1j).view(float)
        self.problem = Problem(
            elements=elements,
            spot=model.spot,
            schedule=longest.schedule_under(model),
            smooth=not scales.dividends,
            sharpness=least.sharpness,
            payoffs=np.ones((len(elements.points), len(start))),
            fixings=dict.fromkeys(longest.fixings, partial(turned, 1.0)),
            weights=start,
        )

    def reading(self, contract: Lookback | Asian, spot: float, dates: int) -> Reading:
        assert isinstance(contract, Asian)
        assert contract.strike is not None
        unit, constant = spot / contract.count, contract.past_sum / contract.count - contract.strike
        weights = self._weights[: len(self._u)]
        u, rule, band = faded(self._u, weights, self._highest[dates], self._resolution)
        spare = 0, len(self._u) + 1 - len(u)
        phases = np.pad(unit / 2 * np.exp(1j * u * constant / unit), spare)
        return Reading(
            weights=(-np.pad(rule, spare) * phases).view(float),
            forwards=np.full(dates, contract.side / 2 / contract.count),
            constant=(unit * self._total + contract.side * constant) / 2,
            probe=np.outer(np.pad(band, spare) * phases, [1, -1j]).ravel(),
        )
