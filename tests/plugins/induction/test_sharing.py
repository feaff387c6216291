"""Contracts that share their passes: families walk forwards, and a ladder of spots walks back."""

from dataclasses import replace

import numpy as np
import pytest
from support import assert_simulated

import lbframework as lb
from lbframework.models import CEV, BlackScholes, Dividends, LocalVolatilityModel
from lbframework.models.dividends import with_dividends
from lbframework.pricing.greeks import natural_scales
from lbframework.results import GREEKS
from lbframework_induction.elements import refining

ENGINE = lb.make_engine("spectral_element", tolerance=1e-5)
FINER = lb.make_engine("spectral_element", tolerance=2e-7)
SKEW = CEV(spot=100.0, rate=0.05, dividend=0.01, sigma=2.5, cev_beta=-0.5)
FLAT = BlackScholes(spot=100.0, rate=lb.Curve(times=(0.3, 1), levels=(0.02, 0.06)), sigma=0.3)
CASH = Dividends(times=(0.1, 0.5), amounts=(2.0, 3.0))
SHARES = Dividends(times=(0.1, 0.5), fractions=(0.02, 0.03))
MONTHS = (12, 11, 9, 8, 7)


def months(count, first=1):
    return tuple(np.arange(first, count + 1) / 12)


def lookbacks(kind, option_type, levels, first=1, **terms):
    level = "strike" if kind == "fixed" else "extremum"
    return [
        lb.Lookback(
            kind=kind,
            option_type=option_type,
            expiry=count / 12,
            fixings=None if first is None else months(count, first),
            **{level: each},
            **terms,
        )
        for count, each in zip(MONTHS, levels)
    ]


def asians(first=1, **terms):
    return [
        lb.Asian(
            kind="asian",
            option_type=("call", "put")[count % 2],
            strike=strike,
            expiry=count / 12,
            fixings=months(count, first),
            **terms,
        )
        for count, strike in zip(MONTHS, (80, 120, 100, 95, 108))
    ]


FAMILIES = {
    "floating puts": lookbacks("floating", "put", (None, 104, 60, 130, 300)),
    "floating calls, fixing today": lookbacks("floating", "call", (None, 90, 99, 101, 70), 0),
    "fixed calls": lookbacks("fixed", "call", (40, 100, 108, 150, 95)),
    "continuous": lookbacks("floating", "put", (100, 100.5, 104, 112, 130), None),
    "late": lookbacks("fixed", "put", (90, 100, 108, 85, 120), None, window_start=0.2),
    "asians": asians(),
    "seasoned asians": asians(0, past_sum=285.0, past_count=3),
}


@pytest.fixture
def alone(monkeypatch):
    """The contracts that have been priced alone so far."""
    seen, begin = [], refining.Refinement.__init__

    def counted(self, contract, *rest):
        seen.append(contract)
        begin(self, contract, *rest)

    monkeypatch.setattr(refining.Refinement, "__init__", counted)
    return seen


def assert_as_alone(pairs, results, engine=FINER):
    for pair, result in zip(pairs, results, strict=True):
        finer, scales = engine.calculate(*pair, greeks=list(result.greeks)), natural_scales(*pair)
        assert not result.warnings
        assert abs(result.value - finer.value) <= result.error_estimate + finer.error_estimate
        for name, greek in result.greeks.items():
            assert greek == pytest.approx(finer.greeks[name], abs=3e-3 * scales[name]), name


@pytest.mark.parametrize("dividends", [Dividends(), CASH], ids=["plain", "cash"])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_has_each_members_own_price_and_greeks(name, dividends, alone):
    pairs = [(c, with_dividends(SKEW, dividends, c.expiry)) for c in FAMILIES[name]]
    results = ENGINE.evaluate_batch(pairs, GREEKS)
    assert len(alone) <= 1
    assert_as_alone(pairs[1::2], results[1::2])


