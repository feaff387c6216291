"""The terms that a book's row states. They are those of the live instruments."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from typing import Any, cast, final

import numpy as np
import QuantLib as ql

from ... import checks
from ...contracts import Barrier, Contract
from ...contracts.two_windows import STATISTIC_NAMES
from ...errors import InputError
from ..markets.dates import Timeline, Undated, iso
from ..trades.asians import AsianTerms
from ..trades.barriers import BarrierTerms, Inner
from ..trades.continuous_asians import ContinuousAsianTerms
from ..trades.lookbacks import ContinuousTerms, DiscreteTerms, side_of
from ..trades.means import Total
from ..trades.two_windows import TwoWindowTerms
from .reading import Cells
from .terms import Exercise, FixingDates, Later, Settlement, Terms

# What a book calls the things that an instrument's errors name.
_COLUMNS = {
    "minmax": "extremum",
    "runningAccumulator": "past_count and past_sum or past_product",
    "currentAverage": "past_average",
    "paymentDate": "payment_time",
    "lookbackPeriodStart": "window_start",
    "lookbackPeriodEnd": "window_end",
    "startDate": "window_start",
    "barrierStart": "barrier_start",
    "barrierEnd": "barrier_end",
    "barrierDates": "barrier_times",
    "an index": "a market",
    "after exercise on": "after expiry",
    "before exercise on": "before expiry",
    **{f"{name}Dates": f"{name}_times" for name in ("fixing", "in", "out")},
    **{f"{name} date": f"{name}_times" for name in ("fixing", "barrier", "in", "out")},
}
_ARGUMENTS = re.compile(rf"\b({'|'.join(_COLUMNS)})\b")
_STYLES = {
    "european": ql.Exercise.European,
    "american": ql.Exercise.American,
    "bermudan": ql.Exercise.Bermudan,
}
# The share by which a total weight may have been rounded.
_ROUNDED = 1e-3


@final
class Expired(InputError):
    """A row's last date has passed. A book values it at 0."""


def contract_of(row: Cells, terms_of: Callable[[Cells], Terms]) -> Contract:
    check_alive(row)
    try:
        return terms_of(row).frozen(cast(Timeline, row.timeline))
    except InputError as cause:
        if (message := in_columns(str(cause))) == str(cause):
            raise
        raise InputError(message) from None


def in_columns(text: str) -> str:
    """A message about an instrument's arguments, as one about a book's columns."""
    return _ARGUMENTS.sub(lambda name: _COLUMNS[name[0]], text)


def check_alive(row: Cells) -> None:
    """It must not have been paid yet."""
    expiry = row.day("expiry")
    if isinstance(expiry, Undated):
        row.time("expiry")  # years must not be in the past
    elif expiry < row.today and (settlement_of(row)["paymentDate"] or 0) < row.today:
        raise Expired(f"expired on {iso(expiry)}")


def lookback_terms(row: Cells) -> Terms:
    fields, exercise, dates = payoff_fields(row), exercise_of(row), fixings_of(row)
    checks.one_of("type", fields["option_type"], ("call", "put"))
    monitoring_of(row, dates)
    arguments = fields, exercise, _record(row, side_of(fields))
    if dates is not None:
        return _completed(row, DiscreteTerms(*arguments, dates=dates, index=row.history))
    start, end = row.day("window_start", None), row.day("window_end", None)
    return _completed(row, ContinuousTerms(*arguments, start=start, end=end, index=row.history))


def asian_terms(row: Cells) -> Terms:
    style = checks.one_of("average", row.word("average", "arithmetic"), ("arithmetic", "geometric"))
    fields = payoff_fields(row) | {"geometric": style == "geometric"}
    exercise, dates = exercise_of(row), fixings_of(row)
    if monitoring_of(row, dates) == "continuous":
        return _completed(row, _continuous_asian(row, fields, exercise))
    if dates is None:
        raise InputError(
            "an average needs fixings: give fixing_count or fixing_times, or say that "
            "monitoring is continuous"
        )
    terms = AsianTerms(fields, exercise, dates, None, row.history)
    if "fixing_weights" in row:
        dates = list(map(row.timeline.undated, dates)) if isinstance(dates, Later) else dates
        weights, past = row.numbers("fixing_weights"), set(terms.fixings.divided(row.timeline)[0])
        if past and len(weights) == len(dates) - len(past):  # those of the fixings to come
            if not row.number("past_count", 0):
                raise InputError("fixing_weights needs an entry for each past fixing too")
            dates = [day for day in dates if day not in past]
        start, terms = terms.start, AsianTerms(fields, exercise, dates, weights, row.history)
        terms.start = start
    terms.stated = _total(row, terms.fixings, terms.weights, fields["geometric"])
    return _completed(row, terms)


def _continuous_asian(row: Cells, fields: dict[str, Any], exercise: Exercise) -> Inner:
    start, average = row.day("window_start", None), row.number("past_average", 0.0) or None
    if isinstance(start, Undated) and start == row.day("expiry") == row.timeline.today:
        start = None
    terms = ContinuousAsianTerms(fields, exercise, start, average, row.history)
    terms.past_time = checks.non_negative("past_time", row.number("past_time", 0.0)) or None
    if average and not (terms.past_time or (start and start < row.timeline.today)):
        raise InputError("past_average needs past_time, or a window_start in the past")
    return terms


