"""The QuantLib side: laziness, observation, attaching, and bad input."""

import gc
import math
import weakref

import pytest
import QuantLib as ql
from support import (
    CALL,
    DAYS,
    PUT,
    TODAY,
    curved_market,
    european,
    flat,
    flat_volatility,
    market,
    needs,
    price_index,
    quote,
)

import lbframework as lb
from lbframework.live.instruments.valuation import Valuation

MONTHLY = [TODAY + 30 * n for n in range(1, 13)]


def priced(option, process=None, engine="auto", **settings):
    option.setPricingEngine(lb.make_engine(engine, process or market(), **settings))
    return option


def new_put(minmax=110.0):
    return lb.ContinuousFloatingLookbackOption(minmax, PUT, european(360))


def native_price(option, process):
    name = type(option).__name__.removesuffix("Option")
    option.setPricingEngine(getattr(ql, f"Analytic{name}Engine")(process))
    return option.NPV()


def test_follows_quotes_links_and_the_date_and_is_lazy(monkeypatch):
    spot, minmax = ql.SimpleQuote(100.0), ql.SimpleQuote(110.0)
    rates = ql.RelinkableYieldTermStructureHandle(flat(0.05).currentLink())
    process = ql.BlackScholesMertonProcess(quote(spot), flat(0.02), rates, flat_volatility(0.25))
    option = priced(new_put(quote(minmax)), process)
    composite = ql.CompositeInstrument()
    composite.add(option, 2.0)
    for change in (
        lambda: None,
        lambda: spot.setValue(103.0),
        lambda: minmax.setValue(120.0),
        lambda: rates.linkTo(flat(0.08).currentLink()),
        lambda: setattr(ql.Settings.instance(), "evaluationDate", TODAY + 100),
    ):
        change()
        native = ql.ContinuousFloatingLookbackOption(minmax.value(), PUT, european(360))
        assert composite.NPV() == pytest.approx(2 * native_price(native, process), rel=1e-12)
    first = option.result
    assert option.NPV() == first.value and option.result is first and not first.greeks
    ql.Settings.instance().evaluationDate = TODAY + 360
    assert option.isExpired() and option.NPV() == option.delta() == composite.NPV() == 0


@pytest.mark.parametrize(
    "process, dividend",
    [
        (lambda: ql.BlackScholesProcess(quote(100.0), flat(0.05), flat_volatility(0.25)), 0.0),
        (lambda: ql.BlackProcess(quote(100.0), flat(0.05), flat_volatility(0.25)), 0.05),
        (
            lambda: ql.GarmanKohlagenProcess(
                quote(100.0), flat(0.07), flat(0.05), flat_volatility(0.25)
            ),
            0.07,
        ),
    ],
)
def test_every_black_scholes_process(process, dividend):
    expected = priced(new_put(), market(dividend=dividend)).NPV()
    assert priced(new_put(), process()).NPV() == pytest.approx(expected, rel=1e-12)


def test_each_curve_is_read_on_its_own_day_counter():
    sigma = ql.SimpleQuote(0.25)
    volatility = flat_volatility(sigma, ql.Actual365Fixed())
    option = priced(
        new_put(), ql.BlackScholesMertonProcess(quote(100.0), flat(0.02), flat(0.05), volatility)
    )
    same = priced(new_put(), market(sigma=0.25 * math.sqrt(360 / 365)))
    base, vega = option.NPV(), option.vega()
    assert base == pytest.approx(same.NPV(), rel=1e-12)
    sigma.setValue(0.250001)
    assert vega == pytest.approx((option.NPV() - base) / 1e-6, rel=1e-5)


def test_fixings_that_30_360_cannot_tell_apart():
    days = ql.Thirty360(ql.Thirty360.European)
    process = ql.BlackScholesProcess(quote(100.0), flat(0.05, days), flat_volatility(0.25))
    dates = [ql.Date(30, 3, 2027), ql.Date(31, 3, 2027)]
    one, two = (
        priced(lb.DiscreteFloatingLookbackOption(None, d, PUT, european(200)), process).NPV()
        for d in (dates[:1], dates)
    )
    assert two > one + 0.1


def test_an_engine_that_needs_constants_flattens_as_quantlib_does():
    option = priced(new_put(100.0), curved_market(), "analytic")
    native = ql.ContinuousFloatingLookbackOption(100.0, PUT, european(360))
    with pytest.warns(lb.FlattenedMarketWarning):
        assert option.NPV() == pytest.approx(native_price(native, curved_market()), rel=1e-12)


