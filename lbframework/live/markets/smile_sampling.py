"""Sampling a Black volatility surface: at the money on every day, and whole smiles on some."""

from __future__ import annotations

import math
from typing import final

import numpy as np
import QuantLib as ql

from ...errors import InputError
from ...models import Dividends
from ...models.smiles.listed import Listed
from ...models.smiles.quotes import AtTheMoney, Quotes, displaced, on_day, phased_in
from ...numerics import Array
from .dates import iso
from .term_structures import VolatilityReader, YieldReader

# Strikes in standard deviations from the forward, closest at the money: from -6.8 to +4.6.
STRIKES = 2 * np.sinh(np.arange(-31, 26) / 16)
# A volatility below this share of the one at the money is a surface's numerical failure.
_LEAST_SHARE = 0.02
# Extrapolated quotes yield to real ones: their weight halves this many deviations beyond the last.
_EXTRAPOLATION = 0.1
# A pillar that changes the skew of the daily variance by this share draws a date halfway to it.
# Much less, and a bump of one basis point would move the date.
_WEAK_PILLAR = 0.05
# Days. A period twice as long has no effect on the fit.
_SAME_DATE = 0.1


@final
class SmileSampler:
    """Reads one state of a market. Day 0 is `origin`, and curves accrue from `today`."""

    def __init__(
        self,
        spot: float,
        dividends: YieldReader,
        rates: YieldReader,
        volatility: VolatilityReader,
        today: int,
        origin: int,
        ex_days: Dividends,
    ) -> None:
        self._curves, self._volatility = ((1, rates), (-1, dividends)), volatility
        self._today, self._origin = today, origin
        self._rows = [(0.0, spot, 0.0, 0.0, 0.0)]
        self._due = [dividend for dividend in ex_days if dividend.time > today]
        self._retained = 1.0
        """What the dividends that are fractions have left of the forward."""
        self._shares, self._phased = [0.0], np.zeros(1)
        """The cash paid by each day as a share of the forward, and the same phased in."""
        self._failure: InputError | None = None
        self.daily = self._frozen()

    def _frozen(self) -> AtTheMoney:
        names = "years", "forwards", "variances", "paid", "phased"
        return AtTheMoney(**dict(zip(names, np.array(self._rows).T)))

    def read_to(self, day: int, needed: int = 0) -> int:
        """Extend `daily` to `day`, or to the last day that the market can be read; return which.

        It is an error if that is short of the day `needed`.
        """
        known = len(self._rows)
        while len(self._rows) <= day and self._failure is None:
            try:
                self._rows.append(self._at_the_money(self._origin + len(self._rows)))
            except InputError as failure:
                self._failure = failure
        if len(self._rows) > known:
            self.daily = self._frozen()
        if len(self._rows) <= needed:
            assert self._failure
            raise InputError(*self._failure.args) from self._failure.__cause__
        return min(day, len(self._rows) - 1)

    def _at_the_money(self, serial: int) -> tuple[float, float, float, float, float]:
        volatility, forward = self._volatility, self._rows[0][1]
        for sign, curve in self._curves:
            with curve.reading(serial):
                forward *= math.exp(sign * curve.totals(self._today, [ql.Date(serial)])[0])
        forward, paid, phased = self._after_dividends(serial, forward)
        with volatility.reading(serial):
            date, start = ql.Date(serial), ql.Date(max(self._today, volatility.opens()))
            variance = volatility.totals(self._today, date)(volatility.nearest(forward - phased))
            if not 0 <= variance < math.inf:
                raise RuntimeError(f"its total variance at strike {forward:.6g} is {variance}")
            years = volatility.handle.dayCounter().yearFraction(start, date)
        variance = float(displaced(variance, forward - phased, forward - phased, phased))
        return max(years, 0.0), forward, variance, paid, phased

    def _after_dividends(self, serial: int, forward: float) -> tuple[float, float, float]:
        """On the day after the last that was read: the forward with the cash kept, the cash paid,
        and the cash phased in. `forward` knows of no dividend."""
        day, share = len(self._shares), self._shares[-1]
        while self._due and self._due[0].time <= serial:
            dividend = self._due.pop(0)
            self._retained *= 1 - dividend.fraction
            share += dividend.amount / (forward * self._retained)
            if share >= 1:
                raise InputError(f"the dividends up to {iso(serial)} are worth more than the spot")
        self._shares.append(share)
        if share > self._shares[-2] or day == len(self._phased):  # as far again, to do it seldom
            self._phased = phased_in(np.pad(self._shares, (0, day), mode="edge"))
        forward *= self._retained
        return forward, forward * share, forward * self._phased[day]

    def _variances(self, day: int, strikes: Array, paid: Array) -> Array:
        """Total variances, or NaN at strikes where the surface fails, as many do in their wings."""
        date, variances = ql.Date(self._origin + day), np.full(len(strikes), math.nan)
        total = self._volatility.totals(self._today, date)
        for i, strike in enumerate((strikes - paid[day]).tolist()):
            try:
                variances[i] = total(strike) if strike > 0 else math.nan
            except RuntimeError:
                continue
        forward = self.daily.forwards[day] - paid[day]
        return displaced(variances, forward, (strikes - paid[day]).clip(1e-300), paid[day])

    def pillars(self, first: int, last: int) -> list[float]:
        """One or two days from `first` to `last`, where the smile's growth changes shape.

        Surfaces do not show their pillars. The answer is a weighted mean of the days, less and plus
        their spread if there are two, as around an event. So it need not be whole: a choice among
        the days would jump when a quote is bumped.
        """
        forward, deviation = self.daily.forwards[last], math.sqrt(self.daily.variances[last])
        strikes = forward * np.exp(deviation * np.array([0.0, -1.2, 0.9]))
        phased = self.daily.phased
        strikes = self._allowed(strikes, phased[first - 1 : last + 2])
        totals = [self._variances(day, strikes, phased) for day in range(first - 1, last + 2)]
        growth = np.diff(totals, axis=0)
        shares = growth / (np.abs(growth).mean(axis=0) + 1e-3 * deviation**2 / last)
        changes = np.diff(shares[:, 1:] - shares[:, :1], axis=0) / _WEAK_PILLAR
        weights = np.nansum(changes**2, axis=1)
        days = np.arange(first, last + 1)
        total = float(weights.sum()) + 1e-300
        centre = float((days.mean() + weights @ days) / (1 + total))
        spread = math.sqrt(weights @ (days - weights @ days / total) ** 2 / total)
        spread *= total**2 / (1 + total**2)
        if spread < _SAME_DATE:
            return [centre]
        return [max(centre - spread, first), min(centre + spread, last)]

    def is_dated(self, serial: int) -> bool:
        return self._volatility.opens() == serial

    def listed(self, day: int, own: Listed) -> Quotes:
        """A day's quotes as the market has them. Those within three deviations are checked."""
        daily = self.daily
        forward, paid, years = (float(x[day]) for x in (daily.forwards, daily.paid, daily.years))
        deviation, strikes = math.sqrt(daily.variances[day]), own.strikes + paid
        places = np.abs(np.log(strikes / forward)) / deviation
        return Quotes(
            day=day,
            years=years,
            forward=forward,
            deviation=deviation,
            strikes=strikes,
            variances=displaced(own.mids**2 * years, forward - paid, own.strikes, paid),
            spans=np.ones(len(strikes)),
            checked=places <= max(3.0, places.min()),
            paid=paid,
        )

    def _allowed(self, strikes: Array, paid: Array) -> Array:
        """The nearest strikes that the surface can quote, whichever of `paid` is taken off."""
        low, high = self._volatility.strike_range()
        hair = 1e-9 * paid.max()
        return strikes.clip(low + paid.max() + hair, high + paid.min() - hair)

    def quotes(
        self, day: float, deviations: Array, extra: float | None = None, phased: bool = True
    ) -> Quotes:
        """Quotes at so many standard `deviations` from the forward, and at an `extra` strike.

        Strikes beyond those that the surface allows move to its edge, and not out of the fit, which
        would make it jump. Strikes at which the surface fails are left out. Dividends are
        `phased` in for the fit, and not for the check at a contract's expiry.
        """
        daily, handle = self.daily, self._volatility.handle
        forward, variance = on_day(daily.forwards, day), on_day(daily.variances, day)
        deviation = math.sqrt(variance)
        cash = daily.phased if phased else daily.paid
        paid = float(on_day(cash, day))
        extra = extra and extra + paid
        strikes = np.append(forward * np.exp(deviation * deviations), [forward, extra or forward])
        whole, part = divmod(day, 1.0)
        strikes = np.unique(self._allowed(strikes, cash[int(whole) : math.ceil(day) + 1]))
        variances = self._variances(int(whole), strikes, cash)
        if part:
            variances += part * (self._variances(int(whole) + 1, strikes, cash) - variances)
        sound = np.isfinite(variances) & (variances > _LEAST_SHARE**2 * variance)
        if not sound.any():
            date = ql.Date(self._origin + round(day)).ISO()
            raise InputError(f"{self._volatility.name} cannot be read at any strike on {date}")
        places = np.log(strikes / forward) / deviation
        spans = np.gradient(np.pad(places, 1, mode="edge"))[1:-1] + 1e-3
        low, high = handle.minStrike(), handle.maxStrike()
        beyond = np.abs(np.log(strikes / strikes.clip(low + paid, high + paid))) / deviation
        spans *= np.maximum(1 / (1 + (beyond / _EXTRAPOLATION) ** 2), 0.02)
        reach = np.where(beyond > 0, 1.0, 3.0 if low > 0 else 2.0)
        reach[strikes == extra] = math.inf
        checked = np.abs(places) <= np.maximum(reach, np.abs(places[sound]).min())
        return Quotes(
            day=day,
            years=float(on_day(daily.years, day)),
            forward=float(forward),
            deviation=deviation,
            strikes=strikes[sound],
            variances=variances[sound],
            spans=spans[sound],
            checked=checked[sound],
            paid=paid,
        )
