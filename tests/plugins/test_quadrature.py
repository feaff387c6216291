from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from support import (
    PUT,
    assert_reference,
    curved_market,
    discrete,
    european,
    european_lookback,
    rows,
    weekdays,
)

import lbframework as lb
from lbframework.models import BlackScholes
from lbframework.pricing.greeks import bumped_greeks

ENGINE = lb.make_engine("quadrature", tolerance=1e-9)
MODEL = BlackScholes(spot=100.0, rate=0.05, dividend=0.01, sigma=0.3)


@rows(lambda r: r["model"] == "black_scholes" and european_lookback(r) and discrete(r))
def test_reference_prices(row):
    assert_reference(ENGINE, row, 1e-9)


def test_business_days_on_curves():
    option = lb.DiscreteFloatingLookbackOption(105.0, weekdays(), PUT, european(360))
    option.setPricingEngine(lb.make_engine("auto", curved_market(), tolerance=1e-8))
    assert len(weekdays()) == 258
    assert option.NPV() == pytest.approx(20.66590912, abs=2e-8)
    assert option.result.engine == "quadrature"


def brute_force(contract, model):
    """Two fixings and a later expiry, by the midpoint rule in each fixing and Black's formula."""
    z = np.linspace(-7, 7, 1401)
    weights = norm.pdf(z) * (z[1] - z[0])
    (t1, t2), expiry, sigma = contract.fixings, contract.expiry, model.sigma

    def growth(dt, z):
        return np.exp(model.carry(dt) - sigma**2 * dt / 2 + sigma * dt**0.5 * z)

    first = model.spot * growth(t1, z)[:, None]
    second = first * growth(t2 - t1, z)
    side = contract.side
    extremum = side * np.maximum(
        np.maximum(side * first, side * second), side * (contract.extremum or first)
    )
    forward = contract.multiplier * second * np.exp(model.carry(expiry - t2))
    s = sigma * (expiry - t2) ** 0.5
    d = np.log(forward / extremum) / s + s / 2
    values = side * (extremum * norm.cdf(-side * (d - s)) - forward * norm.cdf(-side * d))
    return model.discount(expiry) * weights @ values @ weights


@pytest.mark.parametrize("option_type", ["call", "put"])
@pytest.mark.parametrize("extremum", [None, 92.0, 100.0, 111.0])
@pytest.mark.parametrize("multiplier", [0.9, 1.1])
def test_early_end_with_the_spot_on_either_side(option_type, extremum, multiplier):
    contract = lb.Lookback(
        kind="floating",
        option_type=option_type,
        expiry=1.0,
        fixings=(0.1, 0.6),
        extremum=extremum,
        multiplier=multiplier,
    )
    result = ENGINE.calculate(contract, MODEL, greeks=("delta", "gamma"))
    assert result.value == pytest.approx(brute_force(contract, MODEL), abs=2e-4)
    bumps = bumped_greeks(
        lambda c, m: ENGINE.calculate(c, m).value, contract, MODEL, ["delta"], 0.04
    )
    assert result.greeks == pytest.approx(bumps, abs=1e-6)


@pytest.mark.parametrize("option_type", ["call", "put"])
def test_spitzer_agrees_with_the_recursion(option_type):
    new = lb.Lookback(
        kind="floating",
        option_type=option_type,
        expiry=2.0,
        extremum=100.0,
        fixings=np.arange(1, 501) / 250,
    )
    fast = ENGINE.calculate(new, MODEL)
    slow = ENGINE.calculate(replace(new, extremum=100 + 1e-11), MODEL)
    assert "Spitzer" in fast.notes[0] and not slow.notes
    assert fast.value == pytest.approx(slow.value, abs=1e-8)
