"""The fit to a market's smile, which every instrument on that market shares."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, final

import numpy as np

from ...errors import InputError
from ...models import Dividends
from ...models.smiles import checking
from ...models.smiles.checking import Errors
from ...models.smiles.fitting import FittedPeriod, fit_period
from ...models.smiles.listed import Listed
from ...models.smiles.quotes import AtTheMoney, Quotes, on_day
from ...models.smiles.report import SmileFit
from ...models.smiles.volatility import FittedVolatility
from ...models.surfaces import TabulatedVolatility
from .dates import Timeline, iso, number
from .observing import Cache
from .smile_sampling import STRIKES, SmileSampler
from .term_structures import VolatilityReader, YieldReader

# The fit has a date or two in each window of days, and the n-th window ends (0.8 n)**2 days
# away: a week long after a month, and a month long after a year. No contract has a say in them.
_PACE = 0.8
# The strikes at which the fit is checked between its dates.
_MIDWAY_STRIKES = STRIKES[np.abs(STRIKES) <= 3][::2]
# Just after a large dividend the fit misses by some six times what gets a warning. With more dates
# than these, no one of them weighs enough for that to matter.
_FEW_DATES = 6


@final
class Smile:
    """One state of a market's smile, fitted as far as contracts have asked."""

    def __init__(self, sampler: SmileSampler, listed: Listed | None) -> None:
        self._sampler, self._listed = sampler, listed
        self._misses: dict[int, Errors] = {}
        self._windows = self._last_day = 0
        self._fits: list[FittedPeriod] = []
        self._errors: list[Errors] = []
        self._arbitrage: list[dict[str, Errors]] = []

    def fitted(self, timeline: Timeline) -> FittedVolatility:
        last = timeline.last - timeline.origin
        self._sampler.read_to(last, needed=last)
        if self._sampler.daily.variances[last] <= 0:
            raise InputError(f"the volatility is 0 at the money on {iso(timeline.last)}")
        self._fit_to(last)
        count = 1 + sum(fit.quotes.day < last for fit in self._fits)
        return FittedVolatility(
            periods=tuple(self._fits[:count]),
            daily=self._sampler.daily,
            times=timeline.times(np.arange(timeline.origin, timeline.last + 1)),
        )

    def _fit_to(self, day: int) -> None:
        while not self._fits or self._fits[-1].quotes.day < day:
            self._fit_next_window()

    def _fit_next_window(self) -> None:
        sampler, first = self._sampler, self._last_day + 1
        last = max(math.ceil((_PACE * (self._windows + 1)) ** 2), first)
        readable = sampler.read_to(last + 1)
        if readable <= last:  # the market ends here
            self._add(readable)
        elif sampler.daily.variances[first : last + 1].min() > 0:  # not so in a settlement lag
            for day in sampler.pillars(first, last):
                self._add(day)
        self._windows, self._last_day = self._windows + 1, last

    def _add(self, day: float) -> None:
        daily, previous = self._sampler.daily, self._fits[-1] if self._fits else None
        dates = [self._sampler.quotes(day, STRIKES)]
        fit = fit_period(dates[0], float(on_day(daily.clock, day)), previous)
        if previous and day - previous.quotes.day > 3:
            midway = round((previous.quotes.day + day) / 2)
            dates.insert(0, self._sampler.quotes(midway, _MIDWAY_STRIKES))
        for quotes in dates:
            self._arbitrage.append(checking.arbitrage(self._errors, quotes))
            self._errors.append(checking.errors_of_fit(fit, daily, quotes))
        self._fits.append(fit)

    def at_expiry(self, timeline: Timeline, strike: float | None) -> Quotes:
        """The smile on the timeline's last day, with a quote at `strike` among the others."""
        return self._sampler.quotes(timeline.last - timeline.origin, STRIKES, strike, phased=False)

    def report(
        self,
        timeline: Timeline,
        function: TabulatedVolatility,
        fitted: FittedVolatility,
        final: Quotes,
    ) -> SmileFit:
        """How `function` reprices the surface on the fit's dates, between them, and at expiry."""
        errors = [error for error in self._errors if error.quotes.day < final.day]
        arbitrage = [*self._arbitrage[: len(errors)], checking.arbitrage(errors, final)]
        own = [*self._after_dividends(timeline), final]
        if function is fitted and (misses := self._against_the_listed(timeline)):
            errors = misses
        elif function is fitted:
            errors += [_missed(quotes, fitted.periods, fitted.daily) for quotes in own]
            errors.sort(key=lambda error: error.quotes.day)
        else:
            dates = sorted([*(error.quotes for error in errors), *own], key=lambda q: q.day)
            errors = list(checking.errors_of_table(function, fitted, dates))
        return SmileFit(errors, arbitrage, function, fitted, timeline.start.to_date())

    def _against_the_listed(self, timeline: Timeline) -> list[Errors]:
        """On the market's own expiries, up to the first at or after the contract's. They say
        nothing once the evaluation date has moved on."""
        sampler, listed, origin = self._sampler, self._listed, timeline.origin
        if listed is None or not sampler.is_dated(origin):
            return []
        days = [
            d for d in listed.days_for(timeline.last) if sampler.read_to(d - origin) == d - origin
        ]
        for day in days:
            if day not in self._misses:
                self._fit_to(day - origin)
                quotes = sampler.listed(day - origin, own := listed.on(day))
                self._misses[day] = replace(_missed(quotes, self._fits, sampler.daily), listed=own)
        return [self._misses[day] for day in days]

    def _after_dividends(self, timeline: Timeline) -> list[Quotes]:
        """The true quotes on a contract's few dates, where the fit still phases a dividend in."""
        days = {
            day - timeline.origin
            for day in timeline.own_days
            if timeline.origin < day < timeline.last
        }
        daily = self._sampler.daily
        return [
            self._sampler.quotes(day, _MIDWAY_STRIKES, phased=False)
            for day in (sorted(days) if len(days) < _FEW_DATES else ())
            if not math.isclose(daily.phased[day], daily.paid[day])
        ]


def _missed(quotes: Quotes, periods: Sequence[FittedPeriod], daily: AtTheMoney) -> Errors:
    """By the period in which their day falls."""
    fit = next(fit for fit in periods if fit.quotes.day >= quotes.day)
    return checking.errors_of_fit(fit, daily, quotes)


@final
class SmileReader:
    """Keeps a market's `Smile` until the market changes."""

    def __init__(
        self,
        spot: Any,
        dividends: YieldReader,
        rates: YieldReader,
        volatility: VolatilityReader,
        listed: Listed | None,
    ) -> None:
        self._spot, self._readers = spot, (dividends, rates, volatility)
        self._listed = listed
        self._cache = Cache([spot, *(reader.changed for reader in self._readers)], always=False)
        self.changed = self._cache.changed

    def read(self, timeline: Timeline, dividends: Dividends) -> Smile:
        days = timeline.today, timeline.origin
        # Switching extrapolation on or off notifies nobody.
        reach = tuple(reader.handle.allowsExtrapolation() for reader in self._readers)
        return self._cache.get(
            (days, reach, dividends),
            lambda: Smile(
                SmileSampler(number("spot", self._spot), *self._readers, *days, dividends),
                self._listed,
            ),
        )
