"""`chain_transform`, against reference prices and methods that share nothing with it."""

from dataclasses import replace

import pytest
import QuantLib as ql
from support import TODAY, assert_reference, european, flat, frozen, quote, rows, skew

import lbframework as lb
from lbframework import models
from lbframework.testing.cases import BLACK_SCHOLES, CONTRACTS, MARKET, MODELS

CEV, REGIMES, HESTON = MODELS[2:]
ASIAN, STRIKE = CONTRACTS["asian"], CONTRACTS["average strike"]
AVERAGES = {
    "price": ASIAN,
    "seasoned put, paid late": replace(
        ASIAN, option_type="put", expiry=0.7, past_sum=290.0, past_count=3
    ),
    "seasoned strike": STRIKE,
    "new strike, paid late": replace(
        STRIKE, expiry=0.6, past_sum=0.0, past_count=0, multiplier=1.05
    ),
    "one fixing": replace(STRIKE, fixings=(0.2,), past_sum=0.0, past_count=0, option_type="call"),
}
CURVE = lb.Curve(times=(0.2, 0.5), levels=(0.01, 0.08))
# Each of these is Black-Scholes in disguise.
DISGUISED = [
    replace(CEV, sigma=0.25, cev_beta=0.0),
    replace(REGIMES, sigmas=(0.25, 0.25)),
    replace(HESTON, heston_v0=0.0625, heston_theta=0.0625, heston_xi=1e-7),
]


@rows(lambda row: row["model"] in ("regime_switching", "heston"))
def test_reference_prices(row):
    tolerance = 1e-6 if row["model"] == "heston" else 1e-9
    assert_reference(lb.make_engine("chain_transform", tolerance=tolerance), row, tolerance)


@pytest.mark.parametrize("contract", AVERAGES.values(), ids=AVERAGES)
@pytest.mark.parametrize("model", DISGUISED, ids=lambda model: model.name)
def test_averages_on_a_curve_match_quadrature(contract, model):
    exact = lb.make_engine("quadrature", tolerance=1e-9).calculate(
        contract, replace(BLACK_SCHOLES, rate=CURVE)
    )
    result = lb.make_engine("chain_transform").calculate(contract, replace(model, rate=CURVE))
    assert abs(result.value - exact.value) <= result.error_estimate


@pytest.mark.parametrize("contract", [ASIAN, STRIKE], ids=["price", "strike"])
@pytest.mark.parametrize(
    "model",
    [CEV, REGIMES, HESTON, models.LocalVolatilityModel(**MARKET, function=skew)],
    ids=lambda model: model.name,
)
def test_averages_agree_with_simulation(contract, model):
    engines = ["chain_transform", lb.make_engine("monte_carlo", paths=16384)]
    report = lb.cross_validate(contract, model, tolerance=1e-5, engines=engines)
    assert report.agree and report["chain_transform"].error_estimate < 1e-3


@pytest.mark.parametrize("name", ["discrete multiplier", "uneven fixings", "floating call"])
def test_regimes_agree_with_the_chain_of_prices(name):
    report = lb.cross_validate(CONTRACTS[name], REGIMES, engines=["chain_transform", "ctmc"])
    assert report.agree and report.witnesses == 2


def test_a_high_variance_average_strike():
    contract = replace(
        STRIKE, expiry=12.0, fixings=(2.0, 6.0, 10.0), past_sum=3300.0, past_count=20
    )
    model = replace(BLACK_SCHOLES, sigma=0.46)
    assert lb.cross_validate(
        contract, model, tolerance=1e-4, engines=["chain_transform", "quadrature"]
    ).agree


def test_what_it_cannot_factor_is_refused():
    contract, model = frozen("heston_rho_m07")
    for pair in (
        (contract, replace(model, rate=CURVE)),
        (replace(contract, multiplier=1.1), model),
    ):
        with pytest.raises(lb.UnsupportedError, match="use ctmc"):
            lb.make_engine("chain_transform").calculate(*pair)


def test_strong_correlation_against_quantlibs_vanilla():
    process = ql.HestonProcess(flat(0.05), flat(0.02), quote(100.0), 0.04, 1.5, 0.04, 0.3, -0.99)
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 110.0), european(360)
    vanilla = ql.VanillaOption(*terms)
    vanilla.setPricingEngine(ql.COSHestonEngine(ql.HestonModel(process), 20, 4000))
    asian = lb.DiscreteAveragingAsianOption(ql.Average.Arithmetic, [TODAY + 360], *terms)
    result = lb.make_engine("chain_transform").evaluate(*asian.snapshot(process))
    assert abs(result.value - vanilla.NPV()) <= result.error_estimate < 1e-3
