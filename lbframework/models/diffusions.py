"""One-dimensional diffusions: CEV, and any local volatility."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy.special import chndtr

from .. import checks
from ..errors import InputError
from ..numerics import Array
from ..numerics.meshes import distinct
from ..numerics.quadrature import gauss_panels
from ..numerics.sampling import Draws
from .base import Model, Ranges
from .black_scholes import BlackScholes
from .ex_dates import NO_DIVIDENDS
from .local_volatility import LocalVolatility
from .sampling import Drops, Paths, PathSampler, Stepper
from .surfaces import Surface, TabulatedVolatility, mean_square, mean_squares

L = TypeVar("L", bound="LocalVolatilityModel")


class Diffusion(LocalVolatility, PathSampler):
    """A local volatility, simulated by Euler's scheme in the logarithm."""

    def volatility(self, expiry: float) -> float:
        if expiry not in self._at_spot:
            self._at_spot[expiry] = self.local_variance(0.0, expiry, np.array([self.spot]))[0]
        return float(self._at_spot[expiry]) ** 0.5

    @cached_property
    def _at_spot(self) -> dict[float, float]:
        """Mean variances read so far: each may have called a user's function once for every day."""
        return {}

    def sampling_steps(self, expiry: float) -> int:
        return int(np.clip(32 * expiry**0.5, 16, 128))

    def sampling_cost(self, step: float) -> float:
        return 3.0 + 200 * step * self.varies_between_knots

    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        return self.sample_with_drops(times, draws, sides, Drops(NO_DIVIDENDS, self.spot, times))

    def sample_with_drops(
        self, times: Array, draws: Draws, sides: Collection[int], drops: Drops
    ) -> Paths:
        returns, stepper = draws.brownian(times).copy(), Stepper(self, times, draws)
        variances, x = np.empty_like(returns), np.zeros(draws.size)
        for i, (start, end) in enumerate(zip(times.tolist(), times[1:].tolist())):
            # A path that falls 40 in the logarithm has been absorbed.
            prices = self.spot * np.exp((x + drops.total).clip(-40, 200))
            rate = self.local_variance(start, end, prices)
            variances[i] = np.minimum(rate * (end - start), 400.0)
            noise = np.sqrt(variances[i] / (end - start)) * returns[i]
            x = returns[i] = x + stepper.moves[i] - variances[i] / 2 + noise
            drops.after(i, x)
        paths = stepper.paths(returns.clip(-600), variances, sides)
        return replace(paths, outlook=variances / np.diff(times)[:, None])


@dataclass(frozen=True, kw_only=True)
class CEV(Diffusion):
    """dS = (r - q) S dt + sigma S**(1 + cev_beta) dW, absorbed at 0."""

    name = "cev"
    depends_on_time = False
    RANGES: ClassVar[Ranges] = {"volatility": (0.005, 3.0), "cev_beta": (-7.0, -0.002)}

    sigma: float
    cev_beta: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("sigma", self.sigma)
        if checks.between("cev_beta", self.cev_beta, -7.0, 1e9) > 0:
            raise InputError(
                f"cev_beta is {self.cev_beta!r}; above 0 the price is not a martingale and its "
                "maximum has no finite mean"
            )

    def local_variance(self, start: float, end: float, prices: Array) -> Array:
        return self.sigma**2 * prices ** (2.0 * self.cev_beta)

    @classmethod
    def from_fitted(cls, spot: float, numbers: Mapping[str, float]) -> dict[str, Any]:
        beta = numbers["cev_beta"]
        return {"sigma": numbers["volatility"] / spot**beta, "cev_beta": beta}

    def forward_calls(self, strikes: Array, t: float) -> Array | None:
        """Schroder's formula. The price over its growth is a CEV process on a clock of its own."""
        if self.parts != LocalVolatility.PARTS or not self.cev_beta:
            return None
        beta, forward = self.cev_beta, self.forward(t)
        nodes, weights = gauss_panels(np.linspace(0, t, 17), 4)
        clock = self.narrowest_volatility(t) ** 2 * weights @ np.exp(2 * beta * self.carry(nodes))
        x, degrees = 1 / (beta**2 * clock), -1 / beta
        y = x * (strikes / forward) ** (-2 * beta)
        return forward * (1 - chndtr(y, 2 + degrees, x)) - strikes * chndtr(x, degrees, y)

    def with_volatility_shift(self, size: float) -> CEV:
        return replace(self, sigma=self.sigma + size)

    def vega_scale(self, expiry: float) -> float:
        return self.sigma


@dataclass(frozen=True, kw_only=True)
class LocalVolatilityModel(Diffusion):
    """sigma(t, S) is `function`, of a time and an array of prices, plus `shift`.

    Say so with `time_dependent=False` if it ignores t, which allows much faster methods.
    """

    name = "local_volatility"

    function: Callable[[float, Array], Any]
    time_dependent: bool = True
    shift: float = 0.0
    elapsed: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise InputError(f"the local volatility must be a function, not {self.function!r}")

    def local_variance(self, start: float, end: float, prices: Array) -> Array:
        times = (start + self.elapsed, end + self.elapsed) if self.time_dependent else (0.0, 0.0)
        return mean_square("the local volatility", self.function, *times, prices, self.shift)

    def local_variances(self, times: Array, prices: Array) -> Array:
        if not self.time_dependent:
            return np.tile(self.local_variance(0.0, 0.0, prices), (len(times) - 1, 1))
        times = times + self.elapsed
        return mean_squares("the local volatility", self.function, times, prices, self.shift)

    @property
    def variance_knots(self) -> Array:
        if not isinstance(self.function, TabulatedVolatility):
            return np.empty(0)
        knots = self.function.knots - self.elapsed
        return knots[knots > 0]

    @property
    def knots(self) -> Array:
        return distinct(np.append(super().knots, self.variance_knots))

    def with_volatility_shift(self, size: float) -> LocalVolatilityModel:
        return replace(self, shift=self.shift + size)

    @property
    def depends_on_time(self) -> bool:
        return self.time_dependent

    @property
    def notes(self) -> tuple[str, ...]:
        if not isinstance(self.function, Surface):
            return ()
        return ("the smile is priced as local volatility, sampled on a grid of dates and strikes",)

    def flattened(self, expiry: float, strike: float) -> Model:
        if not isinstance(self.function, Surface) or self.function.implied is None:
            return super().flattened(expiry, strike)
        sigma = self.function.implied_volatility(strike) + self.shift
        flat = BlackScholes(spot=self.spot, rate=self.rate, dividend=self.dividend, sigma=sigma)
        return flat.flattened(expiry, strike)

    def advanced(self: L, dt: float) -> L:
        return replace(super().advanced(dt), elapsed=self.elapsed + dt)
