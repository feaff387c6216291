"""Markets and terms that QuantLib allows, and that are easy to misread."""

import pytest
import QuantLib as ql
from support import DAYS, PUT, TODAY, european, flat, flat_volatility, market, quote, weekdays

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
        priced(ours, process).NPV()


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
