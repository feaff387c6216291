"""A lookback as an integral of barrier options over their levels.

For a payoff g(S, M), a record M0, and any pivot P >= M0,

    g(S, M) = g(S, P) + integral over y > P of g_M(S, y) 1{M > y} dy
                      - integral over M0 < y < P of g_M(S, y) 1{M < y} dy,

and likewise for a minimum. With P at the first observation's forward, both integrands fall away
from it. A Gauss rule in ln y turns them into a few levels. Each is an edge of the mesh and a column
of the problem, killed when the price is seen beyond it.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import final

import numpy as np
from numpy.polynomial.legendre import Legendre, legvander
from scipy.special import ndtr

from lbframework import Lookback
from lbframework.models import Model
from lbframework.numerics import Array
from lbframework.numerics.elements import Elements
from lbframework.numerics.quadrature import gauss_for_measure, gauss_legendre

from .barriers import barrier_edges
from .clock import Clock
from .problems import Problem, Watch, forwards_of, masking
from .resolution import Resolution
from .scales import Scales

# The widest panel of levels, in deviations.
_PANEL = 5.5
# The most that the log of a local variance changes within an element, and within a panel.
CLIMB, CLIMB_OF_A_PANEL = 3.5, 4.0
# A layer that forms in a time of one deviation has faded this many of them away.
_LAYER = 3.5
# Enough to follow the dip of an index's local volatility. If that is steep, panels follow it, and
# a map that did too would only add detail.
_MAP_DEGREES, _IF_STEEP = (8, 4), (2,)
# Dividends that would halve this share of the spot bend the lower tail.
_FAR_FALL = 0.3
# Levels nearer together than this share of the spread are one.
_HAIR = 1e-5
# A pause is long if it takes so many times the variance before it. Its layer needs panels of its
# own if the levels start within this share of it.
_LONG_PAUSE, _WITHIN_A_LAYER = 3, 0.55
# The least spread of the first observation, over that of the life, for which levels are laid.
_NARROWEST_OPENING = 0.01
# The integrand is guessed at so many points beyond two a level, up to so many deviations.
_GUESS_POINTS, _GUESS_REACH = 40, 8
# Elements are never taken to be over so many times as wide as a fixing's layer.
_SHARPEST = 100.0
# Alone, a level matters only to paths that go the other way and come back, and so much less far.
_AND_BACK = 0.65
# In deviations: how elements grow away from the spot, and the widest, times the drift.
_CELL_GROWTH, _WIDEST = 0.9, 6


@final
@dataclass(frozen=True)
class _Rule:
    """The `pivot`, and the integral's `levels` in log price with their `weights` in price."""

    pivot: float
    levels: Array
    weights: Array


def lookback_problems(
    contract: Lookback, model: Model, scales: Scales, clock: Clock, resolution: Resolution
) -> list[Problem]:
    """Problems whose mean payoffs add up to the contract's, if its barrier knocks out."""
    rule = _Rule(*_levels(contract, model, scales, clock, resolution))
    degree = resolution.degree(sharpness(contract, rule.levels, scales, clock))
    edges = lookback_edges(contract, model.spot, rule.levels, scales, clock, resolution)
    return [_problem(contract, model, Elements(edges, degree), rule)]


def _problem(contract: Lookback, model: Model, elements: Elements, rule: _Rule) -> Problem:
    """The columns are those killed at each level, then those that are not, and g(S, P) last."""
    side, spot, levels, weights = contract.side, model.spot, rule.levels, rule.weights
    outer, record = side * (levels - rule.pivot) > 0, spot * math.exp(rule.pivot)
    paying, at_record = _payoffs(contract, spot, elements, rule)
    constant, forwards = 0.0, {}
    if not contract.linear:
        columns = [paying, paying[:, outer], at_record]
        signed = [-weights, weights[outer], np.ones(1)]
    elif contract.barrier or model.dated_dividends.has_cash:
        columns, signed = [paying, at_record + weights[outer].sum()], [-weights, np.ones(1)]
    else:  # what is never killed is known in closed form
        columns, signed = [paying], [-weights]
        constant = side * (record - (contract.strike or 0.0)) + weights[outer].sum()
        if contract.floating:
            final = np.array([contract.expiry]), np.array([-side * contract.multiplier])
            forwards = forwards_of(model, *final)

    terminal = np.hstack(columns)
    alive = np.ones_like(terminal)
    alive[:, : len(levels)] = side * (levels - elements.points[:, None]) > 0
    is_watched = contract.fixings is None and len(levels)
    return Problem(
        elements=elements,
        payoffs=terminal,
        spot=spot,
        schedule=contract.schedule_under(model),
        fixings=dict.fromkeys(contract.fixings or (), masking(alive)),
        barrier_levels=Watch(*contract.window, alive, side, levels=levels) if is_watched else None,
        barrier=contract.barrier,
        weights=np.concatenate(signed),
        constant=constant,
        forwards=forwards,
    )


