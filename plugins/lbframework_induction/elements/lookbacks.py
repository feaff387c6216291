"""A lookback as a ladder of barrier options.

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
from .problems import Problem, Watch
from .resolution import Resolution
from .scales import Scales

# The widest panel of levels, in deviations.
_PANEL = 5.5
# A layer that forms in a time of one deviation has faded this many of them away.
_LAYER = 3.5
# Enough to follow the dip of an index's local volatility.
_MAP_DEGREE = 8
# Dividends that would halve this share of the spot bend the lower tail.
_FAR_FALL = 0.3


def lookback_problems(
    contract: Lookback, model: Model, scales: Scales, clock: Clock, resolution: Resolution
) -> list[Problem]:
    """Problems whose mean payoffs add up to the contract's, if its barrier knocks out."""
    side, spot, barrier = contract.side, model.spot, contract.barrier
    pivot, levels, weights = _levels(contract, model, scales, clock, resolution)
    degree = resolution.degree(_sharpness(contract, levels, scales, clock))
    elements = Elements(_edges(contract, spot, levels, scales, clock, resolution), degree)
    outer = side * (levels - pivot) > 0
    record, prices = spot * math.exp(pivot), spot * np.exp(elements.points)

    def short_of(positions: Array, side: int) -> Array:
        below = elements.below(positions)
        return below if side > 0 else 1 - below

    # The columns are those killed at each level, the outer ones not killed, and g(S, P).
    ones = np.ones((len(prices), len(levels)))
    strike = (
        contract.multiplier * prices if contract.strike is None else contract.strike + 0 * prices
    )
    at_record = side * (record - strike)[:, None]
    constant = slope = 0.0
    if not contract.linear:
        paying = short_of(np.append(levels, pivot) - math.log(contract.multiplier), side)
        at_record = at_record * paying[:, -1:]
        if contract.cap:  # beyond the cap a further extremum adds nothing
            ends = spot * np.exp(np.append(levels, pivot)) - side * contract.cap
            capped = short_of(np.log(ends.clip(1e-300) / (spot * contract.multiplier)), side)
            paying = paying - capped
            at_record = (
                side * (record - strike)[:, None] * paying[:, -1:] + contract.cap * capped[:, -1:]
            )
        terminal = np.hstack([paying[:, :-1], paying[:, :-1][:, outer], at_record])
        signed = np.concatenate([-weights, weights[outer], [1.0]])
    elif barrier or model.dated_dividends.has_cash:
        terminal, signed = (
            np.hstack([ones, at_record + weights[outer].sum()]),
            np.append(-weights, 1.0),
        )
    else:  # what is never killed is known in closed form
        terminal, signed = ones, -weights
        constant = side * (record - (contract.strike or 0.0)) + weights[outer].sum()
        slope = (
            -side * contract.floating * contract.multiplier * math.exp(model.carry(contract.expiry))
        )

    alive = np.ones_like(terminal)
    alive[:, : len(levels)] = side * (levels - elements.points[:, None]) > 0
    ladder = None
    if contract.fixings is None and len(levels):
        ladder = Watch(*contract.window, alive, side, levels=levels)
    problem = Problem(
        elements=elements,
        payoffs=terminal,
        spot=spot,
        schedule=contract.schedule_under(model),
        fixings=dict.fromkeys(contract.fixings or (), lambda values: values * alive),
        ladder=ladder,
        barrier=barrier,
        weights=signed,
        constant=constant,
        slope=slope,
    )
    return [problem]


def _sharpness(contract: Lookback, levels: Array, scales: Scales, clock: Clock) -> float:
    """How many of a fixing's deviations lie between two levels, where the levels matter."""
    if len(contract.fixings or ()) < 2 or len(levels) < 2:
        return 1.0
    gaps = np.diff(clock.share(np.array(contract.fixings)))
    z = np.sort(scales.deviations(levels))
    weights = np.exp(-(np.minimum(np.abs(z[1:]), np.abs(z[:-1])) ** 2) / 2) * np.diff(z) + 1e-300
    spacing = np.average(np.diff(z), weights=weights)
    return float(np.clip(spacing / math.sqrt(np.quantile(gaps, 0.25) + 1e-12), 1.0, 100.0))


def _layers(shares: Array) -> Array:
    """In deviations, where layers end that form in these `shares` of the variance."""
    distances = _LAYER * np.sqrt(shares)
    return distances[(distances > 0) & (distances < _PANEL / 3)]


