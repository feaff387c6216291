"""The base class of every live process."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, final

import QuantLib as ql

from ... import checks, curves
from ...discovery import check_complete
from ...errors import InputError
from ...models import Model
from ...subclasses import Extensible
from ..markets.dates import Timeline, is_quote, iso, number
from ..markets.term_structures import VolatilityReader, YieldReader
from .conversion import Conversion

# A curve that is older than a long weekend was probably not meant to be.
_STALE_DAYS = 4


class StochasticProcess(Extensible, ABC):
    """A spot quote, two yield curves and the parameters of `model`.

    A subclass sets `model` and passes its parameters on by the model's field names. Each may be a
    number, a quote or a quote handle; `sigma` may be a Black volatility handle if the model
    takes a `Curve` for it.
    """

    model: ClassVar[type[Model]]
    spot_ticks_alone: ClassVar[bool] = False
    """Whether a small move of the spot changes nothing else in a constant model."""

    @abstractmethod
    def __init__(self, spot: Any, dividendTS: Any, riskFreeTS: Any, **parameters: Any) -> None:
        if not is_quote(spot):
            spot = ql.QuoteHandle(ql.SimpleQuote(checks.positive("spot", spot)))
        self._spot = spot
        self._dividends = YieldReader("the dividend curve", dividendTS)
        self._rates = YieldReader("the risk-free curve", riskFreeTS)
        self._volatility = None
        self.observables = [spot, self._dividends.changed, self._rates.changed]
        """Everything whose change makes a price stale."""
        if isinstance(parameters.get("sigma"), ql.BlackVolTermStructureHandle):
            self._volatility = VolatilityReader("the volatility", parameters.pop("sigma"))
            self.observables.append(self._volatility.changed)
        self._parameters = parameters
        self.observables += filter(is_quote, parameters.values())
        if parameters and not any(map(is_quote, parameters.values())):
            flat = {"sigma": 0.2} if self._volatility else {}
            self._model({"spot": 1.0, "rate": 0.0, **parameters, **flat}, None)  # refuse at once

    @classmethod
    def plugin_claims(cls, hook: str) -> dict[tuple[str, str], object]:
        """The names that this class takes when a plugin announces it, each with what it means."""
        if hook != "lookback_processes":
            raise TypeError(f"{hook} cannot announce the process {cls.__name__}")
        check_complete(cls.model)
        return {("model", cls.model.name): cls}

    @classmethod
    def with_parameters(
        cls, spot: Any, dividendTS: Any, riskFreeTS: Any, parameters: Mapping[str, Any]
    ) -> Any:
        """A live process of this class's model, from the values of the model's own fields."""
        return _Fitted(cls.model, spot, dividendTS, riskFreeTS, **parameters)

    def with_black_scholes(self, change: Callable[[Any], StochasticProcess]) -> StochasticProcess:
        """This process, with `change` applied to the Black-Scholes process in it, if it has one."""
        return self

    def stateVariable(self) -> Any:
        """The spot's quote."""
        return self._spot

    def riskFreeRate(self) -> Any:
        """The risk-free curve's handle."""
        return self._rates.handle

    def dividendYield(self) -> Any:
        """The dividend curve's handle."""
        return self._dividends.handle

    def origin(self, today: int) -> int:
        """The day on which the price starts to move: the first on which any curve does."""
        opens = self._rates.opens()
        if opens > today and self._volatility:
            opens = min(opens, self._volatility.opens())
        return max(opens, today)

    def timeline(self, today: int, days: Collection[int]) -> Timeline:
        """A contract's `days` on this market's clock."""
        return Timeline(today, days, self.origin(today), self._rates.handle.dayCounter())

    @property
    def clock_changed(self) -> Any:
        """An observable that fires when the day counter may have changed."""
        return self._rates.changed

    def notes(self, today: int) -> tuple[str, ...]:
        """What a result should say of how the market was read."""
        readers = filter(None, (self._rates, self._dividends, self._volatility))
        return tuple(
            f"{reader.name} is dated {iso(reader.opens())}, before the evaluation date: only what "
            "it holds from now on is used, where QuantLib's engines would use all of it"
            for reader in readers
            if reader.opens() < today - _STALE_DAYS
        )

    def freeze(self, timeline: Timeline, daily: bool = True) -> Model:
        """The model as the market stands. Curves are read on every day unless `daily` is off."""
        fields = self.market(timeline, daily)
        fields.update((name, number(name, source)) for name, source in self._parameters.items())
        if self._volatility:
            fields["sigma"] = self._sigma(timeline, daily, fields)
            if fields["sigma"] is None:
                raise InputError(
                    f"the volatility has a smile, but the {self.model.name} model's may depend on "
                    "time alone"
                )
        return self._model(fields, timeline)

    def freeze_at(self, strike: float | None, timeline: Timeline, daily: bool) -> Model:
        """`freeze`, for a contract that reads a smile at `strike` if it must be flattened."""
        return self.freeze(timeline, daily)

    def _sigma(self, timeline: Timeline, daily: bool, market: dict[str, Any]) -> curves.Term | None:
        """The Black volatility, or None if it has a smile."""
        assert self._volatility
        span = timeline.span
        carry = curves.integral(market["rate"], span) - curves.integral(market["dividend"], span)
        return self._volatility.read(timeline, daily, market["spot"] * math.exp(carry))

    def market(self, timeline: Timeline, daily: bool = True) -> dict[str, Any]:
        """The frozen spot and curves, as fields of a model."""
        return {
            "spot": checks.positive("spot", number("spot", self._spot)),
            "rate": self._rates.read(timeline, daily),
            "dividend": self._dividends.read(timeline.to_expiry, daily),
        }

    def _model(self, fields: dict[str, Any], timeline: Timeline | None) -> Model:
        return self.model(**fields)

    def greek_units(self, timeline: Timeline) -> dict[str, float]:
        """Factors that put each sensitivity on its own term structure's day counter."""
        units = {"rho": self._rates.unit(timeline), "dividend_rho": self._dividends.unit(timeline)}
        if self._volatility:
            units["vega"] = self._volatility.unit(timeline.to_expiry)
        return units

    def conversion(self, timeline: Timeline, model: Model) -> Conversion:
        """How the frozen model's Greeks give those of this process: by default, `greek_units`."""
        return Conversion({name: {name: unit} for name, unit in self.greek_units(timeline).items()})


@final
class _Fitted(StochasticProcess):
    def __init__(self, model: type[Model], *market: Any, **parameters: Any) -> None:
        vars(self)["model"] = model
        super().__init__(*market, **parameters)