def _payoffs(
    contract: Lookback, spot: float, elements: Elements, rule: _Rule
) -> tuple[Array, Array]:
    """A column for each level, of whether a further extremum adds to the payoff; and g(S, P)."""
    side, prices = contract.side, spot * np.exp(elements.points[:, None])
    strike = contract.multiplier * prices if contract.strike is None else contract.strike
    gain = side * (spot * math.exp(rule.pivot) - strike) + 0 * prices
    if contract.linear:
        return np.ones((len(prices), len(rule.levels))), gain

    def gaining_over(amount: float) -> Array:
        """Where each level, and then the pivot, gains more than that."""
        ends = spot * np.exp(np.append(rule.levels, rule.pivot)) - side * amount
        below = elements.below(np.log(ends.clip(1e-300) / (spot * contract.multiplier)))
        return below if side > 0 else 1 - below

    capped = gaining_over(contract.cap) if contract.cap else np.zeros((len(prices), 1))
    paying = gaining_over(0.0) - capped
    return paying[:, :-1], gain * paying[:, -1:] + (contract.cap or 0.0) * capped[:, -1:]


def sharpness(contract: Lookback, levels: Array, scales: Scales, clock: Clock) -> float:
    """How many of a fixing's deviations lie between two levels, where the levels matter."""
    if len(contract.fixings or ()) < 2 or len(levels) < 2:
        return 1.0
    gaps = np.diff(clock.share(np.array(contract.fixings)))
    z = np.sort(scales.deviations(levels))
    weights = np.exp(-(np.minimum(np.abs(z[1:]), np.abs(z[:-1])) ** 2) / 2) * np.diff(z) + 1e-300
    spacing = np.average(np.diff(z), weights=weights)
    return float(np.clip(spacing / math.sqrt(np.quantile(gaps, 1 / 4) + 1e-12), 1.0, _SHARPEST))


def _layers(shares: Array) -> Array:
    """In deviations, where layers end that form in these `shares` of the variance."""
    distances = _LAYER * np.sqrt(shares)
    return distances[(distances > 0) & (distances < _PANEL / 3)]


def _levels(
    contract: Lookback, model: Model, scales: Scales, clock: Clock, resolution: Resolution
) -> tuple[float, Array, Array]:
    """The fields of a `_Rule`."""
    side, (first, last) = contract.side, span(contract, model.spot, scales, clock, resolution)
    if side * (last - first) < _HAIR * scales.spread:
        return first, np.empty(0), np.empty(0)
    opens, closes = clock.share(np.array(contract.window)).tolist()
    centre, (low, high) = float(model.carry(contract.window[0])), sorted((first, last))
    inner = np.append(_bends(contract, model.spot, first, scales, clock), centre)
    inner = inner[np.minimum(inner - low, high - inner) > _HAIR * scales.spread]
    # Where the tail is not a normal one, no guess is made at the integrand.
    guessed = not (scales.heavy_tails or (scales.dividends.left_of(_FAR_FALL) < _FAR_FALL / 2))
    panel = _PANEL * math.sqrt(closes) / (1 if guessed else 2)
    panels = scales.divide(
        np.append(inner, [low, high]), lambda z: panel + 0 * z, 3, CLIMB_OF_A_PANEL
    )
    widths = np.maximum(np.diff(scales.deviations(panels)) / math.sqrt(closes), np.diff(panels))
    pivot = float(panels[np.abs(panels - centre).argmin()])
    rules = []
    for ends, width in zip(itertools.pairwise(panels), widths):
        if side * (sum(ends) / 2 - pivot) > 0:
            law = side, scales.carry[side > 0], closes
        else:
            law = -side, centre, opens
            width /= max(math.sqrt(opens / closes), _NARROWEST_OPENING)
        if not guessed:
            law, width = (side, 0.0, math.inf), 2 * width
        rules.append(_rule(ends, resolution.levels(width), *law, scales))
    levels, weights = np.concatenate(rules, axis=1)
    return pivot, levels, weights * model.spot * np.exp(levels)


def span(
    contract: Lookback, spot: float, scales: Scales, clock: Clock, resolution: Resolution
) -> tuple[float, float]:
    """The first level of the integral and the last. Levels nearer than the first are hit almost
    surely, and those past the last are out of reach, capped or knocked out."""
    side, barrier, (start, end) = contract.side, contract.barrier, contract.window
    # These are measured outwards.
    first = side * math.log(contract.level / spot) if contract.level else -math.inf
    last = first
    if contract.fixings != ():
        opens, closes = clock.share(np.array([start, end])).tolist()
        first = max(first, side * scales.reach(-side, resolution.deviations, opens, start))
        last = side * scales.reach(side, resolution.deviations, closes, end)
    if contract.strike is not None and contract.cap and contract.strike + side * contract.cap > 0:
        capped = side * math.log((contract.strike + side * contract.cap) / spot)
        first, last = min(first, capped), min(last, capped)
    if barrier and barrier.side == side and barrier.times is None and barrier.end >= end:
        last = min(last, side * math.log(barrier.level / spot))
    return side * first, side * last


