"""A row that pays in another currency than its underlying's, at a fixed rate of exchange."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, final

import numpy as np

from .. import checks
from ..contracts import Contract
from ..curves import Term
from ..errors import InputError
from ..live.instruments.row import Row
from ..live.markets.term_structures import YieldReader
from ..models import Model
from ..models.quanto import Quanto
from .market_rows import YEAR
from .markets import Underlying


@final
class QuantoRow:
    """Its `rate` is that of the currency of payment. Among the fields `given` for the asset's own
    model, `quanto_rate` takes that one's place."""

    def __init__(self, row: Row, given: dict[str, Any], underlying: Underlying | None) -> None:
        self._row, self._underlying = row, underlying
        self._correlation = row.number("quanto_correlation")
        checks.between("quanto_correlation", self._correlation, -1.0, 1.0)
        if not underlying:
            row.cell("rate")
        elif "currency" not in row or self._currency == underlying.currency:
            raise InputError(
                f"a quanto needs a currency other than {underlying.currency} to pay in"
            )
        self._rate = given.pop("rate", None)
        if "quanto_rate" in row or not underlying:
            given["rate"] = row.number("quanto_rate")
        self.doubts: list[str] = []

    @property
    def _currency(self) -> str:
        return str(self._row.cell("currency")).upper()

    def model(self, asset: Model, contract: Contract, paid: float) -> Model:
        if len(asset.spots) > 1:
            raise InputError("a quanto needs a model of one asset")
        rate, expiry = self._rates(paid), contract.expiry
        if not expiry:
            return replace(asset.between_dividends, rate=rate)
        days = math.ceil(YEAR * expiry - 1e-9)
        return Quanto(
            asset=asset,
            rate=rate,
            exchange=self._exchange(expiry),
            correlation=self._correlation,
            times=np.append(np.arange(1, days) / YEAR, expiry),
            strike=contract.smile_strike,
        ).model()

    def _rates(self, paid: float) -> Term:
        if self._rate is not None or not (underlying := self._underlying):
            return self._rate
        rates = underlying.rates(self._currency)
        self.doubts += rates.doubts_until(underlying.day(paid))
        return YieldReader("the rates", rates.handle).read(underlying.timeline(paid), True)

    def _exchange(self, expiry: float) -> Term:
        if "quanto_volatility" in self._row or not self._underlying:
            return checks.non_negative("quanto_volatility", self._row.number("quanto_volatility"))
        volatility, doubts = self._underlying.pair_with(self._currency).at_the_money(expiry)
        self.doubts += doubts
        return volatility
