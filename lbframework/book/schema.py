"""How a row becomes a contract and a model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from .. import checks, discovery
from ..contracts import Contract
from ..contracts.settlement import CallOrPut
from ..errors import InputError, LookbackError, PluginError
from ..live.instruments.cells import Dash, Percentage, normal_word
from ..live.instruments.row import OWN, PluginsRow, Row
from ..live.instruments.stated import check_alive, in_columns
from ..live.processes.conversion import Conversion
from ..live.registry import available_processes, book_kinds
from ..models import BlackScholes, Dividends, Model
from ..models.dividends import with_dividends
from ..models.ex_dates import checked_sizes
from .columns import DIVIDEND_SIZES, PRICES, claims, is_list, model_columns
from .columns import known_columns as known_columns
from .markets import Market, Overrides, Underlying
from .quantos import QuantoRow
from .spots import currency_label

# Ordinary words, which a book may have used for something of its own before we gave them a meaning.
# In a row that has no use for one, it gets a notice where any other column gets an error.
_COMMON_WORDS = (
    "underlying calendar fixing_start fixing_end fixing_frequency fixing_roll rebate average "
    "relative monitoring past_time past_average cap payment_time barrier_start in_start in_end "
    "in_frequency out_start out_end out_frequency"
)
_QUANTO_COLUMNS = ("quanto_correlation", "quanto_rate", "quanto_volatility")
# On a spot within this factor of 1, a price in per cent may be meant as it stands.
_NEAR_ONE = 2.0
# A price that is this many times the spot, or a part of it, is more likely in another unit.
_ANOTHER_UNIT = 10.0


class Position(NamedTuple):
    """So many of a contract under a model, and how that model's Greeks give the position's."""

    contract: Contract
    model: Model
    quantity: float = 1.0
    conversion: Conversion = Conversion()
    underlying: str = ""
    currency: str = ""
    remarks: tuple[str, ...] = ()
    """What had to be assumed or left out, for the book's notice."""
    notes: tuple[str, ...] = ()
    """What its row's message should say of the trade, and of the market that it needs."""
    today: int | None = None
    """The valuation date, if it has one."""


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


def read_position(
    cells: Mapping[str, Any], market: Market | None = None, at_the_spot_after: float = math.inf
) -> Position:
    """The market's closes after the day `at_the_spot_after` are taken to be its spot."""
    if market and "underlying" in cells:
        cells = {
            name: cell for name, cell in cells.items() if not _leaves_to_the_market(name, cell)
        }
    row, kinds, processes = Row(cells), book_kinds(), available_processes()
    entered_as = discovery.installed().entered_as
    kind = checks.one_of("kind", entered_as("book kind", row.word("kind")), kinds)
    underlying = _underlying(row, market)
    history = row.history = underlying.history(at_the_spot_after) if underlying else None
    with _plugin_named(kinds[kind]):
        contract = kinds[kind].from_row(_as_read_by(row, "kind", kind))
        hash(contract)
    name = entered_as("model", row.word("model", "black_scholes"))
    process = processes[checks.one_of("model", name, processes)]
    with _plugin_named(process):
        model = _model(_as_read_by(row, "model", name), process.model, contract, underlying)
        hash(model)
    # A plugin that declares one of our columns and never reads it has left that to our helpers.
    if left := {key: key.removeprefix(OWN) for key in row.unread if key.startswith(OWN)}:
        cells = {left.get(key, key): cell for key, cell in cells.items()}
        return read_position(cells, market, at_the_spot_after)
    if underlying and history:
        _doubt(row, underlying.doubts_of(history))
        row.notes += _far_from(underlying.spot, row)
        row.remarks += underlying.prices.after(underlying.today) + underlying.remarks
    quantity, (label, currency) = row.number("quantity", 1.0), _labels(row, underlying)
    _check_percentages(row, cells, model.spot)
    _check_unread(row, cells, f"{kind} row under {model.name}")
    notes = *map(in_columns, row.timeline.notes), *contract.notes(model.spot), *row.notes
    return Position(
        contract,
        model,
        quantity,
        underlying=label,
        currency=currency,
        remarks=(*row.timeline.assumptions, *row.remarks),
        notes=tuple(dict.fromkeys(notes)),
        today=int(row.today) if "valuation_date" in cells else None,
    )


def _leaves_to_the_market(column: str, cell: Any) -> bool:
    return isinstance(cell, Dash) and column != "quantity"


def _underlying(row: Row, market: Market | None) -> Underlying | None:
    if market is None or ("underlying" not in row and "spot" in row):
        return None
    try:
        underlying = market.underlying(row)
    except InputError:
        if "expiry" in row and "valuation_date" in row:
            check_alive(row)  # a trade that is over needs no market
        raise
    row.market_calendar = underlying.calendar
    return underlying


def _doubt(row: Row, doubts: list[str]) -> None:
    """What looks wrong with a market is said in the row, and once for the book."""
    row.notes += doubts
    row.remarks += doubts


