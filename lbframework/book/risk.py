"""Each trade of a book with its price, Greeks, scenarios and buckets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, final

import numpy as np

from ..contracts import Barrier, Contract
from ..errors import LookbackError
from ..live.wording import terms_in_words
from ..models import Model
from ..models.directions import has_black_volatility
from ..models.nodes import Nodes
from ..numerics import Array
from ..pricing.auto import AutoEngine
from ..pricing.buckets import bucketed
from ..pricing.engine import PricingEngine
from ..pricing.registry import make_engine
from ..results import GREEKS, Result
from .batches import outcomes_of
from .bucket_nodes import BookNodes
from .pricing import reason
from .scenarios import Shifts, in_scenarios
from .schema import Position
from .sources import Source
from .spots import currency_label

INTERRUPTED = "the run was interrupted before this trade"
BLACK = "black"
"""What the vega of most trades shifts. That of any other has its model's name."""
# A second opinion is to catch a blunder, and so need not be as fine as the first.
_SECOND_TOLERANCE = 1e-4


class Wanted(NamedTuple):
    """What to find beside the prices and the Greeks."""

    shifts: Shifts
    opinions: bool = False
    buckets: bool = False

    @property
    def with_no_volatility_shift(self) -> Shifts:
        """The `shifts` with one of 0, for totals that hold a trade's volatility still."""
        own = self.shifts.volatilities
        return self.shifts if 0.0 in own else replace(self.shifts, volatilities=(*own, 0.0))


@final
@dataclass(frozen=True)
class Trade:
    """Its figures are for the whole position."""

    id: Any
    underlying: str = ""
    currency: str = ""
    message: str = ""
    result: Result | None = None
    second: Result | None = None
    scenarios: Array | None = None
    """Its value in each."""
    at_spots: Array | None = None
    """Its value at each shift of the spot alone, if what it shifts is no Black volatility."""
    buckets: dict[str, Array] = field(default_factory=dict)
    strikes: tuple[float, ...] = ()
    """Those of its vega buckets, if it is on a smile."""
    shifted: str = BLACK
    quantity: float | None = None
    spot: float = 0.0
    today: int | None = None
    terms: str = ""
    knocked: str = ""
    """In or out, if a barrier has been touched."""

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


class _Found(NamedTuple):
    """For one unit."""

    result: Result
    second: Result | None
    scenarios: Array
    buckets: dict[str, Array]
    faults: list[str]


def trades_of(
    source: Source, wanted: Wanted, engine: PricingEngine, executor: Any
) -> Iterator[tuple[int, Trade]]:
    """Each row's index and its trade, in the order of finishing."""
    ids, nodes = source.ids.tolist(), BookNodes(source.market)

    def packed(_: int, position: Position) -> tuple[Position, Nodes | None]:
        return position, nodes.of(position) if wanted.buckets else None

    task = partial(_assessed, engine, wanted)
    for index, row, found in outcomes_of(source, engine, task, executor, packed):
        if isinstance(row, str):
            yield index, Trade(ids[index], *labels_of(source, index), row)
        elif isinstance(row, Result):
            yield index, Trade(ids[index], *labels_of(source, index), _warned(row), row)
        elif isinstance(found, _Found):
            own = packed(index, row)[1]
            strikes = tuple(own.strikes.tolist()) if own and len(own.strikes) > 1 else ()
            trade = _with_figures(_stated(ids[index], source, index, row), row, found, wanted)
            yield index, replace(trade, strikes=strikes)
        else:
            yield index, replace(_stated(ids[index], source, index, row), message=str(found))


def unfinished(source: Source, indices: Sequence[int]) -> Iterator[Trade]:
    """The trades of rows that an interruption has left."""
    ids = source.ids.tolist()
    return (Trade(ids[index], *labels_of(source, index), INTERRUPTED) for index in indices)


