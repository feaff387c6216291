"""`spectral_element`, against reference prices and methods that share nothing with it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from desk_markets import index_local_volatility
from support import assert_reference, frozen, rows

import lbframework as lb
from lbframework import models
from lbframework.numerics.exponential import pade, uniform
from lbframework.pricing.greeks import natural_scales
from lbframework.testing.cases import BLACK_SCHOLES, CONTRACTS, MARKET

SMILE = models.LocalVolatilityModel(
    spot=100.0, rate=0.04, dividend=0.01, function=index_local_volatility
)
PUT = lb.Lookback(kind="floating", option_type="put", expiry=1.0, extremum=105.0)


def even(count, expiry=1.0):
    return tuple(expiry * np.arange(1, count + 1) / count)


def asian(fixings, **terms):
    terms = {"kind": "asian", "option_type": "call", "strike": 100.0} | terms
    return lb.Asian(expiry=fixings[-1], fixings=fixings, **terms)


def price(contract, model, tolerance=1e-6, name="spectral_element", greeks=False):
    return lb.make_engine(name, tolerance=tolerance).calculate(contract, model, greeks)


def has_diffusion(row):
    return "sigma" in row and row["model"] != "variance_gamma"


@rows(
    lambda row: has_diffusion(row) and not lb.make_engine("spectral_element").refusal(*frozen(row))
)
def test_reference_prices(row):
    assert_reference(lb.make_engine("spectral_element"), row, 1e-6)


# Converged values from independent code, with their accuracy.
@pytest.mark.parametrize(
    "contract, value, accuracy",
    [
        (replace(PUT, fixings=even(252)), 14.890375, 2e-5),
        (PUT, 15.487698, 1e-5),
        (asian(even(252)), 5.833405, 2e-6),
        (asian(even(12)), 6.186550, 2e-6),
    ],
)
@pytest.mark.parametrize("tolerance", [1e-5, 1e-6])
def test_an_index_smile(contract, value, accuracy, tolerance):
    result = price(contract, SMILE, tolerance, "auto")
    assert result.engine == "spectral_element"
    assert abs(result.value - value) <= result.error_estimate + accuracy


@pytest.mark.parametrize("expiry", [7 / 365, 5.0])
@pytest.mark.parametrize("option_type, extremum", [("put", 101.0), ("call", 100.0)])
def test_a_week_and_five_years_agree_with_ctmc(expiry, option_type, extremum):
    fixings = tuple(expiry * np.array([0.03, 0.2, 0.22, 0.7, 1.0]))
    contract = replace(
        PUT, option_type=option_type, expiry=expiry, extremum=extremum, fixings=fixings
    )
    ours, other = price(contract, SMILE), price(contract, SMILE, 1e-4, "ctmc")
    assert abs(ours.value - other.value) <= ours.error_estimate + other.error_estimate


@pytest.mark.parametrize(
    "contract",
    [PUT, replace(PUT, fixings=even(52)), asian(even(12))],
    ids=["always", "weekly", "asian"],
)
def test_a_volatility_that_jumps_in_the_middle_of_a_day(contract):
    times, levels = (0.3, 0.3 + 1 / 365, 0.7071, 1.0), (0.15, 1.2, 0.4, 0.2)

    def function(t, prices):
        return np.full_like(prices, levels[np.searchsorted(times[:-1], t)])

    ours = price(contract, models.LocalVolatilityModel(**MARKET, function=function))
    curve = replace(BLACK_SCHOLES, sigma=lb.Curve(times=times, levels=levels))
    other = price(contract, curve, 1e-7, "quadrature" if contract.fixings else "ctmc")
    assert abs(ours.value - other.value) <= ours.error_estimate + other.error_estimate


@pytest.mark.parametrize("barrier_type, level", [("up_out", 125.0), ("down_in", 88.0)])
@pytest.mark.parametrize("terms", [{}, {"fixings": even(4)}, {"window_start": 0.3}])
def test_barriers_agree_with_ctmc(barrier_type, level, terms):
    barrier = lb.Barrier(barrier_type=barrier_type, level=level, end=0.6)
    cev = models.CEV(**MARKET, sigma=25.0, cev_beta=-1.0)
    ours, other = (
        price(replace(PUT, barrier=barrier, **terms), cev, 1e-5, name)
        for name in ("spectral_element", "ctmc")
    )
    assert abs(ours.value - other.value) <= ours.error_estimate + other.error_estimate


@pytest.mark.parametrize("name", ["floating call", "between fixings", "asian", "average strike"])
def test_greeks_of_one_pass_match_repricing(name):
    contract, engine = CONTRACTS[name], lb.make_engine("spectral_element", tolerance=1e-8)
    contract = replace(contract, extremum=95.0) if name == "floating call" else contract
    greeks, scales = price(contract, SMILE, greeks=True).greeks, natural_scales(contract, SMILE)
    values = [engine.evaluate(contract, replace(SMILE, spot=100 + h)).value for h in (-0.1, 0, 0.1)]
    later = [engine.evaluate(contract.advanced(h), SMILE.advanced(h)).value for h in (5e-4, 1e-3)]
    expected = {
        "delta": (values[2] - values[0]) / 0.2,
        "gamma": (values[2] - 2 * values[1] + values[0]) / 0.01,
        "theta": (4 * later[0] - later[1] - 3 * values[1]) / 1e-3,
    }
    for greek, value in expected.items():
        assert abs(greeks[greek] - value) < 5e-4 * scales[greek], greek


def test_an_average_whose_outcome_is_all_but_certain():
    contract = asian((1.0,), past_sum=4000.0, past_count=45)
    assert price(contract, replace(BLACK_SCHOLES, sigma=0.02)).value == 0


def test_a_drift_far_beyond_the_spread_is_refused():
    with pytest.raises(lb.UnsupportedError, match="carry of less than"):
        price(PUT, replace(BLACK_SCHOLES, sigma=0.001))


@pytest.mark.parametrize("poles", range(2, 7))
def test_each_pole_gains_two_digits(poles):
    z = -np.geomspace(1e-4, 1e5, 500)
    assert np.abs(uniform(poles)(z) - np.exp(z)).max() < 4 * 100.0**-poles
    assert pade(2)(np.array([-0.1]))[0] == pytest.approx(np.exp(-0.1), abs=1e-13)


def test_a_smile_that_is_steep_only_in_its_first_weeks():
    def steep(t, prices):
        z = np.log(prices / 100) / (0.1 * math.sqrt(t + 0.01))
        return 0.11 * np.exp(0.9 * (1 - np.tanh(z / 1.2 + 2.2)) + 0.4 * (1 + np.tanh(z - 2.5)))

    model = lb.models.LocalVolatilityModel(spot=100.0, rate=0.03, function=steep)
    fixings = tuple(np.arange(1, 13) / 12)
    put = lb.Lookback(kind="floating", option_type="put", expiry=1.0, fixings=fixings)
    call = lb.Asian(kind="asian", option_type="call", strike=100.0, expiry=1.0, fixings=fixings)
    for contract in (put, call):
        ours, other = (
            lb.make_engine(name, tolerance=tolerance)._with_effort(3.0).evaluate(contract, model)
            for name, tolerance in (("spectral_element", 3e-6), ("statistic_pde", 1e-5))
        )
        assert not ours.warnings
        assert abs(ours.value - other.value) < ours.error_estimate + other.error_estimate
