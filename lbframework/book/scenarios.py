"""A book under shifts of the spot and of the volatility."""

from __future__ import annotations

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
from .files.options import Options
from .pricing import engine_from, price_batch, reason
from .schema import Position
from .sources import Source
from .work import run

MAX_SCENARIOS = 10_000
_MOST_MESSAGES = 3
# Within these shifts of the spot and of the volatility, a difference between two prices would be
# mostly the noise of their grids. So such a scenario is priced on its neighbour's grid.
_NEAR = (0.003, 0.002)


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
    **settings: Any,
) -> dict[str, Array]:
    """Price every row under each pair of a relative shift of the spot and an absolute one of the
    volatility. The other arguments are those of `price_book`.

    Returns `id` and `message` for each row, and `npv` and `error_estimate` of shape (rows, spots,
    volatilities). As for delta and vega, a continuous watch has seen today's spot before it moves,
    today's fixing moves with it, and the volatility is what the model's vega shifts.
    """
    shifts = Shifts.checked(spot_shifts, volatility_shifts)
    marks: dict[str, Any] = {
        "decimal": decimal,
        "date_order": date_order,
        "repeated": repeated,
        "encoding": encoding,
    }
    options = Options(percent=percent, as_written=as_written, **marks)
    book = {"market": market, "valuation_date": valuation_date, "columns": columns, "keep": keep}
    engine, source = engine_from(engine, tolerance, settings), Source(rows, **book, options=options)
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
    for part in source.parts(np.arange(source.length)):
        live = []
        for index, position in part:
            if isinstance(position, Position):
                live.append((index, position))
            elif isinstance(position, str):
                messages[index] = position
            else:
                values[:, index], messages[index] = 0.0, "; ".join(map(str, position.warnings))
        for number, outcome in run(task, [position for _, position in live], executor):
            index, position = live[number]
            if isinstance(outcome, str):
                messages[index] = outcome
            else:
                values[:, index] = position.quantity * outcome[0]
                messages[index] = "; ".join([*position.notes, *outcome[1]])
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


def in_scenarios(
    engine: PricingEngine, shifts: Shifts, position: Position
) -> tuple[Array, list[str]]:
    """One unit's prices and error estimates, and what went wrong in any scenario."""
    contract, model, unit = position.contract, position.model, position.conversion.unit("vega")
    values, messages = np.full((2, *shifts.shape), np.nan), []
    decided = _before_the_shift(contract, model.spot)
    if decided is None:  # knocked out, whatever the spot does next
        shifts = Shifts((0.0,) * len(shifts.spots), shifts.volatilities)
    contract = decided or contract
    models: dict[tuple[int, int], Model] = {}
    for j, size in enumerate(shifts.volatilities):
        try:
            if size * unit <= -model.vega_scale(contract.expiry or 1.0) and size:
                raise InputError("it would leave no volatility")
            shifted = movable(model).with_volatility_shift(size * unit) if size else model
            models |= {
                (i, j): movable(shifted).with_spot(model.spot * (1 + s)) if s else shifted
                for i, s in enumerate(shifts.spots)
            }
        except Exception as error:
            messages.append(f"volatility shift {size:g}: {reason(engine, error)}")
    by_spot, by_volatility = map(_anchors, (shifts.spots, shifts.volatilities), _NEAR)
    families: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for i, j in models:
        anchor = by_spot[i], by_volatility[j]
        families.setdefault(anchor if anchor in models else (i, j), []).append((i, j))
    alone = [place for place, family in families.items() if len(family) == 1]
    found = dict(zip(alone, price_batch(engine, False, [(contract, models[at]) for at in alone])))
    for anchor in families.keys() - alone:
        try:
            near = [models[place] for place in families[anchor]]
            found |= dict(
                zip(families[anchor], engine.evaluate_near(contract, models[anchor], near))
            )
        except Exception as error:
            messages.append(reason(engine, error))
    for (i, j), result in found.items():
        if isinstance(result, str):
            messages.append(result)
        else:
            values[:, i, j] = (
                result.value,
                np.nan if result.error_estimate is None else result.error_estimate,
            )
            messages += map(str, result.warnings)
    return values, list(dict.fromkeys(messages))[:_MOST_MESSAGES]
