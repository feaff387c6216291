"""The workloads. Each yields comparisons of time to a given accuracy, through the public API."""

import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import foureng
import numpy as np
import QuantLib as ql
from financialkit.exotic_options.systems.lookbacks import floating_lookback_price
from timing import Call, Line, Timing, race

import lbframework as lb

TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual360()
PUT = ql.FloatingTypePayoff(ql.Option.Put)
NEW_PUT = {"kind": "floating", "type": "put", "spot": 100.0, "extremum": 100.0}
TABLE_3 = NEW_PUT | {"rate": 0.1, "sigma": 0.3, "expiry": 0.5, "fixing_count": 160}

WORKLOADS: dict[str, Callable[[], Iterator[Line]]] = {}


def workload(number: int | str) -> Callable[[Any], Any]:
    return lambda function: WORKLOADS.setdefault(str(number), function)


def row_call(row: dict[str, Any], exact: float, nudged: str = "sigma", **settings: Any) -> Call:
    """Price one row with `price_book`."""

    def call(nudge: float) -> float:
        book = lb.price_book([row | {nudged: row[nudged] * nudge}], **settings)
        return abs(book["npv"][0] - exact) / row["spot"]

    return call


def yardstick(nudge: float) -> float:
    """U: the fastest peer for discrete lookbacks, on workload 3 at its best settings."""
    forward, model = foureng.ForwardSpec(100.0, 0.1, 0.0, 0.5), foureng.BsmParams(0.3 * nudge)
    value = foureng.hilbert_lookback_price(
        "bsm", forward, model, maturity=0.5, n_monitor=160, N=512, h=2
    )
    return abs(value - 14.261039546803) / 100


def against_yardstick(name: str, call: Call, target: float, tolerance: float) -> Line:
    ours, peer = race(
        call, yardstick, repeat=8 if target > 1 else 2
    )  # so that a short call is warm
    return Line(name, ours, "U", peer, target, tolerance)


def flat_process(spot: Any, sigma: Any, rate: float = 0.05, dividend: float = 0.02) -> Any:
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(spot),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, dividend, DAYS)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(sigma), DAYS)
        ),
    )


@workload(1)
def million_columns() -> Iterator[Line]:
    count, looped, random = 1_000_000, 5_000, np.random.default_rng(1)
    spot, sigma = random.uniform(80, 120, count), random.uniform(0.1, 0.5, count)
    days = random.integers(30, 720, count)
    expiry, extremum = days / 360, spot * random.uniform(1, 1.2, count)
    columns = NEW_PUT | {
        "spot": spot,
        "extremum": extremum,
        "expiry": expiry,
        "rate": 0.05,
        "dividend": 0.02,
    }
    quotes = ql.SimpleQuote(100.0), ql.SimpleQuote(0.2)
    engine = ql.AnalyticContinuousFloatingLookbackEngine(flat_process(*quotes))
    exact = np.empty(looped)

    def loop(nudge: float) -> float:
        for i in range(looped):
            quotes[0].setValue(spot[i])
            quotes[1].setValue(sigma[i] * nudge)
            exercise = ql.EuropeanExercise(TODAY + int(days[i]))
            option = ql.ContinuousFloatingLookbackOption(extremum[i], PUT, exercise)
            option.setPricingEngine(engine)
            exact[i] = option.NPV()
        return 0.0

    def error(values: Any) -> float:
        return float(np.max(np.abs(values[:looped] - exact) / spot[:looped]))

    native, ours, kit = race(
        loop,
        lambda nudge: error(lb.price_book(columns | {"sigma": sigma * nudge})["npv"]),
        lambda nudge: error(
            floating_lookback_price(spot, expiry, 0.05, sigma * nudge, 0.02, "put", extremum)
        ),
        rounds=5,
    )
    yield Line("a million closed forms", ours, "financialkit", kit, 2.5, 1e-12)
    scaled = Timing(native.seconds * count / looped, 0.0)
    yield Line("a million closed forms", ours, "QuantLib loop", scaled, 50, 1e-12)


@workload("2, D1")
def repricing() -> Iterator[Line]:
    for moved, name in enumerate(("spot", "volatility")):
        ours, theirs = (_repricer(module, moved) for module in (lb, ql))
        timings = race(ours, theirs, repeat=400)
        most = 5 if name == "spot" else 30
        yield Line(
            f"reprice after a {name} tick", timings[0], "QuantLib", timings[1], 1 / most, 1e-10
        )


def _repricer(module: Any, moved: int) -> Call:
    levels = (100.0, 0.3)
    quotes = [ql.SimpleQuote(level) for level in levels]
    process = flat_process(*quotes, rate=0.1, dividend=0.0)
    option = module.ContinuousFloatingLookbackOption(110.0, PUT, ql.EuropeanExercise(TODAY + 180))
    native = ql.AnalyticContinuousFloatingLookbackEngine(process)
    option.setPricingEngine(native if module is ql else lb.make_engine("analytic", process))

    def call(nudge: float) -> float:
        quotes[moved].setValue(levels[moved] * nudge)
        return abs(option.NPV() - 16.84677268) / 100

    return call


