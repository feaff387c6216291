"""Live diffusions and regime switching."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, final

from ... import checks, models
from .base import StochasticProcess


@final
class CEVProcess(StochasticProcess):
    """dS = (r - q) S dt + sigma S**(1 + beta) dW, absorbed at 0; beta is at most 0."""

    model = models.CEV

    def __init__(self, spot: Any, dividendTS: Any, riskFreeTS: Any, sigma: Any, beta: Any) -> None:
        super().__init__(spot, dividendTS, riskFreeTS, sigma=sigma, cev_beta=beta)


@final
class CEVMertonProcess(StochasticProcess):
    """`CEVProcess` with normal log jumps of this mean and standard deviation."""

    model = models.CEVMerton

    def __init__(
        self,
        spot: Any,
        dividendTS: Any,
        riskFreeTS: Any,
        sigma: Any,
        beta: Any,
        jump_intensity: Any,
        jump_mean: Any,
        jump_std: Any,
    ) -> None:
        jumps = {"jump_intensity": jump_intensity, "jump_mean": jump_mean, "jump_std": jump_std}
        super().__init__(spot, dividendTS, riskFreeTS, sigma=sigma, cev_beta=beta, **jumps)


@final
class CEVKouProcess(StochasticProcess):
    """`CEVProcess` with the jumps of `KouProcess`."""

    model = models.CEVKou

    def __init__(
        self,
        spot: Any,
        dividendTS: Any,
        riskFreeTS: Any,
        sigma: Any,
        beta: Any,
        jump_intensity: Any,
        p_up: Any,
        mean_up: Any,
        mean_down: Any,
    ) -> None:
        jumps = {
            "jump_intensity": jump_intensity,
            "p_up": p_up,
            "mean_up": mean_up,
            "mean_down": mean_down,
        }
        super().__init__(spot, dividendTS, riskFreeTS, sigma=sigma, cev_beta=beta, **jumps)


@final
class LocalVolatilityProcess(StochasticProcess):
    """`function(t, S)` takes years from today and an array of prices."""

    model = models.LocalVolatilityModel

    def __init__(
        self,
        spot: Any,
        dividendTS: Any,
        riskFreeTS: Any,
        function: Callable[..., Any],
        time_dependent: bool = True,
    ) -> None:
        super().__init__(
            spot, dividendTS, riskFreeTS, function=function, time_dependent=time_dependent
        )


@final
class RegimeSwitchingProcess(StochasticProcess):
    """A volatility for each regime, the generator (nested or row by row), and today's regime."""

    model = models.RegimeSwitching

    def __init__(
        self,
        spot: Any,
        dividendTS: Any,
        riskFreeTS: Any,
        sigmas: Sequence[float],
        generator: Any,
        regime: int = 0,
    ) -> None:
        sigmas, generator = checks.numbers("sigmas", sigmas), checks.numbers("generator", generator)
        super().__init__(
            spot, dividendTS, riskFreeTS, sigmas=sigmas, generator=generator, regime=regime
        )
