"""What sets an underlying's forwards."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, final

import QuantLib as ql

from ...errors import InputError
from ...models import Dividends
from ..market_rows import MarketRows
from ..quotes import Payments, Quotes, Rates, Yields, flat, read_payouts
from ..spots import Spot
from .chains import Chain
from .forwards import Forwards, Futures, delivered, grown, yields_for


@final
class Carry:
    """The first of these that it has: futures; quoted forwards; those of its options; a foreign
    currency's rates; the yields among its dividends."""

    def __init__(
        self,
        rows: MarketRows,
        spot: Spot,
        today: int,
        rates: Callable[[str], Rates],
        futures: Futures | None,
    ) -> None:
        self._rows, self._spot, self._today, self._rates = rows, spot, today, rates
        self._futures, self.remarks = futures, list[str]()
        self.yields, self.forward = cache(self._yields), cache(self._forward)

    @cached_property
    def _read_chain(self) -> Chain | InputError | None:
        """A failure is kept too, or every trade would read the whole chain again."""
        name, spot = self._spot.name, float(self._spot.spot)
        if not self._rows.has("options", name):
            return None
        try:
            return Chain(self._rows, name, spot, self._today, self._own_rates)
        except InputError as failure:
            return failure

    @property
    def chain(self) -> Chain | None:
        if isinstance(self._read_chain, InputError):
            raise InputError(str(self._read_chain))
        return self._read_chain

    @property
    def _own_rates(self) -> Any:
        return self._rates(self._spot.currency).handle

    @cached_property
    def _payouts(self) -> tuple[Yields, Payments]:
        yields, payments = read_payouts(self._rows, self._spot.name, self._spot.spot, self._today)
        if self._futures and payments.dividends:
            raise InputError(f"{self._spot.name} has futures, which pay no dividends")
        return yields, payments

    @property
    def payments(self) -> Payments:
        return self._payouts[1]

    @cached_property
    def _source(self) -> Quotes:
        name, foreign, stated = self._spot.name, self._spot.foreign_currency, self._payouts[0]
        source: Quotes = self._rates(foreign) if foreign else stated
        if self._futures:
            source = self._futures
        elif self._rows.has("forwards", name):
            source = Forwards(self._rows, name, self._today)
            if not source.days:
                source.doubts_until(self._today + 1)
                raise InputError(f"the market's forwards for {name} are all past")
        elif self.chain and self.chain.forwards:
            source = self.chain
        elif self.chain and not (foreign or stated or self.payments.dividends):
            self.chain.doubt(
                f"the options on {name} give no forward, and it is taken to pay nothing"
            )
        if isinstance(source, Forwards | Futures):
            source.doubt_jumps_from(self._spot.spot)
        if stated and source is not stated:
            self.remarks.append(f"the yield of {name} is not used: its {source.table} set that")
        if self._futures and self._rows.has("forwards", name):
            self.remarks.append(f"the forwards of {name} are not used: it has futures")
        return source

    def __bool__(self) -> bool:
        """Whether there is any yield."""
        return bool(self._source)

    def doubts_until(self, last: float) -> list[str]:
        return self._source.doubts_until(last)

    def _yields(self, rate: float | None, endless: bool) -> Any:
        """Quoted forwards stay as they are under another flat `rate`. Unless it is `endless`, the
        curve ends with the last future."""
        source, spot, today = self._source, float(self._spot.spot), self._today
        if isinstance(source, Rates | Yields) and not self._spot.settlement_days:
            return source.handle
        rates = self._own_rates if rate is None else flat(today, rate)
        if isinstance(source, Futures):
            return yields_for(source.by_day(), spot, today, rates, Dividends(), goes_on=endless)
        if isinstance(source, Rates | Yields):
            forwards = delivered(spot, today, rates, source.handle, self._spot.delivery)
            return yields_for(forwards, spot, today, rates, Dividends())
        assert isinstance(source, Chain | Forwards)
        forwards = source.forwards if isinstance(source, Chain) else source.prices
        return yields_for(forwards, spot, today, rates, self.payments.dividends)

    def _forward(self, day: int) -> float:
        """After dividends. Past the last future, it is that one's price."""
        if self._futures and day > max(self._futures.prices):
            return self._futures.prices[max(self._futures.prices)]
        yields, rates, today = self.yields(None, True), self._own_rates, self._today

        def growth(day: int) -> float:
            return yields.discount(ql.Date(day)) / rates.discount(ql.Date(day))

        forward = grown(float(self._spot.spot), today, day, today, growth, self.payments.dividends)
        if not forward > 0:
            raise InputError(f"the dividends of {self._spot.name} are worth more than its spot")
        return forward

    def discount_to_delivery(self, day: int) -> float:
        """From the spot date."""
        rates, delivery = self._own_rates, self._spot.delivery
        return rates.discount(delivery(day)) / rates.discount(delivery(self._today))
