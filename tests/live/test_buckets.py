"""Buckets, against moving one quote of the live market and repricing."""

import numpy as np
import pytest
import QuantLib as ql
from desk_markets import DAYS, flat_curve, index_volatility
from support import CALL, PUT, TODAY

import lbframework as lb

PILLARS, STRIKES = (45, 120, 200), (60, 80, 92, 100, 108, 125, 160)
DATES, MONTHLY = [TODAY + days for days in PILLARS], [TODAY + 30 * n for n in range(1, 7)]
SMILE = np.array([[index_volatility(days / 365, k) for k in STRIKES] for days in PILLARS])
EUROPEAN, STRUCK = ql.EuropeanExercise(MONTHLY[-1]), ql.PlainVanillaPayoff(ql.Option.Call, 102)
FLAT = ql.BlackVarianceSurface.ConstantExtrapolation
BUMP = 5e-4

# So few quotes have kinks that no local volatility follows.
pytestmark = pytest.mark.filterwarnings("ignore::lbframework.SmileFitWarning")


def curve(rate, spreads):
    quotes = [ql.QuoteHandle(ql.SimpleQuote(x)) for x in spreads + np.zeros(len(DATES))]
    spread = ql.SpreadedLinearZeroInterpolatedTermStructure(flat_curve(rate), quotes, DATES)
    spread.enableExtrapolation()
    return ql.YieldTermStructureHandle(spread)


def smile(vega=0.0, rho=0.0, dividend_rho=0.0, quotes=SMILE, strikes=STRIKES, ends=(FLAT, FLAT)):
    table = ql.Matrix((quotes + vega).T.tolist())
    surface = ql.BlackVarianceSurface(TODAY, ql.TARGET(), DATES, strikes, table, DAYS, *ends)
    surface.enableExtrapolation()
    spot, surface = ql.QuoteHandle(ql.SimpleQuote(100.0)), ql.BlackVolTermStructureHandle(surface)
    return ql.BlackScholesMertonProcess(spot, curve(0.01, dividend_rho), curve(0.04, rho), surface)


def flat(**moves):
    return smile(quotes=0 * SMILE + 0.25, **moves)


def paying(**moves):
    return lb.DividendProcess(smile(**moves), [TODAY + 70], [2.0])


def quanto(**moves):
    exchange = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.TARGET(), 0.15, DAYS))
    return lb.QuantoProcess(smile(**moves), flat_curve(0.02), exchange, 0.6)


def heston(rho=0.0, dividend_rho=0.0):
    market = curve(0.04, rho), curve(0.01, dividend_rho), ql.QuoteHandle(ql.SimpleQuote(100.0))
    return ql.HestonProcess(*market, 0.04, 1.5, 0.05, 0.5, -0.6)


def put(exercise=EUROPEAN, **terms):
    return lb.DiscreteFloatingLookbackOption(104.0, MONTHLY, PUT, exercise, **terms)


def asian(payoff=STRUCK, average=ql.Average.Arithmetic, **terms):
    past = float(average == ql.Average.Geometric)
    return lb.DiscreteAveragingAsianOption(average, past, 0, MONTHLY, payoff, EUROPEAN, **terms)


def continuous():
    return lb.ContinuousFloatingLookbackOption(97.0, CALL, EUROPEAN)


def priced(option, process, engine="auto", tolerance=1e-6):
    option.setPricingEngine(lb.make_engine(engine, process, tolerance=tolerance))
    return option


def assert_as_the_market(trade, market, strikes=STRIKES, engine="auto", within=0.02):
    """The largest bucket of each Greek, and their sum."""
    option = priced(trade(), market(), engine, 1e-5)
    found = lb.buckets(option, DATES, strikes)
    for name in ("rho", "dividend_rho", *["vega"] * (market is not heston)):
        buckets, greek = getattr(found, name), option.greeks()[name]
        largest = np.abs(buckets) == np.abs(buckets).max()
        unit = BUMP * (largest[:, None] if name == "vega" and not strikes else largest)
        up, down = (priced(trade(), market(**{name: h})).NPV() for h in (unit, -unit))
        assert buckets[largest][0] == pytest.approx((up - down) / (2 * BUMP), rel=within), name
        assert buckets.sum() == pytest.approx(greek, abs=0.01 * np.abs(buckets).max()), name


@pytest.mark.parametrize(
    ("trade", "market"),
    [
        (put, smile),
        (continuous, smile),
        (asian, paying),
        (put, quanto),
        (lambda: asian(paymentDate=TODAY + 260), flat),
        (lambda: lb.BarrierLookbackOption(ql.Barrier.UpIn, 112.0, put(), rebate=1.0), flat),
        (
            lambda: lb.BarrierLookbackOption(
                ql.Barrier.DownOut, 88.0, asian(PUT), barrierDates=MONTHLY
            ),
            flat,
        ),
    ],
    ids=["put", "continuous", "cash", "quanto", "paid late", "knock-in", "dated barrier"],
)
def test_by_strike(trade, market):
    assert_as_the_market(trade, market)


