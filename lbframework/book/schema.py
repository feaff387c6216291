"""The columns of a book, and how a row becomes a contract and a model."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from .. import checks, discovery
from ..contracts import Contract
from ..errors import InputError, LookbackError, PluginError
from ..live.instruments.row import SCHEDULES, TIMES, Row
from ..live.registry import available_instruments, available_processes, book_kinds
from ..models import Dividends, Model
from ..models.dividends import with_dividends
from ..models.ex_dates import checked_sizes

WORDS = (
    "kind",
    "type",
    "exercise",
    "barrier_type",
    "model",
    "day_count",
    "monitoring",
    "average",
    "in_statistic",
    "out_statistic",
    "relative",
)
NUMBERS = (
    "quantity",
    "strike",
    "multiplier",
    "extremum",
    "fixing_count",
    "barrier",
    "rebate",
    "cap",
)
AVERAGES = ("past_sum", "past_count")
LISTS = ("dividend_amounts", "dividend_fractions")


@cache
def model_columns(model: type[Model]) -> dict[str, dataclasses.Field[Any]]:
    return {f.name: f for f in dataclasses.fields(model) if f.metadata.get("column", True)}


def is_list(field: dataclasses.Field[Any]) -> bool:
    return str(field.type).startswith("tuple")


@cache
def known_columns() -> frozenset[str]:
    """Every column that the framework or a plugin reads."""
    known = {"id", "valuation_date", *WORDS, *TIMES, *NUMBERS, *AVERAGES, *LISTS}
    known.update(*(model_columns(process.model) for process in available_processes().values()))
    known.update(*(instrument.columns for instrument in available_instruments().values()))
    return frozenset(known)


@cache
def list_columns() -> frozenset[str]:
    """The columns whose cells are lists."""
    models = [model_columns(process.model) for process in available_processes().values()]
    return frozenset(
        {*SCHEDULES, *LISTS, "fixing_weights"}
        | {k for m in models for k, field in m.items() if is_list(field)}
    )


@contextmanager
def _plugin_named(cls: type) -> Iterator[None]:
    """A fault in a plugin's class costs the row, and the row's message says whose it was."""
    try:
        yield
    except LookbackError:
        raise
    except Exception as cause:
        origin = discovery.installed().origin_of(cls)
        raise PluginError(
            f"{cls.__name__} from {origin} failed: {type(cause).__name__}: {cause}"
        ) from cause


def _with_dividends(model: Model, row: Row, expiry: float) -> Model:
    if "dividend_times" not in row.unread:
        return model
    times = row.times("dividend_times")
    if times == [0.0] and not any(name in row for name in LISTS):  # a zero that fills the cell
        return model
    amounts, fractions = (row.numbers(name) if name in row else None for name in LISTS)
    sizes = checked_sizes(len(times), amounts, fractions)
    return with_dividends(model, Dividends.of(zip(times, *sizes)), expiry)


def read_row(cells: Mapping[str, Any]) -> tuple[Contract, Model, float]:
    """The contract, the model and the quantity stated by a row's non-empty cells."""
    row = Row(cells)
    kinds = book_kinds()
    kind = checks.one_of("kind", row.word("kind"), kinds)
    with _plugin_named(kinds[kind]):
        contract = kinds[kind].from_row(row)
        hash(contract)
    processes = available_processes()
    process = processes[checks.one_of("model", row.word("model", "black_scholes"), processes)]
    cls: Any = process.model
    with _plugin_named(process):
        model = cls(
            **{
                name: row.numbers(name) if is_list(field) else row.number(name)
                for name, field in model_columns(cls).items()
                if name in row or field.default is dataclasses.MISSING
            }
        )
        hash(model)
    model = _with_dividends(model, row, contract.expiry)
    quantity = row.number("quantity", 1.0)
    for column in sorted(row.unread):
        cell = row.cell(column)
        if str(cell) not in ("0", "0.0"):  # spreadsheets fill unused cells with zeros
            raise InputError(
                f"{column} is {cell}, but has no meaning in this {kind} row under {cls.name}"
            )
    return contract, model, quantity
