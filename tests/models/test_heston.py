"""Heston's relatives, against QuantLib's analytic engines and methods that share no code."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from support import TODAY, european, flat, piecewise_heston, quote

import lbframework as lb
from lbframework import models
from lbframework.testing.cases import CONTRACTS, MARKET

HESTON = ("heston_v0", "heston_kappa", "heston_theta", "heston_xi", "heston_rho")
PARAMETERS = {
    "calibrated": (0.04, 1.5, 0.05, 0.9, -0.7),
    "positive correlation": (0.04, 1.5, 0.05, 0.7, 0.6),
    "DAX": (0.1912, 15.56, 0.0746, 3.295, -0.512),
    "far above theta": (0.25, 2.0, 0.02, 0.01, -0.5),
    "far below theta": (0.005, 1.0, 0.2, 0.3, -0.9),
}


def market():
    return flat(0.05), flat(0.02), quote(100.0)


def bates():
    return ql.BatesModel(ql.BatesProcess(*market(), 0.04, 2.0, 0.05, 0.4, -0.7, 0.5, -0.1, 0.15))


def one_fixing(days, strike=103.0):
    terms = ql.PlainVanillaPayoff(ql.Option.Call, strike), european(days)
    lookback = lb.DiscreteFixedLookbackOption(None, [TODAY + days], *terms)
    asian = lb.DiscreteAveragingAsianOption(ql.Average.Arithmetic, [TODAY + days], *terms)
    return ql.VanillaOption(*terms), lookback, asian


def assert_equal_to_vanilla(model, engine, days):
    vanilla, *ours = one_fixing(days)
    vanilla.setPricingEngine(engine)
    for option in ours:
        option.setPricingEngine(lb.make_engine("auto", model))
        assert abs(option.NPV() - vanilla.NPV()) <= option.errorEstimate() <= 1e-4


@pytest.mark.parametrize("days", [7, 360, 3600])
@pytest.mark.parametrize("parameters", PARAMETERS.values(), ids=PARAMETERS)
def test_one_fixing_is_quantlibs_heston(parameters, days):
    model = ql.HestonModel(process := ql.HestonProcess(*market(), *parameters))
    assert_equal_to_vanilla(process, ql.AnalyticHestonEngine(model, 1e-11, 100_000), days)


def test_bates_follows_its_parameters():
    model = bates()
    if not hasattr(model, "process"):
        pytest.skip("this QuantLib hides a model's curves")
    assert_equal_to_vanilla(model, ql.BatesEngine(model, 1e-11, 100_000), 360)
    vanilla, option, _ = one_fixing(360)
    vanilla.setPricingEngine(ql.BatesEngine(model, 1e-11, 100_000))
    option.setPricingEngine(lb.make_engine("auto", model))
    before = option.NPV()
    model.setParams(ql.Array([0.06, 1.0, 0.5, -0.4, 0.03, -0.2, 0.1, 1.5]))
    assert option.NPV() == pytest.approx(vanilla.NPV(), abs=1e-4) and option.NPV() > before + 1


def test_piecewise_heston_follows_its_parameters():
    model = piecewise_heston(*market())
    for days in (50, 360):
        assert_equal_to_vanilla(model, ql.AnalyticPTDHestonEngine(model, 1e-11, 100_000), days)
    vanilla, option, _ = one_fixing(360)
    vanilla.setPricingEngine(ql.AnalyticPTDHestonEngine(model, 1e-11, 100_000))
    option.setPricingEngine(lb.make_engine("auto", model))
    before = option.NPV()
    model.setParams(ql.Array([1.2 * p if abs(p) < 0.5 else p for p in model.params()]))
    assert option.NPV() == pytest.approx(vanilla.NPV(), abs=1e-4) and option.NPV() > before + 0.1


def test_a_contract_beyond_the_time_grid_is_refused():
    with pytest.raises(lb.InputError, match="time grid ends after 3 years"):
        one_fixing(1200)[1].snapshot(piecewise_heston(*market()))


BATES = {"model": "bates", "spot": 100, "rate": 0.05, "dividend": 0.02, "expiry": 1}
BATES |= dict(zip(HESTON, (0.04, 2.0, 0.05, 0.4, -0.7)))
BATES |= {"jump_intensity": 0.5, "jump_mean": -0.1, "jump_std": 0.15}


@pytest.mark.parametrize(
    "terms, price",
    [
        ({"kind": "floating", "type": "put", "fixing_count": 4}, 9.119959),
        ({"kind": "fixed", "type": "call", "strike": 105, "fixing_count": 12}, 11.798041),
        ({"kind": "asian", "type": "call", "strike": 100, "fixing_count": 12}, 6.325190),
    ],
)
def test_bates_rows(terms, price):
    """The prices were converged to 1e-5 by code independent of this project."""
    book = lb.price_book([BATES | terms])
    assert abs(book["npv"][0] - price) <= book["error_estimate"][0] + 1e-5 < 1.1e-4


@pytest.mark.parametrize("name", ["floating put", "uneven fixings", "barrier"])
@pytest.mark.parametrize("parameters", ["calibrated", "positive correlation"])
def test_the_basis_agrees_with_the_chain(name, parameters):
    model = models.Heston(**MARKET, **dict(zip(HESTON, PARAMETERS[parameters])))
    chain = lb.make_engine("ctmc", tolerance=5e-4, extrapolation="two_point")
    report = lb.cross_validate(CONTRACTS[name], model, engines=["chain_transform", chain])
    assert report.agree and report.witnesses == 2


@pytest.mark.parametrize("name", ["uneven fixings", "discrete floating put", "asian"])
def test_a_constant_leverage_is_heston_again(name):
    """Scaling sqrt(v) by 1.2 is Heston's model with v0, theta and xi scaled to match."""
    model = models.Heston(**MARKET, **dict(zip(HESTON, (0.04, 1.5, 0.05, 0.5, -0.7))))
    scaled = replace(model, heston_v0=0.0576, heston_theta=0.072, heston_xi=0.6)
    levered = replace(model, leverage=lambda t, prices: np.full(prices.shape, 1.2))
    result = lb.make_engine("auto", tolerance=2e-4).calculate(CONTRACTS[name], levered)
    exact = lb.make_engine("auto").calculate(CONTRACTS[name], scaled)
    assert result.engine == "statistic_pde"
    assert abs(result.value - exact.value) <= result.error_estimate


