"""A contract's terms in words, for a report or a notebook."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..contracts import Asian, Barrier, ContinuousAsian, Contract, EarlyExercise, Lookback
from ..contracts.extrema import Extremum
from ..contracts.monitoring import Fixings, Window
from .markets.dates import iso

When = Callable[[float], str]

_NOUNS = {Lookback: "lookback", Asian: "average", ContinuousAsian: "continuous average"}
# Fields that hold a time, or times.
_TIMES = ("expiry", "payment", "window_start", "window_end", "start", "end", "times", "fixings")
_DAYS = 365


def terms_in_words(contract: Contract, today: int | None) -> str:
    """With dates if `today` is given, and its times are then in years of 365 days."""

    def when(time: float) -> str:
        days = time * _DAYS
        is_dated = today and abs(days - round(days)) < 1e-6
        return iso(today + round(days)) if today and is_dated else f"{time:.4g} years"

    own = vars(contract)
    words = [own.get("kind", "").removeprefix("asian").replace("_", " ")]
    words += [_NOUNS.get(type(contract), "") * ("average" not in words[0])]
    words = ["geometric"] * bool(own.get("geometric")) + words + [own.get("option_type", "")]
    title = " ".join(filter(None, words)) or type(contract).__name__
    said = ["kind", "option_type", "geometric"]
    past: list[str] = []
    if isinstance(contract, Asian) and contract.past_count:
        said.append("past_sum")
        past.append(f"past average {contract.record:.8g}")
    watch = ["watched continuously"] * (isinstance(contract, Lookback) and own["fixings"] is None)
    return ", ".join([title, *_terms(contract, when, said), *past, *watch])


def _terms(terms: Any, when: When, said: Sequence[str] = ()) -> Iterator[str]:
    """The fields of a dataclass that are not as by default."""
    fields = sorted(dataclasses.fields(terms), key=lambda field: field.name != "strike")
    for field in fields:
        term = getattr(terms, field.name)
        is_plain = type(term) in (int, float, bool, tuple)
        is_default = term is None or (is_plain and term == field.default)
        if field.repr and field.name not in said and not is_default:
            yield _term(field.name, term, when)


def _term(name: str, term: Any, when: When) -> str:
    label = name.replace("_", " ")
    if isinstance(term, Barrier):
        dates = f"to {when(term.end)}" if term.times is None else f"on {_dates(term.times, when)}"
        rebate = f" with a rebate of {term.rebate:g}" * bool(term.rebate)
        return f"{term.barrier_type.replace('_', '-and-')} at {term.level:g} {dates}{rebate}"
    if isinstance(term, EarlyExercise):
        if term.times is None:
            return f"American from {when(term.start)}"
        return f"Bermudan on {_dates(term.times, when)}"
    if isinstance(term, Fixings):
        return f"fixings on {_dates(term.fixings, when)}"
    if isinstance(term, Window):
        return f"watched from {when(term.start)} to {when(term.end)}"
    if dataclasses.is_dataclass(term):
        noun, said = type(term).__name__.lower(), list[str]()
        if isinstance(term, Extremum):
            noun, said = "maximum" if term.side > 0 else "minimum", ["side"]
        return f"{label} ({', '.join([noun, *_terms(term, when, said)])})"
    if isinstance(term, tuple):
        return f"{label} on {_dates(term, when)}" if name in _TIMES else f"{len(term)} {label}"
    if isinstance(term, bool):
        return label if term else f"not {label}"
    if isinstance(term, float | int):
        return f"{label} {when(term) if name in _TIMES else format(term, '.8g')}"
    return f"{label} {getattr(term, '__name__', term)}"


def _dates(times: Sequence[float], when: When) -> str:
    if len(times) > 2:
        return f"{len(times)} dates from {when(times[0])} to {when(times[-1])}"
    return " and ".join(map(when, times)) or "no further date"
