"""What desks run: smiles and a calibrated Heston model, with their Greeks."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import QuantLib as ql
from desk_markets import (
    flat_curve,
    grid_surface,
    index_local_volatility,
    index_quotes,
    process_on,
    svi_sections,
)
from timing import Call, Line, race
from workloads import PUT, TODAY, against_yardstick, workload

import lbframework as lb

MARKET = {"spot": 100.0, "rate": 0.04, "dividend": 0.01}
SMILE = lb.models.LocalVolatilityModel(**MARKET, function=index_local_volatility)
HESTON = lb.models.Heston(
    **MARKET, heston_v0=0.04, heston_kappa=1.5, heston_theta=0.05, heston_xi=0.9, heston_rho=-0.7
)


def put(count: int | None, **terms: Any) -> lb.Lookback:
    fixings = count and tuple(np.arange(1, count + 1) / count)
    return lb.Lookback(
        kind="floating", option_type="put", expiry=1.0, extremum=105.0, fixings=fixings, **terms
    )


def asian(count: int) -> lb.Asian:
    fixings = tuple(np.arange(1, count + 1) / count)
    return lb.Asian(kind="asian", option_type="call", strike=100.0, expiry=1.0, fixings=fixings)


def error_of(result: lb.Result, exact: float) -> float:
    """A warning counts as an infinite error."""
    return math.inf if result.warnings else abs(result.value - exact) / 100


def frozen_call(contract: Any, model: Any, exact: float, tolerance: float, greeks: bool) -> Call:
    def call(nudge: float) -> float:
        nudged = model.with_volatility_shift(nudge - 1)
        engine = lb.make_engine("auto", tolerance=tolerance)
        return error_of(engine.calculate(contract, nudged, greeks), exact)

    return call


def desk_lines(
    name: str,
    contract: Any,
    model: Any,
    exact: float,
    most: float,
    tolerance: float = 1e-5,
    greeks: float = 4,
) -> Iterator[Line]:
    """The price within `most` U, and six Greeks within `greeks` prices; a digit more within 5."""
    price = frozen_call(contract, model, exact, tolerance, False)
    line = against_yardstick(name, price, 1 / most, tolerance)
    yield line
    both, alone = race(frozen_call(contract, model, exact, tolerance, True), price, rounds=5)
    yield Line("with six Greeks", both, "price alone", alone, 1 / greeks, tolerance)
    if tolerance > 1e-6:
        finer, alone = race(frozen_call(contract, model, exact, 1e-6, False), price, rounds=5)
        yield Line("at 1e-6", finer, "at 1e-5", alone, 1 / 5, 1e-6)
    return line


def against_quantlib(ours: Line, name: str, price: Callable[[], float], exact: float) -> Line:
    """One run of QuantLib's best route. It takes seconds, and is still the less accurate."""
    (peer,) = race(lambda _: abs(price() - exact) / 100, rounds=1, warm=False)
    return replace(ours, peer_name=name, peer=peer, target=1.0)


def quantlib_smile() -> Any:
    """`SMILE` as a process of QuantLib's."""
    times, prices = np.linspace(1e-4, 1.01, 120), 100 * np.exp(np.linspace(-2.5, 1.2, 600))
    table = ql.Matrix(np.transpose([index_local_volatility(t, prices) for t in times]).tolist())
    days = ql.Actual365Fixed()
    local = ql.FixedLocalVolSurface(TODAY, times.tolist(), prices.tolist(), table, days)
    local.enableExtrapolation()
    black = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.TARGET(), 0.25, days))
    spot, rates = ql.QuoteHandle(ql.SimpleQuote(100.0)), (flat_curve(0.01), flat_curve(0.04))
    return ql.GeneralizedBlackScholesProcess(
        spot, *rates, black, ql.LocalVolTermStructureHandle(local)
    )


