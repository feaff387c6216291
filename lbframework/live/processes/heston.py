"""Heston's model and its relatives, from QuantLib's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, final

import numpy as np
import QuantLib as ql

from ... import checks, models
from ...curves import Curve
from ...errors import InputError, UnsupportedError
from ..markets.dates import Timeline
from ..markets.observing import Cache
from ..markets.surfaces import sample_surface
from .base import StochasticProcess

# In the order of `params()`.
_HESTON = ("heston_theta", "heston_kappa", "heston_xi", "heston_rho", "heston_v0")


class HestonProcess(StochasticProcess):
    """Wraps a `ql.HestonProcess`, or a `ql.HestonModel` through its calibrations."""

    model: ClassVar[type[models.Heston]] = models.Heston
    _parameter_names: ClassVar[tuple[str, ...]] = _HESTON

    def __init__(self, heston: Any) -> None:
        if not isinstance(heston, ql.HestonProcess | ql.HestonModel):
            raise InputError(f"expected a ql.HestonProcess or a ql.HestonModel, not {heston!r}")
        wrap = ql.BatesModel if isinstance(heston, ql.BatesProcess) else ql.HestonModel
        try:
            self._heston = heston if isinstance(heston, ql.HestonModel) else wrap(heston)
        except RuntimeError as cause:
            raise InputError(
                "v0, kappa, theta, sigma and any jumps' lambda and delta must be positive, and rho "
                f"within 1 ({cause})"
            ) from cause
        if len(self._heston.params()) != len(self._parameter_names):
            raise UnsupportedError(
                f"ql.{type(heston).__name__} has parameters that the {self.model.name} model "
                "would ignore"
            )
        process = heston
        if isinstance(heston, ql.HestonModel):
            if not hasattr(heston, "process"):
                raise UnsupportedError(
                    f"QuantLib {ql.__version__} hides a ql.HestonModel's spot and curves: upgrade "
                    "it, or give the ql.HestonProcess"
                )
            process = heston.process()
        self.native = heston if isinstance(heston, ql.HestonProcess) else None
        super().__init__(process.s0(), process.dividendYield(), process.riskFreeRate())
        self.observables.append(self._heston)

    @classmethod
    def with_parameters(
        cls, spot: Any, dividendTS: Any, riskFreeTS: Any, parameters: Mapping[str, Any]
    ) -> Any:
        """QuantLib's own process, so that its engines can use it too."""
        names = [f"heston_{name}" for name in ("v0", "kappa", "theta", "xi", "rho")]
        if cls.model is models.Bates:
            names += ["jump_intensity", "jump_mean", "jump_std"]
        native = ql.BatesProcess if cls.model is models.Bates else ql.HestonProcess
        return native(riskFreeTS, dividendTS, spot, *(parameters[name] for name in names))

    def _model(self, fields: dict[str, Any], timeline: Timeline | None) -> models.Heston:
        return self.model(**fields, **dict(zip(self._parameter_names, self._heston.params())))


@final
class BatesProcess(HestonProcess):
    """Wraps a `ql.BatesProcess`, or a `ql.BatesModel` through its calibrations."""

    model = models.Bates
    _parameter_names = (*_HESTON, "jump_mean", "jump_std", "jump_intensity")


@final
class PiecewiseHestonProcess(StochasticProcess):
    """Wraps a `ql.PiecewiseTimeDependentHestonModel` through its calibrations."""

    model = models.PiecewiseHeston

    def __init__(self, heston: Any) -> None:
        self._heston = heston
        super().__init__(heston.s0(), heston.dividendYield(), heston.riskFreeRate())
        self.observables.append(heston)

    def market(self, timeline: Timeline, daily: bool = True) -> dict[str, Any]:
        """The model shows its spot as a number only, and notifies when that changes."""
        return super().market(timeline, daily) | {
            "spot": checks.positive("spot", self._heston.s0())
        }

    def stateVariable(self) -> Any:
        return ql.QuoteHandle(ql.SimpleQuote(self._heston.s0()))

    def _model(self, fields: dict[str, Any], timeline: Timeline | None) -> models.PiecewiseHeston:
        """As in QuantLib's engine, a parameter is read in the middle of each step of the grid."""
        assert timeline
        heston, grid = self._heston, np.array(list(self._heston.timeGrid()))
        elapsed = max(self.riskFreeRate().timeFromReference(ql.Date(timeline.today)), 0.0)
        if elapsed + timeline.span > grid[-1] + 1e-9:
            raise InputError(
                f"the model's time grid ends after {grid[-1]:g} years, and the contract after "
                f"{elapsed + timeline.span:g}"
            )
        middles = ((grid[1:] + grid[:-1]) / 2).tolist()
        readers = (heston.theta, heston.kappa, heston.sigma, heston.rho)
        for name, read in zip(_HESTON, readers):
            levels = np.array([read(t) for t in middles])
            kept = np.append(np.diff(levels) != 0, True) & (grid[1:] > elapsed + 1e-9)
            fields[name] = float(levels[-1])
            if kept.sum() > 1:
                fields[name] = Curve(times=grid[1:][kept] - elapsed, levels=levels[kept])
        return models.PiecewiseHeston(**fields, heston_v0=heston.v0())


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
