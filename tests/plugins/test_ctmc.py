import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from support import (
    DAYS,
    PUT,
    TODAY,
    assert_reference,
    curved_market,
    discrete,
    european,
    european_lookback,
    flat,
    flat_volatility,
    frozen,
    quote,
    rows,
    skew,
    weekdays,
)

import lbframework as lb
from lbframework.models import BlackScholes
from lbframework_ctmc.diffusions import DiffusionChain
from lbframework_ctmc.jumps import JumpChain

DIFFUSIONS = ("black_scholes", "cev")


def priced(option, process, engine="ctmc", **settings):
    option.setPricingEngine(lb.make_engine(engine, process, **settings))
    return option


@rows(
    lambda r: (
        r["model"] in (*DIFFUSIONS, "regime_switching") and european_lookback(r) and not discrete(r)
    )
)
def test_diffusions_and_regimes(row):
    assert_reference(lb.make_engine("ctmc", tolerance=1e-7), row, 1e-7)


@rows(
    lambda r: (
        r["model"] not in (*DIFFUSIONS, "regime_switching")
        and european_lookback(r)
        and "barrier" not in r
        and "_N" not in r["id"]
    )
)
def test_jumps_and_heston(row):
    assert_reference(lb.make_engine("ctmc", tolerance=1e-5), row, 1e-5)


@rows(
    lambda r: (
        r["id"]
        in (
            "al_t4_m20",
            "an_t4_a1.1",
            "an_t3_k90",
            "partial_put_seasoned",
            "irregular_fixed_call",
            "al_t2_call_m13",
        )
    )
)
def test_discrete_monitoring(row):
    assert_reference(lb.make_engine("ctmc"), row, 1e-6)


@rows(lambda r: r["model"] == "cev" or r["id"] in ("zl_bs", "r_eq_q_cont_fixed_put"))
def test_finite_differences(row):
    assert_reference(lb.make_engine("finite_difference", tolerance=1e-5), row, 1e-5)


@pytest.mark.parametrize("engine", ["auto", "finite_difference"])
def test_continuous_put_on_curves(engine):
    option = priced(
        lb.ContinuousFloatingLookbackOption(100.0, PUT, european(360)), curved_market(), engine
    )
    assert abs(option.NPV() - 21.43531977) <= option.errorEstimate()


@pytest.mark.parametrize(
    "terms",
    [{}, {"multiplier": 1.05, "fixings": (0.1, 0.3)}, {"window_start": 0.2, "extremum": None}],
)
def test_a_chain_for_each_level_agrees_with_the_single_solve(terms):
    contract, cev = frozen("cev05_floating_put")
    contract, cev = replace(contract, **terms), replace(cev, sigma=0.25, cev_beta=0.0)
    exact = lb.make_engine("auto", tolerance=1e-9).calculate(
        contract, BlackScholes(spot=100.0, rate=0.05, dividend=0.02, sigma=0.25)
    )
    result = lb.make_engine("ctmc").calculate(contract, cev)
    assert abs(result.value - exact.value) <= result.error_estimate


@pytest.mark.parametrize("row", ["zl_bs", "zl_cev", "zl_regime1"])
@pytest.mark.parametrize(
    "engine, settings",
    [("ctmc", {"extrapolation": "none"}), ("finite_difference", {"extrapolate": False})],
)
def test_second_order_convergence(row, engine, settings):
    if engine == "finite_difference" and row == "zl_regime1":
        row = "cev05_fixed_call"
    exact = lb.make_engine("ctmc", tolerance=1e-8).calculate(*frozen(row)).value
    sizes = (800, 3200) if engine == "ctmc" else (100, 400)
    coarse, fine = (
        lb.make_engine(engine, states=n, **settings).calculate(*frozen(row)).value for n in sizes
    )
    assert math.log((coarse - exact) / (fine - exact), 4) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("rule, order", [("rectangle", 1), ("trapezoid", 2), ("simpson", 4)])
def test_other_rules_converge_at_their_order(rule, order):
    results = [
        lb.make_engine("ctmc", rule=rule, nodes=n, states=6000).calculate(*frozen("zl_bs"))
        for n in ((13, 25) if order > 2 else (41, 81))
    ]
    errors = [abs(result.value - 0.482880326553) for result in results]
    assert math.log2(errors[0] / errors[1]) > order - 0.3
    assert errors[1] <= results[1].error_estimate


@pytest.mark.parametrize("step", [1e-2, 1e-3, 2e-4, 1e-5])
def test_rates_are_never_negative(step):
    for row in ("zl_cgmy", "zl_kou", "nig_inception_put", "cgmy15_floating_put"):
        assert JumpChain(frozen(row)[1], step, 4096, 2048, 1).rates(0.0, 1.0).min() >= 0
    chain = DiffusionChain(
        BlackScholes(spot=1.0, rate=0.1, sigma=0.005), np.exp(step * np.arange(50)), 1.0
    )
    assert np.min(chain.rates(0.0, 1.0)) >= -1e-9


def vanilla_pair(process, engine, strike=105.0):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    theirs = ql.VanillaOption(payoff, european(180))
    theirs.setPricingEngine(engine)
    ours = lb.DiscreteFixedLookbackOption(None, [TODAY + 180], payoff, european(180))
    return priced(ours, process, "auto", tolerance=1e-5), theirs.NPV()


