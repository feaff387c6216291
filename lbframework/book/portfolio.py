"""Freezing a portfolio of live instruments, which cannot be pickled, into contracts that can."""

from __future__ import annotations

from typing import Any, final

from ..contracts import Contract
from ..live.instruments.valuation import EXPIRED, freeze_process, freeze_terms
from ..live.native import twin_of
from ..live.processes.adapters import as_process
from ..models import Model
from ..results import Result
from .schema import Position


def is_portfolio(rows: Any) -> bool:
    return bool(rows) and all(isinstance(row, tuple | list) and len(row) == 2 for row in rows)


@final
class Freezer:
    """Freezes (instrument, process) pairs, wrapping each process once."""

    def __init__(self) -> None:
        self._processes: dict[int, Any] = {}

    def __call__(self, pair: Any) -> Position | Result:
        instrument, process = pair
        if isinstance(instrument, Contract) and isinstance(process, Model):
            return Position(instrument, process, notes=instrument.notes(process.spot))
        twin = twin_of(instrument)
        if twin.isExpired():
            return EXPIRED
        if id(process) not in self._processes:
            self._processes[id(process)] = as_process(process)
        process = self._processes[id(process)]
        timeline, contract = freeze_terms(twin.terms, process)
        model = freeze_process(twin.terms, process, timeline, contract)
        notes = *twin.terms.notes(timeline.today), *timeline.notes, *contract.notes(model.spot)
        remarks = timeline.assumptions
        conversion = process.conversion(timeline, model)
        return Position(contract, model, conversion=conversion, remarks=remarks, notes=notes)
