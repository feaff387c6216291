"""What a contract and a model ask of a grid, whichever propagator steps on it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from lbframework import Asian, Barrier, Lookback
from lbframework.contracts import Event
from lbframework.models import Model

from .axes import Axis, Scaling

# A price that has fallen this far in its logarithm is as good as absorbed.
_FURTHEST = 14.0
# No grid is cut off for a tolerance looser than this.
_LOOSEST = 1e-5
# The coarsest steps along the axes. These and the time steps were balanced on the reference prices.
_FINE_STEP, _STEP = 0.38, 0.5
# A law that is wider than this, in log price, still has features of about this size.
_WIDEST = 1.5
# Small jumps, or a variance near 0, give a step's law a peak that is so many times narrower.
_PEAK = 5
# The least for a period's variance: the typical one's over the mean, and the first's over the life.
_SHORTEST_TYPICAL, _SHORTEST_FIRST = 0.25, 1e-4
# The same for a typical period of a window.
_SHORTEST_IN_A_WINDOW = 0.02
# The narrowest that levels crowd at a mean's strike, over the life's deviation.
_SHARPEST_BEND = 0.06
# A mean goes this share of the way that the price does.
_REACH_OF_A_MEAN = 0.8
# In log price, how far a price may come back from a far level; and if it can be absorbed.
_RETURN, _RETURN_IF_ABSORBED = 1.5, 5.0
# A user's function may change anywhere, and has so many times the levels.
_LEVELS_OF_ANY_PAYOFF = 2
# Past a wall, in deviations of the life.
_MARGIN = 0.15
# Cells of the coarsest grid between a record and a barrier that is close to it.
_CELLS_BEFORE_A_BARRIER = 6
ON_THE_BARRIER = 1e-9
"""A level that is this near a barrier, in its logarithm, is on it."""

Centres = list[tuple[float, float]]
"""Where an axis is fine, each with the width of that part."""


@final
@dataclass(frozen=True, kw_only=True)
class Outline:
    """One walk, from `start` through the `schedule`, and its coarsest axes."""

    schedule: tuple[Event, ...]
    start: float = 0.0
    price_axis: Axis
    """Fine where the values bend, and as long as any path goes."""
    bends: tuple[float, float]
    """The part of it in which today's price lies, and the payoff bends."""
    level_axis: Axis | Scaling
    depth: float
    """How far short of the spot the first level of an extremum may lie."""
    deviation: float
    """The standard deviation of the log price up to the last event."""
    tolerance: float
    averaging: bool
    """Whether fixings move a mean. If not, they reset the values beyond an extremum."""
    geometric: bool = False
    any_payoff: bool = False
    is_of_a_note: bool = False
    is_watched: bool = False
    """Whether an extremum is watched continuously."""
    exercisable: bool = False
    american: bool = False
    gain_moves: bool = True
    """Whether what exercise pays changes between fixings."""
    barrier: Barrier | None = None


def has_small_jumps(model: Model) -> bool:
    """Whether there are infinitely many."""
    return "jumps" in model.parts and not model.has_finite_jumps


def can_jump(model: Model) -> bool:
    return bool(model.between_dividends.finite_jumps or has_small_jumps(model.between_dividends))


def is_peaked(model: Model) -> bool:
    """Whether a short step's law is much sharper at its centre than a normal one."""
    return has_small_jumps(model) or "variance" in model.parts


def scales_with_the_spot(model: Model) -> bool:
    return model.between_dividends.is_homogeneous and not model.dated_dividends.has_cash


def reach_of(model: Model, horizon: float, tolerance: float) -> dict[int, float]:
    """How far the log price goes, by side."""
    base = model.between_dividends
    down, up = base.log_reach(horizon, min(tolerance, _LOOSEST))
    carries = base.carry(np.linspace(0.0, horizon, 9))
    lowest = model.spot * math.exp(carries.min() - down)
    lowest = model.dated_dividends.until(horizon).left_of(lowest)
    down = -math.log(max(lowest / model.spot, math.exp(-_FURTHEST)))
    return {-1: down, 1: min(up + float(carries.max()), 2 * _FURTHEST)}


def _volatility(model: Model, horizon: float) -> float:
    """Between that which the cells must resolve and that which spreads the law."""
    base = model.between_dividends
    return math.sqrt(base.narrowest_volatility(horizon) * base.volatility(horizon))


def first_level(lookback: Lookback, spot: float, depth: float) -> float:
    """The record, unless the first observation is sure to pass it."""
    side, sure = lookback.side, spot * math.exp(-lookback.side * depth)
    if lookback.level and (lookback.fixings == () or side * (lookback.level - sure) > 0):
        return lookback.level
    return sure