@pytest.mark.parametrize("name", ["floating puts", "fixed calls", "seasoned asians"])
def test_a_family_agrees_with_quadrature(name, alone):
    pairs = [(c, with_dividends(FLAT, SHARES, c.expiry)) for c in FAMILIES[name]]
    results = ENGINE.evaluate_batch(pairs, GREEKS)
    assert not alone
    assert_as_alone(pairs, results, lb.make_engine("quadrature", tolerance=1e-8))


def test_legs_have_families_too(alone):
    late = [replace(contract, payment=1.2) for contract in FAMILIES["fixed calls"]]
    pairs = [(contract, SKEW) for contract in late]
    results = ENGINE.evaluate_batch(pairs, GREEKS)
    assert not alone
    assert_as_alone(pairs[2:4], results[2:4])


def test_a_family_on_cash_agrees_with_simulation():
    large = Dividends(times=(0.5,), amounts=(70.0,))  # a low price cannot pay all of it
    pairs = [(c, with_dividends(SKEW, large, c.expiry)) for c in FAMILIES["floating puts"]]
    assert_simulated(*pairs[2], ENGINE.evaluate_batch(pairs)[2].value)


@pytest.mark.parametrize(
    "other",
    [
        replace(SKEW, rate=lb.Curve(times=(0.3, 1), levels=(0.05, 0.06))),
        replace(SKEW, dividend=0.02),
        replace(SKEW, spot=101.0),
        replace(SKEW, cev_beta=-0.49),
        with_dividends(SKEW, Dividends(times=(0.4,), amounts=(1.0,)), 1),
    ],
    ids=["rate", "yield", "spot", "parameter", "dividend"],
)
def test_another_market_is_no_member(other):
    pairs = [(c, SKEW) for c in FAMILIES["fixed calls"]] + [(FAMILIES["fixed calls"][2], other)]
    assert_as_alone(pairs[-1:], ENGINE.evaluate_batch(pairs)[-1:])


def test_other_dates_are_no_member():
    contracts = FAMILIES["fixed calls"]
    odd = replace(contracts[2], fixings=contracts[2].fixings[:3] + contracts[2].fixings[-1:])
    pairs = [(contract, SKEW) for contract in (*contracts, odd)]
    assert_as_alone(pairs[-1:], ENGINE.evaluate_batch(pairs)[-1:])


DOWN = {"barrier": lb.Barrier(barrier_type="down_in", level=82.0, end=1.0)}
LADDERS = {
    "asian": asians()[0],
    "fixing today": asians(0, past_sum=95.0, past_count=1)[0],
    "capped and knocked in": replace(asians(0)[0], cap=15.0, **DOWN),
    "lookback": lookbacks("floating", "put", [112], 0)[0],
    "continuous": lookbacks("fixed", "put", [86], None)[0],
}


@pytest.mark.parametrize("dividends", [Dividends(), CASH], ids=["plain", "cash"])
@pytest.mark.parametrize("name", LADDERS)
def test_one_walk_back_serves_several_spots(name, dividends, alone):
    model = with_dividends(SKEW, dividends, 1)
    pairs = [(LADDERS[name], model.with_spot(spot)) for spot in (90.0, 110.0, 100.0, 95.0)]
    results = ENGINE.evaluate_batch(pairs, ("delta", "gamma", "vega"))
    assert len(alone) <= 2 * ("knocked" in name)  # a spot that misses its tolerance
    assert_as_alone(pairs[:2], results[:2])


@pytest.mark.parametrize("engine", ["spectral_element", "statistic_pde"])
def test_knots_that_differ_by_rounding_are_one(engine):
    class Rounded(LocalVolatilityModel):
        knots = variance_knots = np.array([0.3, 0.1 + 0.2])

    function = lambda t, prices: 0.2 + 0.1 * (t > 0.3) + 0 * prices  # noqa: E731
    sigma, asian = lb.Curve(times=(0.3, 1), levels=(0.2, 0.3)), asians()[0]
    exact = lb.make_engine("quadrature").calculate(asian, replace(FLAT, rate=0.02, sigma=sigma))
    result = lb.make_engine(engine, tolerance=1e-4).calculate(
        asian, Rounded(spot=100.0, rate=0.02, function=function)
    )
    assert abs(result.value - exact.value) <= result.error_estimate + 1e-4
