"""The columns of a book, and how a row becomes a contract and a model."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cache
from typing import Any

from .. import checks
from ..contracts import Contract
from ..discovery import available_instruments, available_processes
from ..errors import InputError
from ..live.instruments.row import TIMES, Row
from ..models import Model

WORDS = ("kind", "type", "exercise", "barrier_type", "model", "day_count")
NUMBERS = ("quantity", "strike", "multiplier", "extremum", "fixing_count", "barrier")
AVERAGES = ("past_sum", "past_count")


@cache
def model_columns(model: type[Model]) -> dict[str, dataclasses.Field[Any]]:
    return {f.name: f for f in dataclasses.fields(model) if f.metadata.get("column", True)}


def is_list(field: dataclasses.Field[Any]) -> bool:
    return str(field.type).startswith("tuple")


@cache
def known_columns() -> frozenset[str]:
    """Every column that the framework or a plugin reads."""
    known = {"id", "valuation_date", *WORDS, *TIMES, *NUMBERS, *AVERAGES}
    known.update(*(model_columns(process.model) for process in available_processes().values()))
    known.update(*(instrument.columns for instrument in available_instruments().values()))
    return frozenset(known)


@cache
def list_columns() -> frozenset[str]:
    """The columns whose cells are lists."""
    models = [model_columns(process.model) for process in available_processes().values()]
    return frozenset(
        {"fixing_times"} | {k for m in models for k, field in m.items() if is_list(field)}
    )


def read_row(cells: Mapping[str, Any]) -> tuple[Contract, Model, float]:
    """The contract, the model and the quantity stated by a row's non-empty cells."""
    row = Row(cells)
    kinds = {kind: cls for cls in available_instruments().values() for kind in cls.kinds}
    kind = checks.one_of("kind", row.word("kind"), kinds)
    contract = kinds[kind].from_row(row)
    processes = available_processes()
    cls: Any = processes[
        checks.one_of("model", row.word("model", "black_scholes"), processes)
    ].model
    model = cls(
        **{
            name: row.numbers(name) if is_list(field) else row.number(name)
            for name, field in model_columns(cls).items()
            if name in row or field.default is dataclasses.MISSING
        }
    )
    quantity = row.number("quantity", 1.0)
    for column in sorted(row.unread):
        cell = row.cell(column)
        if str(cell) not in ("0", "0.0"):  # spreadsheets fill unused cells with zeros
            raise InputError(
                f"{column} is {cell}, but has no meaning in this {kind} row under {cls.name}"
            )
    return contract, model, quantity
