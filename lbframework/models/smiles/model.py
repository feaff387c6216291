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
from .quotes import Bump, Quotes
from .report import SmileFit
from .volatility import FittedVolatility, Moved, Stretched

STICKY = {
    "local_volatility": "the local volatility",
    "strike": "the Black volatility at each strike",
    "moneyness": "the Black volatility at each ratio of strike to spot",
}
"""What delta, gamma and theta may hold still."""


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

    def with_fit(self, after: FittedVolatility, bump: Bump) -> SmileModel:
        """The model once its market has moved. Only the Black volatilities of `final` are read, so
        the `bump` of those need not move the forward."""
        function: TabulatedVolatility = after
        if self.function is not self.fitted:
            function = Moved(base=self.function, before=self.fitted, after=after)
        return replace(self, function=function, fitted=after, final=self._final_after(bump))

    def _final_after(self, bump: Bump) -> Quotes:
        return self.final.bumped(bump._replace(paid=self.final.paid))

    def _refitted(self, volatility: float = 0.0, stretch: float = 1.0, **more: float) -> SmileModel:
        after = self.fitted.refitted(volatility=volatility, stretch=stretch, **more)
        return self.with_fit(after, Bump(volatility=volatility, stretch=stretch))

    def with_volatility_shift(self, size: float) -> SmileModel:
        return self._refitted(volatility=size * self.years_ratio**0.5)

    @property
    def years_ratio(self) -> float:
        """The model's years in one of the surface's."""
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
        return replace(moved, function=function, final=self._final_after(Bump(stretch=stretch)))

    def advanced(self, dt: float) -> SmileModel:
        """Theta holds what `sticky` does. Past the first day, which no Greek asks for, the fit's
        first periods would be gone, and it is the local volatility that is held."""
        later, times = super().advanced(dt), self.fitted.times
        if not self.moves_with_spot or self.elapsed or dt >= times[times > 0][0]:
            return later
        years = dt / self.years_ratio
        return later.with_fit(self.fitted.aged(dt, years, float(self.carry(dt))), Bump(aged=years))

    @property
    def moves_with_spot(self) -> bool:
        return self.sticky != "local_volatility"

    def _final_variance(self, strike: float) -> float:
        strikes = self.final.strikes - self.final.paid
        return float(np.interp(math.log(strike), np.log(strikes), self.final.quoted))

    def black_variances(self, times: Array, strike: float) -> Array:
        """The quoted total variance at `strike` on the last day, accruing as at the money."""
        quoted = self.fitted.daily.quoted[: len(self.fitted.times)]
        shares = np.maximum.accumulate(quoted) / quoted.max()
        accrued = np.interp(np.append(0.0, times) + self.elapsed, self.fitted.times, shares)
        return self._final_variance(strike) * (accrued[1:] - accrued[0])

    def flattened(self, expiry: float, strike: float) -> Model:
        sigma = math.sqrt(self._final_variance(strike) / np.ptp(self.fitted.times))
        flat = BlackScholes(spot=self.spot, rate=self.rate, dividend=self.dividend, sigma=sigma)
        return flat.flattened(expiry, strike)

    @property
    def notes(self) -> tuple[str, ...]:
        held = f"delta, gamma and theta hold {STICKY[self.sticky]} still (sticky={self.sticky!r})"
        return (held,) if self.report is None else (self.report.note, held)

    @property
    def warnings(self) -> tuple[Warning, ...]:
        return () if self.report is None else self.report.warnings

    @property
    def details(self) -> Mapping[str, Any]:
        return {} if self.report is None else {"smile_fit": self.report}