@pytest.mark.parametrize(
    ("trade", "market", "engine"),
    [
        (put, flat, "auto"),
        (put, smile, "auto"),
        (put, heston, "auto"),
        (lambda: put(ql.AmericanExercise(TODAY, MONTHLY[-1])), flat, "auto"),
        (lambda: asian(average=ql.Average.Geometric), flat, "spectral_element"),
    ],
    ids=["bumps", "smile", "heston", "american", "geometric"],
)
def test_by_expiry(trade, market, engine):
    assert_as_the_market(trade, market, None, engine)


@pytest.mark.parametrize("strikes", [None, STRIKES[2:5]])
def test_no_bucket_puts_variance_on_a_weekend(strikes):
    def market(sigma):
        volatility = ql.BlackConstantVol(TODAY, ql.TARGET(), sigma, ql.Business252(ql.TARGET()))
        spot, handle = ql.QuoteHandle(ql.SimpleQuote(100.0)), ql.BlackVolTermStructureHandle
        return ql.BlackScholesProcess(spot, flat_curve(0.04), handle(volatility))

    up, down = (priced(continuous(), market(0.25 + h)).NPV() for h in (0.005, -0.005))
    option = priced(continuous(), market(0.25))
    assert lb.buckets(option, DATES, strikes).vega.sum() == pytest.approx(
        100 * (up - down), rel=0.01
    )
    assert option.vega() == pytest.approx(100 * (up - down), rel=0.01)


def test_close_nodes_ask_for_no_negative_variance():
    dates = [TODAY + 365, TODAY + 1825]
    option = lb.DiscreteFixedLookbackOption(None, dates, STRUCK, ql.EuropeanExercise(dates[1]))
    constant = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.TARGET(), 0.1, DAYS))
    priced(
        option,
        ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), flat_curve(0.04), constant),
    )
    vega = lb.buckets(
        option, [TODAY + 28 * n for n in range(1, 60)] + [TODAY + n for n in range(1820, 1830)]
    ).vega
    assert (
        vega.sum() == pytest.approx(option.vega(), rel=0.002) and np.count_nonzero(vega > 0.01) <= 3
    )


def test_an_engine_with_no_adjoint_gives_the_same():
    found = [
        lb.buckets(priced(asian(), smile(), engine, 1e-4), DATES[1:], STRIKES[2:5]).vega
        for engine in ("spectral_element", "statistic_pde")
    ]
    assert found[0] == pytest.approx(found[1], abs=0.01 * found[0].max())


def test_the_last_bucket_goes_on_as_the_surface_does():
    def narrow(**moves):
        return smile(quotes=SMILE[:, :6], strikes=STRIKES[:6], ends=(), **moves)

    assert_as_the_market(put, narrow, STRIKES[:6])


def test_an_attached_option_and_its_table(tmp_path):
    option = ql.ContinuousFloatingLookbackOption(97.0, CALL, EUROPEAN)
    lb.attach(option, lb.make_engine("auto", flat()))
    found = lb.buckets(option, [ql.Period("3M"), ql.Period("1Y"), ql.Period("2Y")], [90, 110])
    assert found.vega.shape == (3, 2) and not found.vega[2].any() and found.rho.shape == (3,)
    assert found.vega.sum() == pytest.approx(option.vega(), rel=0.01)
    assert "2027-04-04" in repr(found) and "vega 110" in found._repr_html_()
    found.plot(tmp_path / "buckets.png")
    assert (tmp_path / "buckets.png").stat().st_size
    ql.Settings.instance().evaluationDate = TODAY + 400
    assert not lb.buckets(option, [TODAY + 500]).vega.any()


def test_heston_has_no_vega_buckets():
    found = lb.buckets(priced(put(), heston()), DATES)
    assert "vega" not in repr(found)
    with pytest.raises(lb.UnsupportedError, match="heston model has no Black volatility"):
        found.vega.sum()


@pytest.mark.parametrize(
    ("expiries", "strikes", "words"),
    [
        ([], None, "empty"),
        (DATES[::-1], None, "must increase"),
        ([TODAY], None, "must increase from today"),
        ([0.5], None, "must be a date"),
        (DATES[0], None, "a list"),
        (DATES, [100, 90], "90 follows 100"),
        (DATES, [-1], "a strike"),
    ],
)
def test_bad_nodes(expiries, strikes, words):
    with pytest.raises(lb.InputError, match=words):
        lb.buckets(priced(put(), flat()), expiries, strikes)


def test_an_option_needs_one_of_our_engines():
    with pytest.raises(lb.InputError, match="no pricing engine"):
        lb.buckets(put(), DATES)
    with pytest.raises(lb.InputError, match="attached"):
        lb.buckets(ql.ContinuousFloatingLookbackOption(97.0, CALL, EUROPEAN), DATES)