def test_an_index_supplies_the_past():
    index = price_index("past")
    option = priced(
        lb.DiscreteFloatingLookbackOption(None, MONTHLY, PUT, european(360), index=index)
    )
    ql.Settings.instance().evaluationDate = MONTHLY[2]
    with pytest.raises(lb.InputError, match=MONTHLY[0].ISO()):
        option.NPV()
    index.addFixings(MONTHLY[:2], [112.0, 96.0])
    assert (
        option.NPV()
        == priced(lb.DiscreteFloatingLookbackOption(112.0, MONTHLY, PUT, european(360))).NPV()
    )
    index.addFixing(MONTHLY[2], 115.0)
    assert (
        option.NPV()
        == priced(lb.DiscreteFloatingLookbackOption(115.0, MONTHLY, PUT, european(360))).NPV()
    )


def test_all_fixings_past_leaves_a_vanilla():
    option = priced(lb.DiscreteFloatingLookbackOption(108.0, [TODAY - 5], PUT, european(360)))
    vanilla = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 108.0), european(360))
    vanilla.setPricingEngine(ql.AnalyticEuropeanEngine(market()))
    for name in ("NPV", "delta", "gamma", "vega", "theta", "rho", "dividendRho"):
        assert getattr(option, name)() == pytest.approx(getattr(vanilla, name)(), rel=2e-5)


def test_takes_quantlibs_engine():
    option = new_put()
    option.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(market()))
    assert option.NPV() == pytest.approx(priced(new_put()).NPV(), rel=1e-12)


NATIVES = {
    "floating put": ("ContinuousFloatingLookbackOption", (113.37, PUT), {}),
    "floating call": ("ContinuousFloatingLookbackOption", (0.8137, CALL), {}),
    "fixed call": ("ContinuousFixedLookbackOption", (120.5, ql.PlainVanillaPayoff(1, 105.0)), {}),
    "fixed call, idle minmax": (
        "ContinuousFixedLookbackOption",
        (104.0, ql.PlainVanillaPayoff(1, 125.0)),
        {},
    ),
    "fixed put": ("ContinuousFixedLookbackOption", (91.25, ql.PlainVanillaPayoff(-1, 95.0)), {}),
    "late call": (
        "ContinuousPartialFixedLookbackOption",
        (TODAY + 77, ql.PlainVanillaPayoff(1, 95.0)),
        {},
    ),
    "late put": (
        "ContinuousPartialFixedLookbackOption",
        (TODAY + 2, ql.PlainVanillaPayoff(-1, 95.0)),
        {},
    ),
    "early put": (
        "ContinuousPartialFloatingLookbackOption",
        (110.0, 0.9, TODAY + 200, PUT),
        {"minmax": 110.0, "lambda_parameter": 0.9, "lookbackPeriodEnd": TODAY + 200},
    ),
    "early call": (
        "ContinuousPartialFloatingLookbackOption",
        (90.0, 1.1, TODAY + 200, CALL),
        {"minmax": 90.0, "lambda_parameter": 1.1, "lookbackPeriodEnd": TODAY + 200},
    ),
}


@pytest.mark.parametrize("name, arguments, terms", NATIVES.values(), ids=NATIVES)
def test_attach(name, arguments, terms):
    spot = ql.SimpleQuote(100.0)
    process = market(spot)
    option, control = (getattr(ql, name)(*arguments, european(360)) for _ in range(2))
    composite = ql.CompositeInstrument()
    composite.add(option)
    lb.attach(option, lb.make_engine("analytic", market(sigma=0.5)), **terms)
    twin = lb.attach(option, lb.make_engine("analytic", process), **terms)
    for day, value in ((0, 100.0), (0, 103.0), (1, 103.0)):
        ql.Settings.instance().evaluationDate = TODAY + day
        spot.setValue(value)
        expected = pytest.approx(native_price(control, process), rel=1e-10)
        assert composite.NPV() == expected and option.NPV() == expected and twin.NPV() == expected
    assert native_price(option, market(sigma=0.4)) == native_price(control, market(sigma=0.4))


def test_attach_refuses_wrong_or_missing_terms_and_leaves_the_option_alone():
    needs("Instrument.pricingEngine")
    name, arguments, terms = NATIVES["early put"]
    option = getattr(ql, name)(*arguments, european(360))
    before, engine = native_price(option, market()), lb.make_engine("auto", market(sigma=0.4))
    with pytest.raises(lb.InputError, match="lookbackPeriodEnd"):
        lb.attach(option, engine)
    with pytest.raises(lb.InputError, match="not this option's"):
        lb.attach(option, engine, **terms | {"lookbackPeriodEnd": TODAY + 201})
    assert option.NPV() == before


