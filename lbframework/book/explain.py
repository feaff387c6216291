"""Where the change of a book's value between two days came from.

The parts are the previous day's Greeks times what moved. Those Greeks hold the Black volatility at
each strike and expiry date, so that a change of the quotes is all in `volatility`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, final

import numpy as np

from .. import curves
from ..contracts import Lookback
from ..live.markets.nodes import nodes_on, volatilities_at
from ..models import BlackScholes, Model
from ..models.nodes import Moves, Nodes
from ..models.quanto import quanto_of
from ..models.smiles.model import SmileModel
from ..numerics import Array
from ..pricing.engine import PricingEngine
from ..pricing.sensitivities import sensitivities
from ..results import Result
from .batches import outcomes_of
from .market_rows import YEAR
from .pricing import price_batch, reason
from .risk import knocked, labels_of
from .schema import Position
from .sources import Source

PARTS = ("time", "spot", "volatility", "rates", "events", "unexplained")
FIGURES = ("previous", "npv", "change", *PARTS)
STICKY = "strike"
# The market's change is read on dates that are even in the root of the time, and at strikes so many
# deviations of the life from the spot.
_DATES, _DEVIATIONS = 16, 1.5 * np.sinh(np.linspace(-2.0, 1.75, 31))
_UNDATED = "its expiry is no date, so that it is as far away on both days"
_SAME = 1e-9


class Explained(NamedTuple):
    """A trade's `figures`, of which those that could not be found are missing."""

    underlying: str
    currency: str
    figures: dict[str, float]
    message: str = ""


class _Days(NamedTuple):
    """A position `before` and `after`. Without the `events`, the closes in between are the spot."""

    before: Position
    after: Position | Result | str
    without_events: Position | None = None
    moves: Moves | None = None
    is_knocked: bool = False
    """Whether its barrier was touched in between."""


def explained(
    previous: Source, today: Source, engine: PricingEngine, executor: Any
) -> Iterator[tuple[int, Explained]]:
    """Each row's index and its parts, in the order of finishing."""

    def read(index: int, at_the_spot_after: float = math.inf) -> Position | Result | str:
        return next(today.positions(np.array([index]), at_the_spot_after))

    def packed(index: int, before: Position) -> _Days:
        after, closed = read(index), _at_the_close(before)
        if not isinstance(after, Position):
            return _Days(closed, after)
        assert before.today
        calm = read(index, before.today)
        return _Days(
            closed,
            after,
            calm if isinstance(calm, Position) and calm.contract != after.contract else None,
            _moves(closed, after, previous, today),
            knocked(after) != knocked(before),
        )

    task = partial(_in_parts, engine)
    for index, before, found in outcomes_of(previous, engine, task, executor, packed):
        if isinstance(before, Position):
            figures, message = ({}, found) if isinstance(found, str) else found or ({}, "")
            figures = {name: before.quantity * each + 0.0 for name, each in figures.items()}
            yield index, Explained(before.underlying, before.currency, figures, message)
        elif isinstance(before, Result):
            nothing = dict.fromkeys(FIGURES, 0.0)
            yield index, Explained(*labels_of(previous, index), nothing, _said(before))
        else:
            yield (
                index,
                Explained(*labels_of(previous, index), {}, f"on the previous day: {before}"),
            )


def _at_the_close(position: Position) -> Position:
    """That day's fixing is on record, and does not move with the next day's spot."""
    contract, spot = position.contract, position.model.spot
    return (
        position._replace(contract=contract.observed(spot)) if contract.decided(spot) else position
    )


def _said(*sources: Position | Result) -> str:
    said = (each.warnings if isinstance(each, Result) else each.notes for each in sources)
    return "; ".join(dict.fromkeys(str(note) for notes in said for note in notes))


def _elapsed(before: Position, after: Position) -> float:
    """By the contract's own clock; 0 if it has not aged."""
    passed = _last_time(before) - _last_time(after)
    return passed if passed > _SAME else 0.0


def _sliding(before: Position, after: Position) -> str:
    """What to say if the row states other dates on each day."""
    if not (passed := _elapsed(before, after)):
        return _UNDATED
    earlier = np.array(before.contract.events) - passed
    is_new = (t > 0 and np.abs(earlier - t).min() > _SAME for t in after.contract.events)
    return "its dates move with the valuation date, which no part explains" * any(is_new)


def _last_time(position: Position) -> float:
    contract = position.contract
    return max([contract.expiry, *(leg.paid for leg in contract.legs if leg.paid)])


def _moves(before: Position, after: Position, previous: Source, today: Source) -> Moves | None:
    """Two: what the Black volatilities did, and what the curves did beyond rolling down."""
    passed, last = _elapsed(before, after), _last_time(after)
    if not last:
        return None
    days = np.unique(np.ceil(YEAR * last * np.linspace(0, 1, _DATES + 1)[1:] ** 2 - _SAME))
    later = np.minimum(days / YEAR, last)
    nodes, change = _of_volatility(before, after, later, passed, (previous, today))
    was, now = _curves(before.model), _curves(after.model)
    rates, yields = (
        (new(later) - old(later + passed) + old(passed)) / nodes.times for old, new in zip(was, now)
    )
    return Moves(nodes, np.outer([1, 0], change), np.outer([0, 1], rates), np.outer([0, 1], yields))


