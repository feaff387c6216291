"""Fitting a model to the smile of a Black-Scholes process."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, final

import numpy as np
import QuantLib as ql

from .. import checks
from ..discovery import installed
from ..errors import InputError, SmileFitWarning
from ..models import BlackScholes, Model
from ..models.fitting.search import best_fit
from ..models.fitting.vanillas import Vanillas
from ..models.smiles.report import WARNING_LIMIT
from .markets.dates import iso, serial
from .processes.adapters import as_process
from .processes.black_scholes import BlackScholesProcess
from .registry import available_processes

# Six dates as shares of the time to expiry, from a twelfth on and spaced like squares.
_DATES = (np.arange(2, 8) / 7) ** 2
# Strikes in standard deviations at the money, from the forward: about the 3-delta put to the call.
_STRIKES = np.linspace(-2.0, 1.5, 8)
_LEAST_STRIKES = 3


@final
@dataclass(frozen=True, kw_only=True)
class Calibration:
    """A live `process` with the fitted `parameters`, and its misfit in Black volatility."""

    process: Any
    parameters: Mapping[str, Any]
    rms_error: float
    max_error: float


def calibrate(model: str, process: Any, expiry: Any) -> Calibration:
    """Fit the model of this book name to the smile of `process`, up to the date `expiry`.

    The process returned follows the same spot and curves. Its parameters stay as fitted. A misfit
    of over 0.001 in volatility gives a `SmileFitWarning`.
    """
    processes = available_processes()
    live = processes[
        checks.one_of("model", installed().entered_as("model", model), tuple(processes))
    ]
    source = as_process(process)
    if not isinstance(source, BlackScholesProcess):
        raise InputError(f"process must be a Black-Scholes process with a smile, not {process!r}")
    today, last = ql.Settings.instance().evaluationDate.serialNumber(), serial("expiry", expiry)
    start = source.origin(today)
    if last <= start:
        raise InputError(f"expiry is {iso(last)}; it must be after {iso(start)}")
    days = np.unique(start + np.ceil((last - start) * _DATES).astype(int)).tolist()
    timeline = source.timeline(today, days)
    market = source.market(timeline)
    forward = BlackScholes(**market, sigma=0.0).forward
    surface = source.native.blackVolatility()
    years = [timeline.time(day) for day in days]
    smile = [_quotes(surface, day, t, forward(t)) for day, t in zip(days, years) if t]

    parameters = best_fit(live.model, market, smile)
    fitted: Model = live.model(**market, **parameters)
    errors = [np.abs(date.errors(fitted)) for date in smile]
    worst, date = max(zip(errors, smile), key=lambda pair: pair[0].max())
    if worst.max() > WARNING_LIMIT:
        strike = forward(date.years) * date.moneyness[worst.argmax()]
        warnings.warn(
            f"the {model} model misses the surface by up to {worst.max():.4f} in volatility, on "
            f"{iso(days[years.index(date.years)])} at strike {strike:.6g}",
            SmileFitWarning,
            stacklevel=2,
        )
    handles = source.stateVariable(), source.dividendYield(), source.riskFreeRate()
    return Calibration(
        process=live.with_parameters(*handles, parameters),
        parameters=parameters,
        rms_error=math.sqrt(np.mean(np.concatenate(errors) ** 2)),
        max_error=float(worst.max()),
    )


def _quotes(surface: Any, day: int, years: float, forward: float) -> Vanillas:
    """One date's smile. A strike that the surface cannot quote is left out."""

    def deviation(strike: float) -> float:
        return math.sqrt(surface.blackVariance(ql.Date(day), strike))

    try:
        at_the_money = deviation(forward)
    except (RuntimeError, ValueError) as cause:
        raise InputError(f"the volatility cannot be read on {iso(day)}: {cause}") from cause
    strikes = forward * np.exp(_STRIKES * at_the_money)
    strikes = np.unique(strikes.clip(surface.minStrike(), surface.maxStrike()))
    quotes = {}
    for strike in strikes.tolist():
        with suppress(RuntimeError, ValueError):
            quotes[strike / forward] = deviation(strike) / math.sqrt(years)
    quotes = {ratio: volatility for ratio, volatility in quotes.items() if volatility > 0}
    if len(quotes) < _LEAST_STRIKES:
        raise InputError(f"the volatility has too few positive quotes on {iso(day)} to fit")
    return Vanillas(years, np.array(list(quotes)), np.array(list(quotes.values())))