def _levels(
    contract: Lookback, model: Model, scales: Scales, clock: Clock, resolution: Resolution
) -> tuple[float, Array, Array]:
    """The pivot, and the nodes of the integral over the levels with their weights in price."""
    side, barrier, spot = contract.side, contract.barrier, model.spot
    record = math.log(contract.level / spot) if contract.level else -side * math.inf
    highest = side * math.inf
    if contract.strike is not None and contract.cap and contract.strike + side * contract.cap > 0:
        highest = math.log((contract.strike + side * contract.cap) / spot)
        record = side * min(side * record, side * highest)
    if contract.fixings == ():
        return record, np.empty(0), np.empty(0)
    opens, closes = clock.share(np.array(contract.window)).tolist()
    # Short of `first` every level is passed at the first observation.
    first = side * max(
        side * record, side * scales.reach(-side, resolution.deviations, opens, contract.window[0])
    )
    last = scales.reach(side, resolution.deviations, closes, contract.window[1])
    first, last = (side * min(side * end, side * highest) for end in (first, last))
    centre = float(model.carry(contract.window[0]))
    start = side * float(scales.deviations(first))
    # The first observation leaves a layer around the spot, and so does one before a long pause.
    shares = clock.share(np.array(contract.fixings or contract.window))
    layers = _layers(np.append(opens, shares[1:-1][shares[2:] > 3 * shares[1:-1]]))
    layers = layers[start < 0.55 * layers]
    cuts = [scales.position(side * np.concatenate([layers, -layers])), np.array([centre])]
    if barrier:
        at = math.log(barrier.level / spot)
        if barrier.side == side and barrier.times is None and barrier.end >= contract.window[1]:
            last = side * min(side * last, side * at)
        # The integrand kinks at the barrier, and where the barrier is the floating strike. It bends
        # there over the time by which the barrier's watch differs from an observation.
        gaps = np.abs(clock.share(np.array(contract.events)) - clock.share(barrier.end))
        layers = _layers(np.sort(gaps[gaps > 0])[:1])
        for kink in {at, at + math.log(contract.multiplier) * (not contract.linear)}:
            around = scales.deviations(kink) + np.concatenate([layers, -layers])
            cuts += [np.array([kink]), scales.position(around)]
    if side * (last - first) < 1e-5 * scales.spread:
        return first, np.empty(0), np.empty(0)
    low, high = sorted((first, last))
    inner = np.concatenate(cuts)
    inner = inner[np.minimum(inner - low, high - inner) > 1e-5 * scales.spread]
    # Where the tail is not a normal one, no guess is made at the integrand.
    guessed = not (scales.heavy_tails or (scales.dividends.left_of(_FAR_FALL) < _FAR_FALL / 2))
    panel = _PANEL * math.sqrt(closes) / (1 if guessed else 2)
    panels = scales.divide(np.append(inner, [low, high]), lambda z: panel + 0 * z, stretch=3.0)
    widths = np.maximum(np.diff(scales.deviations(panels)) / math.sqrt(closes), np.diff(panels))
    pivot = float(panels[np.abs(panels - centre).argmin()])
    rules = []
    for ends, width in zip(itertools.pairwise(panels), widths):
        if side * (sum(ends) / 2 - pivot) > 0:
            law = side, scales.carry[side > 0], closes
        else:
            law = -side, centre, opens
            width /= max(math.sqrt(opens / closes), 0.01)
        if not guessed:
            law, width = (side, 0.0, math.inf), 2 * width
        rules.append(_rule(ends, resolution.levels(width), *law, scales))
    levels, weights = np.concatenate(rules, axis=1)
    return pivot, levels, weights * spot * np.exp(levels)


def _rule(
    ends: tuple[float, float], order: int, side: int, carry: float, share: float, scales: Scales
) -> Array:
    """Nodes and weights for a panel, from the Gauss rule for a rough guess at the integrand.

    The guess is the chance of ending beyond each level, after a `carry` and a `share` of the
    variance, times the level's price. With the deviations z as the variable, that takes half as
    many levels as Legendre's rule in x. Any smooth map from z to x gives a valid rule.
    """
    unit, masses = gauss_legendre(40 + 2 * order)
    low, high = scales.deviations(np.array(ends)).tolist()
    position = _smooth_map(unit, masses, scales.position(low + (high - low) * unit), ends)
    slope = position.deriv()
    centre = float(scales.deviations(carry)) - min(share, 1.0) * scales.spread / 2

    def guess(at: Array) -> Array:
        beyond = side * (low + (high - low) * at - centre) / math.sqrt(share + 1e-12)
        return ndtr(-beyond.clip(-8, 8)) * np.exp(position(at) - ends[1]) * slope(at)

    nodes, weights = gauss_for_measure(unit, masses * guess(unit), order)
    return np.array([position(nodes), weights * slope(nodes) / guess(nodes)])


def _smooth_map(
    unit: Array, masses: Array, positions: Array, ends: tuple[float, float]
) -> Legendre:
    """An increasing polynomial from [0, 1] onto `ends` that follows `positions`."""
    for degree in (_MAP_DEGREE, _MAP_DEGREE // 2, 1):
        series = legvander(2 * unit - 1, degree).T @ (masses * positions)
        fitted = Legendre(series * (2 * np.arange(degree + 1) + 1), domain=(0, 1))
        start, end = fitted(np.array([0.0, 1.0]))
        fitted = ends[0] + (fitted - start) * ((ends[1] - ends[0]) / (end - start))
        if fitted.deriv()(unit).min() > 0:
            break
    return fitted


def _edges(
    contract: Lookback,
    spot: float,
    levels: Array,
    scales: Scales,
    clock: Clock,
    resolution: Resolution,
) -> Array:
    """The spot, the levels and the barrier are edges, and elements grow away from the spot."""
    # Alone, a level matters only to paths that go the other way and come back: half as far will do.
    alone = contract.linear and not (contract.barrier or scales.dividends or scales.heavy_tails)
    back = 0.65 if alone else 1.0
    low, high = (
        scales.reach(side, resolution.deviations * (1.0 if side == contract.side else back))
        for side in (-1, 1)
    )
    held = np.append(levels, 0.0)
    low, high = min(low, held.min() - scales.spread / 3), max(high, held.max() + scales.spread / 3)
    if barrier := contract.barrier:
        around = barrier_edges(barrier, spot, scales, clock)
        held = np.append(held, around[(low < around) & (around < high)])
    events = np.array([t for t in (*contract.events, *scales.dividends.times) if t > 0])
    nearest = np.abs(scales.deviations(held[held != 0])).min(initial=1.0)
    finest = min(max(3 * math.sqrt(clock.share(events.min())), nearest), clock.finest)
    widest = 6 / max(scales.drift, 1.0)  # a drift leaves a layer of 1 / drift at each level
    return scales.divide(
        np.append(held, [low, high]),
        lambda z: np.minimum(finest + 0.9 * np.abs(z), widest) / resolution.boost**1.5,
    )
