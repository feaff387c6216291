"""A book under shifts of the spot and of the volatility."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, final

import numpy as np

from .. import checks
from ..contracts import Contract, PathOption
from ..errors import AccuracyWarning, InputError
from ..models import Model
from ..models.quanto import movable
from ..numerics import Array
from ..pricing.engine import PricingEngine
from ..results import Result
from .batches import outcomes_of
from .files.options import Options
from .pricing import engine_from, price_batch, reason
from .schema import Position
from .sources import Source

MAX_SCENARIOS = 10_000
_MOST_MESSAGES = 3
# Within these shifts of the spot and of the volatility, a difference between two prices would be
# mostly the noise of their grids. So such a scenario is priced on its neighbour's grid.
_NEAR = (0.003, 0.002)
# So many prices of a batch's scenarios go to the engine at once, with their grids in memory.
_AT_ONCE = 256

Place = tuple[int, int]


@final
@dataclass(frozen=True)
class Shifts:
    """Relative shifts of the spot, and absolute ones of the volatility."""

    spots: tuple[float, ...]
    volatilities: tuple[float, ...]

    @staticmethod
    def checked(spots: Iterable[float], volatilities: Iterable[float]) -> Shifts:
        shifts = Shifts(
            checks.numbers("spot_shifts", spots), checks.numbers("volatility_shifts", volatilities)
        )
        checks.whole("the number of scenarios", math.prod(shifts.shape), 1, MAX_SCENARIOS)
        for name, values, most in (
            ("spot", shifts.spots, 10.0),
            ("volatility", shifts.volatilities, 1.0),
        ):
            if not -1 < min(values) <= max(values) <= most:
                raise InputError(
                    f"{name} shifts are decimals from -1 to {most:g}, as in 0.05 for 5%"
                )
        return shifts

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.spots), len(self.volatilities)


def price_scenarios(
    rows: Any,
    spot_shifts: Iterable[float] = (0.0,),
    volatility_shifts: Iterable[float] = (0.0,),
    engine: str | PricingEngine = "auto",
    tolerance: float | None = None,
    executor: Any = None,
    *,
    market: Any = None,
    valuation_date: Any = None,
    columns: Mapping[str, str] | None = None,
    keep: Iterable[str] = (),
    percent: Collection[str] = (),
    as_written: bool | Collection[str] = False,
    decimal: str | Collection[str] | None = None,
    date_order: str | Collection[str] | None = None,
    repeated: str | Collection[str] | None = None,
    encoding: str | Collection[str] | None = None,
    sticky: str | None = None,
    **settings: Any,
) -> dict[str, Array]:
    """Price every row under each pair of a relative shift of the spot and an absolute one of the
    volatility. The other arguments are those of `price_book`.

    Returns `id` and `message` for each row, and `npv` and `error_estimate` of shape (rows, spots,
    volatilities). As for delta and vega, a continuous watch has seen today's spot before it moves,
    today's fixing moves with it, a smile keeps what is `sticky`, and the volatility is what the
    model's vega shifts.
    """
    shifts = Shifts.checked(spot_shifts, volatility_shifts)
    marks: dict[str, Any] = {
        "decimal": decimal,
        "date_order": date_order,
        "repeated": repeated,
        "encoding": encoding,
    }
    options = Options(percent=percent, as_written=as_written, **marks)
    engine, sticky = engine_from(engine, tolerance, settings, sticky)
    source = Source(rows, market, valuation_date, columns, keep, options, sticky)
    output = _scenarios_of(source, shifts, engine, executor)
    source.give_notice()
    if missed := sum("not met" in message for message in output["message"]):
        message = f"{missed} of {source.length} rows missed the tolerance; see their message"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return {"id": source.ids, **output, **source.kept}


def _scenarios_of(
    source: Source, shifts: Shifts, engine: PricingEngine, executor: Any
) -> dict[str, Array]:
    values = np.full((2, source.length, *shifts.shape), np.nan)
    messages, task = np.full(source.length, "", dtype=object), partial(in_scenarios, engine, shifts)
    for index, position, outcome in outcomes_of(source, engine, task, executor):
        if isinstance(position, Result):
            values[:, index], messages[index] = 0.0, "; ".join(map(str, position.warnings))
        elif isinstance(position, Position) and isinstance(outcome, Ladder):
            values[:, index] = position.quantity * outcome.values
            messages[index] = "; ".join([*position.notes, *outcome.messages])
        else:
            messages[index] = outcome or position
    return {"npv": values[0], "error_estimate": np.abs(values[1]), "message": messages}


def _anchors(shifts: Sequence[float], near: float) -> list[int]:
    """For each shift, the place of the one on whose grid it is priced; the smallest come first."""
    anchors = list(range(len(shifts)))
    chosen: list[int] = []
    for place in sorted(anchors, key=lambda place: abs(shifts[place])):
        anchors[place] = next((a for a in chosen if abs(shifts[a] - shifts[place]) <= near), place)
        chosen += [place] * (anchors[place] == place)
    return anchors


def _before_the_shift(contract: Contract, spot: float) -> Contract | None:
    """The contract once whatever watches the price continuously has seen the unshifted spot; None
    if that knocks it out. Today's fixing, and today's look at a barrier, are still to come."""
    if isinstance(contract, PathOption) and contract.barrier:
        barrier = contract.barrier
        seen = _before_the_shift(replace(contract, barrier=None), spot)
        assert isinstance(seen, PathOption)
        seen = replace(seen, barrier=barrier)
        return seen if barrier.times else seen.decided(spot)
    if not any(0.0 in statistic.fixings for statistic in contract.statistics):
        return (contract if contract.fixes_today(spot) else contract.observed(spot)).decided(spot)
    watched: dict[str, Any] = {
        name: term.observed(spot)
        for name, term in contract._statistic_fields().items()
        if term.watched_sides
    }
    return replace(contract, **watched)


@final
class Ladder:
    """One position in the scenarios. `values` has one unit's prices, and their error estimates."""

    def __init__(self, engine: PricingEngine, shifts: Shifts, position: Position) -> None:
        self.values, self._messages = np.full((2, *shifts.shape), np.nan), list[str]()
        contract, model = position.contract, position.model
        decided = _before_the_shift(contract, model.spot)
        self._contract, self._model = decided or contract, model
        # Once it is knocked out, it stays so whatever the spot does next.
        self._spots = shifts.spots if decided else (0.0,) * len(shifts.spots)
        self._shifted: dict[int, Model] = {}
        for j, size in enumerate(shifts.volatilities):
            try:
                self._shifted[j] = self._with_volatility(size * position.conversion.unit("vega"))
            except Exception as error:
                self.fail(f"volatility shift {size:g}: {reason(engine, error)}")
        by_spot, by_volatility = map(_anchors, (self._spots, shifts.volatilities), _NEAR)
        self.families: dict[Place, list[Place]] = {}
        """The scenarios that are priced on one's grid."""
        for i, j in itertools.product(range(len(self._spots)), self._shifted):
            anchor = by_spot[i], by_volatility[j]
            self.families.setdefault(anchor if anchor[1] in self._shifted else (i, j), []).append(
                (i, j)
            )

    def __getstate__(self) -> dict[str, Any]:
        """A worker sends back the figures alone."""
        return {"values": self.values, "_messages": self._messages}

    @property
    def messages(self) -> list[str]:
        """What went wrong in any scenario."""
        return list(dict.fromkeys(self._messages))[:_MOST_MESSAGES]

    def _with_volatility(self, size: float) -> Model:
        if size and size <= -self._model.vega_scale(self._contract.expiry or 1.0):
            raise InputError("it would leave no volatility")
        return movable(self._model).with_volatility_shift(size) if size else self._model

    def pair(self, place: Place) -> tuple[Contract, Model]:
        shift, model = self._spots[place[0]], self._shifted[place[1]]
        moved = movable(model).with_spot(self._model.spot * (1 + shift)) if shift else model
        return self._contract, moved

    def fail(self, message: str) -> None:
        self._messages.append(message)

    def record(self, place: Place, result: Result | str) -> None:
        if isinstance(result, str):
            return self.fail(result)
        error = np.nan if result.error_estimate is None else result.error_estimate
        self.values[:, place[0], place[1]] = result.value, error
        self._messages += map(str, result.warnings)