def test_a_leverage_with_no_vol_of_vol_is_a_local_volatility():
    model = models.Heston(**MARKET, **dict(zip(HESTON, (0.04, 1.0, 0.04, 1e-4, 0.0))))
    levered = replace(model, leverage=lambda t, prices: (prices / 100) ** -0.5)
    cev = models.CEV(**MARKET, sigma=2.0, cev_beta=-0.5)
    for name in ("discrete fixed put", "average strike"):
        result = lb.make_engine("auto", tolerance=1e-4).calculate(CONTRACTS[name], levered)
        exact = lb.make_engine("auto").calculate(CONTRACTS[name], cev)
        assert abs(result.value - exact.value) <= result.error_estimate


@pytest.mark.parametrize("name", ["floating put", "discrete fixed put", "barrier", "late start"])
def test_cev_with_jumps_and_no_skew_is_kou(name):
    jumps = {"jump_intensity": 2.0, "p_up": 0.3, "mean_up": 0.06, "mean_down": 0.12}
    model = models.CEVKou(**MARKET, sigma=0.2, cev_beta=0.0, **jumps)
    result = lb.make_engine("ctmc", tolerance=1e-5).calculate(CONTRACTS[name], model)
    exact = lb.make_engine("auto").calculate(
        CONTRACTS[name], models.Kou(**MARKET, sigma=0.2, **jumps)
    )
    assert abs(result.value - exact.value) <= result.error_estimate + exact.error_estimate


@pytest.mark.parametrize("name", ["floating put", "discrete fixed put", "asian"])
def test_greeks_that_reuse_a_law_match_fresh_prices(name):
    model = models.Heston(**MARKET, **dict(zip(HESTON, PARAMETERS["calibrated"])))
    contract, fresh = CONTRACTS[name], lb.make_engine("auto", tolerance=1e-7)
    greeks = lb.make_engine("auto").calculate(contract, model, greeks=True).greeks
    for greek, bump, size in (
        ("delta", lambda h: model.with_spot(100 + h), 0.05),
        ("vega", model.with_volatility_shift, 0.002),
        ("rho", model.with_rate_shift, 0.001),
    ):
        up, down = (fresh.evaluate(contract, bump(h)).value for h in (size, -size))
        assert greeks[greek] == pytest.approx((up - down) / (2 * size), rel=1e-3), greek
