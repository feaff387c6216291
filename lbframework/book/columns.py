"""The columns of a book, and what each means."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from functools import cache
from typing import Any

from ..discovery import OURS
from ..introspection import is_ours
from ..live.instruments.reading import SCHEDULES, TIMES
from ..live.instruments.row import OWN
from ..live.registry import available_instruments, available_processes, book_kinds
from ..models import Model
from .vocabulary import Vocabulary

MEANINGS = {
    "id": "Any label; it comes back unchanged",
    "quantity": "Multiplies the price, its error and the Greeks; 1 if empty",
    "side": "`sell`, `short`, `S` or -1 makes the quantity negative; `buy` needs it not to be",
    "kind": "`floating`, `fixed`, `asian`, `average_strike` or `two_window`",
    "type": "`call` or `put`",
    "expiry": "A date, a tenor such as 6M, or years; so is every other time",
    "valuation_date": "Today, for the dates in the row",
    "day_count": "Actual/365 Fixed (default), Actual/360, Actual/Actual, 30/360 or 30E/360",
    "strike": "Of a `fixed` or an `asian`",
    "multiplier": "On the final spot of a floating strike, or on the in-window's statistic",
    "cap": "The most that one unit pays",
    "payment_time": "When it is paid, if that is after expiry",
    "fixing_count": "n fixings at expiry times i/n, for i from 1 to n; 0 if all are past",
    "fixing_times": "A list of fixings",
    "fixing_frequency": "Fixings by rule: `daily`, `weekly`, `monthly`, `quarterly`, `annual`, "
    "`month_end`, or a tenor such as 2M",
    "fixing_start": "The rule's first date",
    "fixing_end": "The rule's last date; by default the expiry",
    "fixing_roll": "`following` (default), `modified_following` or `preceding`",
    "calendar": "For rules and tenors, as in TARGET+UnitedKingdom; by default the underlying's",
    "monitoring": "`continuous` or `discrete`. An average with no fixings must say `continuous`",
    "window_start": "When continuous monitoring starts; by default now",
    "window_end": "When a lookback's continuous monitoring ends; by default at expiry",
    "extremum": "The maximum or minimum on record",
    "average": "`arithmetic` (default) or `geometric`",
    "fixing_weights": "A weight for each fixing of an average",
    "past_count": "How many fixings are already in the average, or their total weight",
    "past_sum": "Their sum",
    "past_product": "Their product, for a geometric average",
    "past_average": "A continuous average so far",
    "past_time": "The years that it covers",
    "in_times": "The fixings of a `two_window`'s in-window",
    "in_statistic": "Its `min`, `max` or `mean`",
    "out_times": "The fixings of the out-window",
    "out_statistic": "Its `min`, `max` or `mean`",
    "in_start": "The first date of a rule for the in-window",
    "in_end": "Its last date",
    "in_frequency": "Its frequency; by default `fixing_frequency`",
    "out_start": "The first date of a rule for the out-window",
    "out_end": "Its last date; by default the expiry",
    "out_frequency": "Its frequency; by default `fixing_frequency`",
    "relative": "`true` if a `two_window` pays on the ratio",
    "exercise": "`european` (default), `american` or `bermudan`",
    "exercise_from": "When American exercise starts",
    "exercise_times": "A list of Bermudan dates",
    "barrier_type": "`down_out`, `up_out`, `down_in` or `up_in`",
    "barrier": "Its level",
    "barrier_start": "When its watch began; by default with the first fixing, or the window",
    "barrier_end": "When its continuous watch ends; by default at expiry",
    "barrier_times": "A list of dates on which alone it is watched",
    "rebate": "Paid with the option, if that is knocked out, or never knocked in",
    "underlying": "Takes the spot, curves, smile, dividends and past fixings from the market",
    "currency": "That of the price, for totals; by default the underlying's",
    "quanto_correlation": "Makes it pay in `currency`. It is that of the underlying with "
    "the price of its own currency in that one",
    "quanto_volatility": "That of the exchange rate; by default the market's, at the money",
    "quanto_rate": "The rate of the underlying's own currency; `rate` is that of the payment",
    "model": "`black_scholes` (default), or another with its own columns",
    "spot": "Today's price",
    "rate": "The risk-free rate, continuously compounded, as a decimal",
    "dividend": "The dividend yield, likewise; 0 if empty",
    "sigma": "The volatility",
    "dividend_times": "A list of ex-dates",
    "dividend_amounts": "The cash paid on each",
    "dividend_fractions": "The share of the price paid on each",
}

# A plugin of the first release was free to use any other name.
_FIRST = (
    "id quantity kind type expiry valuation_date day_count strike multiplier fixing_count "
    "fixing_times window_start window_end extremum past_count past_sum exercise exercise_from "
    "barrier_type barrier barrier_end model spot rate dividend sigma"
)
DIVIDEND_SIZES = ("dividend_amounts", "dividend_fractions")
_WORDS = (
    "id kind type exercise barrier_type model day_count monitoring average in_statistic "
    "out_statistic relative side underlying currency calendar fixing_frequency fixing_roll "
    "in_frequency out_frequency"
)
PRICES = frozenset(
    {"spot", "strike", "cap", "extremum", "barrier", "rebate", "dividend_amounts"}
    | {"past_sum", "past_average"}
)
# Names that can mean only one of ours.
_SYNONYMS = {
    "id": "trade_id deal_id trade_ref",
    "quantity": "qty units number_of_units",
    "side": "buy_sell long_short b_s",
    "type": "option_type call_put put_call c_p cp",
    "expiry": "maturity maturity_date expiry_date expiration expiration_date",
    "valuation_date": "pricing_date as_of as_of_date evaluation_date",
    "day_count": "daycount day_counter",
    "strike": "strike_price exercise_price",
    "payment_time": "payment_date",
    "fixing_count": "n_fixings num_fixings number_of_fixings",
    "fixing_times": "fixing_dates observation_dates averaging_dates monitoring_dates",
    "extremum": "minmax",
    "exercise": "exercise_style exercise_type",
    "exercise_times": "exercise_dates",
    "barrier": "barrier_level",
    "barrier_times": "barrier_dates",
    "currency": "ccy",
    "spot": "spot_price underlying_price",
    "rate": "risk_free_rate interest_rate",
    "dividend": "dividend_yield div_yield",
    "sigma": "vol volatility implied_vol implied_volatility",
    "dividend_times": "dividend_dates ex_dates",
}
# Names that may mean one of ours, and may not: a notional can be in money or in units.
_HINTS = {
    "dividend": "div dividend_rate dividends foreign_rate",
    "quantity": "notional position size amount",
    "extremum": "running_max running_min maximum minimum",
    "fixing_count": "fixings",
    "fixing_times": "schedule",
    "exercise": "style",
    "multiplier": "lambda",
    "side": "direction",
    "underlying": "ticker symbol asset",
    "fixing_frequency": "frequency",
    "fixing_roll": "roll business_day_convention",
}


@cache
def model_columns(model: type[Model]) -> dict[str, dataclasses.Field[Any]]:
    return {f.name: f for f in dataclasses.fields(model) if f.metadata.get("column", True)}


def is_list(field: dataclasses.Field[Any]) -> bool:
    return str(field.type).startswith("tuple")


@cache
def plugin_columns() -> dict[str, list[str]]:
    """The further columns of each installed model and instrument, by its name."""
    own = {name: model_columns(p.model) for name, p in available_processes().items()}
    named: dict[str, Any] = own | {name: i.columns for name, i in available_instruments().items()}
    further = {name: [c for c in columns if c not in MEANINGS] for name, columns in named.items()}
    return {name: columns for name, columns in further.items() if columns}


@cache
def claims() -> dict[str, dict[str, set[str]]]:
    """For each of our later columns that a plugin declares: its words under `kind` and `model`."""
    kinds = {name: cls.columns for name, cls in book_kinds().items() if _is_plugins(cls)}
    processes = available_processes().items()
    models = {name: model_columns(cls.model) for name, cls in processes if _is_plugins(cls)}
    found: dict[str, dict[str, set[str]]] = {}
    for where, declared in (("kind", kinds), ("model", models)):
        for word, columns in declared.items():
            for column in MEANINGS.keys() & set(columns) - set(_FIRST.split()):
                found.setdefault(column, {}).setdefault(where, set()).add(word)
    return found


def _is_plugins(cls: type) -> bool:
    return not is_ours(cls.__module__)


@cache
def known_columns() -> frozenset[str]:
    """Every column that the framework or a plugin reads."""
    return frozenset(MEANINGS).union(_with_prefixed(claims()), *plugin_columns().values())


def _with_prefixed(columns: Collection[str]) -> frozenset[str]:
    return frozenset(columns).union(OURS + name for name in claims() if name in columns)


@cache
def list_columns() -> frozenset[str]:
    """The columns whose cells are lists."""
    models = [model_columns(process.model) for process in available_processes().values()]
    lists = {name for columns in models for name, field in columns.items() if is_list(field)}
    return frozenset({*SCHEDULES, *DIVIDEND_SIZES, "fixing_weights", *lists})


@cache
def book_vocabulary() -> Vocabulary:
    declared = {name for cls in available_instruments().values() for name in cls.columns}
    return Vocabulary(
        name="a book",
        known=known_columns(),
        required=("kind", "expiry"),
        least_known=3,
        words=_with_prefixed(_WORDS.split()),
        times=_with_prefixed((*TIMES, "valuation_date")),
        lists=_with_prefixed(list_columns()),
        plugins=known_columns() - MEANINGS.keys() - {"sigmas"},
        untyped=frozenset(declared - MEANINGS.keys()).union(OWN + name for name in claims()),
        prices=PRICES,
        dash_is_zero=frozenset({"quantity", "rate", "dividend"}),
        synonyms=_SYNONYMS,
        hints=_HINTS,
    )