def _cells(source: Source, index: int) -> dict[str, Any]:
    return next(source.table.rows(np.array([index]))) if source.table else {}


def labels_of(source: Source, index: int) -> tuple[str, str]:
    """The underlying and the currency of a row that has no position."""
    cells = _cells(source, index)
    name, currency = str(cells.get("underlying", "")), currency_label(cells.get("currency", ""))
    known = source.market and source.market.labels(name)
    return (known[0], currency or known[1]) if known else (name, currency)


def _stated(label: Any, source: Source, index: int, position: Position) -> Trade:
    contract, model = position.contract, position.model
    has_own_years = bool(source.table and "day_count" in source.table.columns)
    is_dated = not (has_own_years and "day_count" in _cells(source, index))
    return Trade(
        label,
        position.underlying,
        position.currency,
        shifted=BLACK if has_black_volatility(model) else model.name,
        quantity=position.quantity,
        spot=model.spot,
        today=position.today,
        terms=terms_in_words(contract, position.today if is_dated else None),
        knocked=knocked(position),
    )


def knocked(position: Position) -> str:
    """Which way, in or out, if a close or today's spot has touched its barrier."""
    for way in ("in", "out"):
        if any(note.startswith(f"knocked {way} ") for note in position.notes):
            return way
    barrier = getattr(position.contract, "barrier", None)
    is_seen = isinstance(barrier, Barrier) and (barrier.times is None or 0.0 in barrier.times)
    if barrier and is_seen and barrier.touched(position.model.spot):
        return "out" if barrier.knocks_out else "in"
    return ""


def _with_figures(trade: Trade, position: Position, found: _Found, wanted: Wanted) -> Trade:
    quantity, conversion = position.quantity, position.conversion
    first, values = found.result.scaled(quantity), quantity * found.scenarios
    unshifted = wanted.with_no_volatility_shift.volatilities.index(0.0)
    return replace(
        trade,
        result=first.but(greeks=conversion(first.greeks)),
        second=found.second and found.second.scaled(quantity),
        scenarios=values[:, : wanted.shifts.shape[1]],
        at_spots=None if trade.shifted == BLACK else values[:, unshifted],
        buckets={name: quantity * each for name, each in found.buckets.items()},
        message=_warned(first, position.notes, found.faults),
    )


def _warned(result: Result, notes: Sequence[str] = (), faults: Sequence[str] = ()) -> str:
    return "; ".join(dict.fromkeys([*notes, *map(str, result.warnings), *faults]))


def _assessed(
    engine: PricingEngine, wanted: Wanted, batch: list[tuple[Position, Nodes | None]]
) -> list[_Found | str]:
    positions = [position for position, _ in batch]
    try:
        results = engine.evaluate_batch([position[:2] for position in positions], GREEKS)
    except Exception as error:  # a plugin's fault must cost its own rows only
        if len(batch) > 1:
            return [_assessed(engine, wanted, [each])[0] for each in batch]
        return [reason(engine, error)]
    results = [
        result.but(grid=None, details={k: v for k, v in result.details.items() if k == "smile_fit"})
        for result in results
    ]
    is_black = all(has_black_volatility(position.model) for position in positions)
    shifts = wanted.shifts if is_black else wanted.with_no_volatility_shift
    found: list[_Found | str] = []
    for (position, nodes), result, ladder in zip(
        batch, results, in_scenarios(engine, shifts, positions, results)
    ):
        contract, model, second, buckets = *position[:2], None, dict[str, Array]()
        faults = ladder.messages
        if wanted.opinions:
            second = _second_opinion(contract, model, result.engine, engine.tolerance)
        try:
            if nodes:
                buckets, raised = bucketed(engine, contract, model, result.value, nodes)
                faults += map(str, raised)
        except Exception as error:
            faults.append(f"no buckets: {reason(engine, error)}")
        found.append(_Found(result, second, ladder.values[0], buckets, faults))
    return found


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
