"""QuantLib's own price for a contract, and the cases in which it is no reference."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
import QuantLib as ql

from ..contracts import Asian, ContinuousAsian, Contract, Lookback, PathOption
from ..contracts.features import GEOMETRIC, WEIGHTS
from ..models import BlackScholes, Model
from ..pricing.report import Entry
from .instruments.base import LookbackInstrument
from .instruments.terms import Terms
from .private_markets import native_engine
from .processes.adapters import as_process
from .processes.black_scholes import BlackScholesProcess
from .processes.heston import HestonProcess
from .trades.asians import AsianTerms

# QuantLib's closed forms are good to this fraction of spot; its bivariate normal is the limit.
_ACCURACY = 1e-8


def quantlib_entry(
    twin: LookbackInstrument | None, process: Any, contract: Contract, model: Model
) -> tuple[Entry, float] | None:
    """QuantLib's entry and its margin (NaN where it is no reference), or None if it has none."""
    causes: Any = []
    if twin is None:
        option, native = _rebuilt(contract, model)
    else:
        process = as_process(process)
        if type(process) is HestonProcess and GEOMETRIC in contract.features:
            return _under_heston(twin.terms.native(), process, contract)
        native = process.native if isinstance(process, BlackScholesProcess) else None
        option, causes = native and twin.terms.native(), native and _misread(native, twin.terms)
    averaging = isinstance(contract, Asian) and not contract.geometric
    if option is None or (averaging and not hasattr(ql, "ChoiAsianEngine")):  # an older QuantLib
        return None
    option.setPricingEngine(_choi(native, 15) if averaging else _engine(option, contract, native))
    start = time.perf_counter()
    try:
        value = option.NPV()
    except RuntimeError as error:
        value = math.nan
        causes.append(f"it refuses the contract ({error})")
    seconds = time.perf_counter() - start
    causes += _causes(contract, model, value)
    note = f"no reference: {'; '.join(causes)}" if causes else ""
    margin = math.nan if causes else _ACCURACY * model.spot
    if averaging and not causes:  # its quadrature has an error too, which a rougher one reveals
        option.setPricingEngine(_choi(native, 8))
        margin, note = 3 * abs(option.NPV() - value) + 100 * margin, "Choi's engine"
    return Entry(engine="quantlib", value=value, seconds=seconds, note=note), margin


def _engine(option: Any, contract: Contract, process: Any) -> Any:
    if isinstance(contract, ContinuousAsian) and not contract.geometric:
        mean = ql.QuoteHandle(ql.SimpleQuote(contract.past_average or 0.0))
        today = process.riskFreeRate().referenceDate()
        return ql.ContinuousArithmeticAsianLevyEngine(process, mean, today)
    if "average_strike" in contract.features:
        return ql.AnalyticDiscreteGeometricAverageStrikeAsianEngine(process)
    return native_engine(option)(process)


def _under_heston(
    option: Any, process: HestonProcess, contract: Contract
) -> tuple[Entry, float] | None:
    """Its engines for geometric averages cut off their integrals, at an unknown cost."""
    if option is None or "asian" not in contract.features or process.native is None:
        return None
    engine = ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine
    if isinstance(contract, ContinuousAsian):
        engine = ql.AnalyticContinuousGeometricAveragePriceAsianHestonEngine
    option.setPricingEngine(engine(process.native))
    start, note = time.perf_counter(), "no reference: it gives no error estimate"
    try:
        value = option.NPV()
    except RuntimeError as error:
        value, note = math.nan, f"no reference: it refuses the contract ({error})"
    return Entry(
        engine="quantlib", value=value, seconds=time.perf_counter() - start, note=note
    ), math.nan


def _choi(process: Any, fineness: float) -> Any:
    return ql.ChoiAsianEngine(process, fineness, 1 << 16)


