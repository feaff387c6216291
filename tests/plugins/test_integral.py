import numpy as np
import pytest
from support import PUT, assert_reference, discrete, european, european_lookback, market, rows

import lbframework as lb
from lbframework_integral import RatioPayoff, fixed_from_floating


def paper_market():
    return market(rate=0.1, dividend=0.0, sigma=0.3)


def priced(option, process, engine="integral", **settings):
    option.setPricingEngine(lb.make_engine(engine, process, **settings))
    return option


@rows(lambda r: r["model"] == "black_scholes" and european_lookback(r) and not discrete(r))
def test_standard_contracts(row):
    assert_reference(lb.make_engine("integral", tolerance=1e-10), row, 1e-10)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-9])
@pytest.mark.parametrize(
    "payoff, maximum, breakpoints, exact",
    [
        (lambda s, m: m >= 120, 100, (), 0.413133124040),
        (lambda s, m: m >= 120, 100, (120,), 0.413133124040),
        (lambda s, m: (m - s) ** 2 / s, 110, (), 5.195238067094),
        (RatioPayoff(lambda x: (x - 1) ** 2), 110, (), 5.195238067094),
        (lambda s, m: np.maximum(m - s - 10, 0), 100, (), 7.488780547824),
    ],
)
def test_reference_payoffs(payoff, maximum, breakpoints, exact, tolerance):
    option = lb.PayoffLookbackOption(maximum, payoff, european(180), breakpoints=breakpoints)
    priced(option, paper_market(), tolerance=tolerance)
    assert abs(option.NPV() - exact) <= option.errorEstimate() + 1e-10


def test_two_assets():
    pair = lb.TwoAssetProcess(paper_market(), market(rate=0.1, dividend=0.0, sigma=0.2), 0.5)
    option = lb.TwoAssetLookbackOption(100, lambda s, m, s2: np.maximum(m - s2, 0), european(180))
    assert abs(priced(option, pair).NPV() - 16.720152788162) <= option.errorEstimate()


@pytest.mark.parametrize("correlation", [-0.6, 1.0])
def test_two_assets_on_the_minimum_agree_with_simulation(correlation):
    pair = lb.TwoAssetProcess(market(), market(90.0, dividend=0.04, sigma=0.4), correlation)
    option = lb.TwoAssetLookbackOption(
        95, lambda s, m, s2: np.maximum(s2 - m, 0), european(180), "min"
    )
    report = lb.cross_validate(option, pair, tolerance=1e-5)
    assert report["integral"].agrees and report["monte_carlo"].agrees


@pytest.mark.parametrize("dividend, sigma", [(0.05, 0.25), (0.0, 0.004), (0.2, 0.01), (0.02, 2.0)])
@pytest.mark.parametrize("extremum, side", [("max", 1), ("min", -1)])
def test_the_double_integral_matches_the_closed_form(extremum, side, dividend, sigma):
    process, recorded = market(dividend=dividend, sigma=sigma), 100 * 1.03**side
    option = lb.PayoffLookbackOption(recorded, lambda s, m: side * (m - s), european(720), extremum)
    exact = lb.ContinuousFloatingLookbackOption(recorded, type(PUT)(-side), european(720))
    priced(option, process, tolerance=1e-8), priced(exact, process, "analytic")
    assert abs(option.NPV() - exact.NPV()) <= option.errorEstimate() + 1e-10
    assert option.delta() == pytest.approx(exact.delta(), abs=1e-5)


def test_parity():
    floating = 16.84677268
    fixed = lb.price_book(
        [
            {
                "kind": "fixed",
                "type": "call",
                "spot": 100,
                "strike": 110,
                "rate": 0.1,
                "sigma": 0.3,
                "expiry": 0.5,
            }
        ]
    )
    parity = fixed_from_floating(floating, "call", 110, np.exp(-0.05), 100 * np.exp(0.05))
    assert parity == pytest.approx(fixed["npv"][0], abs=1e-8)


@pytest.mark.parametrize("engine", ["integral", "monte_carlo"])
@pytest.mark.parametrize(
    "payoff, message",
    [
        (lambda s, m: max(m - s, 0), "ValueError"),
        (lambda s, m: np.log(s - 100), "NaN"),
        (lambda s, m: s[:2], "shape"),
    ],
)
def test_a_faulty_payoff(payoff, message, engine):
    with pytest.raises(lb.InputError, match=message):
        priced(lb.PayoffLookbackOption(None, payoff, european(90)), market(), engine).NPV()
