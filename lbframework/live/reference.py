"""QuantLib's own price for a contract, and the cases in which it is no reference."""

from __future__ import annotations

import math
import time
from typing import Any

import QuantLib as ql

from ..contracts import Contract, Lookback
from ..models import BlackScholes, Model
from ..report import Entry
from .adapters import as_process
from .black_scholes import BlackScholesProcess
from .instrument import LookbackInstrument
from .native import native_engine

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
        native = process.native if isinstance(process, BlackScholesProcess) else None
        option, causes = native and twin.terms.native(), native and _misread(native)
    if option is None:
        return None
    option.setPricingEngine(native_engine(option)(native))
    start = time.perf_counter()
    try:
        value = option.NPV()
    except RuntimeError as error:
        value = math.nan
        causes.append(f"it refuses the contract ({error})")
    seconds = time.perf_counter() - start
    causes += _causes(contract, model, value)
    note = f"no reference: {'; '.join(causes)}" if causes else ""
    entry = Entry(engine="quantlib", value=value, seconds=seconds, note=note)
    return entry, math.nan if causes else _ACCURACY * model.spot


def _misread(process: Any) -> list[str]:
    rates = process.riskFreeRate()
    causes = []
    for name, curve in (
        ("volatility", process.blackVolatility()),
        ("dividends", process.dividendYield()),
    ):
        flat_zero = name == "dividends" and curve.discount(1e-3, True) == 1
        if curve.dayCounter() != rates.dayCounter() and not flat_zero:
            causes.append(f"it reads {name} on the rate curve's day counter")
    if rates.referenceDate() < ql.Settings.instance().evaluationDate:
        causes.append("it measures time from the curve's reference date, not from today")
    return causes


def _causes(contract: Any, model: Model, value: float) -> list[str]:
    causes = []
    if not model.is_constant:
        causes.append("it flattens curves and smile")
    if contract.exercise:
        causes.append("it prices American exercise as European")
    if not isinstance(contract, Lookback):
        return causes
    recorded = contract.extremum
    if contract.watching and recorded and contract.observed(model.spot).extremum != recorded:
        causes.append("it uses a spot beyond minmax as it is")
    if contract.fixings == ():
        causes.append("the window has closed")
    if abs(model.carry(contract.expiry)) < 1e-7 * contract.expiry:
        causes.append("its formula divides by r - q, and r = q")
    elif not math.isfinite(value) and not causes:
        causes.append("its formula overflows to NaN at low volatility")
    return causes


def _rebuilt(contract: Contract, model: Model) -> tuple[Any, Any]:
    """A native option and process for a frozen pair. Time is rescaled so that expiry is a year."""
    if not (isinstance(contract, Lookback) and isinstance(model, BlackScholes)):
        return None, None
    if not (contract.features <= {"continuous", "floating", "fixed"} and contract.notional == 1):
        return None, None
    today, days, expiry = (
        ql.Settings.instance().evaluationDate,
        ql.Actual365Fixed(),
        contract.expiry,
    )
    rate = -math.log(model.discount(expiry))
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), model.variance(expiry) ** 0.5, days)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(model.spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate - model.carry(expiry), days)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)),
        ql.BlackVolTermStructureHandle(volatility),
    )
    sign = ql.Option.Call if contract.option_type == "call" else ql.Option.Put
    minmax, exercise = contract.extremum or model.spot, ql.EuropeanExercise(today + 365)
    if contract.strike is None:
        option = ql.ContinuousFloatingLookbackOption(minmax, ql.FloatingTypePayoff(sign), exercise)
    else:
        payoff = ql.PlainVanillaPayoff(sign, contract.strike)
        option = ql.ContinuousFixedLookbackOption(minmax, payoff, exercise)
    return option, process
