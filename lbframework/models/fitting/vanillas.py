"""One date's European options: their quotes, and what a model makes of them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import final

import numpy as np

from ...errors import UnsupportedError
from ...numerics import Array
from ...numerics.black_scholes import black, density, implied_deviation
from ...numerics.transform import contour
from ..base import Model

# The contour's step gives 1e-9 of the forward at a correlation of 0.95. Its highest frequency
# leaves out 1e-7 of it, even for a law that is nearly an atom.
_STEP, _FREQUENCY = 0.05, 3e6


@final
class Vanillas:
    """Calls struck at these ratios to the forward, in units of the forward."""

    def __init__(self, years: float, moneyness: Array, volatilities: Array) -> None:
        self.years, self.moneyness, self.volatilities = years, moneyness, volatilities
        deviations = volatilities * math.sqrt(years)
        self._quotes = black(1, 1.0, moneyness, deviations)
        self._vegas = math.sqrt(years) * density(deviations / 2 - np.log(moneyness) / deviations)
        self._line = contour(_STEP, _FREQUENCY)

    @cached_property
    def _kernel(self) -> Array:
        """From the real and imaginary parts of a law to the price at each strike."""
        units = np.eye(2 * len(self._line.points)).view(complex)
        return np.array([self._line.option(units, 1, math.log(k)) for k in self.moneyness])

    def prices(self, model: Model) -> Array:
        moments = model.log_moments(self._line.points, self.years)
        if moments is not None:
            moments[-2:] = 0  # the forward and the total mass
            return self._kernel @ np.exp(moments).view(float)
        forward = model.forward(self.years)
        calls = model.forward_calls(forward * self.moneyness, self.years)
        if calls is None:
            raise UnsupportedError(
                f"the {model.name} model cannot be calibrated: it gives neither log_moments nor "
                "forward_calls"
            )
        return calls / forward

    def weighted_errors(self, model: Model) -> Array:
        """The errors in price over vega, which are those in volatility to first order."""
        return (self.prices(model) - self._quotes) / self._vegas

    def errors(self, model: Model) -> Array:
        """The model's Black volatilities less the quotes."""
        deviations = implied_deviation(1, self.moneyness, self.prices(model))
        return deviations / math.sqrt(self.years) - self.volatilities
