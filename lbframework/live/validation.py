"""Cross-validation: every engine that applies, and QuantLib's where it has one."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..contracts import Contract
from ..discovery import available_engines, default_engines, make_engine
from ..errors import FlattenedMarketWarning, InputError, UnsupportedError
from ..models import Model
from ..pricing.auto import AutoEngine
from ..pricing.engine import PricingEngine
from ..pricing.report import Entry, Report
from .native import twin_of
from .reference import quantlib_entry

# A sound simulation strays further than this once in 16,000 runs.
_STANDARD_ERRORS = 4.0


def cross_validate(
    instrument: Any,
    process: Any,
    *,
    tolerance: float | None = None,
    engines: Iterable[str | PricingEngine | type[PricingEngine]] | None = None,
    **terms: Any,
) -> Report:
    """Price one contract with every engine that applies, and compare the answers.

    Takes an instrument (ours or QuantLib's) and a process, or a frozen contract and model, and
    leaves them as they were. Keywords give a native option's hidden terms, as in `attach`.
    """
    twin = None
    if isinstance(instrument, Contract) and isinstance(process, Model):
        contract, model = instrument, process
    else:
        twin = twin_of(instrument, **terms)
        if twin.isExpired():
            raise InputError("the option has expired, and is worth 0 whatever the engine")
        contract, model = twin.snapshot(process)
    runs = [
        _run(engine, contract, model) for engine in _engines(engines, tolerance, contract, model)
    ]
    if not runs:
        raise UnsupportedError(AutoEngine().refusal(contract, model))
    if native := quantlib_entry(twin, process, contract, model):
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
        cls = kind if is_class else available_engines().get(kind, PricingEngine)
        # A simulation keeps its own tolerance: it could not reach the others'.
        asked = None if cls.default_tolerance > PricingEngine.default_tolerance else tolerance
        return cls(None, tolerance=asked) if is_class else make_engine(kind, tolerance=asked)

    if chosen is not None:
        return [engine if isinstance(engine, PricingEngine) else build(engine) for engine in chosen]
    every = [build(engine.name) for engine in default_engines()]
    return [engine for engine in every if engine.is_witness(contract, model)]


def _run(engine: PricingEngine, contract: Contract, model: Model) -> tuple[Entry, float]:
    """An engine's entry, and how far it may be from the truth: NaN if it priced another market."""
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
    if any(isinstance(warning, FlattenedMarketWarning) for warning in result.warnings):
        return entry, math.nan
    if result.error_estimate is None:
        return entry, engine.tolerance * model.spot
    return entry, result.error_estimate * (_STANDARD_ERRORS if result.statistical else 1.0)