def _curves(model: Model) -> Sequence[Any]:
    """What the rate and the yield accrue. A quanto's own rate counts against its yield."""
    quanto, accrued = quanto_of(model), curves.integral
    if quanto is None:
        return partial(accrued, model.rate), partial(accrued, model.dividend)
    own = quanto.asset
    return partial(accrued, model.rate), lambda t: accrued(own.dividend, t) - accrued(own.rate, t)


def _of_volatility(
    before: Position, after: Position, later: Array, passed: float, books: Sequence[Source]
) -> tuple[Nodes, Array]:
    """The previous day's nodes, which are at the times `later` today, and the change at each."""
    old, new, times = before.model.between_dividends, after.model.between_dividends, later + passed
    strikes = np.array([old.spot])
    if isinstance(old, BlackScholes) and isinstance(new, BlackScholes):
        was = np.sqrt(old.variance(times) / times)
        return Nodes(times, strikes, was[:, None]), np.sqrt(new.variance(later) / later) - was
    if not (isinstance(old, SmileModel) or isinstance(new, SmileModel)):
        return Nodes(times, strikes, np.ones((len(times), 1))), 0 * times
    if isinstance(old, SmileModel):
        strikes = old.spot * np.exp(old.final.deviation * _DEVIATIONS)
    first, second = (
        book.market.on(each.today, each.underlying)
        for book, each in zip(books, (before, after))
        if book.market and each.today
    )
    days = np.round(YEAR * times).astype(int) + first.today, np.round(YEAR * later).astype(int)
    nodes = nodes_on(first.volatility, first.today, days[0].tolist(), times, strikes)
    now = (days[1] + second.today).tolist()
    moved = volatilities_at(second.volatility, second.today, now, later, strikes)
    return nodes, np.nan_to_num(moved - nodes.volatilities)


def _in_parts(
    engine: PricingEngine, batch: list[_Days]
) -> list[tuple[dict[str, float], str] | str]:
    """For one unit of each: its figures, and its message."""

    def priced(positions: Sequence[Any]) -> list[Any]:
        pairs = [each[:2] for each in positions if isinstance(each, Position)]
        found = iter(price_batch(engine, (), pairs))
        return [next(found) if isinstance(each, Position) else each for each in positions]

    befores = price_batch(engine, ("delta", "gamma", "theta"), [each.before[:2] for each in batch])
    afters, calms = priced([d.after for d in batch]), priced([d.without_events for d in batch])
    found: list[tuple[dict[str, float], str] | str] = []
    for days, before, after, calm in zip(batch, befores, afters, calms):
        if isinstance(before, str):
            found.append(f"on the previous day: {before}")
        elif isinstance(after, str):
            found.append(({"previous": before.value}, after))
        else:
            found.append(_Change(engine, days, before, after).explained(calm))
    return found


@final
class _Change:
    """Between the results `before` and `after`."""

    def __init__(self, engine: PricingEngine, days: _Days, before: Result, after: Result) -> None:
        self._engine, self._days, self._before, self._after = engine, days, before, after

    def explained(self, without_events: Result | str | None) -> tuple[dict[str, float], str]:
        (was, now, *_), before, after = self._days, self._before, self._after
        change = after.value - before.value
        figures = {"previous": before.value, "npv": after.value, "change": change}
        if not isinstance(now, Position):  # it has been paid
            return figures | dict.fromkeys(PARTS, 0.0) | {"events": change}, _said(after)
        said = [_said(now, before, after), _sliding(was, now)]
        try:
            parts = self._by_the_greeks(now)
        except Exception as error:
            return figures, reason(self._engine, error)
        if isinstance(without_events, Result):
            parts["events"] += after.value - without_events.value
        if self._days.is_knocked:  # no Greek reaches across that
            parts["events"] += change - sum(parts.values())
        parts["unexplained"] = change - sum(parts.values())
        return figures | parts, "; ".join(filter(None, said))

    def _by_the_greeks(self, now: Position) -> dict[str, float]:
        was, moves, greeks = self._days.before, self._days.moves, self._before.greeks

        def at(spot: float) -> float:
            move = spot - was.model.spot
            return greeks["delta"] * move + greeks["gamma"] * move**2 / 2

        def by_a_new_record(spot: float) -> float:
            """Past a record that is watched continuously, the price goes on in a line."""
            lookback = was.contract
            if not (isinstance(lookback, Lookback) and lookback.watching and lookback.level):
                return 0.0
            return -greeks["gamma"] * max(lookback.side * (spot - lookback.level), 0.0) ** 2 / 2

        # The Greeks expect the price to drop, so they apply to what it was before it did.
        passed = _elapsed(was, now)
        with_dividends = now.model.spot
        for dividend in reversed(list(was.model.dated_dividends.until(passed))):
            with_dividends = dividend.before(with_dividends)
        volatility = rates = 0.0
        if moves:
            volatility, rates = sensitivities(self._engine, *was[:2], moves).slopes.tolist()
        return {
            "time": greeks["theta"] * passed,
            "spot": at(now.model.spot),
            "volatility": volatility,
            "rates": rates,
            "events": at(with_dividends) - at(now.model.spot) + by_a_new_record(with_dividends),
        }