def in_scenarios(
    engine: PricingEngine,
    shifts: Shifts,
    positions: Sequence[Position],
    unshifted: Sequence[Result] = (),
) -> list[Ladder]:
    """The positions go through each scenario together, so that they can share its passes. Their
    `unshifted` results are not found again."""
    ladders = [Ladder(engine, shifts, position) for position in positions]
    waiting: list[tuple[Ladder, Place, tuple[Contract, Model]]] = []

    def price_those_waiting() -> None:
        results = price_batch(engine, (), [pair for *_, pair in waiting])
        for (ladder, place, _), result in zip(waiting, results):
            ladder.record(place, result)
        waiting.clear()

    for place in itertools.product(range(len(shifts.spots)), range(len(shifts.volatilities))):
        is_known = unshifted and not (shifts.spots[place[0]] or shifts.volatilities[place[1]])
        for number, ladder in enumerate(ladders):
            family = ladder.families.get(place, [])
            try:
                if len(family) > 1:
                    near = [ladder.pair(each)[1] for each in family]
                    for found in zip(family, engine.evaluate_near(*ladder.pair(place), near)):
                        ladder.record(*found)
                elif family and is_known:
                    ladder.record(place, unshifted[number])
                elif family:
                    waiting.append((ladder, place, ladder.pair(place)))
            except Exception as error:
                ladder.fail(reason(engine, error))
        if len(waiting) >= _AT_ONCE:
            price_those_waiting()
    price_those_waiting()
    return ladders
