"""An asset whose option pays in another currency, at a fixed rate of exchange."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, final

from ... import checks
from ...errors import InputError
from ...models import Model
from ...models.dividends import with_dividends
from ...models.quanto import Quanto
from ..markets.dates import Timeline, is_quote, number
from ..markets.term_structures import VolatilityReader, YieldReader
from .adapters import as_process
from .wrappers import WrappedProcess

# Where QuantLib reads the exchange rate's volatility.
_AT_THE_MONEY = 1.0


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

    def _wrap(self, model: Model, timeline: Timeline, strike: float | None) -> Model:
        base, timeline = model.between_dividends, timeline.to_expiry
        if len(base.spots) > 1:
            raise InputError("a quanto needs a process of one asset")
        if not timeline.span:
            return model
        asset = replace(base, rate=self._foreign.read(timeline, True))
        return Quanto(
            asset=with_dividends(asset, model.dated_dividends, math.inf),
            rate=base.rate,
            exchange=self._exchange.read_at(timeline, _AT_THE_MONEY),
            correlation=self._rho,
            times=timeline.daily[0],
            strike=strike,
        ).model()

    def greek_units(self, timeline: Timeline) -> dict[str, float]:
        own = {"qrho": self._foreign, "qvega": self._exchange}
        units = {name: reader.unit(timeline.to_expiry) for name, reader in own.items()}
        return super().greek_units(timeline) | units | {"qlambda": 1.0}

    def notes(self, today: int) -> tuple[str, ...]:
        return (*super().notes(today), _NOTE)


_NOTE = (
    "the quanto drift uses Black volatilities, as QuantLib's does; of a model with jumps and a "
    "diffusion, that of the diffusion"
)
