"""Fitting a model to the smile of a Black-Scholes process."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from .. import checks
from ..discovery import installed
from ..errors import SmileFitWarning
from ..models.fitting.search import best_fit, refit
from ..models.smiles.report import WARNING_LIMIT
from ..text_tables import Facts
from .calibration_target import Target
from .markets.dates import iso
from .registry import available_processes


@final
@dataclass(frozen=True, kw_only=True)
class Calibration(Facts):
    """A live `process` with the fitted `parameters`, and its misfit in Black volatility."""

    process: Any
    parameters: Mapping[str, Any]
    rms_error: float
    max_error: float

    def _facts(self) -> dict[str, Any]:
        errors = {"rms_error": f"{self.rms_error:.2g}", "max_error": f"{self.max_error:.2g}"}
        return {"model": self.process.model.name, **self.parameters, **errors}


def calibrate(model: str, process: Any, expiry: Any) -> Calibration:
    """Fit the model of this book name to the smile of `process`, up to the date `expiry`.

    The process returned follows the same spot, curves and dividends. Its parameters stay as fitted.
    A process from `read_market` is fitted at the market's own quotes. A misfit of over 0.001 in
    volatility gives a `SmileFitWarning`, and so does a parameter that ends on a bound.
    """
    processes = available_processes()
    live = processes[
        checks.one_of("model", installed().entered_as("model", model), tuple(processes))
    ]
    target = Target(process, expiry)
    smile = target.near_dividends()
    fit = best_fit(live.model, target.market, smile)
    if target.has_cash:
        smile = target.corrected(smile, live.model(**target.market, **fit.parameters))
        fit = refit(live.model, target.market, smile, fit)
    errors = np.abs(target.errors(live.model(**target.market, **fit.parameters)))
    faults = [f"ends with {name} on its bound of {x:g}" for name, x in fit.on_bounds.items()]
    if errors.max() > WARNING_LIMIT:
        day, strike = target.places[int(errors.argmax())]
        where = f"on {iso(day)} at strike {strike:.6g}"
        faults.insert(0, f"misses the surface by up to {errors.max():.4f} in volatility, {where}")
    if faults:
        warnings.warn(f"the {model} model {', and '.join(faults)}", SmileFitWarning, stacklevel=2)
    return Calibration(
        process=target.process_of(live, fit.parameters),
        parameters=fit.parameters,
        rms_error=math.sqrt(np.mean(errors**2)),
        max_error=float(errors.max()),
    )
