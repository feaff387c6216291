"""A local volatility fitted to QuantLib's surfaces, against the surfaces' own vanilla options."""

import math
import pickle
import warnings

import numpy as np
import pytest
import QuantLib as ql
from desk_markets import (
    DAYS,
    PILLARS,
    STRIKES,
    flat_curve,
    grid_surface,
    index_quotes,
    index_volatility,
    process_on,
)
from scipy.optimize import brentq
from scipy.stats import ncx2
from support import CALL, PUT, TODAY, european, needs, quote

import lbframework as lb

MONTHS = [TODAY + round(365 * n / 12) for n in range(1, 13)]


def priced(option, process, tolerance=1e-5, engine="auto"):
    option.setPricingEngine(lb.make_engine(engine, process, tolerance=tolerance))
    return option


def vanilla(strike, day):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    return lb.DiscreteFixedLookbackOption(None, [TODAY + day], payoff, european(day))


def native_vanilla(process, strike, day):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), european(day))
    option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return option


def monthly_put():
    return lb.DiscreteFloatingLookbackOption(105.0, MONTHS, PUT, european(365))


def sections(section):
    needs("PiecewiseBlackVarianceSurface")
    days = (30, 91, 200, 400)
    smiles = [section(day / 365, 100 * math.exp(0.02 * day / 365)) for day in days]
    surface = ql.PiecewiseBlackVarianceSurface(TODAY, [TODAY + day for day in days], smiles, DAYS)
    surface.enableExtrapolation()
    return surface


def svi(years, forward):
    scale = math.sqrt(0.04 * years)
    return ql.SviSmileSection(
        years, forward, [0.25 * scale**2, scale / 2, 0.7 * scale, -0.7, 0.7 * scale]
    )


def heston_surface():
    heston = ql.HestonProcess(
        flat_curve(0.03), flat_curve(0.01), quote(100.0), 0.05, 1.2, 0.07, 0.8, -0.7
    )
    return ql.HestonBlackVolSurface(ql.HestonModelHandle(ql.HestonModel(heston)))


def andreasen_huge():
    quotes = ql.CalibrationSet()
    for day in (45, 182, 400):
        for strike in (70.0, 80.0, 90.0, 95.0, 100.0, 105.0, 110.0, 120.0, 135.0):
            if abs(math.log(strike / 100)) < 0.6 * math.sqrt(day / 365):
                payoff = ql.PlainVanillaPayoff(ql.Option.Call if strike > 100 else -1, strike)
                volatility = ql.SimpleQuote(index_volatility(day / 365, strike))
                quotes.push_back((ql.VanillaOption(payoff, european(day)), volatility))
    return ql.AndreasenHugeVolatilityInterpl(
        quotes, quote(100.0), flat_curve(0.03), flat_curve(0.01)
    )


def by_delta():
    needs("BlackVolatilitySurfaceDelta")
    rows = [
        [
            0.125 + 0.004 * n,
            0.111 + 0.003 * n,
            0.102 + 0.003 * n,
            0.100 + 0.003 * n,
            0.105 + 0.003 * n,
        ]
        for n in range(4)
    ]
    dates = [TODAY + day for day in (30, 91, 182, 400)]
    curves = flat_curve(0.03), flat_curve(0.01)
    surface = ql.BlackVolatilitySurfaceDelta(
        TODAY,
        dates,
        [-0.1, -0.25],
        [0.25, 0.1],
        True,
        ql.Matrix(rows),
        DAYS,
        ql.TARGET(),
        quote(100.0),
        *curves,
    )
    surface.enableExtrapolation()
    return surface


SURFACES = {
    "bilinear": (lambda: grid_surface(index_quotes()), 12e-4),
    "bicubic": (lambda: grid_surface(index_quotes(), "bicubic"), 5e-4),
    "svi": (lambda: sections(svi), 5e-4),
    "sabr": (lambda: sections(lambda t, f: ql.SabrSmileSection(t, f, [0.2, 1, 0.5, -0.6])), 5e-4),
    "heston": (heston_surface, 5e-4),
    "andreasen-huge": (lambda: ql.AndreasenHugeVolatilityAdapter(andreasen_huge()), 15e-4),
    "fx delta": (by_delta, 12e-4),
}