@final
@dataclass(frozen=True)
class _Sizes:
    """In log price: how far it goes by side, and its deviation over the whole life, over a
    typical period, and up to the first event."""

    reach: dict[int, float]
    life: float
    period: float
    first: float

    @staticmethod
    def of(model: Model, schedule: tuple[Event, ...], tolerance: float) -> _Sizes:
        horizon, periods = schedule[-1].time, np.diff([0.0, *(e.time for e in schedule)])
        life = min(_volatility(model, horizon) * math.sqrt(horizon), _WIDEST)
        typical = math.sqrt(max(np.median(periods) / horizon, _SHORTEST_TYPICAL / len(periods)))
        first = math.sqrt(max(periods[0] / horizon, _SHORTEST_FIRST))
        return _Sizes(reach_of(model, horizon, tolerance), life, life * typical, life * first)

    def at_barrier(self, place: float, room: float = math.inf) -> Centres:
        """Fine enough for the layer beside it, and for several cells in any `room` before it."""
        layer = min(max(self.period, self.life / 4), self.life / 2)
        return [(place, min(layer, room / _CELLS_BEFORE_A_BARRIER))]


def option_outline(
    option: Lookback | Asian, model: Model, tolerance: float, any_payoff: bool = False
) -> Outline:
    """With `any_payoff`, the `option` says only what is observed, and when."""
    schedule = option.schedule_under(model)
    if not (option.floating or option.barrier):  # after the last observation, it is known
        last = max(option.statistics[1].events)
        schedule = tuple(event for event in schedule if event.time <= last)
    sizes, depth = _Sizes.of(model, schedule, tolerance), 0.0
    level_axis: Axis | Scaling
    if isinstance(option, Asian):
        price_axis, level_axis = _average_axes(option, model, sizes)
        bends = 0.0, 0.0
    else:
        opens, side = option.window[0], option.side
        depth = reach_of(model, opens, tolerance)[-side] if opens else 0.0
        inside = side * math.log(first_level(option, model.spot, depth) / model.spot)
        price_axis = _extremum_prices(option, model, sizes, inside, schedule[-1].time)
        level_axis = _extremum_levels(option, model.spot, sizes, inside)
        places = 0.0, inside, side * math.log(option.multiplier)
        bends = min(places), max(places)
        in_cash = any_payoff or option.cap or option.barrier or not option.floating
        if scales_with_the_spot(model) and not in_cash:
            level_axis = Scaling(1)
        elif any_payoff:
            level_axis = level_axis.refined(_LEVELS_OF_ANY_PAYOFF)
    return Outline(
        schedule=schedule,
        price_axis=price_axis,
        bends=bends,
        level_axis=level_axis,
        depth=depth,
        deviation=sizes.life,
        tolerance=tolerance,
        averaging=isinstance(option, Asian),
        geometric=isinstance(option, Asian) and option.geometric,
        any_payoff=any_payoff,
        is_watched=option.fixings is None,
        exercisable=bool(option.exercise),
        american=bool(option.exercise and not option.exercise.times),
        gain_moves=option.floating,
        barrier=option.barrier,
    )


def _reach_alive(option: Lookback | Asian, spot: float, sizes: _Sizes) -> dict[int, float]:
    """Past a knock-out that is watched to the end, a grid needs only a margin. Its prices need
    more if they can jump, since a jump that is cut short would change the drift."""
    barrier = option.barrier
    if not (barrier and barrier.knocks_out and not barrier.times and barrier.end == option.expiry):
        return sizes.reach
    wall = abs(math.log(barrier.level / spot)) + _MARGIN * sizes.life
    return sizes.reach | {barrier.side: min(sizes.reach[barrier.side], wall)}


def _average_axes(asian: Asian, model: Model, sizes: _Sizes) -> tuple[Axis, Axis]:
    spot = model.spot
    side = asian.side
    life = sizes.life
    alive = _reach_alive(asian, model.spot, sizes)
    reach = sizes.reach if can_jump(model) else alive
    centres = [(0.0, max(sizes.period, life / 2)), (0.0, max(sizes.first, life / 2))]
    if asian.barrier:
        place = -side * math.log(asian.barrier.level / spot)
        centres += sizes.at_barrier(place) if -reach[side] < place < reach[-side] else []
    price_axis = Axis.covering(-reach[side], reach[-side], centres, _STEP, -side)

    record = math.log(asian.record / spot) if asian.record else 0.0
    bend = math.log(asian.strike / spot) if asian.strike else record
    down, up = (min(alive[each], _REACH_OF_A_MEAN * sizes.reach[each]) for each in (-1, 1))
    low, high = min(record, 0.0) - down, max(record, 0.0) + up
    narrow = max(sizes.period**2 / life, _SHARPEST_BEND * life) if asian.strike else sizes.period
    centres = [(float(np.clip(bend, low, high)), narrow), (record, life / 2)]
    return price_axis, Axis.covering(low, high, centres, _STEP, 1)


