"""Markets like a desk's, from invented numbers, for the benchmarks and the tests."""

import math
from typing import Any

import numpy as np
import QuantLib as ql

DAYS = ql.Actual365Fixed()
PILLARS = (9, 37, 100, 191, 282, 464, 737, 1101, 1829)
STRIKES = (40, 50, 60, 70, 80, 85, 90, 95, 100, 105, 110, 115, 120, 130, 145, 170, 220)


def index_local_volatility(t: float, prices: Any) -> Any:
    """A skew that flattens with time, for a spot of 100."""
    k = 3 * np.log(prices / 100) / math.sqrt(t + 0.1)
    wing = np.sqrt((k - 0.7) ** 2 + 0.51)
    return (0.2 + 0.04 * math.exp(-2 * t)) * np.sqrt((1 - 0.7 * k + wing) / 2)


def index_volatility(years: float, strike: float) -> float:
    """Gatheral and Jacquier's SSVI, for a spot of 100 and a carry of 2%."""
    variance, rho = 0.22**2 * years, -0.65
    k = 0.8 / math.sqrt(variance + 0.015) * (math.log(strike / 100) - 0.02 * years)
    return math.sqrt(variance / years * (1 + rho * k + math.sqrt((k + rho) ** 2 + 1 - rho**2)) / 2)


def index_quotes() -> Any:
    """A row for each of `STRIKES`, and a column for each of `PILLARS`."""
    return np.array([[index_volatility(day / 365, k) for day in PILLARS] for k in STRIKES])


def grid_surface(quotes: Any, interpolation: str = "bilinear", pillars: Any = PILLARS) -> Any:
    today = ql.Settings.instance().evaluationDate
    dates, matrix = [today + day for day in pillars], ql.Matrix(np.asarray(quotes).tolist())
    surface = ql.BlackVarianceSurface(today, ql.TARGET(), dates, STRIKES, matrix, DAYS)
    surface.setInterpolation(interpolation)
    return surface


def flat_curve(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, DAYS))


def process_on(surface: Any, spot: Any = None, rate: float = 0.03, dividend: float = 0.01) -> Any:
    """`surface` is a term structure or a handle, and `spot` a quote that defaults to 100."""
    if not isinstance(surface, ql.BlackVolTermStructureHandle):
        surface = ql.BlackVolTermStructureHandle(surface)
    spot = ql.QuoteHandle(spot or ql.SimpleQuote(100.0))
    return ql.BlackScholesMertonProcess(spot, flat_curve(dividend), flat_curve(rate), surface)


def svi_sections(factor: float) -> Any:
    """Gatheral and Jacquier's SSVI to five years, with its level times `factor`."""
    today = ql.Settings.instance().evaluationDate
    days, smiles, rho = (30, 91, 182, 365, 730, 1096, 1461, 1830), [], -0.7
    for years in (day / 365 for day in days):
        variance = (0.2 * factor) ** 2 * years
        phi, root = 1 / math.sqrt(variance * (1 + variance)), math.sqrt(1 - rho**2)
        raw = [variance * root**2 / 2, variance * phi / 2, root / phi, rho, -rho / phi]
        smiles.append(ql.SviSmileSection(years, 100 * math.exp(0.03 * years), raw))
    surface = ql.PiecewiseBlackVarianceSurface(today, [today + day for day in days], smiles, DAYS)
    surface.enableExtrapolation()
    return surface