def test_attached_zero_price_and_real_cause():
    spot = ql.SimpleQuote(100.0)
    option = ql.ContinuousFixedLookbackOption(100.0, ql.PlainVanillaPayoff(1, 500.0), european(30))
    lb.attach(option, lb.make_engine("auto", market(spot, sigma=0.001)))
    composite = ql.CompositeInstrument()
    composite.add(option)
    assert option.NPV() == 0 and composite.NPV() < 1e-100
    spot.setValue(math.nan)
    with pytest.raises(lb.InputError, match="spot"):
        option.NPV()
    with pytest.warns(RuntimeWarning, match="spot"), pytest.raises(RuntimeError):
        composite.NPV()
    spot.setValue(600.0)
    assert composite.NPV() > 99


def test_a_composite_outlives_the_python_names_and_then_lets_go():
    spot, composite = ql.SimpleQuote(100.0), ql.CompositeInstrument()
    ours = priced(new_put(), market(spot))
    native = ql.ContinuousFloatingLookbackOption(110.0, PUT, european(360))
    twin = lb.attach(native, lb.make_engine("auto", market(spot)))
    states = [weakref.ref(option._valuation) for option in (ours, twin)]
    composite.add(ours)
    composite.add(native)
    del ours, native, twin
    gc.collect()
    spot.setValue(105.0)
    assert composite.NPV() == pytest.approx(2 * priced(new_put(), market(105.0)).NPV())
    del composite
    gc.collect()
    assert [state() for state in states] == [None, None]


def test_no_leak_over_100_000_instruments():
    engine, exercise = lb.make_engine("analytic", market()), european(360)
    for count in range(100_000):
        option = lb.ContinuousFloatingLookbackOption(110.0, PUT, exercise)
        if count % 20 == 0:
            option.setPricingEngine(engine)
            ql.Instrument.NPV(option)
    gc.collect()
    assert sum(isinstance(thing, Valuation) for thing in gc.get_objects()) < 10


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: new_put(math.nan), "minmax"),
        (lambda: new_put().NPV(), "no pricing engine"),
        (lambda: lb.ContinuousFixedLookbackOption(100.0, PUT, european(9)), "PlainVanillaPayoff"),
        (
            lambda: lb.DiscreteFloatingLookbackOption(None, MONTHLY, PUT, european(300)),
            "after exercise",
        ),
        (
            lambda: lb.DiscreteFloatingLookbackOption(None, [TODAY] * 100_001, PUT, european(9)),
            "100,000",
        ),
        (
            lambda: priced(
                lb.DiscreteFloatingLookbackOption(None, [TODAY - 1], PUT, european(9))
            ).NPV(),
            "2027-01-03",
        ),
        (
            lambda: priced(lb.ContinuousFloatingLookbackOption(None, PUT, european(37_000))).NPV(),
            "100 years",
        ),
        (lambda: priced(new_put(), tolerance=1e-13), "1e-12"),
        (lambda: priced(new_put(), engine="analitic"), "analytic"),
        (lambda: priced(new_put(), steps=3), "no setting 'steps'"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(lb.InputError, match=message):
        build()


def test_american_exercise_is_not_ignored():
    option = lb.ContinuousFloatingLookbackOption(110.0, PUT, ql.AmericanExercise(TODAY, TODAY + 90))
    with pytest.raises(lb.UnsupportedError, match="American"):
        priced(option, engine="analytic").NPV()


@pytest.mark.parametrize("bad", [-0.2, math.nan])
def test_prices_again_once_mended(bad):
    sigma = ql.SimpleQuote(bad)
    option = priced(new_put(), market(sigma=sigma))
    with pytest.raises(lb.InputError, match="volatility"):
        option.NPV()
    sigma.setValue(0.25)
    assert option.NPV() == priced(new_put()).NPV()


def test_a_curve_that_ends_too_soon_is_named():
    short = ql.YieldTermStructureHandle(ql.ZeroCurve([TODAY, TODAY + 90], [0.05, 0.05], DAYS))
    with pytest.raises(lb.InputError, match="risk-free curve"):
        priced(new_put(), ql.BlackScholesProcess(quote(100.0), short, flat_volatility(0.2))).NPV()


def test_freeze_holds_the_price():
    spot = ql.SimpleQuote(100.0)
    option = priced(new_put(), market(spot))
    before = option.NPV()
    option.freeze()
    spot.setValue(90.0)
    assert option.NPV() == before
    option.unfreeze()
    assert option.NPV() == priced(new_put(), market(90.0)).NPV()
