"""A book's prices, Greeks and scenarios, and their totals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, final

import numpy as np

from ..contracts import Contract
from ..errors import LookbackError
from ..models import Model
from ..numerics import Array
from ..pricing.auto import AutoEngine
from ..pricing.engine import PricingEngine
from ..pricing.registry import make_engine
from ..results import GREEKS, Result
from .pricing import reason
from .scenarios import Shifts, in_scenarios
from .schema import Position
from .sources import Source
from .work import run

Assessment = tuple[Result, Result | None, Array, list[str]]
"""One unit's result, a second opinion, its values in the scenarios, and their messages."""

INTERRUPTED = "the run was interrupted before this trade"
# A second opinion is to catch a blunder, and so need not be as fine as the first.
_SECOND_TOLERANCE = 1e-4
# These add up across underlyings of one currency. Delta and gamma are per unit of one underlying.
_ADDITIVE = ("vega", "theta", "rho", "dividend_rho")


@final
@dataclass(frozen=True)
class Trade:
    """`result` and `second` are for the whole position. `scenarios` has its value in each."""

    id: Any
    underlying: str = ""
    currency: str = ""
    result: Result | None = None
    second: Result | None = None
    scenarios: Array | None = None
    message: str = ""

    @property
    def is_whole(self) -> bool:
        """Whether it was priced, and in every scenario."""
        return bool(self.result) and (self.scenarios is None or not np.isnan(self.scenarios).any())

    @property
    def agrees(self) -> bool | None:
        """Whether the two engines are within their estimates; None if there is no telling."""
        first, second = self.result, self.second
        if not (first and second) or first.error_bound is None or second.error_bound is None:
            return None
        margin = first.error_bound + second.error_bound + 1e-11 * abs(first.value)
        return abs(first.value - second.value) <= margin


@final
@dataclass(frozen=True, kw_only=True)
class Total:
    """Of the `trades` that were priced, on one underlying, or if that is "" in one currency."""

    underlying: str
    currency: str
    trades: int
    unpriced: int
    value: float
    greeks: dict[str, float] = field(default_factory=dict)
    changes: Array
    """The change of value in each scenario."""


def trades_of(
    source: Source, shifts: Shifts, engine: PricingEngine, executor: Any, opinions: bool = False
) -> Iterator[tuple[int, Trade]]:
    """Each row's index and its trade, in the order of finishing."""
    ids, task = source.ids.tolist(), partial(_assessed, engine, shifts, opinions)
    for part in source.parts(np.arange(source.length)):
        live = []
        for index, position in part:
            if isinstance(position, Position):
                live.append((index, position))
                continue
            trade = Trade(ids[index], *_labels(source, index))
            if isinstance(position, str):
                yield index, replace(trade, message=position)
            else:
                yield index, replace(trade, result=position, message=_warned(position))
        for number, outcome in run(task, [position for _, position in live], executor):
            index, position = live[number]
            yield index, _trade(ids[index], position, outcome)


def unfinished(source: Source, indices: Sequence[int]) -> Iterator[Trade]:
    """The trades of rows that an interruption has left."""
    ids = source.ids.tolist()
    rows = (
        source.table.rows(np.array(indices, dtype=int)) if source.table else ({} for _ in indices)
    )
    for index, cells in zip(indices, rows):
        yield Trade(ids[index], *_labels_of(source, cells), message=INTERRUPTED)


def _labels(source: Source, index: int) -> tuple[str, str]:
    """The underlying and the currency of a row that has no position."""
    return _labels_of(source, next(source.table.rows(np.array([index]))) if source.table else {})


def _labels_of(source: Source, cells: dict[str, Any]) -> tuple[str, str]:
    names = str(cells.get("underlying", "")), str(cells.get("currency", "")).upper()
    return (source.market and source.market.labels(names[0])) or names


def _trade(label: Any, position: Position, outcome: Assessment | str) -> Trade:
    trade = Trade(label, position.underlying, position.currency)
    if isinstance(outcome, str):
        return replace(trade, message=outcome)
    first, second, values, faults = outcome
    first = first.scaled(position.quantity)
    return replace(
        trade,
        result=first.but(greeks=position.conversion(first.greeks)),
        second=second and second.scaled(position.quantity),
        scenarios=position.quantity * values,
        message=_warned(first, position.notes, faults),
    )


def _warned(result: Result, notes: Sequence[str] = (), faults: Sequence[str] = ()) -> str:
    return "; ".join(dict.fromkeys([*notes, *map(str, result.warnings), *faults]))


def _assessed(
    engine: PricingEngine, shifts: Shifts, opinion: bool, position: Position
) -> Assessment | str:
    problem = position.contract, position.model
    try:
        (result,) = engine.evaluate_batch([problem], GREEKS)
    except Exception as error:
        return reason(engine, error)
    fit = {key: detail for key, detail in result.details.items() if key == "smile_fit"}
    second = _second_opinion(*problem, result.engine, engine.tolerance) if opinion else None
    (values, _), messages = in_scenarios(engine, shifts, position)
    return result.but(grid=None, details=fit), second, values, messages


def _second_opinion(
    contract: Contract, model: Model, first: str, tolerance: float
) -> Result | None:
    """From the fastest other method that takes the whole market."""
    for other in AutoEngine().candidates(contract, model):
        if other.name != first and not other.flattens(contract, model):
            loose = max(tolerance, _SECOND_TOLERANCE, other.default_tolerance)
            try:
                result = make_engine(other.name, tolerance=loose).evaluate(contract, model)
            except LookbackError:
                continue
            return result.but(grid=None, details={})
    return None


def totals_of(trades: Sequence[Trade], shifts: Shifts) -> list[Total]:
    """By underlying, and then by currency. Nothing is added up whose currency may differ: a trade
    with no underlying stands alone, and one with no currency is in no currency's total."""
    groups: dict[tuple[str, str], list[Trade]] = {}
    for trade in trades:
        groups.setdefault((trade.underlying or f"trade {trade.id}", trade.currency), []).append(
            trade
        )
    for trade in trades:
        if trade.currency:
            groups.setdefault(("", trade.currency), []).append(trade)
    totals = []
    for (underlying, currency), members in groups.items():
        priced = [(trade.result, trade.scenarios) for trade in members if trade.result]
        names = GREEKS if underlying else _ADDITIVE
        totals.append(
            Total(
                underlying=underlying,
                currency=currency,
                trades=len(priced),
                unpriced=len(members) - len(priced),
                value=sum(result.value for result, _ in priced),
                greeks={name: sum(result.greeks[name] for result, _ in priced) for name in names},
                changes=sum(
                    (moved - r.value for r, moved in priced if moved is not None),
                    np.zeros(shifts.shape),
                ),
            )
        )
    return totals