def strip_of_barriers(engine: Any, highest: float) -> float:
    """The continuous put from the chances of touching each level, as rebates paid at expiry."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    width, excess = math.log(highest / 105) / 2, 0.0
    for level, weight in zip(105 * np.exp(width * (nodes + 1)), width * weights):
        terms = ql.PlainVanillaPayoff(ql.Option.Put, 1e-6), ql.EuropeanExercise(TODAY + 365)
        untouched = ql.BarrierOption(ql.Barrier.UpIn, level, 1.0, *terms)
        untouched.setPricingEngine(engine)
        excess += weight * level * (math.exp(-0.04) - untouched.NPV())
    return excess + 105 * math.exp(-0.04) - 100 * math.exp(-0.01)


def simulated_asian(engine: Any, count: int) -> float:
    """Its fixings are whole days, so they lie up to half a day from ours."""
    dates = [TODAY + round(365 * n / count) for n in range(1, count + 1)]
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *terms)
    option.setPricingEngine(engine)
    return option.NPV()


@workload("A1")
def daily_put_on_a_smile() -> Iterator[Line]:
    yield from desk_lines("smile: put, 252 fixings", put(252), SMILE, 14.890385, 7)


@workload("A2")
def continuous_put_on_a_smile() -> Iterator[Line]:
    line = yield from desk_lines("smile: put, continuous", put(None), SMILE, 15.487708, 2.5)
    engine = ql.FdBlackScholesBarrierEngine(
        quantlib_smile(), 400, 800, 2, ql.FdmSchemeDesc.Douglas(), True
    )
    yield against_quantlib(
        line, "QuantLib's barriers", lambda: strip_of_barriers(engine, 190), 15.487708
    )


@workload("A3")
def daily_asian_on_a_smile() -> Iterator[Line]:
    line = yield from desk_lines("smile: Asian, 252 fixings", asian(252), SMILE, 5.833405, 5)
    engine = ql.MCDiscreteArithmeticAPEngine(
        quantlib_smile(), "lowdiscrepancy", brownianBridge=True, requiredSamples=32767
    )
    yield against_quantlib(line, "QuantLib's Sobol", lambda: simulated_asian(engine, 252), 5.833405)


@workload("A4")
def monthly_asian_on_a_smile() -> Iterator[Line]:
    yield from desk_lines("smile: Asian, 12 fixings", asian(12), SMILE, 6.186550, 2)


@workload("A5")
def fit_price_and_greeks() -> Iterator[Line]:
    fixings = ql.TARGET().businessDayList(TODAY + 1, TODAY + 365)
    option = lb.DiscreteFloatingLookbackOption(
        105.0, fixings, PUT, ql.EuropeanExercise(TODAY + 365)
    )
    handle = ql.RelinkableBlackVolTermStructureHandle(grid_surface(index_quotes()))
    option.setPricingEngine(lb.make_engine("auto", process_on(handle), tolerance=1e-6))
    exact = option.NPV()
    option.setPricingEngine(lb.make_engine("auto", process_on(handle), tolerance=1e-5))

    def call(nudge: float) -> float:
        handle.linkTo(grid_surface(index_quotes() * nudge))
        option.greeks()
        return error_of(option.result, exact)

    yield against_yardstick("fit, daily put and six Greeks", call, 1 / 50, 1e-5)


def quantlib_heston() -> Any:
    """`HESTON` as a process of QuantLib's."""
    market = flat_curve(0.04), flat_curve(0.01), ql.QuoteHandle(ql.SimpleQuote(100.0))
    return ql.HestonProcess(*market, 0.04, 1.5, 0.05, 0.9, -0.7)


@workload("B1")
def continuous_put_under_heston() -> Iterator[Line]:
    line = yield from desk_lines("Heston: put, continuous", put(None), HESTON, 9.68058, 5)
    engine = ql.FdHestonBarrierEngine(ql.HestonModel(quantlib_heston()), 100, 200, 50)
    yield against_quantlib(
        line, "QuantLib's barriers", lambda: strip_of_barriers(engine, 220), 9.68058
    )


@workload("B2")
def daily_put_under_heston() -> Iterator[Line]:
    yield from desk_lines("Heston: put, 252 fixings", put(252), HESTON, 9.40259, 2.5)


@workload("B3")
def daily_asian_under_heston() -> Iterator[Line]:
    line = yield from desk_lines("Heston: Asian, 252 fixings", asian(252), HESTON, 4.77782, 6)
    engine = ql.MCDiscreteArithmeticAPHestonEngine(
        quantlib_heston(), "lowdiscrepancy", requiredSamples=32767
    )
    yield against_quantlib(line, "QuantLib's Sobol", lambda: simulated_asian(engine, 252), 4.77782)


def american_lines(count: int | None, exact: float, most: float) -> Iterator[Line]:
    model = lb.models.BlackScholes(spot=100.0, rate=0.05, sigma=0.2)
    name = f"American put, {count} fixings" if count else "American put, continuous"
    yield from desk_lines(name, put(count, exercise=lb.EarlyExercise()), model, exact, most, 1e-6)


@workload("C1")
def american_with_ten_fixings() -> Iterator[Line]:
    yield from american_lines(10, 12.5856265, 1.5)


@workload("C2")
def daily_american() -> Iterator[Line]:
    yield from american_lines(252, 14.9460986, 6)


@workload("C3")
def continuous_american() -> Iterator[Line]:
    yield from american_lines(None, 15.6341222, 0.5)


@workload("D3")
def daily_asian() -> Iterator[Line]:
    model = lb.models.BlackScholes(**MARKET, sigma=0.25)
    yield from desk_lines("Asian, 252 fixings", asian(252), model, 6.35636368, 0.75, 1e-6, 2)


@workload("E1")
def lookback_in_note() -> Iterator[Line]:
    """Three months of daily lookback-in, and four quarterly prices averaged out."""
    early = ql.TARGET().businessDayList(TODAY + 1, TODAY + 91)
    late = [TODAY + 1826 - 91 * n for n in (3, 2, 1, 0)]
    option = lb.TwoWindowOption(
        early, "min", late, "mean", ql.Option.Call, ql.EuropeanExercise(late[-1])
    )
    handle = ql.RelinkableBlackVolTermStructureHandle(svi_sections(1.0))
    exact = 25.139995  # three finer grids agree on this to 2e-6
    option.setPricingEngine(lb.make_engine("auto", process_on(handle), tolerance=1e-4))

    def call(nudge: float) -> float:
        handle.linkTo(svi_sections(nudge))
        return error_of(option.result, exact)

    yield against_yardstick("smile: fit and five-year note", call, 1 / 100, 1e-4)
