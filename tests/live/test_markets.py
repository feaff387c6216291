"""Markets and terms that QuantLib allows, and that are easy to misread."""

import pytest
import QuantLib as ql
from support import CALL, DAYS, PUT, TODAY, european, flat, flat_volatility, market, quote, weekdays

import lbframework as lb


def priced(option, process, engine="auto"):
    option.setPricingEngine(lb.make_engine(engine, process))
    return option


def lagged(rate_lag, volatility_lag):
    calendar = ql.NullCalendar()
    return ql.BlackScholesProcess(
        quote(100.0),
        ql.YieldTermStructureHandle(ql.FlatForward(rate_lag, calendar, 0.05, DAYS)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(volatility_lag, calendar, 0.25, DAYS)),
    )


@pytest.mark.parametrize("lags", [(2, 0), (2, 2), (0, 2)])
def test_a_settlement_lag_is_read_by_date(lags):
    call, process = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), lagged(*lags)
    vanilla = ql.VanillaOption(call, european(7))
    vanilla.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    once = lb.DiscreteFixedLookbackOption(None, [TODAY + 7], call, european(7))
    assert priced(once, process).NPV() == pytest.approx(vanilla.NPV(), abs=1e-4)
    daily = lb.DiscreteFixedLookbackOption(None, weekdays(7), call, european(7))
    always = lb.ContinuousFixedLookbackOption(100.0, call, european(7))
    assert vanilla.NPV() < priced(daily, process).NPV() < priced(always, process).NPV()


def test_a_local_volatility_that_parts_from_the_black_volatility():
    level = ql.SimpleQuote(0.25)
    local = ql.LocalVolTermStructureHandle(ql.LocalConstantVol(TODAY, quote(level), DAYS))
    process = ql.GeneralizedBlackScholesProcess(
        quote(100.0), flat(0.02), flat(0.05), flat_volatility(0.25), local
    )
    option, plain = (lb.ContinuousFloatingLookbackOption(105.0, PUT, european(30)) for _ in "ab")
    priced(option, process).NPV()
    level.setValue(0.4)
    with pytest.warns(lb.SmileFitWarning):
        assert option.NPV() == pytest.approx(priced(plain, market(sigma=0.4)).NPV(), abs=1e-4)


def test_flattening_does_not_need_a_local_volatility():
    smile = ql.Matrix([[sigma] * 2 for sigma in (0.34, 0.32, 0.25, 0.24, 0.24)])
    surface = ql.BlackVarianceSurface(
        TODAY, ql.NullCalendar(), [TODAY + 90, TODAY + 400], range(80, 121, 10), smile, DAYS
    )
    surface.setInterpolation("bicubic")
    volatility = ql.BlackVolTermStructureHandle(surface)
    process = ql.BlackScholesMertonProcess(quote(100.0), flat(0.01), flat(0.04), volatility)
    terms = 105.0, ql.PlainVanillaPayoff(ql.Option.Call, 110.0), european(360)
    native = ql.ContinuousFixedLookbackOption(*terms)
    ours = lb.ContinuousFixedLookbackOption(*terms)
    native.setPricingEngine(ql.AnalyticContinuousFixedLookbackEngine(process))
    with pytest.warns(lb.FlattenedMarketWarning):
        assert priced(ours, process, "analytic").NPV() == pytest.approx(native.NPV(), abs=1e-3)
    with pytest.raises(lb.InputError, match="fails at time"):
        priced(ours, lb.SmileProcess(process, fit=False)).NPV()


def test_payment_at_expiry_is_refused():
    exercise = ql.AmericanExercise(TODAY, TODAY + 90, True)
    with pytest.raises(lb.UnsupportedError, match="payoffAtExpiry"):
        priced(lb.ContinuousFloatingLookbackOption(120.0, PUT, exercise), market()).NPV()


