"""QuantLib's Black-Scholes processes: curves, or a smile priced as local volatility."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any, final
from weakref import WeakKeyDictionary

import QuantLib as ql

from ... import checks, curves
from ...errors import InputError
from ...models import BlackScholes, Dividends, LocalVolatilityModel, Model
from ...models.ex_dates import NO_DIVIDENDS
from ...models.smiles.listed import Listed
from ...models.smiles.model import STICKY, SmileModel
from ...models.sticky import holding
from ...models.surfaces import Surface, TabulatedVolatility
from ..markets.dates import Timeline
from ..markets.observing import Cache
from ..markets.smiles import SmileReader
from ..markets.surfaces import sample_surface
from ..markets.term_structures import YieldReader
from .base import StochasticProcess

READINGS = {
    "spot": "the spot's volatility between its drops",
    "black": "Black volatilities on the forward after dividends",
}
"""What quoted volatilities may mean, where there are cash dividends."""
# Each engine wraps its process anew, but all of them share one fit.
_SMILES: WeakKeyDictionary[Any, SmileReader] = WeakKeyDictionary()
_LISTED: WeakKeyDictionary[Any, Listed] = WeakKeyDictionary()
# These have no constructor that takes a local volatility.
_PLAIN = (
    ql.BlackScholesMertonProcess,
    ql.BlackScholesProcess,
    ql.BlackProcess,
    ql.GarmanKohlagenProcess,
)


def fitted_to(listed: Listed, process: Any) -> Any:
    """QuantLib's `process`, whose fits are from now on judged by the quotes behind its surface."""
    _LISTED[process] = listed
    return process


def listed_of(process: Any) -> Listed | None:
    return _LISTED.get(process)


class BlackScholesProcess(StochasticProcess):
    """Wraps any of QuantLib's Black-Scholes processes; engines do this for you."""

    model = BlackScholes
    spot_ticks_alone = True
    sticky = "local_volatility"
    fit = True
    _dividends_by_day = Dividends()
    _reading: str | None = None
    _is_always_fitted = False

    def __init__(self, process: Any) -> None:
        super().__init__(
            process.stateVariable(),
            process.dividendYield(),
            process.riskFreeRate(),
            sigma=process.blackVolatility(),
        )
        assert self._volatility
        self.native = process
        if process not in _SMILES:
            readers = self._dividends, self._rates, self._volatility
            _SMILES[process] = SmileReader(self._spot, *readers, listed_of(process))
        self._smile = _SMILES[process]
        self._local: Cache | None = None
        self.observables.append(self._smile.changed)
        if not (self.fit and isinstance(process, _PLAIN)):
            self._local = Cache([process])
            self.observables.append(self._local.changed)

    def with_black_scholes(self, change: Callable[[Any], StochasticProcess]) -> StochasticProcess:
        return change(self)

    def growing_at(self, rates: YieldReader) -> BlackScholesProcess:
        """A smile is then taken as quoted on the forwards that these `rates` give."""
        assert self._volatility
        process = copy.copy(self)
        readers = self._dividends, rates, self._volatility
        process._smile = SmileReader(self._spot, *readers, listed_of(self.native))
        process.observables = [*self.observables, process._smile.changed]
        return process

    def at_volatility(self, sigma: Any) -> BlackScholesProcess:
        """The same spot and curves, with the quote `sigma` as a constant volatility."""
        surface = self.native.blackVolatility()
        start, days = surface.referenceDate(), surface.dayCounter()
        constant = ql.BlackConstantVol(start, ql.NullCalendar(), ql.QuoteHandle(sigma), days)
        market = self.stateVariable(), self.dividendYield(), self.riskFreeRate()
        flat = ql.BlackScholesMertonProcess(*market, ql.BlackVolTermStructureHandle(constant))
        return BlackScholesProcess(flat).expecting(self._dividends_by_day, self.reading)

    def expecting(self, dividends: Dividends, reading: str | None = None) -> BlackScholesProcess:
        """The process under these dividends, whose volatility has one of the `READINGS`."""
        process = copy.copy(self)
        process._dividends_by_day, process._reading = dividends, reading
        return process

    def as_a_smile(self) -> BlackScholesProcess:
        """The process whose volatility is fitted as a smile, even if it has none."""
        process = copy.copy(self)
        process._is_always_fitted = True
        return process

    @property
    def reading(self) -> str:
        """What the quotes mean where there are dividends. Unless told, their form decides."""
        assert self._volatility
        return self._reading or ("black" if self._volatility.is_by_strike() else "spot")

    def _dividends_in_quotes(self) -> Dividends:
        in_quotes = self._dividends_by_day and self.reading == "black"
        return self._dividends_by_day if in_quotes else NO_DIVIDENDS

    def notes(self, today: int) -> tuple[str, ...]:
        notes = super().notes(today)
        if not any(each.amount and each.time > today for each in self._dividends_by_day):
            return notes
        meaning = f"the quotes are read as {READINGS[self.reading]} (volatility={self.reading!r})"
        return *notes, meaning

    def freeze(self, timeline: Timeline, daily: bool = True) -> Model:
        return self.freeze_at(None, timeline, daily)

    def freeze_at(self, strike: float | None, timeline: Timeline, daily: bool) -> Model:
        market = self.market(timeline, daily)
        sigma = self._sigma(timeline, daily, market)
        supplied = self._is_supplied(timeline, smile=sigma is None)
        if sigma is not None and not supplied and not self._needs_a_fit(timeline, sigma):
            flat = BlackScholes(**market, sigma=sigma)
            return flat if isinstance(sigma, float) else holding(flat, self.sticky)
        market, timeline = self.market(timeline, daily=True), timeline.to_expiry
        if sigma is not None and curves.integral(sigma, timeline.span, 2) == 0:
            # The Black volatility only fills its place, and there is nothing to check against.
            level = self.native.localVolatility().localVol(0.0, market["spot"], True)
            table = self._table(timeline, BlackScholes(**market, sigma=level))
            return LocalVolatilityModel(**market, function=table)
        smile = self._smile.read(timeline, self._dividends_in_quotes())
        fitted, final = smile.fitted(timeline), smile.at_expiry(timeline, strike)
        function: TabulatedVolatility = fitted
        fault = ""
        if supplied or (sigma is None and not self.fit):
            at_the_money = BlackScholes(**market, sigma=final.deviation / math.sqrt(timeline.span))
            function = table = self._table(timeline, at_the_money)
            fault = table.fault
        report = None if fault else smile.report(timeline, function, fitted, final)
        return SmileModel(
            **market,
            function=function,
            fitted=fitted,
            final=final,
            report=report,
            sticky=self.sticky,
        )

    def _needs_a_fit(self, timeline: Timeline, sigma: curves.Term) -> bool:
        """Flat Black volatilities do if cash is paid: the spot's own is then not flat."""
        life, dividends = timeline.to_expiry, self._dividends_in_quotes()
        due = any(each.amount and life.today < each.time <= life.last for each in dividends)
        return (due or self._is_always_fitted) and curves.integral(sigma, life.span, 2) > 0

    def _table(self, timeline: Timeline, market: BlackScholes) -> Surface:
        assert self._local
        return self._local.get(
            ("table", timeline),
            lambda: sample_surface(
                "the local volatility", self.native.localVolatility(), timeline, market
            ),
        )

    def _is_supplied(self, timeline: Timeline, smile: bool) -> bool:
        """Whether the process was built with a local volatility beside its Black volatility.

        The bindings do not say. It shows as a local volatility other than QuantLib would derive.
        """
        if self._local is None or isinstance(self.native, _PLAIN) or not timeline.span:
            return False
        differs = _differs_from_dupire if smile else _differs_from_curve
        return self._local.get(("supplied", timeline), lambda: differs(self.native, timeline))


