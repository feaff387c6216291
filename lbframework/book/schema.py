"""How a row becomes a contract and a model."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from .. import checks, discovery
from ..contracts import Contract
from ..contracts.settlement import CallOrPut
from ..errors import InputError, LookbackError, PluginError
from ..live.instruments.row import OWN, PluginsRow, Row
from ..live.processes.conversion import Conversion
from ..live.registry import available_processes, book_kinds
from ..models import BlackScholes, Dividends, Model
from ..models.dividends import with_dividends
from ..models.ex_dates import checked_sizes
from .columns import DIVIDEND_SIZES, claims, is_list, model_columns
from .columns import known_columns as known_columns
from .markets import Market, Overrides, Underlying

# Ordinary words, which a book may have used for something of its own before we gave them a meaning.
# In a row that has no use for one, it gets a notice where any other column gets an error.
_COMMON_WORDS = frozenset(
    [
        "underlying",
        "calendar",
        "fixing_start",
        "fixing_end",
        "fixing_frequency",
        "rebate",
        "average",
        "relative",
        "monitoring",
        "past_time",
        "past_average",
        "cap",
        "payment_time",
    ]
)


class Position(NamedTuple):
    """So many of a contract under a model, and how that model's Greeks give the position's."""

    contract: Contract
    model: Model
    quantity: float = 1.0
    conversion: Conversion = Conversion()
    underlying: str = ""
    currency: str = ""
    remarks: tuple[str, ...] = ()
    """What had to be assumed or left out."""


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


def read_row(cells: Mapping[str, Any]) -> tuple[Contract, Model, float]:
    """The contract, the model and the quantity stated by a row's non-empty cells."""
    return read_position(cells)[:3]


def read_position(cells: Mapping[str, Any], market: Market | None = None) -> Position:
    row, kinds = Row(cells), book_kinds()
    entered_as = discovery.installed().entered_as
    kind = checks.one_of("kind", entered_as("book kind", row.word("kind")), kinds)
    underlying = market.underlying(row) if market and "underlying" in row else None
    row.history = underlying.history if underlying else None
    with _plugin_named(kinds[kind]):
        contract = kinds[kind].from_row(_as_read_by(row, "kind", kind))
        hash(contract)
    processes = available_processes()
    name = entered_as("model", row.word("model", "black_scholes"))
    process = processes[checks.one_of("model", name, processes)]
    with _plugin_named(process):
        model = _model(_as_read_by(row, "model", name), process.model, contract, underlying)
        hash(model)
    # A plugin that declares one of our columns and never reads it has left that to our helpers.
    if left := {key: key.removeprefix(OWN) for key in row.unread if key.startswith(OWN)}:
        return read_position({left.get(key, key): cell for key, cell in cells.items()}, market)
    quantity = row.number("quantity", 1.0)
    labels = [str(row.cell(name)) if name in row else "" for name in ("underlying", "currency")]
    if underlying:
        if labels[1].upper() not in ("", underlying.currency):
            raise InputError(
                f"currency is {labels[1]}, but {underlying.name} is in {underlying.currency}"
            )
        labels = [underlying.name, underlying.currency]
    for column in sorted(row.unread):
        if column in _COMMON_WORDS:
            row.remarks.append(f"not used: column {column!r}")
        elif str(cell := row.cell(column)) not in ("0", "0.0"):  # spreadsheets fill with zeros
            raise InputError(
                f"{column} is {cell}, but has no meaning in this {kind} row under {model.name}"
            )
    return Position(
        contract,
        model,
        quantity,
        underlying=labels[0],
        currency=labels[1].upper(),
        remarks=tuple(row.remarks),
    )


def _as_read_by(row: Row, where: str, word: str) -> Row:
    """The row for the instrument or the model that is called `word` in the column `where`."""
    declared = [name for name, whose in claims().items() if word in whose.get(where, ())]
    return PluginsRow(row, declared) if declared else row


def _model(row: Row, cls: Any, contract: Contract, underlying: Underlying | None) -> Model:
    """A cell of the row overrides the market."""
    columns = model_columns(cls)
    given: dict[str, Any] = {
        name: row.numbers(name) if is_list(field) else row.number(name)
        for name, field in columns.items()
        if name in row
    }
    dividends = _dividends(row.ours)
    if underlying:
        if "spot" in given:
            checks.positive("spot", given["spot"])
        overrides = Overrides(
            given.get("spot"), given.get("rate"), given.get("dividend"), dividends
        )
        paid = contract.payment if isinstance(contract, CallOrPut) else None
        timeline = underlying.timeline(paid or contract.expiry)
        dividends = underlying.dividends(overrides)
        if cls is BlackScholes and "sigma" not in given:
            model = underlying.model(overrides, timeline, contract.smile_strike)
            return with_dividends(model, dividends, contract.expiry)
        given = underlying.fields(overrides, timeline) | given
    for name, field in columns.items():
        if name not in given and field.default is dataclasses.MISSING:
            hint = ", and no market was given" * ("underlying" in row and not underlying)
            raise InputError(f"{name} is missing{hint}")
    return with_dividends(cls(**given), dividends, contract.expiry) if dividends else cls(**given)


def _dividends(row: Row) -> Dividends | None:
    if "dividend_times" not in row.unread:
        return None
    times = row.times("dividend_times")
    if times == [0.0] and not any(name in row for name in DIVIDEND_SIZES):  # a zero that fills
        return None
    amounts, fractions = (row.numbers(name) if name in row else None for name in DIVIDEND_SIZES)
    return Dividends.of(zip(times, *checked_sizes(len(times), amounts, fractions)))
