"""The vanilla options that a model is calibrated to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, final

import numpy as np
import QuantLib as ql

from ..contracts import Lookback
from ..errors import InputError
from ..models import BlackScholes, Dividends, Model
from ..models.dividends import with_dividends
from ..models.fitting.vanillas import Vanillas
from ..models.smiles.listed import Listed
from ..models.smiles.quotes import displaced
from ..numerics import Array
from ..numerics.black_scholes import implied_deviation
from ..pricing.auto import AutoEngine
from .markets.dates import iso, serial
from .processes.adapters import as_process
from .processes.black_scholes import BlackScholesProcess, listed_of
from .processes.dividends import DividendProcess

# Six dates as shares of the time to expiry, from a twelfth on and spaced like squares.
_DATES = (np.arange(2, 8) / 7) ** 2
# Strikes in standard deviations at the money, from the forward: about the 3-delta put to the call.
_STRIKES = np.linspace(-2.0, 1.5, 8)
_LEAST_STRIKES, _LEAST_EXPIRIES = 3, 3
# With cash dividends: the tolerance of a vanilla, which is a few basis points of volatility.
_TOLERANCE = 3e-5


@final
class Target:
    """The vanillas to be fitted, which are quoted on the forwards after any dividends."""

    def __init__(self, process: Any, expiry: Any) -> None:
        whole = as_process(process)
        self._paying = whole if isinstance(whole, DividendProcess) else None
        source = self._paying.inner if self._paying else whole
        if not isinstance(source, BlackScholesProcess):
            raise InputError(
                f"process must be a Black-Scholes process with a smile, not {process!r}"
            )
        today, last = ql.Settings.instance().evaluationDate.serialNumber(), serial("expiry", expiry)
        if last <= (start := source.origin(today)):
            raise InputError(f"expiry is {iso(last)}; it must be after {iso(start)}")
        surface, listed = source.native.blackVolatility(), listed_of(source.native)
        if listed and surface.referenceDate().serialNumber() != start:
            listed = None  # its quotes are of another day
        days = _days(start, last, listed)
        timeline = whole.timeline(today, days)
        self._source, self.market = source, source.market(timeline)
        # Quotes that describe the spot between its drops are those of a price that has none.
        in_quotes = self._paying if source.reading == "black" else None
        self._dividends = in_quotes.dividends_on(timeline) if in_quotes else Dividends()
        self.has_cash = self._dividends.has_cash
        self._still = self._with_dividends(BlackScholes(**self.market, sigma=0.0))
        self._smile: list[Vanillas] = []
        self.places: list[tuple[int, float]] = []
        """Each quote's day and strike."""
        for day in days:
            if years := timeline.time(day):
                forward = self._still.forward(years)
                own = listed and _listed(listed.on(day), years, forward)
                self._smile.append(own or _quotes(surface, day, years, forward))
                self.places += [(day, forward * ratio) for ratio in self._smile[-1].moneyness]

    def _with_dividends(self, model: Model) -> Model:
        return with_dividends(model, self._dividends, math.inf)

    def near_dividends(self) -> list[Vanillas]:
        """Vanillas without dividends that are worth about the same: the later a dividend comes, the
        more of it goes to the strike and not the spot (Bos and Vandermark, Finessing Fixed
        Dividends)."""
        return [self._moved(date, self._late_cash(date.years)) for date in self._smile]

    def _late_cash(self, years: float) -> float:
        """As a share of the forward."""
        due = self._dividends.until(years)
        carry = self._still.between_dividends.carry
        cash = (x.amount * x.time / years * math.exp(carry(years) - carry(x.time)) for x in due)
        return sum(cash) / self._still.forward(years)

    @staticmethod
    def _moved(date: Vanillas, cash: float) -> Vanillas:
        variances = displaced(date.volatilities**2 * date.years, 1.0, date.moneyness, cash)
        moneyness = (date.moneyness + cash) / (1 + cash)
        return Vanillas(date.years, moneyness, np.sqrt(variances / date.years))

    def corrected(self, near: list[Vanillas], model: Model) -> list[Vanillas]:
        """Those `near` ones, moved so that the `model` misses them as it does the true ones."""
        ends = np.cumsum([len(date.moneyness) for date in near])[:-1]
        return [
            Vanillas(date.years, date.moneyness, date.volatilities + date.errors(model) - misses)
            for date, misses in zip(near, np.split(self.errors(model), ends))
        ]

    def errors(self, model: Model) -> Array:
        """In Black volatility. With cash dividends no formula gives them, so an engine does."""
        if not self.has_cash:
            return np.concatenate([date.errors(model) for date in self._smile])
        engine, paying = AutoEngine(tolerance=_TOLERANCE), self._with_dividends(model)

        def of(date: Vanillas) -> Array:
            years, forward = date.years, self._still.forward(date.years)
            signs = np.where(date.moneyness < 1, -1, 1)
            prices = [
                engine.evaluate(_vanilla(sign, forward * ratio, years), paying).value
                for sign, ratio in zip(signs, date.moneyness)
            ]
            shares = np.array(prices) / (forward * paying.discount(years))
            deviations = implied_deviation(signs, date.moneyness, shares)
            return deviations / math.sqrt(years) - date.volatilities

        return np.concatenate(list(map(of, self._smile)))

    def process_of(self, live: Any, parameters: Mapping[str, Any]) -> Any:
        source = self._source
        handles = source.stateVariable(), source.dividendYield(), source.riskFreeRate()
        process = live.with_parameters(*handles, parameters)
        return self._paying.around(process) if self._paying else process