def worst_miss(process, days, surface_process=None):
    """In volatility, over strikes within one standard deviation."""
    misses, native = [], surface_process or process
    for day in days:
        deviation = math.sqrt(native.blackVolatility().blackVariance(TODAY + day, 100.0))
        for strike in 100 * np.exp(0.02 * day / 365 + deviation * np.array([-1, -0.4, 0.3, 1])):
            exact = native_vanilla(native, strike, day)
            misses.append(
                (priced(vanilla(strike, day), process).NPV() - exact.NPV()) / exact.vega()
            )
    return np.abs(misses).max()


@pytest.mark.filterwarnings("ignore::lbframework.SmileFitWarning")
@pytest.mark.parametrize("name", SURFACES)
def test_one_fixing_reprices_the_vanillas(name):
    build, limit = SURFACES[name]
    assert worst_miss(process_on(build()), (30, 58, 100, 365)) < limit


def cev_volatility(strike, years):
    """By Schroder's formula, for sigma 2.5 and beta -0.5 at a carry of 2%."""
    forward, clock = 100 * math.exp(0.02 * years), 2.5**2 * math.expm1(0.02 * years) / 0.02
    x, y, deviation = 4 * forward / clock, 4 * strike / clock, 0.25 * math.sqrt(years)
    if abs(math.log(strike / forward)) > 4 * deviation:  # the prices there have no digits left
        return ql.sabrVolatility(strike, forward, years, math.sqrt(clock / years), 0.5, 0.0, 0.0)
    call = forward * ncx2.sf(y, 4, x) - strike * ncx2.cdf(x, 2, y)
    implied = brentq(lambda s: ql.blackFormula(ql.Option.Call, strike, forward, s) - call, 1e-3, 3)
    return implied / math.sqrt(years)


@pytest.mark.parametrize("interpolation", ["bilinear", "bicubic"])
def test_cev_volatilities_give_cev_prices(interpolation):
    quotes = [[cev_volatility(strike, day / 365) for day in PILLARS] for strike in STRIKES]
    smile = process_on(grid_surface(quotes, interpolation))
    cev = lb.CEVProcess(quote(100.0), flat_curve(0.01), flat_curve(0.03), 2.5, -0.5)
    strike = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
    for option in (
        lb.ContinuousFloatingLookbackOption(100.0, PUT, european(365)),
        lb.ContinuousFloatingLookbackOption(95.0, CALL, european(365)),
        monthly_put(),
        lb.DiscreteAveragingAsianOption(ql.Average.Arithmetic, MONTHS, strike, european(365)),
    ):
        exact = priced(option, cev).NPV()
        assert priced(option, smile).NPV() == pytest.approx(exact, abs=1e-2)


def test_ctmc_and_simulation_agree_on_the_fitted_model():
    process = process_on(grid_surface(index_quotes(), "bicubic"))
    option = lb.DiscreteFloatingLookbackOption(103.0, MONTHS[:3], PUT, european(91))
    engines = ["spectral_element", "ctmc", lb.make_engine("monte_carlo", paths=16384)]
    report = lb.cross_validate(option, process, tolerance=1e-4, engines=engines)
    assert report.agree and report.witnesses == 3


def test_the_result_says_how_good_the_fit_is(tmp_path):
    result = priced(monthly_put(), process_on(grid_surface(index_quotes(), "bicubic"))).result
    fit = result.details["smile_fit"]
    assert 0 < fit["rms_error"] < fit["max_error"] < 1e-3
    assert fit["fitted"] and fit["arbitrage"] is None and fit["date"] in result.notes[0]
    assert "hold the local volatility still" in result.notes[1]
    assert len(fit.plot(tmp_path / "smile.png").axes) == 2


@pytest.mark.parametrize(
    "kind, where, change", [("butterfly", (8, 3), 0.02), ("calendar", (slice(None), 4), -0.06)]
)
def test_arbitrage_is_named(kind, where, change):
    quotes = index_quotes()
    quotes[where] += change
    with pytest.warns(
        lb.SmileFitWarning, match=rf"{kind} arbitrage .* on 2027-\d\d-\d\d at strike"
    ):
        assert 10 < priced(monthly_put(), process_on(grid_surface(quotes)), 1e-4).NPV() < 20