def _bends(contract: Lookback, spot: float, first: float, scales: Scales, clock: Clock) -> Array:
    """The levels at which the integrand kinks, or at which a layer of it ends."""
    side, barrier = contract.side, contract.barrier
    # The first observation leaves a layer around the spot, and so does one before a long pause.
    shares = clock.share(np.array(contract.fixings or contract.window))
    layers = _layers(np.append(shares[0], shares[1:-1][shares[2:] > _LONG_PAUSE * shares[1:-1]]))
    layers = layers[side * float(scales.deviations(first)) < _WITHIN_A_LAYER * layers]
    cuts = [scales.position(np.concatenate([layers, -layers]))]
    if barrier:
        # The integrand kinks at the barrier, and where the barrier is the floating strike. It bends
        # there over the time by which the barrier's watch differs from an observation.
        at = math.log(barrier.level / spot)
        gaps = np.abs(clock.share(np.array(contract.events)) - clock.share(barrier.end))
        layers = _layers(np.sort(gaps[gaps > 0])[:1])
        for kink in {at, at + math.log(contract.multiplier) * (not contract.linear)}:
            around = scales.deviations(kink) + np.concatenate([layers, -layers])
            cuts += [np.array([kink]), scales.position(around)]
    return np.concatenate(cuts)


def _rule(
    ends: tuple[float, float], order: int, side: int, carry: float, share: float, scales: Scales
) -> Array:
    """Nodes and weights for a panel, from the Gauss rule for a rough guess at the integrand.

    The guess is the chance of ending beyond each level, after a `carry` and a `share` of the
    variance, times the level's price. With the deviations z as the variable, that takes half as
    many levels as Legendre's rule in x. Any smooth map from z to x gives a valid rule.
    """
    unit, masses = gauss_legendre(_GUESS_POINTS + 2 * order)
    low, high = scales.deviations(np.array(ends)).tolist()
    degrees = _IF_STEEP if scales.climbs else _MAP_DEGREES
    position = _smooth_map(unit, masses, scales.position(low + (high - low) * unit), ends, degrees)
    slope = position.deriv()
    centre = float(scales.deviations(carry)) - min(share, 1.0) * scales.spread / 2

    def guess(at: Array) -> Array:
        beyond = side * (low + (high - low) * at - centre) / math.sqrt(share + 1e-12)
        return (
            ndtr(-beyond.clip(-_GUESS_REACH, _GUESS_REACH))
            * np.exp(position(at) - ends[1])
            * slope(at)
        )

    nodes, weights = gauss_for_measure(unit, masses * guess(unit), order)
    return np.array([position(nodes), weights * slope(nodes) / guess(nodes)])


def _smooth_map(
    unit: Array,
    masses: Array,
    positions: Array,
    ends: tuple[float, float],
    degrees: tuple[int, ...],
) -> Legendre:
    """An increasing polynomial from [0, 1] onto `ends` that follows `positions`."""
    for degree in degrees:
        series = legvander(2 * unit - 1, degree).T @ (masses * positions)
        fitted = Legendre(series * (2 * np.arange(degree + 1) + 1), domain=(0, 1))
        start, end = fitted(np.array([0.0, 1.0]))
        if end > start and fitted.deriv()(unit).min() > 0:
            return ends[0] + (fitted - start) * ((ends[1] - ends[0]) / (end - start))
    return Legendre([sum(ends) / 2, (ends[1] - ends[0]) / 2], domain=(0, 1))


def lookback_edges(
    contract: Lookback,
    spot: float,
    levels: Array,
    scales: Scales,
    clock: Clock,
    resolution: Resolution,
) -> Array:
    """The spot, the levels and the barrier are edges, and elements grow away from the spot."""
    low, high = _ends(contract, scales, resolution)
    required = np.append(levels, scales.spots)
    low = min(low, required.min() - scales.spread / 3)
    high = max(high, required.max() + scales.spread / 3)
    if barrier := contract.barrier:
        around = barrier_edges(barrier, spot, scales, clock)
        required = np.append(required, around[(low < around) & (around < high)])
    events = np.array([t for t in (*contract.events, *scales.dividends.times) if t > 0])
    nearest = np.abs(scales.deviations(required[required != 0])).min(initial=1.0)
    finest = min(max(3 * math.sqrt(clock.share(events.min())), nearest), clock.finest)
    widest = _WIDEST / max(scales.drift, 1.0)  # a drift leaves a layer of 1 / drift at each level
    return scales.divide(
        np.append(required, [low, high]),
        lambda z: (
            np.minimum(finest + _CELL_GROWTH * np.abs(z), widest) / resolution.boost ** (3 / 2)
        ),
        climb=CLIMB / resolution.boost,
    )


def _ends(contract: Lookback, scales: Scales, resolution: Resolution) -> tuple[float, float]:
    alone = contract.linear and not (contract.barrier or scales.dividends or scales.heavy_tails)
    shares = {contract.side: 1.0, -contract.side: _AND_BACK if alone else 1.0}
    low, high = (scales.reach(side, resolution.deviations * shares[side]) for side in (-1, 1))
    return low, high
