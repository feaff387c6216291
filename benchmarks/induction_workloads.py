"""Further terms under further models, and simulation: workloads G2 to G8."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import QuantLib as ql
from desk_markets import flat_curve, svi_sections
from desk_workloads import HESTON, MARKET, SMILE, asian, put
from timing import Line, race
from workloads import PUT, TODAY, workload, yardstick

import lbframework as lb
from lbframework import contracts, models

BLACK_SCHOLES = models.BlackScholes(**MARKET, sigma=0.25)
CGMY = models.CGMY(**MARKET, cgmy_c=1.0, cgmy_g=5.0, cgmy_m=10.0, cgmy_y=0.5)
NIG = models.NIG(**MARKET, nig_alpha=15.0, nig_beta=-5.0, nig_delta=0.5)
VARIANCE_GAMMA = models.VarianceGamma(**MARKET, sigma=0.2, vg_nu=0.2, vg_theta=-0.15)
PAYING = models.WithDividends(
    base=HESTON, dividends=models.Dividends(times=(0.25, 0.75), amounts=(1.5, 1.5))
)
DAILY, MONTHLY = put(252).fixings, put(12).fixings
AMERICAN_CALL = lb.Lookback(
    kind="fixed",
    option_type="call",
    strike=100.0,
    expiry=1.0,
    extremum=100.0,
    fixings=DAILY,
    exercise=lb.EarlyExercise(),
)
AMERICAN_ASIAN = replace(asian(252), exercise=lb.EarlyExercise(start=DAILY[0]))
BERMUDAN = put(12, exercise=lb.EarlyExercise(times=MONTHLY))
NOTE = lb.TwoWindow(
    option_type="call",
    expiry=3.0,
    in_window=contracts.Extremum(side=-1, monitoring=contracts.Fixings(DAILY[:63])),
    out_window=contracts.Average(monitoring=contracts.Fixings((2.25, 2.5, 2.75, 3.0))),
    relative=True,
    cap=0.4,
)


def down_and_out(count: int) -> lb.Lookback:
    looks = put(count).fixings
    return put(count, barrier=lb.Barrier(barrier_type="down_out", level=80.0, times=looks))


def line(
    name: str,
    contract: Any,
    model: Any,
    exact: float,
    most: float,
    tolerance: float = 1e-5,
    engine: str = "auto",
) -> Line:
    """The price within `most` U. A warning counts as an infinite error, and a simulation's error
    is its standard error unless it is over four of them off."""

    def call(nudge: float) -> float:
        nudged = model.with_volatility_shift(nudge - 1)
        result = lb.make_engine(engine, tolerance=tolerance).evaluate(contract, nudged)
        error = abs(result.value - exact)
        if result.statistical and error <= result.error_bound:
            error = result.error_estimate
        return np.inf if result.warnings else error / contract.tolerance_unit(model.spot)

    ours, peer = race(call, yardstick, rounds=3 if most > 10 else 9)
    return Line(name, ours, "U", peer, 1 / most, tolerance)


@workload("G2")
def daily_exercise() -> Iterator[Line]:
    yield line("American fixed call, 252 fixings", AMERICAN_CALL, BLACK_SCHOLES, 21.53147, 4)
    yield line("American Asian, 252 fixings", AMERICAN_ASIAN, BLACK_SCHOLES, 7.2340, 25)


@workload("G3")
def capped_note() -> Iterator[Line]:
    yield line("Heston: three-year note, capped", NOTE, HESTON, 0.173394, 6)
    yield line("smile: three-year note, capped", NOTE, SMILE, 0.164707, 20)


@workload("G4")
def desk_terms_under_heston() -> Iterator[Line]:
    yield line("Heston: daily put, barrier on closes", down_and_out(252), HESTON, 3.1819, 30)
    yield line("Heston: daily put, two cash dividends", put(252), PAYING, 10.58116, 30)


@cache
def stochastic_local_volatility() -> Any:
    """Heston with a leverage that QuantLib calibrates to a smile by simulation, so it is noisy."""
    market = flat_curve(0.04), flat_curve(0.01), ql.QuoteHandle(ql.SimpleQuote(100.0))
    smile = ql.BlackVolTermStructureHandle(svi_sections(1.0))
    local = ql.NoExceptLocalVolSurface(smile, *market, 0.2)
    heston = ql.HestonModel(ql.HestonProcess(*market, 0.04, 1.5, 0.05, 0.6, -0.7))
    numbers = ql.MTBrownianGeneratorFactory(1)
    fitted = ql.HestonSLVMCModel(local, heston, numbers, TODAY + 383, 182, 101, 1 << 15)
    return lb.HestonSLVProcess(heston, fitted.leverageFunction())


@workload("G5")
def leverage() -> Iterator[Line]:
    """The leverage depends on QuantLib's version, so a slow price stands for the exact one."""
    monthly = [TODAY + 30 * n for n in range(1, 13)]
    daily = list(ql.TARGET().businessDayList(TODAY + 1, TODAY + 364))
    call = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
    for name, dates, tolerance, targets in (
        ("monthly", monthly, 3e-5, (50, 40)),
        ("daily", daily, 1e-4, (200, 160)),
    ):
        end = ql.EuropeanExercise(dates[-1])
        lookback = lb.DiscreteFloatingLookbackOption(105.0, dates, PUT, end)
        average = lb.DiscreteAveragingAsianOption(ql.Average.Arithmetic, dates, call, end)
        for kind, option, wanted, most in zip(
            ("put", "Asian"), (lookback, average), (tolerance, 1e-5), targets
        ):
            contract, model = option.snapshot(stochastic_local_volatility())
            slow = lb.make_engine("auto", tolerance=wanted / 5, effort=40).evaluate(contract, model)
            yield line(f"leverage: {name} {kind}", contract, model, slow.value, most, wanted)


@workload("G6")
def bermudan_put() -> Iterator[Line]:
    yield line("Heston: Bermudan put, monthly", BERMUDAN, HESTON, 9.18875, 10)
    yield line("CGMY: Bermudan put, monthly", BERMUDAN, CGMY, 19.123116, 1.5)


@workload("G7")
def dated_barrier_under_jumps() -> Iterator[Line]:
    for name, model, exact in (
        ("CGMY", CGMY, 6.811302),
        ("NIG", NIG, 6.763868),
        ("variance gamma", VARIANCE_GAMMA, 6.475231),
    ):
        yield line(f"{name}: monthly put, dated barrier", down_and_out(12), model, exact, 2)


@workload("G8")
def simulation() -> Iterator[Line]:
    for name, contract, model, exact, most in (
        ("daily put", put(252), BLACK_SCHOLES, 19.074496, 20),
        ("daily put on a smile", put(252), SMILE, 14.890375, 20),
        ("daily put under Heston", put(252), HESTON, 9.40259, 70),
        ("daily Asian", asian(252), BLACK_SCHOLES, 6.35636368, 4),
        ("daily Asian on a smile", asian(252), SMILE, 5.833405, 6),
        ("daily Asian under Heston", asian(252), HESTON, 4.77782, 15),
    ):
        yield line(f"simulated {name}", contract, model, exact, most, 1e-4, "monte_carlo")
