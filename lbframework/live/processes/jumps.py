"""Live Lévy processes. Parameters are numbers or quote handles; the drift is never one of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, final

from ... import checks, models
from ..markets.dates import Timeline
from .base import StochasticProcess


@final
class Merton76Process(StochasticProcess):
    """Takes the arguments of `ql.Merton76Process`, which hides them from Python."""

    model = models.Merton

    def __init__(
        self,
        stateVariable: Any,
        dividendTS: Any,
        riskFreeTS: Any,
        volTS: Any,
        jumpIntensity: Any,
        meanLogJump: Any,
        jumpVolatility: Any,
    ) -> None:
        super().__init__(
            stateVariable,
            dividendTS,
            riskFreeTS,
            sigma=volTS,
            jump_intensity=jumpIntensity,
            jump_mean=meanLogJump,
            jump_std=jumpVolatility,
        )


@final
class KouProcess(StochasticProcess):
    """`mean_up` and `mean_down` are mean absolute log jumps, the reciprocals of Kou's rates."""

    model = models.Kou

    def __init__(
        self,
        spot: Any,
        dividendTS: Any,
        riskFreeTS: Any,
        sigma: Any,
        jump_intensity: Any,
        p_up: Any,
        mean_up: Any,
        mean_down: Any,
    ) -> None:
        jumps = {"p_up": p_up, "mean_up": mean_up, "mean_down": mean_down}
        super().__init__(
            spot, dividendTS, riskFreeTS, sigma=sigma, jump_intensity=jump_intensity, **jumps
        )


@final
class HyperExponentialProcess(StochasticProcess):
    """A jump is exponential with signed mean `jump_means[i]`, with `jump_probabilities[i]`."""

    model = models.HyperExponential

    def __init__(
        self,
        spot: Any,
        dividendTS: Any,
        riskFreeTS: Any,
        sigma: Any,
        jump_intensity: Any,
        jump_probabilities: Sequence[float],
        jump_means: Sequence[float],
    ) -> None:
        jumps = {
            "jump_probabilities": checks.numbers("jump_probabilities", jump_probabilities),
            "jump_means": checks.numbers("jump_means", jump_means),
        }
        super().__init__(
            spot, dividendTS, riskFreeTS, sigma=sigma, jump_intensity=jump_intensity, **jumps
        )


@final
class CGMYProcess(StochasticProcess):
    """G tempers the jumps down and M the jumps up; 0 <= Y < 2."""

    model = models.CGMY

    def __init__(
        self, spot: Any, dividendTS: Any, riskFreeTS: Any, C: Any, G: Any, M: Any, Y: Any
    ) -> None:
        super().__init__(spot, dividendTS, riskFreeTS, cgmy_c=C, cgmy_g=G, cgmy_m=M, cgmy_y=Y)


@final
class KoBoLProcess(StochasticProcess):
    """CGMY with c = C, lambda_plus = G (jumps down), lambda_minus = -M (jumps up) and nu = Y."""

    model = models.CGMY

    def __init__(
        self,
        spot: Any,
        dividendTS: Any,
        riskFreeTS: Any,
        c: Any,
        lambda_plus: Any,
        lambda_minus: Any,
        nu: Any,
    ) -> None:
        super().__init__(
            spot,
            dividendTS,
            riskFreeTS,
            cgmy_c=c,
            cgmy_g=lambda_plus,
            lambda_minus=lambda_minus,
            cgmy_y=nu,
        )

    def _model(self, fields: dict[str, Any], timeline: Timeline | None) -> models.Model:
        fields["cgmy_m"] = -checks.between("lambda_minus", fields.pop("lambda_minus"), -1e300, -1.0)
        return super()._model(fields, timeline)


@final
class NIGProcess(StochasticProcess):
    """The normal inverse Gaussian process; -alpha < beta < alpha - 1."""

    model = models.NIG

    def __init__(
        self, spot: Any, dividendTS: Any, riskFreeTS: Any, alpha: Any, beta: Any, delta: Any
    ) -> None:
        super().__init__(
            spot, dividendTS, riskFreeTS, nig_alpha=alpha, nig_beta=beta, nig_delta=delta
        )


@final
class VarianceGammaProcess(StochasticProcess):
    """Takes the arguments of `ql.VarianceGammaProcess`, which hides them from Python."""

    model = models.VarianceGamma

    def __init__(
        self, s0: Any, dividendYield: Any, riskFreeRate: Any, sigma: Any, nu: Any, theta: Any
    ) -> None:
        super().__init__(s0, dividendYield, riskFreeRate, sigma=sigma, vg_nu=nu, vg_theta=theta)
