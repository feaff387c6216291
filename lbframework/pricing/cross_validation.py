"""Cross-validation of a frozen contract and model: every engine that applies, compared."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from ..contracts import Contract
from ..discovery import engine_class
from ..errors import FlattenedMarketWarning, InputError, UnsupportedError
from ..models import Model
from .auto import AutoEngine
from .bounds import is_out_of_bounds
from .engine import PricingEngine
from .registry import default_engines, make_engine
from .report import Entry, Report

Run = tuple[Entry, float]
"""An entry, and how far it may be from the truth: NaN if it priced another market."""


def compare(
    contract: Contract,
    model: Model,
    tolerance: float | None,
    engines: Iterable[Any] | None,
    outsider: Callable[[], Run | None],
) -> Report:
    """`engines` are names, classes or engines. The `outsider` may add a run of its own."""
    runs = [
        _run(engine, contract, model) for engine in _engines(engines, tolerance, contract, model)
    ]
    if not runs:
        raise UnsupportedError(AutoEngine().refusal(contract, model))
    if native := outsider():
        runs.append(native)
    sound = [run for run in runs if math.isfinite(run[0].value)] or runs
    best, best_margin = min(sound, key=lambda run: (math.isnan(run[1]), run[1], run[0].seconds))
    entries = []
    for entry, margin in runs:
        difference = entry.value - best.value
        agrees = entry.agrees
        if agrees is None and not math.isnan(margin + best_margin):
            agrees = bool(abs(difference) <= margin + best_margin + 1e-11 * model.spot)
        entries.append(replace(entry, difference=difference, agrees=agrees))
    return Report(entries=tuple(entries), reference=best.engine, spot=model.spot)


def _engines(
    chosen: Iterable[Any] | None,
    tolerance: float | None,
    contract: Contract,
    model: Model,
) -> list[PricingEngine]:
    def build(kind: Any) -> PricingEngine:
        is_class = isinstance(kind, type) and issubclass(kind, PricingEngine)
        cls: Any = kind if is_class else engine_class(kind)
        asked = None if cls.keeps_own_tolerance() else tolerance
        return cls(None, tolerance=asked) if is_class else make_engine(kind, tolerance=asked)

    if chosen is not None:
        return [engine if isinstance(engine, PricingEngine) else build(engine) for engine in chosen]
    every = [build(engine.name) for engine in default_engines()]
    return [engine for engine in every if _applies(engine, contract, model)]


def _applies(engine: PricingEngine, contract: Contract, model: Model) -> bool:
    try:
        return engine.is_witness(contract, model)
    except Exception:
        return True  # its run will fail in the same way, and the report will say so


def _run(engine: PricingEngine, contract: Contract, model: Model) -> Run:
    start = time.perf_counter()
    try:
        result = engine.evaluate(contract, model)
    except InputError:
        raise
    except Exception as error:
        refused = isinstance(error, UnsupportedError)
        note = str(error) if refused else f"failed: {error}"
        return Entry(engine=engine.name, agrees=None if refused else False, note=note), math.nan
    entry = Entry(
        engine=engine.name,
        value=result.value,
        error_estimate=result.error_estimate,
        seconds=time.perf_counter() - start,
        note="; ".join(result.notes),
    )
    if is_out_of_bounds(result):
        return replace(entry, agrees=False), math.nan
    if any(isinstance(warning, FlattenedMarketWarning) for warning in result.warnings):
        return entry, math.nan
    if result.error_bound is None:
        return entry, engine.tolerance * model.spot
    return entry, result.error_bound