def _extremum_prices(
    lookback: Lookback, model: Model, sizes: _Sizes, inside: float, horizon: float
) -> Axis:
    """They are measured inwards from their level. The spot is so far `inside` the first."""
    base, reach, side = model.between_dividends, sizes.reach, lookback.side
    absorbed = reach[-1] >= _FURTHEST and side < 0 and not base.is_homogeneous
    back = _RETURN_IF_ABSORBED if absorbed else min(reach[side] / 4, _RETURN)
    deep, today = max(inside, 0.0) + reach[-side] + back, max(-inside, 0.0)
    alive = _reach_alive(lookback, model.spot, sizes)[-side]
    if alive < reach[-side] and not can_jump(model):
        deep = min(deep, max(inside, 0.0) + reach[side] + alive)
    can_skip = can_jump(model) or model.dated_dividends
    closed = lookback.watching and not can_skip and lookback.window[1] == horizon
    layer = sizes.period / (_PEAK if is_peaked(base) else 1)
    centres = [(0.0, layer), (inside, max(sizes.first, sizes.life / 2))]
    if (barrier := lookback.barrier) and barrier.side != side:
        # Where it lies for the likeliest level.
        place = today + inside - side * math.log(barrier.level / model.spot)
        room = place if lookback.watching else math.inf
        centres += sizes.at_barrier(place, room) if place < deep else []
    beyond = ON_THE_BARRIER if closed else today + reach[side]
    return Axis.covering(-beyond, deep, centres, _FINE_STEP, -side)


def _extremum_levels(lookback: Lookback, spot: float, sizes: _Sizes, inside: float) -> Axis:
    """They are measured outwards from the first."""
    side, life, today = lookback.side, sizes.life, max(-inside, 0.0)
    furthest = today + sizes.reach[side]
    centres = [(0.0, life / 2), (today, max(sizes.first, life / 4))]
    if lookback.cap and lookback.strike and lookback.strike + side * lookback.cap > 0:
        capped = side * math.log((lookback.strike + side * lookback.cap) / spot) - inside
        centres += [(capped, life / 8)] if 0 < capped < furthest else []
    if lookback.barrier:
        wall = side * math.log(lookback.barrier.level / spot) - inside
        centres += sizes.at_barrier(wall, room=wall) if ON_THE_BARRIER < wall < furthest else []
    return Axis.covering(0.0, furthest, centres, _STEP, side)


@final
@dataclass(frozen=True, kw_only=True)
class Window:
    """One of a note's two: its `schedule` from `start`, and the `side` of its statistic."""

    schedule: tuple[Event, ...]
    start: float
    side: int
    averaging: bool
    levels: tuple[float, ...]
    """The logarithms, over the spot, near which its levels are read."""
    one_way: bool = False
    """Whether they move only to that side, after the first event."""
    power: int | None = None
    """That of the level with which its values scale, if the model's prices do."""


def window_outline(window: Window, model: Model, tolerance: float) -> Outline:
    schedule, side, levels = window.schedule, window.side, window.levels
    horizon, periods = schedule[-1].time, np.diff([window.start, *(e.time for e in schedule)])
    reach, volatility = reach_of(model, horizon, tolerance), _volatility(model, horizon)
    life, own = (min(volatility * math.sqrt(t), _WIDEST) for t in (horizon, periods.sum()))
    period = volatility * math.sqrt(max(np.median(periods), _SHORTEST_IN_A_WINDOW * periods.mean()))
    far, centre = max(reach.values()) + max(map(abs, levels)), sum(levels) / len(levels)
    centres = [(0.0, min(period, own)), (side * centre, own)]
    if window.one_way:
        reach[-side] = reach_of(model, schedule[0].time, tolerance)[-side]
    ends = min(levels) - reach[-1], max(levels) + reach[1]
    level_axis: Axis | Scaling = Axis.covering(*ends, [(centre, life / 2)] * 2, _STEP, 1)
    if window.power is not None and scales_with_the_spot(model):
        level_axis = Scaling(window.power)
    places = [0.0, *(side * level for level in levels)]
    return Outline(
        schedule=schedule,
        start=window.start,
        price_axis=Axis.covering(-far, far, centres, _FINE_STEP, -side),
        bends=(min(places), max(places)),
        level_axis=level_axis,
        depth=far,
        deviation=life,
        tolerance=tolerance,
        averaging=window.averaging,
        is_of_a_note=True,
    )
