"""Pricing a whole book."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, final

import numpy as np

from ..contracts import Contract
from ..discovery import engine_class
from ..errors import AccuracyWarning, InputError, LookbackError, PluginWarning
from ..introspection import speaks_for_solve
from ..models import Model
from ..numerics import Array
from ..pricing.auto import AutoEngine
from ..pricing.columns import ColumnEngine, FixingColumnEngine, FixingColumns, columns_in_bounds
from ..pricing.engine import PricingEngine
from ..pricing.registry import blame, default_engines, make_engine
from ..results import GREEKS, Result
from .batches import batch_of, batched
from .files.options import Options
from .schema import Position
from .sources import Source
from .table import Table
from .vectorised import fixing_rows, in_years, plain_rows
from .work import run

Problems = list[tuple[Contract, Model]]
"""Contracts under models that an engine may solve together, and that therefore stay together."""

# Columns of this many rows stay in the processor's cache.
_BLOCK = 8192
# A task of equally spaced fixings has about this many in all, which take a second.
_FIXINGS_IN_A_TASK = 500_000


def price_book(
    rows: Any,
    engine: str | PricingEngine = "auto",
    tolerance: float | None = None,
    greeks: bool = False,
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
    """Price every row, and return columns in input order.

    `rows` is an iterable of dicts or of (instrument, process) pairs, a mapping of columns, a frame
    of pandas or polars, an Arrow table, a path, or what `read_book` returns. A row that cannot be
    priced has `npv` NaN and a `message`; so does a missed tolerance, or anything about the trade
    or its market that needs a look. A `BookNotice` names every column that was not used.

    tolerance: by default the engine's, which is 1e-6 for all but `monte_carlo`.
    executor: any `concurrent.futures` executor, or a Dask client.
    market: a folder or a workbook, from which rows take their `underlying`.
    valuation_date: for the rows that have none of their own.
    columns: your names for our columns, as in {"Nominal": "quantity"}.
    keep: columns to pass through to the output.
    percent, as_written, decimal, date_order, repeated, encoding: as in `read_book`, for the book
    and the market. A value such as "rates:rate" or "fixings:," is for that table alone.
    sticky: what delta, gamma and theta hold still on a smile, as on `SmileProcess`.

    Further keywords go to the engine.
    """
    marks: dict[str, Any] = {
        "decimal": decimal,
        "date_order": date_order,
        "repeated": repeated,
        "encoding": encoding,
    }
    options = Options(percent=percent, as_written=as_written, **marks)
    engine, sticky = engine_from(engine, tolerance, settings, sticky)
    source = Source(rows, market, valuation_date, columns, keep, options, sticky)
    pricing = Pricing(source, engine, greeks)
    pricing.run(executor)
    source.give_notice()
    if pricing.missed:
        message = (
            f"{pricing.missed} of {source.length} rows missed the tolerance; see their message"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return pricing.output


def engine_from(
    engine: str | PricingEngine, tolerance: float | None, settings: dict[str, Any], sticky: Any
) -> tuple[PricingEngine, Any]:
    """The engine, and `sticky` unless it has a setting of that name."""
    if isinstance(engine, PricingEngine):
        if settings or tolerance is not None:
            raise InputError(
                "give settings with an engine's name, or an engine that already has them"
            )
        return engine, sticky
    if sticky is not None and "sticky" in inspect.signature(engine_class(engine)).parameters:
        settings, sticky = settings | {"sticky": sticky}, None
    return make_engine(engine, tolerance=tolerance, **settings), sticky


@final
class Pricing:
    """`output` fills as `run` goes. `finished` marks its rows, so an interruption loses none."""

    def __init__(self, source: Source, engine: PricingEngine, greeks: bool) -> None:
        self._source, self._engine, self._greeks = source, engine, greeks
        self.output = {"id": source.ids}
        for name in ("npv", "error_estimate", "engine", "message", *(GREEKS if greeks else ())):
            text = name in ("engine", "message")
            self.output[name] = np.full(
                source.length, "" if text else np.nan, object if text else float
            )
        if clashes := source.kept.keys() & self.output.keys() - {"id"}:
            raise InputError(f"cannot keep {min(clashes)!r}: the output has a column of that name")
        self.output |= source.kept
        for index, notes in source.notes.items():
            self.output["message"][index] = "; ".join(notes)
        self.finished = np.zeros(source.length, dtype=bool)
        self.missed = 0

    def run(self, executor: Any, progress: Callable[[int], None] = lambda done: None) -> None:
        table, engine = self._source.table, self._engine
        if table and table.length > 2:  # for a row or two, sorting them costs more
            table = in_years(table, () if self._source.market else self._source.groups)
            auto = isinstance(engine, AutoEngine)
            for choice in default_engines(engine.tolerance) if auto else [engine]:
                offers = partial(speaks_for_solve, type(choice))
                if isinstance(choice, ColumnEngine) and offers("solve_columns"):
                    self._closed_forms(table, choice)
                if isinstance(choice, FixingColumnEngine) and offers("solve_fixing_columns"):
                    self._equal_fixings(table, choice, executor, progress)
        for part in self._source.parts(np.flatnonzero(~self.finished)):
            pending = [(index, row) for index, row in part if isinstance(row, Position)]
            for index, row in part:
                if not isinstance(row, Position):
                    self._record(index, row, None)
            done = int(self.finished.sum())
            batches = batched(self._engine, pending)
            work = [[position[:2] for _, position in batch] for batch in batches]
            task = partial(price_batch, self._engine, GREEKS if self._greeks else ())
            for number, outcomes in run(task, work, executor):
                for place, (index, position) in enumerate(batches[number]):
                    self._record(
                        index, outcomes if isinstance(outcomes, str) else outcomes[place], position
                    )
                done += len(batches[number])
                progress(done)

    def _closed_forms(self, table: Table, engine: ColumnEngine) -> None:
        for start in range(0, table.length, _BLOCK):
            block: Any = slice(start, start + _BLOCK)
            plain, columns, quantity = plain_rows(table.slice(start, start + _BLOCK))
            if not plain.any() or self.finished[block].any():
                continue
            try:
                solved = engine.solve_columns(columns, self._greeks)
                sound = columns_in_bounds(columns, solved, engine.tolerance)
                if not sound.all():  # the general way has the warning, and other engines
                    plain = plain.copy()
                    plain[plain] = sound = np.broadcast_to(sound, plain.sum())
                    solved = {name: _rows(values, sound) for name, values in solved.items()}
                    quantity = _rows(quantity, sound)
                where = block if plain.all() else start + np.flatnonzero(plain)
                self._record_columns(where, solved, quantity, engine.name)
            except Exception as cause:  # the rows can still be priced one by one
                warnings.warn(str(blame(engine, cause)), PluginWarning, stacklevel=2)
                return

    def _equal_fixings(
        self,
        table: Table,
        engine: FixingColumnEngine,
        executor: Any,
        progress: Callable[[int], None],
    ) -> None:
        """A row that the engine leaves, or that costs a worker, goes the general way."""
        tasks = []
        for rows, columns, quantity in fixing_rows(table):
            if len(rows) > 1 and not self.finished[rows].any() and self._chooses(engine, rows[:1]):
                size = max(min(_FIXINGS_IN_A_TASK // columns.count, _BLOCK), 1)
                for part in (slice(start, start + size) for start in range(0, len(rows), size)):
                    arrays = {k: v[part] for k, v in vars(columns).items() if np.ndim(v)}
                    tasks.append((rows[part], replace(columns, **arrays), quantity[part]))
        task = partial(_price_fixings, engine, self._greeks)
        for number, solved in run(task, [columns for _, columns, _ in tasks], executor):
            rows, columns, quantity = tasks[number]
            if isinstance(solved, PluginWarning):
                warnings.warn(solved, stacklevel=2)
            elif not isinstance(solved, str):
                met = solved["error_estimate"] <= engine.tolerance * columns.spot
                met &= columns_in_bounds(columns, solved, engine.tolerance)
                solved = {name: values[met] for name, values in solved.items()}
                self._record_columns(rows[met], solved, quantity[met], engine.name)
                progress(int(self.finished.sum()))

    def _chooses(self, engine: PricingEngine, sample: Array) -> bool:
        """Whether `engine` would price the `sample` row if that stood alone."""
        (position,) = self._source.positions(sample)
        key: Any = batch_of(self._engine, position) if isinstance(position, Position) else None
        return bool(key) and key[0] == engine.name

    def _record_columns(
        self, where: Any, solved: dict[str, Array], quantity: Array, engine: str
    ) -> None:
        for name, values in solved.items():
            self.output[name][where] = values * (abs(quantity) if "error" in name else quantity)
        self.output["engine"][where], self.finished[where] = engine, True

    def _record(self, index: int, result: Result | str, position: Position | None) -> None:
        output = self.output
        if isinstance(result, str):
            output["message"][index] = result
        else:
            result = result.scaled(position.quantity) if position else result
            output["npv"][index], output["engine"][index] = result.value, result.engine
            output["error_estimate"][index] = result.error_estimate
            said = *(position.notes if position else ()), *map(str, result.warnings)
            output["message"][index] = "; ".join(said)
            self.missed += any(isinstance(w, AccuracyWarning) for w in result.warnings)
            if self._greeks:
                greeks = position.conversion(result.greeks) if position else result.greeks
                for name in GREEKS:
                    output[name][index] = greeks[name]
        self.finished[index] = True


def _price_fixings(
    engine: FixingColumnEngine, greeks: bool, columns: FixingColumns
) -> dict[str, Array] | PluginWarning:
    try:
        return engine.solve_fixing_columns(columns, greeks)
    except Exception as cause:
        return PluginWarning(str(blame(engine, cause)))


def price_batch(
    engine: PricingEngine, greeks: Collection[str], problems: Problems
) -> list[Result | str]:
    """For each problem, its result or the reason that it has none."""
    try:
        results = engine.evaluate_batch(problems, greeks)
    except Exception as error:  # a plugin's fault must cost its own rows only
        if len(problems) > 1:
            return [price_batch(engine, greeks, [problem])[0] for problem in problems]
        return [reason(engine, error)]
    return [result.but(grid=None, details={}) for result in results]


def reason(engine: PricingEngine, error: Exception) -> str:
    return str(error if isinstance(error, LookbackError) else blame(engine, error))


def _rows(column: Array, chosen: Array) -> Array:
    """Of a column that may hold one value for all its rows."""
    return np.broadcast_to(column, chosen.shape)[chosen]
