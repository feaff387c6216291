"""The model of a market that has a smile."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, final

import numpy as np

from ... import checks
from ..base import Model
from ..black_scholes import BlackScholes
from ..diffusions import LocalVolatilityModel
from ..surfaces import TabulatedVolatility
from .quotes import Quotes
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

    def _refitted(self, **bump: float) -> SmileModel:
        after = self.fitted.refitted(**bump)
        function: TabulatedVolatility = after
        if self.function is not self.fitted:
            function = Moved(base=self.function, before=self.fitted, after=after)
        final = self.final.bumped(0.0, bump.get("volatility", 0.0))
        return replace(self, function=function, fitted=after, final=final)

    def with_volatility_shift(self, size: float) -> SmileModel:
        # The surface's own day counter may differ from the model's.
        return self._refitted(volatility=size * self._years_ratio**0.5)

    @property
    def _years_ratio(self) -> float:
        return round(float(self.fitted.times[-1] / self.final.years), 12)

    def with_rate_shift(self, size: float) -> SmileModel:
        return super().with_rate_shift(size)._refitted(carry=size)

    def with_dividend_shift(self, size: float) -> SmileModel:
        return super().with_dividend_shift(size)._refitted(carry=-size)

    def with_spot(self, spot: float) -> SmileModel:
        moved = replace(self, spot=spot)
        if self.sticky == "moneyness":
            return replace(moved, function=Stretched(base=self.function, factor=spot / self.spot))
        return moved._refitted(spot=spot) if self.sticky == "strike" else moved

    @property
    def moves_with_spot(self) -> bool:
        return self.sticky != "local_volatility"

    def flattened(self, expiry: float, strike: float) -> Model:
        variance = np.interp(math.log(strike), np.log(self.final.strikes), self.final.variances)
        sigma = math.sqrt(variance / self.fitted.times[-1])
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