@workload(3)
def new_discrete() -> Iterator[Line]:
    yield against_yardstick(
        "new put, 160 fixings", row_call(TABLE_3, 14.261039546803, tolerance=1e-8), 15, 1e-8
    )


@workload(4)
def seasoned_discrete() -> Iterator[Line]:
    call = row_call(TABLE_3 | {"extremum": 110.0}, 16.05908931626, tolerance=1e-8)
    yield against_yardstick("seasoned put, 160 fixings", call, 2, 1e-8)


@workload("5, D2")
def business_days() -> Iterator[Line]:
    knots = [0, 90, 216, 360]
    dates, years = [TODAY + day for day in knots], np.diff(knots) / 360
    interest = [0.0, *itertools.accumulate(years * [0.02, 0.07, 0.04])]
    sigmas = np.sqrt(np.cumsum(years * np.square([0.35, 0.2, 0.28])) / np.cumsum(years))
    rates = ql.RelinkableYieldTermStructureHandle()
    volatility = ql.RelinkableBlackVolTermStructureHandle()
    dividends = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.01, DAYS))
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)), dividends, rates, volatility
    )
    fixings = [TODAY + n for n in range(1, 361) if ql.WeekendsOnly().isBusinessDay(TODAY + n)]
    option = lb.DiscreteFloatingLookbackOption(105.0, fixings, PUT, ql.EuropeanExercise(dates[-1]))
    option.setPricingEngine(lb.make_engine("auto", process))

    def price(nudge: float) -> float:
        rates.linkTo(ql.DiscountCurve(dates, [math.exp(-total) for total in interest], DAYS))
        volatility.linkTo(ql.BlackVarianceCurve(TODAY, dates[1:], list(sigmas * nudge), DAYS))
        return abs(option.NPV() - 20.66590912) / 100

    def with_greeks(nudge: float) -> float:
        return price(nudge) + 0 * (option.delta() + option.gamma())

    yield against_yardstick("258 business days on curves", price, 1 / 0.3, 1e-6)
    both, alone = race(with_greeks, price)
    yield Line("the same with delta and gamma", both, "price alone", alone, 1 / 1.5, 1e-6)
    both, alone = race(lambda nudge: price(nudge) + 0 * sum(option.greeks().values()), price)
    yield Line("the same with six Greeks", both, "price alone", alone, 1 / 2, 1e-6)


KOBOL = NEW_PUT | {"rate": 0.05, "dividend": 0.02, "expiry": 1.0, "model": "cgmy"}
KOBOL |= {"cgmy_c": 4.0, "cgmy_g": 50.0, "cgmy_m": 60.0, "cgmy_y": 0.7}


@workload(6)
def discrete_levy() -> Iterator[Line]:
    def peer(nudge: float) -> float:
        forward = foureng.ForwardSpec(100.0, 0.05, 0.02, 1.0)
        model = foureng.CgmyParams(4 * nudge, 50, 60, 0.7)
        value = foureng.hilbert_lookback_price(
            "cgmy", forward, model, maturity=1.0, n_monitor=252, N=2048, h=2
        )
        return abs(value - 13.860010773) / 100

    ours, theirs = race(
        row_call(KOBOL | {"fixing_count": 252}, 13.860010773, "cgmy_c", tolerance=1e-8), peer
    )
    yield Line("CGMY put, 252 fixings", ours, "foureng", theirs, 10, 1e-8)


@workload(7)
def continuous_levy() -> Iterator[Line]:
    call = row_call(KOBOL, 14.258222485012, "cgmy_c", tolerance=1e-8)
    yield against_yardstick("CGMY put, continuous", call, 5, 1e-8)


@workload(8)
def cev_by_chain() -> Iterator[Line]:
    row = NEW_PUT | {"spot": 1.0, "extremum": 1.0, "rate": 0.1, "expiry": 0.5, "model": "cev"}
    call = partial(row_call, row | {"sigma": 0.25, "cev_beta": -0.5}, 0.11731313061)
    yield against_yardstick("CEV put by ctmc", call(engine="ctmc", tolerance=1e-7), 4, 1e-7)
    baseline = call(engine="finite_difference", states=1150, extrapolate=False)  # just enough
    ours, peer = race(call(engine="ctmc", tolerance=1e-5), baseline, rounds=3)
    yield Line("the same at 1e-5", ours, "finite_difference, as in the paper", peer, 100, 1e-5)


