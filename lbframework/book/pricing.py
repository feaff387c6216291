"""Pricing a whole book."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..errors import AccuracyWarning, InputError, LookbackError, PluginWarning
from ..live.instruments.row import Expired
from ..live.instruments.valuation import EXPIRED
from ..live.processes.conversion import Conversion
from ..numerics import Array
from ..pricing.auto import AutoEngine
from ..pricing.columns import ColumnEngine
from ..pricing.engine import PricingEngine
from ..pricing.registry import blame, default_engines, make_engine
from ..results import GREEKS, Result
from .files.reading import read_book
from .portfolio import Freezer, Position, is_portfolio
from .schema import read_row
from .table import Table, as_table
from .vectorised import plain_rows
from .work import price_ladders

# Columns of this many rows stay in the processor's cache.
_BLOCK = 8192


def price_book(
    rows: Any,
    engine: str | PricingEngine = "auto",
    tolerance: float | None = None,
    greeks: bool = False,
    executor: Executor | None = None,
    **settings: Any,
) -> dict[str, Array]:
    """Price every row, and return columns in input order.

    `rows` is an iterable of dicts or of (instrument, process) pairs, a mapping of columns, a pandas
    frame, a path, or what `read_book` returns. `executor` is any `concurrent.futures` executor.
    A row that cannot be priced has `npv` NaN and a `message`; a missed tolerance also sets
    `message`. `tolerance` defaults to the engine's, which is 1e-6 for all but `monte_carlo`.
    Further keywords go to the engine.
    """
    if not isinstance(engine, PricingEngine):
        engine = make_engine(engine, tolerance=tolerance, **settings)
    elif settings or tolerance is not None:
        raise InputError("give settings with an engine's name, or an engine that already has them")
    if isinstance(rows, str | os.PathLike):
        rows = read_book(rows)
    elif isinstance(rows, Iterator | tuple | list):
        rows = list(rows)
    if not (isinstance(rows, list) and is_portfolio(rows)):
        rows = as_table(rows)
    output, missed = price_rows(rows, engine, greeks, executor)
    if missed:
        message = f"{missed} of {len(output['npv'])} rows missed the tolerance; see their message"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return output


def price_rows(
    book: Table | list[Any],
    engine: PricingEngine,
    greeks: bool,
    executor: Executor | None,
    progress: Callable[[int], None] = lambda done: None,
) -> tuple[dict[str, Array], int]:
    """Price a table or a list of pairs; return the columns, and the count of missed tolerances."""
    output = _blank(book if isinstance(book, Table) else Table(len(book)), greeks)
    read: Callable[[Any], Position | Result] = Freezer()
    pending: Iterable[tuple[int, Any]]
    if isinstance(book, Table):
        read = _position
        pending = _general_rows(book, engine, greeks, output)
    else:
        pending = enumerate(book)
    ladders: dict[Any, list[tuple[int, Position]]] = {}
    for index, source in pending:
        try:
            position = read(source)
        except Exception as error:  # a plugin's fault must cost its own row only
            if isinstance(error, Expired):
                _record(output, index, EXPIRED, 1.0, Conversion())
            ours = isinstance(error, LookbackError)
            output["message"][index] = str(error) if ours else f"{type(error).__name__}: {error}"
            continue
        if isinstance(position, Result):
            _record(output, index, position, 1.0, Conversion())
        else:
            key = position[1], position[0].ladder
            ladders.setdefault(key, []).append((index, position))
    rungs = list(ladders.values())
    work = [(rows[0][1][1], [position[0] for _, position in rows]) for rows in rungs]
    missed, done = 0, len(output["npv"]) - sum(map(len, rungs))
    for number, outcomes in price_ladders(engine, work, greeks, executor):
        for (index, position), outcome in zip(rungs[number], outcomes):
            missed += _record(output, index, outcome, *position[2:])
        done += len(outcomes)
        progress(done)
    return output, missed


def _position(cells: dict[str, Any]) -> Position:
    return *read_row(cells), Conversion()


def _blank(table: Table, greeks: bool) -> dict[str, Array]:
    ids = table.columns.get("id")
    output = {"id": np.arange(table.length) if ids is None else np.resize(ids, table.length)}
    for name in ("npv", "error_estimate", "engine", "message", *(GREEKS if greeks else ())):
        text = name in ("engine", "message")
        output[name] = np.empty(table.length, dtype=object if text else float)
        output[name].fill("" if text else np.nan)
    return output


def _general_rows(
    table: Table, engine: PricingEngine, greeks: bool, output: dict[str, Array]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Price what can be priced as columns, straight into `output`, and yield the other rows."""
    choices = default_engines(engine.tolerance) if isinstance(engine, AutoEngine) else [engine]
    fast = next((choice for choice in choices if isinstance(choice, ColumnEngine)), None)
    for start in range(0, table.length, _BLOCK):
        block = table.slice(start, start + _BLOCK)
        plain = np.zeros(block.length, dtype=bool)
        if fast is not None and table.length > 2:  # for a row or two, sorting them costs more
            plain, columns, quantity = plain_rows(block)
            if plain.any():
                where: Any = slice(start, start + block.length)
                if not plain.all():
                    where = start + np.flatnonzero(plain)
                try:
                    for name, values in fast.solve_columns(columns, greeks).items():
                        scale = abs(quantity) if "error" in name else quantity
                        output[name][where] = values * scale
                    output["engine"][where] = fast.name
                except Exception as cause:  # the rows can still be priced one by one
                    warnings.warn(str(blame(fast, cause)), PluginWarning, stacklevel=2)
                    fast, plain = None, np.zeros_like(plain)
        rest = np.flatnonzero(~plain)
        if rest.size:
            yield from zip((start + rest).tolist(), block.rows(rest))


def _record(
    output: dict[str, Array],
    index: int,
    result: Result | str,
    quantity: float,
    conversion: Conversion,
) -> bool:
    """Write one row's outcome; return whether it missed the tolerance."""
    if isinstance(result, str):
        output["message"][index] = result
        return False
    result = result.scaled(quantity)
    output["npv"][index], output["engine"][index] = result.value, result.engine
    output["error_estimate"][index] = result.error_estimate
    output["message"][index] = "; ".join(map(str, result.warnings))
    greeks = conversion(result.greeks)
    for name in output.keys() & greeks.keys():
        output[name][index] = greeks[name]
    return any(isinstance(warning, AccuracyWarning) for warning in result.warnings)
