"""Heston's model from QuantLib's, with or without a leverage."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, final

import QuantLib as ql

from ... import checks, models
from ...errors import InputError, UnsupportedError
from ..markets.dates import Timeline
from ..markets.observing import Cache
from ..markets.surfaces import sample_surface
from .base import StochasticProcess


class HestonProcess(StochasticProcess):
    """Wraps a `ql.HestonProcess`, or a `ql.HestonModel` through its calibrations."""

    model = models.Heston

    def __init__(self, heston: Any) -> None:
        if not isinstance(heston, ql.HestonProcess | ql.HestonModel):
            raise InputError(f"expected a ql.HestonProcess or a ql.HestonModel, not {heston!r}")
        try:
            self._heston = heston if isinstance(heston, ql.HestonModel) else ql.HestonModel(heston)
        except RuntimeError as cause:
            raise InputError(
                f"Heston's v0, kappa, theta and sigma must be positive, and rho within 1 ({cause})"
            ) from cause
        if isinstance(heston, ql.BatesProcess) or len(self._heston.params()) != 5:
            raise UnsupportedError(
                f"ql.{type(heston).__name__} has jumps on top of Heston's model, and no "
                f"engine prices that"
            )
        process = heston
        if isinstance(heston, ql.HestonModel):
            if not hasattr(heston, "process"):
                raise UnsupportedError(
                    f"QuantLib {ql.__version__} hides a ql.HestonModel's spot and curves: upgrade "
                    "it, or give the ql.HestonProcess"
                )
            process = heston.process()
        super().__init__(process.s0(), process.dividendYield(), process.riskFreeRate())
        self.observables.append(self._heston)

    def _model(self, fields: dict[str, Any], timeline: Timeline | None) -> models.Heston:
        theta, kappa, xi, rho, v0 = self._heston.params()
        return models.Heston(
            **fields,
            heston_v0=v0,
            heston_kappa=kappa,
            heston_theta=theta,
            heston_xi=xi,
            heston_rho=rho,
        )


@final
class HestonSLVProcess(HestonProcess):
    """Takes the arguments of `ql.HestonSLVProcess`, which hides them from Python.

    `leverageFct` is a `ql.LocalVolTermStructure`, or a function of a time and an array of prices.
    """

    def __init__(self, hestonProcess: Any, leverageFct: Any, mixingFactor: float = 1.0) -> None:
        super().__init__(hestonProcess)
        self._leverage, self._mixing = leverageFct, checks.positive("mixingFactor", mixingFactor)
        if isinstance(leverageFct, ql.LocalVolTermStructure | ql.LocalVolTermStructureHandle):
            self._sampled = Cache([*self.observables, leverageFct])
            self.observables.append(self._sampled.changed)
        elif not callable(leverageFct):
            raise InputError(f"leverageFct must be a surface or a function, not {leverageFct!r}")

    def _model(self, fields: dict[str, Any], timeline: Timeline | None) -> models.Heston:
        heston, leverage = super()._model(fields, timeline), self._leverage
        if not callable(leverage) and timeline and timeline.span:
            leverage = self._sampled.get(
                timeline,
                lambda: sample_surface("the leverage", self._leverage, timeline, heston, False),
            )
        return replace(heston, heston_xi=heston.heston_xi * self._mixing, leverage=leverage)