def _misread(process: Any, terms: Terms) -> list[str]:
    rates = process.riskFreeRate()
    causes = []
    for name, curve in (
        ("volatility", process.blackVolatility()),
        ("dividends", process.dividendYield()),
    ):
        flat_zero = name == "dividends" and curve.discount(1e-3, True) == 1
        if curve.dayCounter() != rates.dayCounter() and not flat_zero:
            causes.append(f"it reads {name} on the rate curve's day counter")
    today = ql.Settings.instance().evaluationDate
    if rates.referenceDate().serialNumber() != as_process(process).origin(today.serialNumber()):
        causes.append("it measures time from the curve's reference date, not from today")
    if isinstance(terms, AsianTerms) and today.serialNumber() in terms.fixings.given:
        causes.append("it takes the spot for today's fixing, whatever value is given")
    return causes


def _causes(contract: Contract, model: Model, value: float) -> list[str]:
    causes = []
    if not model.is_constant:
        causes.append("it flattens curves and smile")
    if WEIGHTS in contract.features:
        causes.append("it refuses or merges repeated dates")
    if "early_exercise" in contract.features:
        causes.append("it prices American exercise as European")
    if isinstance(contract, ContinuousAsian) and not contract.geometric:
        causes.append("Levy's formula is an approximation")
    if isinstance(contract, Asian) and contract.floating:
        if contract.fixings[:1] != (0.0,) or contract.fixings[-1] != contract.expiry:
            causes.append("it takes the first fixing to be today, and the last at exercise")
    if not isinstance(contract, Lookback):
        return causes + ["it gives NaN"] * (math.isnan(value) and not causes)
    recorded = contract.extremum
    if (
        contract.watching
        and recorded is not None
        and contract.observed(model.spot).extremum != recorded
    ):
        causes.append("it uses a spot beyond minmax as it is")
    if contract.fixings == ():
        causes.append("the window has closed")
    if abs(model.carry(contract.expiry)) < 1e-7 * contract.expiry:
        causes.append("its formula divides by r - q, and r = q")
    elif not math.isfinite(value) and not causes:
        causes.append("its formula overflows to NaN at low volatility")
    return causes


def _rebuilt(contract: Contract, model: Model) -> tuple[Any, Any]:
    """A native option and process for a frozen pair, with time rescaled to fall on whole days."""
    if (
        not isinstance(contract, PathOption)
        or not isinstance(model, BlackScholes)
        or contract.notional != 1
    ):
        return None, None
    expiry, fractions = contract.expiry, np.divide(contract.fixings or (), contract.expiry or 1.0)
    lengths = [
        n for n in (360, len(fractions), round(365 * expiry), round(360 * expiry)) if 0 < n < 20_000
    ]
    length = next(
        (n for n in lengths if np.allclose(n * fractions, np.round(n * fractions), 0, 1e-9)), 0
    )
    plain = contract.features <= {"continuous", "floating", "fixed"}
    if not length or not (plain or contract.features == {"asian", "discrete"}):
        return None, None
    today, days, years = ql.Settings.instance().evaluationDate, ql.Actual360(), length / 360
    rate = -math.log(model.discount(expiry)) / years
    sigma = math.sqrt(model.variance(expiry) / years)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(model.spot)),
        ql.YieldTermStructureHandle(
            ql.FlatForward(today, rate - model.carry(expiry) / years, days)
        ),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma, days)),
    )
    sign = ql.Option.Call if contract.option_type == "call" else ql.Option.Put
    payoff = (
        ql.FloatingTypePayoff(sign)
        if contract.floating
        else ql.PlainVanillaPayoff(sign, contract.strike)
    )
    rest = payoff, ql.EuropeanExercise(today + length)
    if isinstance(contract, Asian):
        dates = [today + round(length * fraction) for fraction in fractions.tolist()]
        past = contract.past_sum, int(contract.past_count)
        return ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, *past, dates, *rest), process
    assert isinstance(contract, Lookback)
    cls = (
        ql.ContinuousFloatingLookbackOption
        if contract.floating
        else ql.ContinuousFixedLookbackOption
    )
    return cls(contract.extremum or model.spot, *rest), process