def _vanilla(sign: int, strike: float, years: float) -> Lookback:
    side = "call" if sign > 0 else "put"
    return Lookback(kind="fixed", option_type=side, strike=strike, expiry=years, fixings=(years,))


def _days(start: int, last: int, listed: Listed | None) -> list[int]:
    """Or the market's own expiries that have enough strikes, up to the first from the `last` on.

    Too few leave today's variance free, and then earlier dates of the surface hold it.
    """
    usual = np.unique(start + np.ceil((last - start) * _DATES).astype(int))
    own = (
        [d for d in listed.days_for(last) if len(listed.on(d).days) >= _LEAST_STRIKES]
        if listed
        else []
    )
    if len(own) > len(usual):
        nearest = np.abs(np.array(own) - usual[:, None]).argmin(axis=1)
        own = sorted({own[-1], *(own[place] for place in nearest)})
    if len(own) < _LEAST_EXPIRIES:
        return [*(day for day in usual.tolist() if not own or day < own[0]), *own]
    return own


def _listed(own: Listed, years: float, forward: float) -> Vanillas | None:
    """The mids that are nearest to our usual strikes."""
    if len(own.days) < _LEAST_STRIKES:
        return None
    moneyness = np.log(own.strikes / forward)
    wanted = _STRIKES * np.interp(0.0, moneyness, own.mids) * math.sqrt(years)
    nearest = np.unique(np.abs(moneyness - wanted[:, None]).argmin(axis=1))
    return Vanillas(years, own.strikes[nearest] / forward, own.mids[nearest])


def _quotes(surface: Any, day: int, years: float, forward: float) -> Vanillas:
    """One date's smile. A strike that the surface cannot quote is left out."""

    def deviation(strike: float) -> float:
        return math.sqrt(surface.blackVariance(ql.Date(day), strike))

    try:
        at_the_money = deviation(forward)
    except (RuntimeError, ValueError) as cause:
        raise InputError(f"the volatility cannot be read on {iso(day)}: {cause}") from cause
    strikes = forward * np.exp(_STRIKES * at_the_money)
    strikes = np.unique(strikes.clip(surface.minStrike(), surface.maxStrike()))
    quotes = {}
    for strike in strikes.tolist():
        with suppress(RuntimeError, ValueError):
            quotes[strike / forward] = deviation(strike) / math.sqrt(years)
    quotes = {ratio: volatility for ratio, volatility in quotes.items() if volatility > 0}
    if len(quotes) < _LEAST_STRIKES:
        raise InputError(f"the volatility has too few positive quotes on {iso(day)} to fit")
    return Vanillas(years, np.array(list(quotes)), np.array(list(quotes.values())))
