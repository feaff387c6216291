"""`QuantoProcess` against QuantLib's quanto engine, and `impliedVolatility`."""

import pytest
import QuantLib as ql
from support import PUT, TODAY, curved_market, european, flat, flat_volatility, market, quote

import lbframework as lb

TERMS = ql.PlainVanillaPayoff(ql.Option.Call, 102.0), european(270)
QUANTO = flat(0.01), flat_volatility(0.12), quote(-0.4)


def priced(option, process):
    option.setPricingEngine(lb.make_engine("auto", process))
    return option


def vanilla():
    return lb.DiscreteFixedLookbackOption(None, [TODAY + 270], *TERMS)


@pytest.mark.parametrize("process", [market, curved_market])
def test_one_fixing_is_quantlibs_quanto_vanilla(process):
    theirs = ql.QuantoVanillaOption(*TERMS)
    theirs.setPricingEngine(ql.QuantoEuropeanEngine(process(), *QUANTO))
    ours = priced(vanilla(), lb.QuantoProcess(process(), *QUANTO))
    for name in ("NPV", "delta", "gamma", "vega", "rho", "dividendRho", "qvega", "qrho", "qlambda"):
        assert getattr(ours, name)() == pytest.approx(getattr(theirs, name)(), rel=1e-5), name


def test_wrappers_combine_in_either_order():
    dividends = [TODAY + 100], [3.0]
    first = lb.QuantoProcess(lb.DividendProcess(market(), *dividends), *QUANTO)
    second = lb.DividendProcess(lb.QuantoProcess(market(), *QUANTO), *dividends)
    one, other = (priced(vanilla(), process).greeks() for process in (first, second))
    assert one == pytest.approx(other)
    book = lb.price_book([(vanilla(), first)], greeks=True)
    assert book["rho"][0] == pytest.approx(one["rho"])


def test_the_correlation_is_live():
    correlation = ql.SimpleQuote(0.0)
    option = priced(vanilla(), lb.QuantoProcess(market(), *QUANTO[:2], quote(correlation)))
    before, slope = option.NPV(), option.qlambda()
    correlation.setValue(0.001)
    assert option.NPV() - before == pytest.approx(0.001 * slope, rel=1e-3)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda p: p,
        lambda p: lb.DividendProcess(p, [TODAY + 100], [3.0]),
        lambda p: lb.QuantoProcess(p, *QUANTO),
    ],
)
def test_the_implied_volatility_is_the_one_that_priced_it(wrap):
    put = priced(
        lb.ContinuousFloatingLookbackOption(105.0, PUT, european(180)), wrap(market(sigma=0.31))
    )
    assert put.impliedVolatility(put.NPV(), wrap(market()), 1e-6) == pytest.approx(0.31, abs=1e-6)


def test_an_attached_option_has_one_too():
    option = ql.ContinuousFloatingLookbackOption(105.0, PUT, european(180))
    lb.attach(option, lb.make_engine("auto", market()))
    assert option.impliedVolatility(option.NPV(), market(sigma=0.5)) == pytest.approx(
        0.25, abs=1e-4
    )


def test_no_volatility_and_two_volatilities():
    with pytest.raises(lb.InputError, match=r"no volatility from .* gives 200"):
        vanilla().impliedVolatility(200.0, market())
    call = lb.ContinuousFixedLookbackOption(
        100.0, ql.PlainVanillaPayoff(ql.Option.Call, 110.0), european(180)
    )
    barrier = priced(lb.BarrierLookbackOption(ql.Barrier.UpOut, 125.0, call), market(sigma=0.3))
    with pytest.raises(lb.InputError, match=r"more than one volatility .* and 0\.3000"):
        barrier.impliedVolatility(barrier.NPV(), market())
    assert barrier.impliedVolatility(barrier.NPV(), market(), minVol=0.25) == pytest.approx(
        0.3, abs=1e-4
    )