@workload(9)
def heston() -> Iterator[Line]:
    row = NEW_PUT | {"rate": 0.05, "dividend": 0.02, "expiry": 1.0, "model": "heston"}
    row |= {
        "heston_v0": 0.04,
        "heston_kappa": 2.0,
        "heston_theta": 0.04,
        "heston_xi": 0.3,
        "heston_rho": -0.7,
    }
    ours, peer = race(row_call(row, 12.61727, "heston_v0", tolerance=1e-5), yardstick, rounds=3)
    yield Line("Heston put, continuous", ours, "U", peer, 1 / 40, 1e-5)
    row["fixing_count"] = 252
    exact = lb.price_book([row], tolerance=2e-6)["npv"][0]
    calls = [
        row_call(row, exact, "heston_v0", engine=e, tolerance=1e-4) for e in ("ctmc", "monte_carlo")
    ]
    ours, peer = race(*calls, rounds=1)
    yield Line("Heston put, 252 fixings", ours, "monte_carlo", peer, 10, 1e-4)


TEN_FIXINGS = {"spot": 100.0, "rate": 0.05, "sigma": 0.2, "expiry": 1.0, "fixing_count": 10}


@workload(10)
def asian() -> Iterator[Line]:
    exact, sigma = 6.234515453347, ql.SimpleQuote(0.2)
    call = row_call(
        TEN_FIXINGS | {"kind": "asian", "type": "call", "strike": 100.0}, exact, tolerance=1e-8
    )

    def cosine(nudge: float) -> float:
        forward, model = foureng.ForwardSpec(100.0, 0.05, 0.0, 1.0), foureng.BsmParams(0.2 * nudge)
        value = foureng.levy_arithmetic_asian_price(
            "bsm",
            forward,
            model,
            strike=100.0,
            monitoring_times=np.arange(1, 11) / 10,
            n_cos=24,
            n_quad=32,
            L=6,
        )
        return abs(value - exact) / 100

    dates = [TODAY + 36 * n for n in range(1, 11)]
    terms = dates, ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, *terms)
    process = flat_process(ql.SimpleQuote(100.0), sigma, dividend=0.0)
    option.setPricingEngine(ql.FdBlackScholesAsianEngine(process, 200, 400, 400))

    def finite_differences(nudge: float) -> float:
        sigma.setValue(0.2 * nudge)
        option.recalculate()  # this engine does not observe its process
        return abs(option.NPV() - exact) / 100

    ours, peer = race(call, cosine, repeat=10)
    yield Line("Asian, 10 fixings", ours, "foureng", peer, 1.5, 1e-8)
    yield Line(
        "Asian, 10 fixings", ours, "QuantLib FD", race(finite_differences, rounds=1)[0], 1000, 1e-8
    )


@workload(11)
def american() -> Iterator[Line]:
    row = TEN_FIXINGS | {
        "kind": "floating",
        "type": "put",
        "exercise": "american",
        "exercise_from": 0.1,
    }
    yield against_yardstick("American put, 10 fixings", row_call(row, 10.684105), 1 / 5, 1e-6)


def mixed_book(count: int) -> list[dict[str, Any]]:
    """Continuous and discrete lookbacks and Asians, a fifth of them with jumps; no two alike."""
    random, rows = np.random.default_rng(count), []
    kou = {"model": "kou", "jump_intensity": 2.0, "p_up": 0.3, "mean_up": 0.06, "mean_down": 0.12}
    for i in range(count):
        row = {
            "kind": ("floating", "fixed", "asian")[i % 3],
            "type": ("call", "put")[i % 2],
            "spot": 100.0,
        }
        row |= {"rate": 0.04, "sigma": random.uniform(0.15, 0.4), "expiry": random.uniform(0.25, 2)}
        row |= {"strike": random.uniform(90, 110)} if i % 3 else {}
        row |= {"extremum": random.uniform(90, 110)} if i % 3 < 2 else {}
        row |= {"fixing_count": int(random.choice([4, 12, 52]))} if i % 3 == 2 or i % 7 > 2 else {}
        rows.append(row | (kou if i % 5 == 0 else {}))
    return rows


@workload(12)
def scaling() -> Iterator[Line]:
    def on(executor: Any, rows: list[dict[str, Any]]) -> Call:
        def call(nudge: float) -> float:
            nudged = [row | {"sigma": row["sigma"] * nudge} for row in rows]
            return float(np.max(lb.price_book(nudged, executor=executor)["error_estimate"])) / 100

        return call

    small, large = mixed_book(1_000), mixed_book(10_000)
    with ProcessPoolExecutor(1) as one, ProcessPoolExecutor(2) as two:
        tenth, _ = race(on(two, small), on(one, small), rounds=3)
        both, single = race(on(two, large), on(one, large), rounds=3, warm=False)
    yield Line("10,000 mixed rows, 2 workers", both, "1 worker", single, 1.6, 1e-6)
    yield Line("10,000 mixed rows, 2 workers", both, "1,000 rows", tenth, 1 / 11, 1e-6)