def two_window_terms(row: Cells) -> Terms:
    checks.one_of("exercise", row.word("exercise", "european"), ("european",))
    statistics = {
        name: checks.one_of(f"{name}_statistic", row.word(f"{name}_statistic"), STATISTIC_NAMES)
        for name in ("in", "out")
    }
    stated = row.number("past_sum" if statistics["in"] == "mean" else "extremum", 0.0)
    windows = {}
    for name, statistic in statistics.items():
        dates = row.schedule(name)
        if dates is None and not (stated and name == "in"):
            raise InputError(f"{name}_times is missing")
        windows[name] = _distinct(f"{name}_times", dates or ()), statistic
    terms = TwoWindowTerms(
        windows,
        exercise_of(row),
        row.history,
        option_type=row.word("type"),
        multiplier=row.number("multiplier", 1.0),
        relative=row.flag("relative"),
    )
    first = terms.windows["in"]
    if first.statistic == "mean":
        first.total = _total(row, first.fixings, first.fixings.counts, geometric=False)
    else:
        first.record = stated or None
    terms.settle(**settlement_of(row))
    return terms


def _completed(row: Cells, option: Inner) -> Terms:
    """With its settlement, and any barrier."""
    option.settle(**settlement_of(row))
    return BarrierTerms(option, *barrier) if (barrier := barrier_of(row)) else option


def payoff_fields(row: Cells) -> dict[str, Any]:
    kind, strike = row.word("kind"), row.number("strike", None)
    return {
        "kind": kind,
        "option_type": row.word("type"),
        "strike": (strike or None) if kind in ("floating", "average_strike") else strike,
        "multiplier": row.number("multiplier", 1.0),
    }


def settlement_of(row: Cells) -> Settlement:
    paid = row.day("payment_time", None)
    fills = isinstance(paid, Undated) and not paid.years
    return {"cap": row.number("cap", 0.0) or None, "paymentDate": None if fills else paid}


def exercise_of(row: Cells) -> Exercise:
    style, days = checks.one_of("exercise", row.word("exercise", "european"), _STYLES), []
    if style == "bermudan":
        days = sorted(_distinct("exercise_times", row.days("exercise_times")))
    elif style == "american":
        days = [row.day("exercise_from", row.timeline.today)]
    return Exercise(_STYLES[style], [*days, row.day("expiry")])


def barrier_of(row: Cells) -> tuple[Barrier, Any, Any, Any] | None:
    """The barrier, with the start, the end and the dates of its watch."""
    if not ("barrier_type" in row or row.number("barrier", 0.0)):
        return None
    level, rebate = row.number("barrier"), row.number("rebate", 0.0)
    barrier = Barrier(barrier_type=row.word("barrier_type"), level=level, end=0.0, rebate=rebate)
    dates = (
        _distinct("barrier_times", row.days("barrier_times")) if "barrier_times" in row else None
    )
    start = row.day("barrier_start", None)
    fills = isinstance(start, Undated) and not start.years
    return barrier, None if fills else start, row.day("barrier_end", None), dates


def fixings_of(row: Cells, expiry: float | None = None) -> Sequence[Any] | None:
    """By count, by list or by rule; None if the row has none."""
    ruled = "fixing_frequency" in row and "fixing_start" in row and "fixing_times" not in row
    if "fixing_count" not in row or (ruled and not row.number("fixing_count")):  # a 0 that fills
        days = row.schedule("fixing")
        return days and _distinct("fixing_times", days)
    if "fixing_times" in row:
        raise InputError("give fixing_count or fixing_times, not both")
    count = checks.whole("fixing_count", row.number("fixing_count"), 0, checks.MAX_FIXINGS)
    expiry = row.time("expiry", past=True) if expiry is None else expiry
    if expiry < 0 < count:
        raise InputError("fixing_count is of fixings to come, so after expiry it must be 0")
    if expiry and count:
        return Later((expiry * (np.arange(1, count + 1) / count)).tolist())
    return [row.timeline.undated(0.0)][:count]


def monitoring_of(row: Cells, fixings: Any) -> str | None:
    """The `monitoring` column, which must agree with whether there are `fixings`."""
    stated = row.word("monitoring", None)
    if stated is not None:
        checks.one_of("monitoring", stated, ("continuous", "discrete"))
        if (stated == "continuous") != (fixings is None):
            have = "no fixings" if fixings is None else "fixings"
            raise InputError(f"monitoring is {stated}, but the row has {have}")
    return stated


def _distinct(column: str, days: Sequence[Any]) -> Sequence[Any]:
    """Dates may come in any order. A repeat, or years out of order, is taken for a slip."""
    if years := [day.years for day in days if isinstance(day, Undated) and day.years >= 0]:
        checks.schedule(column, years, math.inf)
    if len(set(days)) < len(days):
        twice = Counter(days).most_common(1)[0][0]
        raise InputError(f"{column} must be distinct: {iso(twice)} is repeated")
    return days


def _record(row: Cells, side: int) -> float | None:
    """A 0 only fills the cell, unless it is a minimum that no market could supply."""
    extremum = row.number("extremum", None)
    if extremum != 0:
        return extremum
    if side > 0 or row.history:
        return None
    row.notes.append("extremum is 0, so the minimum is taken to have reached 0")
    return extremum


def _total(
    row: Cells, fixings: FixingDates, weights: Mapping[int, float], geometric: bool
) -> Total:
    """What the row states of an average's past. It covers the earliest of the past dates."""
    weight = checks.non_negative("past_count", row.number("past_count", 0))
    weight = weight if "fixing_weights" in row else checks.whole("past_count", weight)
    column = "past_product" if geometric else "past_sum"
    if not weight:
        if (total := row.number(column, 0.0)) not in (0, geometric):
            raise InputError(f"{column} is {total:g}, but past_count is missing")
        return Total()
    total, past = checks.positive(column, row.number(column)), fixings.divided(row.timeline)[0]
    so_far = accumulate(weights[day] for day in past)
    most = weight * (1 + _ROUNDED * ("fixing_weights" in row))
    covers = [day for day, seen in zip(past, so_far) if seen <= most]
    return Total(math.log(total) if geometric else total, weight, covers)