def _probes(process: Any, timeline: Timeline) -> list[tuple[float, float]]:
    """Times and strikes that no pillar is likely to fall on."""
    end, spot = process.blackVolatility().timeFromReference(timeline.end), process.x0()
    return [(0.137 * end, 0.971 * spot), (0.731 * end, 1.043 * spot)]


def _answer(read: Callable[..., float], *arguments: Any) -> float | None:
    try:
        answer = abs(read(*arguments, True))
    except RuntimeError:
        return None
    return None if math.isnan(answer) else answer


def _differs_from_curve(process: Any, timeline: Timeline) -> bool:
    local, black = process.localVolatility(), process.blackVolatility()
    for t, strike in _probes(process, timeline):
        found = _answer(local.localVol, t, strike)
        # QuantLib differences the variance over a day for curves, and over less for surfaces.
        implied = [_answer(black.blackForwardVol, t, t + dt, strike) for dt in (1 / 365, 1e-4)]
        gaps = [abs(found - sigma) for sigma in implied if found is not None and sigma is not None]
        if min(gaps, default=0.0) > 1e-6:
            return True
    return False


def _differs_from_dupire(process: Any, timeline: Timeline) -> bool:
    """A strike of NaN may tell QuantLib's own surface from the kind that replaces its failures."""
    if process.localVolatility().allowsExtrapolation():  # the derived one never does
        return True
    market = process.riskFreeRate(), process.dividendYield(), process.stateVariable()
    derived = ql.LocalVolSurface(process.blackVolatility(), *market)
    local = process.localVolatility()
    probes = _probes(process, timeline)
    for t, strike in [*probes, (probes[0][0], math.nan)]:
        ours, theirs = (_answer(surface.localVol, t, strike) for surface in (derived, local))
        if (ours is None) != (theirs is None) or abs((ours or 0.0) - (theirs or 0.0)) > 1e-10:
            return True
    return False


@final
class SmileProcess(BlackScholesProcess):
    """One of QuantLib's Black-Scholes processes, with options for its smile.

    sticky: what delta, gamma and theta hold still. "local_volatility" does as QuantLib's grids do.
        "strike" holds the Black volatility at each strike and expiry date, as a ladder of spots on
        an unchanged surface does. "moneyness" lets that smile move with the spot.
    fit: if False, QuantLib's local volatility is taken as it is, in place of our fit.
    """

    def __init__(self, process: Any, *, sticky: str = "local_volatility", fit: bool = True) -> None:
        if isinstance(process, BlackScholesProcess):
            process = process.native
        if not isinstance(process, ql.GeneralizedBlackScholesProcess):
            raise InputError(
                f"process must be one of QuantLib's Black-Scholes processes, not {process!r}"
            )
        self.sticky = checks.one_of("sticky", sticky, STICKY)
        self.fit = checks.one_of("fit", fit, (True, False))
        super().__init__(process)
