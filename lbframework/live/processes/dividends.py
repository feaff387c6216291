"""Any process, with dividends on dates."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any, final

import numpy as np
import QuantLib as ql

from ... import checks
from ...errors import InputError
from ...models import BlackScholes, Dividends, Model
from ...models.dividends import with_dividends
from ...models.ex_dates import checked_sizes
from ..markets.dates import Timeline, serial
from .adapters import as_process
from .black_scholes import READINGS
from .wrappers import WrappedProcess


@final
class DividendProcess(WrappedProcess):
    """`process`, whose price S becomes max(S (1 - fraction) - amount, 0) on each of `dates`.

    In place of `dates` and `amounts`, give QuantLib's own schedule of fixed dividends. A fixing on
    an ex-date sees the price after the drop, and so does the spot on the evaluation date.

    volatility: what the quotes of a Black-Scholes process mean. "spot" is the volatility between
        drops, as in QuantLib's grids, and "black" is Black's on the forward after dividends. By
        default it is "black" for quotes by strike, even flat ones, and "spot" for a constant or a
        curve.
    """

    def __init__(
        self,
        process: Any,
        dates: Iterable[Any],
        amounts: Iterable[float] | None = None,
        fractions: Iterable[float] | None = None,
        volatility: str | None = None,
    ) -> None:
        inner = as_process(process)
        try:
            dates = list(dates)
        except TypeError:
            raise InputError(f"dates must be a list of dates, not {dates!r}") from None
        if any(isinstance(date, ql.Dividend) for date in dates):
            if amounts is not None:
                raise InputError("QuantLib's dividends hold their amounts: leave amounts out")
            dates, amounts = [each.date() for each in dates], [_amount(each) for each in dates]
        days = [serial("dividend date", date) for date in dates]
        sizes = checked_sizes(len(days), amounts, fractions, ("dates", "amounts", "fractions"))
        rows: list[Any] = list(zip(days, *sizes))
        self._reading: str | None = checks.one_of("volatility", volatility, (None, *READINGS))
        if isinstance(inner, DividendProcess):
            if volatility and inner._reading not in (None, volatility):
                raise InputError(
                    f"volatility is {volatility!r}, but {inner._reading!r} in the process within"
                )
            rows += inner._by_day
            self._reading = volatility or inner._reading
            inner = inner.inner
        self._by_day: Dividends = Dividends.of(rows)
        told = inner.with_black_scholes(lambda own: own.expecting(self._by_day, self._reading))
        if volatility == "black" and inner.model is not BlackScholes:
            raise InputError(
                f"volatility is 'black', but the {inner.model.name} model's parameters describe "
                "the spot between its drops: only a Black-Scholes process has such quotes"
            )
        super().__init__(told)

    def timeline(self, today: int, days: Collection[int]) -> Timeline:
        due = [int(day) for day in self._by_day.times if today < day <= max(days)]
        return self.inner.timeline(today, [*days, *due])

    def around(self, process: Any) -> DividendProcess:
        """Another process with the same dividends."""
        own = self._by_day
        dates = [ql.Date(int(day)) for day in own.times]
        return DividendProcess(process, dates, own.amounts, own.fractions)

    def _wrap(self, model: Model, timeline: Timeline, strike: float | None) -> Model:
        return with_dividends(model, self.dividends_on(timeline), timeline.span)

    def dividends_on(self, timeline: Timeline) -> Dividends:
        """Those that go ex within it, by its clock."""
        due = [each for each in self._by_day if timeline.today < each.time <= timeline.last]
        # Like the yield of a settlement lag, its dividends fall on the first day after it.
        days = np.array([max(each.time, timeline.origin + 1) for each in due], dtype=int)
        times = timeline.times(days).tolist()
        return Dividends.of(each._replace(time=t) for each, t in zip(due, times))


def _amount(dividend: Any) -> float:
    try:
        if not isinstance(dividend, ql.FractionalDividend):
            return float(dividend.amount())
    except RuntimeError:
        pass
    raise InputError(
        "a ql.FractionalDividend hides its rate from Python: give dates and fractions instead"
    )