def test_a_one_day_event_is_kept():
    days = (20, 49, 50, 120)
    extra = np.array([0.0, 0.0, 0.08**2, 0.08**2]) * 365 / days
    quotes = np.sqrt([[index_volatility(1.0, k) ** 2 + e for e in extra] for k in STRIKES])
    assert worst_miss(process_on(grid_surface(quotes, pillars=days)), (48, 49, 50, 51)) < 1e-3


def test_one_fit_serves_all_whoever_asks_first():
    options = monthly_put(), lb.ContinuousFloatingLookbackOption(103.0, PUT, european(50))
    prices = []
    for order in (options, options[::-1]):
        process = process_on(grid_surface(index_quotes(), "bicubic"))
        prices.append({id(option): priced(option, process).NPV() for option in order})
    assert prices[0] == prices[1]
    long, short = (option.snapshot(process)[1].function.periods for option in options)
    assert all(a is b for a, b in zip(long, short))


@pytest.mark.filterwarnings("ignore::lbframework.SmileFitWarning")
def test_vega_buckets_add_up():
    def price(bucket, size):
        quotes = index_quotes()
        quotes[:, bucket] += size
        return priced(monthly_put(), process_on(grid_surface(quotes)), 1e-6)

    base = price(0, 0.0)
    buckets = [(price(bucket, 1e-4).NPV() - base.NPV()) / 1e-4 for bucket in range(6)]
    assert sum(buckets) == pytest.approx(base.vega(), rel=5e-3)
    assert (price(3, 1e-5).NPV() - base.NPV()) / 1e-5 == pytest.approx(buckets[3], abs=0.05)


def test_what_delta_and_gamma_hold_still():
    process = process_on(grid_surface(index_quotes(), "bicubic"))
    exact = native_vanilla(process, 103.0, 282)
    ours = {
        sticky: priced(vanilla(103.0, 282), lb.SmileProcess(process, sticky=sticky), 1e-6)
        for sticky in ("local_volatility", "strike", "moneyness")
    }
    for greek, slack in (("delta", 2e-3), ("gamma", 2e-2), ("vega", 2e-3), ("rho", 3e-3)):
        expected = getattr(exact, greek)()
        assert getattr(ours["strike"], greek)() == pytest.approx(expected, rel=slack), greek
    surface = process.blackVolatility()
    skew = (surface.blackVol(TODAY + 282, 103.1) - surface.blackVol(TODAY + 282, 102.9)) / 0.2
    moving = exact.delta() - exact.vega() * skew * 1.03
    assert ours["moneyness"].delta() == pytest.approx(moving, abs=2e-3)
    assert ours["local_volatility"].delta() < exact.delta() - 0.05
    assert "each strike" in ours["strike"].result.notes[1]


def test_a_relink_is_read_afresh():
    handle = ql.RelinkableBlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.TARGET(), 0.3, DAYS)
    )
    process, flat = process_on(handle), handle.currentLink()
    ours, exact = priced(vanilla(90.0, 200), process), native_vanilla(process, 90.0, 200)
    for surface in (flat, sections(svi), flat):
        handle.linkTo(surface)
        assert ours.NPV() == pytest.approx(exact.NPV(), abs=5e-3)
        assert ("smile_fit" in ours.result.details) == (surface is not flat)


def test_extrapolation_is_the_surfaces_choice():
    surface = grid_surface(index_quotes()[:, :3], pillars=PILLARS[:3])
    option, process = vanilla(100.0, 150), process_on(surface)
    with pytest.raises(lb.InputError, match="volatility cannot be read up to 2027-06-03"):
        priced(option, process).NPV()
    surface.enableExtrapolation()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lb.SmileFitWarning)
        assert option.NPV() == pytest.approx(native_vanilla(process, 100.0, 150).NPV(), abs=0.02)


