"""The model of a market that has a smile."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, final

import numpy as np

from ... import checks
from ...curves import opening
from ...numerics import Array
from ..base import Model
from ..black_scholes import BlackScholes
from ..diffusions import LocalVolatilityModel
from ..surfaces import TabulatedVolatility
from .quotes import Bump, Quotes, displaced
from .report import SmileFit
from .volatility import FittedVolatility, Moved, Stretched

STICKY = {
    "local_volatility": "the local volatility",
    "strike": "the Black volatility at each strike",
    "moneyness": "the Black volatility at each ratio of strike to spot",
}
"""What delta and gamma may hold still."""


@final
@dataclass(frozen=True, kw_only=True)
class SmileModel(LocalVolatilityModel):
    """A local volatility that stands for a Black volatility surface.

    `function` is `fitted` itself, or a table that was taken as it is. Bumps of the volatility or
    of the rates hold the Black surface at its strikes and fit again; a table moves as the fit does.
    `final` is the smile at the contract's expiry, for engines that need a constant.
    """

    function: TabulatedVolatility
    fitted: FittedVolatility = field(repr=False)
    final: Quotes = field(repr=False)
    report: SmileFit | None = field(repr=False, compare=False)
    sticky: str = "local_volatility"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("sticky", self.sticky, STICKY)

    @property
    def is_fitted(self) -> bool:
        """Whether the local volatility is our fit, and not a table that was taken as it is."""
        function = self.function.base if isinstance(self.function, Stretched) else self.function
        return function is self.fitted

    def _refitted(self, **bump: float) -> SmileModel:
        after = self.fitted.refitted(**bump)
        function: TabulatedVolatility = after
        if self.function is not self.fitted:
            function = Moved(base=self.function, before=self.fitted, after=after)
        return replace(self, function=function, fitted=after, final=self._final_after(**bump))

    def _final_after(self, volatility: float = 0.0, stretch: float = 1.0, **_: float) -> Quotes:
        """Only its Black volatilities are read, and no move of the forward changes those."""
        return self.final.bumped(Bump(0.0, volatility, stretch, self.final.paid))

    def with_volatility_shift(self, size: float) -> SmileModel:
        # The surface's own day counter may differ from the model's.
        return self._refitted(volatility=size * self._years_ratio**0.5)

    @property
    def _years_ratio(self) -> float:
        times, years = self.fitted.times, self.fitted.daily.years
        opens = times[np.searchsorted(years, 0.0, side="right") - 1]  # after any settlement lag
        return round(float((times[-1] - opens) / self.final.years), 12)

    def with_rate_shift(self, size: float) -> SmileModel:
        return super().with_rate_shift(size)._refitted(carry=size, opens=opening(self.rate))

    def with_dividend_shift(self, size: float) -> SmileModel:
        return (
            super().with_dividend_shift(size)._refitted(carry=-size, opens=opening(self.dividend))
        )

    def with_spot(self, spot: float) -> SmileModel:
        moved, stretch = replace(self, spot=spot), spot / self.spot
        if self.sticky == "strike":
            return moved._refitted(spot=spot)
        if self.sticky != "moneyness":
            return moved
        if self.final.paid:  # cash does not scale with the spot, so the fit cannot either
            return moved._refitted(spot=spot, stretch=stretch)
        function = Stretched(base=self.function, factor=stretch)
        return replace(moved, function=function, final=self._final_after(stretch=stretch))

    @property
    def moves_with_spot(self) -> bool:
        return self.sticky != "local_volatility"

    def _final_variance(self, strike: float) -> float:
        strikes = self.final.strikes - self.final.paid
        return float(np.interp(math.log(strike), np.log(strikes), self.final.quoted))

    def black_variances(self, times: Array, strike: float) -> Array:
        """The quoted total variance at `strike` on the last day, accruing as at the money."""
        daily, days = self.fitted.daily, len(self.fitted.times)
        quoted = displaced(daily.variances, daily.forwards, daily.forwards, -daily.phased)[:days]
        shares = np.maximum.accumulate(quoted) / quoted.max()
        accrued = np.interp(np.append(0.0, times) + self.elapsed, self.fitted.times, shares)
        return self._final_variance(strike) * (accrued[1:] - accrued[0])

    def flattened(self, expiry: float, strike: float) -> Model:
        sigma = math.sqrt(self._final_variance(strike) / self.fitted.times[-1])
        flat = BlackScholes(spot=self.spot, rate=self.rate, dividend=self.dividend, sigma=sigma)
        return flat.flattened(expiry, strike)

    @property
    def notes(self) -> tuple[str, ...]:
        held = f"delta and gamma hold {STICKY[self.sticky]} still (sticky={self.sticky!r})"
        return (held,) if self.report is None else (self.report.note, held)

    @property
    def warnings(self) -> tuple[Warning, ...]:
        return () if self.report is None else self.report.warnings

    @property
    def details(self) -> Mapping[str, Any]:
        return {} if self.report is None else {"smile_fit": self.report}