def test_recalculate_gets_through_a_freeze():
    spot = ql.SimpleQuote(100.0)
    option = priced(lb.ContinuousFloatingLookbackOption(120.0, PUT, european(90)), market(spot))
    before = option.NPV()
    option.freeze()
    spot.setValue(110.0)
    option.recalculate()
    after = option.NPV()
    spot.setValue(100.0)
    assert option.NPV() == after < before


def test_a_one_day_event_in_a_local_volatility():
    def event(t, prices):
        return (1.5 if 0.3 <= t < 0.3 + 1 / 365 else 0.2) + 0 * prices

    put = lb.Lookback(kind="floating", option_type="put", expiry=1.0, extremum=110.0)
    sigma = (0.04 + (2.25 - 0.04) / 365) ** 0.5  # without carry only the total variance counts
    auto = lb.make_engine("auto", tolerance=1e-4)
    exact = auto.evaluate(put, lb.models.BlackScholes(spot=100.0, rate=0.0, sigma=sigma))
    result = auto.evaluate(
        put, lb.models.LocalVolatilityModel(spot=100.0, rate=0.0, function=event)
    )
    assert abs(result.value - exact.value) <= result.error_estimate < 0.05


@pytest.mark.parametrize("barrier", [(ql.Barrier.DownOut, 90.0), (ql.Barrier.UpIn, 120.0)])
@pytest.mark.parametrize("floating", [True, False])
def test_a_minimum_of_zero_under_a_barrier(barrier, floating):
    """It pays the stock or the strike, as one of QuantLib's binary barrier options does."""
    if floating:
        lookback = lb.ContinuousFloatingLookbackOption(0.0, CALL, european(360))
        binary = ql.AssetOrNothingPayoff(ql.Option.Call, 1e-6)
    else:
        put = ql.PlainVanillaPayoff(ql.Option.Put, 80.0)
        lookback = lb.ContinuousFixedLookbackOption(0.0, put, european(360))
        binary = ql.CashOrNothingPayoff(ql.Option.Call, 1e-6, 80.0)
    native = ql.BarrierOption(*barrier, 0.0, binary, ql.AmericanExercise(TODAY, TODAY + 360, True))
    native.setPricingEngine(ql.AnalyticBinaryBarrierEngine(market()))
    option = priced(lb.BarrierLookbackOption(*barrier, lookback), market())
    assert option.NPV() == pytest.approx(native.NPV(), abs=1e-4)


def test_a_barrier_whose_watch_is_over_leaves_a_note():
    lookback = lb.ContinuousFloatingLookbackOption(110.0, PUT, european(90))
    option = lb.BarrierLookbackOption(ql.Barrier.UpOut, 105.0, lookback, TODAY - 1)
    assert "never touched" in priced(option, market()).result.notes[0]


def test_greeks_on_the_day_of_expiry_are_from_inside():
    put = lb.Lookback(kind="floating", option_type="put", expiry=0.0, extremum=100.0)
    model = lb.models.BlackScholes(spot=100.0, rate=0.05, sigma=0.25)
    greeks = lb.make_engine("auto").calculate(put, model, greeks=True).greeks
    assert (greeks["delta"], greeks["gamma"]) == pytest.approx((-1, 0), abs=1e-4)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda *m: lb.RegimeSwitchingProcess(*m, (0.1, 0.2), [[-1, 1], [2]]), "generator"),
        (lambda *m: lb.RegimeSwitchingProcess(*m, 0.1, [[0]]), "sigmas"),
        (
            lambda s, q, r: lb.make_engine("auto", ql.HestonProcess(r, q, s, 0, 1, 0.04, 0.3, 0)),
            "v0",
        ),
        (
            lambda *_: lb.PayoffLookbackOption(100.0, max, european(9), breakpoints=110.0),
            "breakpoints",
        ),
    ],
)
def test_malformed_parameters(build, message):
    with pytest.raises(lb.InputError, match=message):
        build(quote(100.0), flat(0.0), flat(0.05))
