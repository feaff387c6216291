"""An asset whose option pays in another currency, at a fixed rate of exchange."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, final

import numpy as np

from ... import checks, curves
from ...errors import InputError
from ...models import Model
from ...models.dividends import with_dividends
from ...numerics import Array
from ..markets.dates import Timeline, is_quote, number
from ..markets.term_structures import VolatilityReader, YieldReader
from .adapters import as_process
from .conversion import Conversion
from .wrappers import WrappedProcess

# Where QuantLib reads the exchange rate's volatility.
_AT_THE_MONEY = 1.0
_NUDGE = 1e-6


@final
class QuantoProcess(WrappedProcess):
    """Takes the arguments of `ql.QuantoEuropeanEngine`, and gives its Greeks.

    `process` discounts in the currency of payment. The asset grows at the foreign rate, less its
    yield and less `correlation` times the two volatilities.
    """

    def __init__(
        self, process: Any, foreignRiskFreeTS: Any, exchangeRateVolatility: Any, correlation: Any
    ) -> None:
        self._foreign = YieldReader("foreignRiskFreeTS", foreignRiskFreeTS)
        self._exchange = VolatilityReader("exchangeRateVolatility", exchangeRateVolatility)
        self._correlation = correlation
        if not is_quote(correlation):
            checks.between("correlation", correlation, -1.0, 1.0)
        inner = as_process(process).with_black_scholes(lambda own: own.growing_at(self._foreign))
        own = self._foreign.changed, self._exchange.changed, *filter(is_quote, [correlation])
        super().__init__(inner, *own)

    @property
    def _rho(self) -> float:
        return checks.between("correlation", number("correlation", self._correlation), -1.0, 1.0)

    def _exchange_deviations(self, timeline: Timeline, dates: list[Any]) -> Array:
        """The exchange rate's standard deviation to each date."""
        with self._exchange.reading(timeline.last):
            strike = self._exchange.nearest(_AT_THE_MONEY)
            return np.sqrt([self._exchange.totals(timeline.today, date)(strike) for date in dates])

    def _wrap(self, model: Model, timeline: Timeline, strike: float | None) -> Model:
        base = model.between_dividends
        if len(base.spots) > 1:
            raise InputError("a quanto needs a process of one asset")
        if not timeline.span:
            return model
        foreign = self._foreign.read(timeline, True)
        times, dates = timeline.daily
        totals = (
            self._rho
            * self._exchange_deviations(timeline, dates)
            * _deviations(base, times, strike)
        )
        for sign, term in ((1, base.dividend), (1, base.rate), (-1, foreign)):
            totals += sign * curves.integral(term, times)
        base = replace(base, dividend=curves.from_integrals(times, totals))
        return with_dividends(base, model.dated_dividends, math.inf)

    def conversion(self, timeline: Timeline, model: Model) -> Conversion:
        """The rate and the volatility are in the adjusted yield too."""
        mixes = dict(self.inner.conversion(timeline, model).mixes)
        if not timeline.span:
            return Conversion(mixes)
        base, end = model.between_dividends, np.array([timeline.span])
        exchange = self._exchange_deviations(timeline, [timeline.end])[0] / timeline.span
        own, bumped = (
            _deviations(m, end, None)[0] for m in (base, base.with_volatility_shift(_NUDGE))
        )
        units = {"vega": 1.0} | self.greek_units(timeline)
        slopes = {"rho": 1.0, "vega": self._rho * exchange * (bumped - own) / _NUDGE}
        mixes |= {k: {k: units[k], "dividend_rho": units[k] * slope} for k, slope in slopes.items()}
        extra = {
            "qrho": -self._foreign.unit(timeline),
            "qvega": self._rho * own / math.sqrt(timeline.span) * self._exchange.unit(timeline),
            "qlambda": own * exchange,
        }
        return Conversion(mixes | {name: {"dividend_rho": w} for name, w in extra.items()})

    def notes(self, today: int) -> tuple[str, ...]:
        return (*super().notes(today), _NOTE)


_NOTE = (
    "the quanto drift uses Black volatilities, as QuantLib's does; vega reads the exchange rate's "
    "at expiry"
)


def _deviations(model: Model, times: Array, strike: float | None) -> Array:
    """Of the part of the log price that the exchange rate can be correlated with."""
    if (variance := getattr(model, "variance", None)) and variance(times[-1]) > 0:
        return np.sqrt(variance(times))
    expiry = float(times[-1])
    flat = model.flattened(expiry, strike or model.spot)
    diffusive = flat.narrowest_volatility if flat.finite_jumps else flat.volatility
    return diffusive(expiry) * np.sqrt(times)