def heston(xi=0.9, rho=-0.8):
    return ql.HestonProcess(flat(0.05), flat(0.02), quote(100.0), 0.05, 1.2, 0.04, xi, rho)


def smile(volatilities):
    dates, strikes = [TODAY + 90, TODAY + 400], np.linspace(20, 300, 15)
    matrix = ql.Matrix([[volatilities(k, i) for i in range(2)] for k in strikes])
    surface = ql.BlackVarianceSurface(TODAY, ql.NullCalendar(), dates, list(strikes), matrix, DAYS)
    surface.setInterpolation("bicubic")
    return ql.BlackScholesMertonProcess(
        quote(100.0), flat(0.02), flat(0.05), ql.BlackVolTermStructureHandle(surface)
    )


def gentle(strike, later):
    return 0.2 + 0.01 * later + 0.1 * math.exp(-strike / 100)


def test_vanilla_prices_match_quantlib():
    model = ql.HestonModel(heston())
    cev = lb.CEVProcess(quote(100.0), flat(0.05), flat(0.05), 2.5, -0.5)
    for process, engine in (
        (model, ql.AnalyticHestonEngine(model)),
        (cev, ql.AnalyticCEVEngine(100.0, 2.5, 0.5, flat(0.05))),
        (smile(gentle), ql.AnalyticEuropeanEngine(smile(gentle))),
    ):
        ours, theirs = vanilla_pair(process, engine)
        assert ours.NPV() == pytest.approx(theirs, abs=1e-3)


def test_follows_a_recalibrated_heston_model():
    model = ql.HestonModel(heston())
    ours, before = vanilla_pair(model, ql.AnalyticHestonEngine(model))
    assert ours.NPV() == pytest.approx(before, abs=1e-3)
    model.setParams(ql.Array([0.09, 1.0, 0.3, -0.2, 0.09]))
    assert ours.NPV() == pytest.approx(
        vanilla_pair(model, ql.AnalyticHestonEngine(model))[1], abs=1e-3
    )


@pytest.mark.parametrize(
    "process, daily",
    [
        (lambda: smile(gentle), False),
        (lambda: smile(gentle), True),
        (heston, False),
        (heston, True),
        (lambda: lb.HestonSLVProcess(heston(0.4), lambda t, s: 4 * skew(t, s)), False),
    ],
    ids=["smile", "daily smile", "feller violated", "daily heston", "leverage"],
)
def test_agrees_with_simulation(process, daily):
    option = lb.ContinuousFloatingLookbackOption(103.0, PUT, european(120))
    if daily:
        option = lb.DiscreteFloatingLookbackOption(103.0, weekdays(120), PUT, european(120))
    report = lb.cross_validate(option, process(), tolerance=4e-4, engines=["ctmc", "monte_carlo"])
    assert report.agree and report["ctmc"].error_estimate < 4e-2, str(report)


def test_auto_prices_a_smile_as_local_volatility_and_says_so():
    option = priced(
        lb.ContinuousFloatingLookbackOption(103.0, PUT, european(90)),
        smile(gentle),
        "auto",
        tolerance=1e-5,
    )
    assert option.result.engine == "spectral_element"
    assert "local volatility" in option.result.notes[0]
    native = ql.ContinuousFloatingLookbackOption(103.0, PUT, european(90))
    native.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(smile(gentle)))
    with pytest.warns(lb.FlattenedMarketWarning):
        assert priced(option, smile(gentle), "analytic").NPV() == pytest.approx(
            native.NPV(), abs=1e-6
        )


@pytest.mark.filterwarnings("ignore::lbframework.SmileFitWarning")
def test_a_local_volatility_beside_a_flat_black_one_is_not_ignored():
    local = ql.LocalVolTermStructureHandle(ql.LocalConstantVol(TODAY, 0.4, DAYS))
    process = ql.GeneralizedBlackScholesProcess(
        quote(100.0), flat(0.0), flat(0.1), flat_volatility(0.3), local
    )
    option = priced(lb.ContinuousFloatingLookbackOption(110.0, PUT, european(60)), process, "auto")
    exact = lb.make_engine("analytic").calculate(
        option.snapshot(process)[0], BlackScholes(spot=100.0, rate=0.1, sigma=0.4)
    )
    assert option.NPV() == pytest.approx(exact.value, abs=1e-4)


def test_a_leverage_surface_of_one_is_heston():
    option = lb.ContinuousFloatingLookbackOption(103.0, PUT, european(60))
    plain = priced(option, heston(0.3), tolerance=3e-4).NPV()
    process = lb.HestonSLVProcess(heston(0.6), ql.LocalConstantVol(TODAY, 1.0, DAYS), 0.5)
    assert priced(option, process, tolerance=3e-4).NPV() == pytest.approx(plain, abs=1e-2)


def test_arbitrage_in_a_surface_is_located():
    spiked = smile(lambda strike, later: 0.6 if strike == 100 else 0.2)
    with pytest.raises(lb.InputError, match=r"at time [\d.]+ .* strike [\d.]+"):
        option = lb.ContinuousFloatingLookbackOption(100.0, PUT, european(360))
        priced(option, lb.SmileProcess(spiked, fit=False)).NPV()


def test_a_generator_must_sum_to_zero():
    with pytest.raises(lb.InputError, match="generator row 1"):
        replace(frozen("zl_regime1")[1], generator=(-1, 1, 1, -2))
