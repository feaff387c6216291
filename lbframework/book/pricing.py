"""Pricing a whole book."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ..auto import AutoEngine
from ..contracts import Contract, PathOption
from ..engine import PricingEngine
from ..errors import AccuracyWarning, InputError, LookbackError
from ..models import Model
from ..numerics import Array
from ..registry import default_engines, make_engine
from ..results import GREEKS, Result
from .schema import read_row
from .table import Table, as_table
from .vectorised import ColumnEngine, plain_rows

# Columns of this many rows stay in the processor's cache.
_BLOCK = 8192

Ladder = tuple[Model, list[Contract]]
"""Contracts that differ only in strike, and their model."""


def price_book(
    rows: Any,
    engine: str | PricingEngine = "auto",
    tolerance: float | None = None,
    greeks: bool = False,
    executor: Executor | None = None,
    **settings: Any,
) -> dict[str, Array]:
    """Price every row, and return columns in input order.

    A row that cannot be priced has `npv` NaN and a `message`; a missed tolerance also sets
    `message`. `tolerance` defaults to the engine's, which is 1e-6 for all but `monte_carlo`.
    Further keywords go to the engine.
    """
    if not isinstance(engine, PricingEngine):
        engine = make_engine(engine, tolerance=tolerance, **settings)
    elif settings or tolerance is not None:
        raise InputError("give settings with an engine's name, or an engine that already has them")
    table = as_table(rows)
    output = _blank(table, greeks)
    ladders: dict[Any, list[tuple[int, Contract, float]]] = {}
    for index, cells in _general_rows(table, engine, greeks, output):
        try:
            contract, model, quantity = read_row(cells)
        except LookbackError as error:
            output["message"][index] = str(error)
            continue
        ladders.setdefault((model, _sans_strike(contract)), []).append((index, contract, quantity))
    work = [
        (model, [contract for _, contract, _ in rungs]) for (model, _), rungs in ladders.items()
    ]
    mapper = map if executor is None else executor.map
    outcomes = mapper(price_ladder, [engine] * len(work), work, [greeks] * len(work))
    missed = 0
    for rungs, results in zip(ladders.values(), outcomes):
        for (index, _, quantity), result in zip(rungs, results):
            missed += _record(output, index, result, quantity)
    if missed:
        message = f"{missed} of {table.length} rows missed the tolerance; see their message"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return output


def price_ladder(engine: PricingEngine, ladder: Ladder, greeks: bool) -> list[Result | str]:
    """A result for each contract, or the reason that it has none."""
    model, contracts = ladder
    try:
        results = engine.evaluate_many(contracts, model)
        if greeks:
            results = [engine.add_greeks(c, model, r, GREEKS) for c, r in zip(contracts, results)]
    except Exception as error:  # a plugin's fault must cost its own rows only
        if len(contracts) > 1:
            return [price_ladder(engine, (model, [c]), greeks)[0] for c in contracts]
        return [
            str(error) if isinstance(error, LookbackError) else f"{type(error).__name__}: {error}"
        ]
    return [result.but(grid=None, details={}) for result in results]


def _sans_strike(contract: Contract) -> Contract:
    if isinstance(contract, PathOption) and contract.strike is not None:
        return replace(contract, strike=1.0)
    return contract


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
                for name, values in fast.solve_columns(columns, greeks).items():
                    output[name][where] = values * (abs(quantity) if "error" in name else quantity)
                output["engine"][where] = fast.name
        rest = np.flatnonzero(~plain)
        if rest.size:
            yield from zip((start + rest).tolist(), block.rows(rest))


def _record(output: dict[str, Array], index: int, result: Result | str, quantity: float) -> bool:
    """Write one row's outcome; return whether it missed the tolerance."""
    if isinstance(result, str):
        output["message"][index] = result
        return False
    result = result.scaled(quantity)
    output["npv"][index], output["engine"][index] = result.value, result.engine
    output["error_estimate"][index] = result.error_estimate
    output["message"][index] = "; ".join(map(str, result.warnings))
    for name in output.keys() & result.greeks.keys():
        output[name][index] = result.greeks[name]
    return any(isinstance(warning, AccuracyWarning) for warning in result.warnings)