def _far_from(spot: float, row: Row) -> Iterator[str]:
    for column in ("spot", "extremum"):
        if column not in row.unread and (price := row.number(column, 0.0)):
            if not 1 / _ANOTHER_UNIT < price / spot < _ANOTHER_UNIT:
                yield f"{column} is {price:g}, far from the market's spot of {spot:g}"


def _labels(row: Row, underlying: Underlying | None) -> tuple[str, str]:
    name, currency = (str(row.cell(c)) if c in row else "" for c in ("underlying", "currency"))
    if underlying is None:
        return name, currency_label(currency)
    if _is_a_quanto(row, underlying):
        return underlying.name, currency.upper()
    if currency.upper() not in ("", underlying.currency):
        own = f"{underlying.name} is in {underlying.currency}"
        raise InputError(f"currency is {currency}, but {own}; a quanto needs quanto_correlation")
    return underlying.name, underlying.unit


def _check_percentages(row: Row, cells: Mapping[str, Any], spot: float) -> None:
    """A price with a per cent sign was most likely meant as a share of the spot. The cap of a
    ratio is no price."""
    if isinstance(cells.get("spot"), Percentage) and row.history is None:
        return
    for column in sorted(PRICES.intersection(cells) - row.unread):
        entries = cells[column] if type(cells[column]) is tuple else [cells[column]]
        shares = [entry for entry in entries if isinstance(entry, Percentage) and entry]
        if not shares or (
            column == "cap" and "relative" not in row.unread and row.flag("relative")
        ):
            continue
        written = f"{column} is {100 * shares[0]:g}%"
        if column == "spot" or not 1 / _NEAR_ONE < spot < _NEAR_ONE:
            raise InputError(f"{written}, but must be a price, and not a share of the spot")
        row.notes.append(f"{written}, and is taken as a price of {shares[0]:g}")


def _check_unread(row: Row, cells: Mapping[str, Any], what: str) -> None:
    for column in sorted(row.unread):
        if column in _COMMON_WORDS.split():
            row.remarks.append(f"not used: column {column!r}")
            if column in ("fixing_start", "fixing_frequency") and cells[column] != 0:
                row.notes.append(f"{column} is not used")
        elif str(cell := row.cell(column)) not in ("0", "0.0"):  # spreadsheets fill with zeros
            raise InputError(f"{column} is {cell}, but has no meaning in this {what}")


def _as_read_by(row: Row, where: str, word: str) -> Row:
    """The row for the instrument or the model that is called `word` in the column `where`."""
    declared = [name for name, whose in claims().items() if word in whose.get(where, ())]
    return PluginsRow(row, declared) if declared else row


def _model(row: Row, cls: Any, contract: Contract, underlying: Underlying | None) -> Model:
    columns = model_columns(cls)
    given: dict[str, Any] = {
        name: row.numbers(name) if is_list(field) else row.number(name)
        for name, field in columns.items()
        if name in row
    }
    paid = (contract.payment if isinstance(contract, CallOrPut) else None) or contract.expiry
    if not _is_a_quanto(row.ours, underlying):
        return _asset(row, cls, given, contract, paid, underlying)
    quanto = QuantoRow(row.ours, given, underlying)
    model = quanto.model(_asset(row, cls, given, contract, paid, underlying), contract, paid)
    _doubt(row, quanto.doubts)
    return model


def _is_a_quanto(row: Row, underlying: Underlying | None) -> bool:
    """A correlation of 0 may only fill its cell."""
    if "quanto_correlation" not in row:
        return False
    if row.number("quanto_correlation") or not underlying:
        return any(row.number(name, 0) for name in _QUANTO_COLUMNS)
    return row.word("currency", None) not in (None, normal_word(underlying.currency))


def _asset(
    row: Row,
    cls: Any,
    given: dict[str, Any],
    contract: Contract,
    paid: float,
    underlying: Underlying | None,
) -> Model:
    """The model in the asset's own currency. What the row has `given` overrides the market."""
    columns, dividends = model_columns(cls), _dividends(row.ours)
    if underlying:
        if "spot" in given:
            checks.positive("spot", given["spot"])
        overrides = Overrides(
            given.get("spot"), given.get("rate"), given.get("dividend"), dividends
        )
        smile = cls is BlackScholes and "sigma" not in given
        days = underlying.day(contract.expiry), underlying.day(paid)
        _doubt(row, underlying.doubts(overrides, *days, smile))
        for name in ("rate", "sigma", "dividend"):
            if given.get(name) == 0 and (name != "dividend" or underlying.has_yield):
                row.notes.append(f"{name} is 0, in place of the market's")
        timeline, dividends = underlying.timeline(paid), underlying.dividends(overrides)
        if smile:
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
    amounts, fractions = (row.numbers(name) if name in row else None for name in DIVIDEND_SIZES)
    if times == [0.0] and not any((*(amounts or ()), *(fractions or ()))):  # zeros that fill
        return None
    return Dividends.of(zip(times, *checked_sizes(len(times), amounts, fractions)))
