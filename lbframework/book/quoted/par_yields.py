"""Zero rates from par yields."""

from __future__ import annotations

import math
from typing import Any

import QuantLib as ql

from ...errors import InputError
from ..market_rows import YEAR


def bootstrapped(par_yields: dict[int, float], today: int) -> dict[int, float]:
    """By day. Each is the coupon, paid twice a year, of a bond that is worth par today.

    QuantLib's bonds settle on its evaluation date, which is therefore moved for the while.
    """
    settings, start = ql.Settings.instance(), ql.Date(today)
    before = settings.evaluationDate
    try:
        if before != start:
            settings.evaluationDate = start
        bonds = [_bond(start, ql.Date(day), coupon) for day, coupon in sorted(par_yields.items())]
        curve = ql.PiecewiseLogLinearDiscount(start, bonds, ql.Actual365Fixed())
        logs = {day: math.log(curve.discount(ql.Date(day))) for day in par_yields}
    except RuntimeError as cause:
        raise InputError(f"the par yields cannot be bootstrapped: {cause}") from None
    finally:
        if before != start:
            settings.evaluationDate = before
    return {day: -log * YEAR / (day - today) for day, log in logs.items()}


def _bond(start: Any, end: Any, coupon: float) -> Any:
    rule = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    schedule, par = ql.Schedule(start, end, ql.Period("6M"), *rule), ql.SimpleQuote(100.0)
    terms = 0, 100.0, schedule, [coupon], ql.ActualActual(ql.ActualActual.Bond), ql.Unadjusted
    return ql.FixedRateBondHelper(ql.QuoteHandle(par), *terms)
