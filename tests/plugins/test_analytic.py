import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from support import (
    PUT,
    TODAY,
    assert_reference,
    discrete,
    european,
    european_lookback,
    market,
    rows,
)

import lbframework as lb
from lbframework.models import BlackScholes
from lbframework.pricing.greeks import bumped_greeks
from lbframework.results import GREEKS

ENGINE = lb.make_engine("analytic")


@rows(lambda r: r["model"] == "black_scholes" and european_lookback(r) and not discrete(r))
def test_reference_prices(row):
    assert_reference(ENGINE, row, 1e-12)


def random_native(random, which):
    sign = int(random.choice([1, -1]))
    days = int(random.integers(10, 1800))
    strike = ql.PlainVanillaPayoff(sign, random.uniform(70, 130))
    away = math.exp(random.choice([0, random.uniform(0, 0.3)]))
    middle = int(random.integers(1, days))
    floating = ql.FloatingTypePayoff(sign)
    scale = math.exp(sign * random.uniform(0, 0.2))
    return [
        ("ContinuousFloatingLookback", (100 * away**-sign, floating)),
        ("ContinuousFixedLookback", (100 * away**sign, strike)),
        ("ContinuousPartialFloatingLookback", (100 * away**-sign, scale, TODAY + middle, floating)),
        ("ContinuousPartialFixedLookback", (TODAY + middle, strike)),
    ][which], european(days)


@pytest.mark.parametrize("which", range(4))
def test_sweep_against_quantlib(which):
    random = np.random.default_rng(which)
    for _ in range(500):
        (name, arguments), exercise = random_native(random, which)
        rate = random.uniform(-0.01, 0.08)
        carry = random.choice([1, -1]) * random.uniform(0.002, 0.05)
        process = market(100.0, rate, rate - carry, random.uniform(0.1, 0.6))
        theirs = getattr(ql, name + "Option")(*arguments, exercise)
        theirs.setPricingEngine(getattr(ql, f"Analytic{name}Engine")(process))
        ours = getattr(lb, name + "Option")(*arguments, exercise)
        ours.setPricingEngine(lb.make_engine("analytic", process))
        assert ours.NPV() == pytest.approx(theirs.NPV(), abs=1e-8)


def contracts():
    for kind, extra in (
        ("floating", {}),
        ("floating", {"multiplier": 1.1}),
        ("fixed", {"strike": 103.0}),
    ):
        for option_type in ("call", "put"):
            new = lb.Lookback(kind=kind, option_type=option_type, expiry=0.8, **extra)
            yield new
            yield replace(new, extremum=100 * 1.08**new.side)


@pytest.mark.parametrize("window", [{}, {"window_end": 0.5}, {"window_start": 0.2}])
@pytest.mark.parametrize("contract", list(contracts()))
def test_smooth_through_equal_rates(contract, window):
    def price(carry):
        model = BlackScholes(spot=100.0, rate=0.03, dividend=0.03 - carry, sigma=0.25)
        return ENGINE.calculate(replace(contract, **window), model).value

    # The two stencils lie on either side of the switch to the series.
    outer, inner = price(4e-3) + price(-4e-3), price(2e-3) + price(-2e-3)
    assert price(0.0) == pytest.approx((4 * inner - outer) / 6, abs=1e-7)
    assert price(1e-12) == pytest.approx(price(0.0), abs=1e-9)


@pytest.mark.parametrize("sigma", [1e-7, 1e-30, 0.0])
@pytest.mark.parametrize("contract", list(contracts()))
def test_vanishing_volatility_follows_the_forward(contract, sigma):
    model = BlackScholes(spot=100.0, rate=0.06, sigma=sigma)
    path = [100.0, model.forward(0.8), contract.extremum or 100.0]
    extremum = max(path) if contract.side > 0 else min(path)
    expected = model.discount(0.8) * contract.payoff(path[1], extremum)
    assert ENGINE.calculate(contract, model).value == pytest.approx(expected, abs=1e-9)


def test_tiny_time_and_a_spot_beyond_the_extremum():
    put = lb.Lookback(kind="floating", option_type="put", expiry=1e-12, extremum=90.0)
    value = ENGINE.calculate(put, BlackScholes(spot=100.0, rate=0.05, sigma=0.2)).value
    assert value == pytest.approx(100 * 0.2e-6 * math.sqrt(2 / math.pi), rel=1e-5)


@pytest.mark.parametrize("dividend", [0.01, 0.05, 0.0495, 0.12])
@pytest.mark.parametrize("contract", list(contracts()))
def test_closed_form_greeks_match_bumps(contract, dividend):
    model = BlackScholes(spot=100.0, rate=0.05, dividend=dividend, sigma=0.25)
    bumps = bumped_greeks(lambda c, m: ENGINE.calculate(c, m).value, contract, model, GREEKS, 0.005)
    assert ENGINE.calculate(contract, model, greeks=True).greeks == pytest.approx(bumps, 2e-6, 2e-6)


def test_a_floating_window_that_opens_later_is_a_new_option_on_the_forward():
    late = lb.ContinuousFloatingLookbackOption(
        None, PUT, european(360), lookbackPeriodStart=TODAY + 90
    )
    new = lb.ContinuousFloatingLookbackOption(None, PUT, european(270))
    for option in (late, new):
        option.setPricingEngine(lb.make_engine("analytic", market()))
    assert late.NPV() == pytest.approx(new.NPV() * math.exp(-0.02 / 4), rel=1e-13)