def test_a_local_volatility_taken_as_it_is_gets_the_same_check():
    quotes = [[0.2 - 0.1 * math.log(k / 100) + 0.02 * abs(k - 100) / 100] * 9 for k in STRIKES]
    process = process_on(grid_surface(quotes))
    with pytest.warns(lb.SmileFitWarning, match="misses the surface"):
        result = priced(vanilla(100.0, 100), lb.SmileProcess(process, fit=False), 1e-4).result
    fit, exact = result.details["smile_fit"], native_vanilla(process, 100.0, 100)
    assert not fit["fitted"]
    assert 1e-3 < abs(result.value - exact.NPV()) / exact.vega() < 1.1 * fit["max_error"]
    assert priced(vanilla(100.0, 100), process).NPV() == pytest.approx(exact.NPV(), abs=0.01)


@pytest.mark.filterwarnings("ignore::lbframework.SmileFitWarning")
def test_a_supplied_local_volatility_is_not_fitted():
    fit = andreasen_huge()
    black = ql.BlackVolTermStructureHandle(ql.AndreasenHugeVolatilityAdapter(fit))
    local = ql.LocalVolTermStructureHandle(ql.AndreasenHugeLocalVolAdapter(fit))
    market = quote(100.0), flat_curve(0.01), flat_curve(0.03)
    process = ql.GeneralizedBlackScholesProcess(*market, black, local)
    ours, exact = priced(vanilla(95.0, 91), process, 1e-4), native_vanilla(process, 95.0, 91)
    assert not ours.result.details["smile_fit"]["fitted"]
    assert abs(ours.NPV() - exact.NPV()) < 15e-4 * exact.vega()
    assert ours.vega() == pytest.approx(exact.vega(), rel=0.01)


def test_models_that_take_no_smile_refuse_it():
    volatility = ql.BlackVolTermStructureHandle(sections(svi))
    merton = lb.Merton76Process(100.0, flat_curve(0.0), flat_curve(0.0), volatility, 1.0, 0.0, 0.1)
    with pytest.raises(lb.InputError, match="has a smile"):
        priced(vanilla(100.0, 365), merton).NPV()


def test_the_fitted_model_pickles():
    pair = monthly_put().snapshot(process_on(grid_surface(index_quotes(), "bicubic")))
    engine = lb.make_engine("auto", tolerance=1e-4)
    result = engine.evaluate(*pickle.loads(pickle.dumps(pair)))
    assert result.value == engine.evaluate(*pair).value
    assert result.details["smile_fit"]["max_error"] < 1e-3


@pytest.mark.parametrize("lags", [(2, 0), (0, 2), (2, 2)])
@pytest.mark.parametrize("counter", [ql.Actual360(), ql.Thirty360(ql.Thirty360.BondBasis)], ids=str)
def test_lags_and_day_counters(lags, counter):
    dates = [TODAY + day for day in PILLARS]
    matrix = ql.Matrix(index_quotes().tolist())
    surface = ql.BlackVarianceSurface(TODAY + lags[0], ql.TARGET(), dates, STRIKES, matrix, DAYS)
    surface.setInterpolation("bicubic")
    rates = ql.YieldTermStructureHandle(ql.FlatForward(TODAY + lags[1], 0.03, counter))
    process = ql.BlackScholesMertonProcess(
        quote(100.0), flat_curve(0.01), rates, ql.BlackVolTermStructureHandle(surface)
    )
    ours, exact = priced(vanilla(98.0, 86), process), native_vanilla(process, 98.0, 86)
    assert ours.NPV() == pytest.approx(exact.NPV(), abs=3e-4 * exact.vega())
    assert ours.vega() == pytest.approx(exact.vega(), rel=3e-3)


def test_bad_options():
    process = process_on(grid_surface(index_quotes()))
    with pytest.raises(lb.InputError, match="sticky must be one of"):
        lb.SmileProcess(process, sticky="delta")
    with pytest.raises(lb.InputError, match="Black-Scholes processes"):
        lb.SmileProcess(lb.CEVProcess(100.0, flat_curve(0.0), flat_curve(0.0), 2.5, -0.5))


def test_no_expiry_finds_calendar_arbitrage_in_a_sound_surface():
    process = lb.SmileProcess(
        process_on(grid_surface(index_quotes() * 1.1), dividend=0.0, rate=0.02)
    )
    for day in range(225, 300):
        timeline = process.timeline(TODAY.serialNumber(), [TODAY.serialNumber() + day])
        assert process.freeze(timeline).details["smile_fit"]["arbitrage"] is None, day
