"""Early exercise and its Greeks, against a lattice that shares no code with the engine."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from lattice import american_lookback
from support import TODAY, assert_reference, frozen, market, more_rows

import lbframework as lb
from lbframework.numerics.refinement import refine
from lbframework.testing.cases import CONTRACTS, MODELS, ON_CURVES

MODEL = lb.models.BlackScholes(spot=100.0, rate=0.05, dividend=0.02, sigma=0.25)
PUT = lb.Lookback(
    kind="floating", option_type="put", expiry=1.0, extremum=120.0, exercise=lb.EarlyExercise()
)
AUTO = lb.make_engine("auto")


@pytest.mark.parametrize(
    "contract, model",
    [
        *((replace(PUT, extremum=record), MODEL) for record in (100.0, 120.0, 140.0, 147.0)),
        (replace(PUT, fixings=(0.25, 0.5, 0.75, 1.0), extremum=130.0), MODEL),
        (replace(PUT, option_type="call", extremum=85.0), replace(MODEL, dividend=0.09)),
    ],
)
def test_greeks_against_a_lattice(contract, model):
    def lattice(model):
        return american_lookback(contract, model)

    result, judged = AUTO.calculate(contract, model, greeks=True), lattice(model)
    assert abs(result.value - judged.value) <= result.error_estimate + judged.error
    assert result.greeks["delta"] == pytest.approx(judged.delta, abs=2e-4)
    assert result.greeks["gamma"] == pytest.approx(judged.gamma, rel=3e-3)
    vega = [lattice(model.with_volatility_shift(h)).value for h in (-0.005, 0.005)]
    assert result.greeks["vega"] == pytest.approx((vega[1] - vega[0]) / 0.01, abs=0.1)
    # Where it is held, the price obeys the equation of Black and Scholes.
    theta = model.rate * judged.value - 100 * (model.rate - model.dividend) * judged.delta
    assert result.greeks["theta"] == pytest.approx(theta - 312.5 * judged.gamma, abs=0.05)


def test_just_short_of_the_boundary_it_is_worth_more_than_exercise():
    """The value is an independent solver's, to 2e-5."""
    contract = replace(PUT, expiry=3.71, multiplier=0.9688, extremum=197.286)
    model = lb.models.BlackScholes(spot=100.0, rate=0.0957, sigma=0.325)
    result = AUTO.calculate(contract, model, greeks=["gamma"])
    assert abs(result.value - 100.41145) <= result.error_estimate + 2e-5
    assert result.greeks["gamma"] > 0.01


def test_beyond_the_boundary_it_is_exercised():
    greeks = AUTO.calculate(replace(PUT, extremum=190.0), MODEL, greeks=["delta", "gamma"]).greeks
    assert (greeks["delta"], greeks["gamma"]) == pytest.approx((-1.0, 0.0), abs=1e-9)


@pytest.mark.parametrize("times", [(1.0,), (0.5, 1.0), (0.5 - 1e-15, 1.0 + 1e-15)])
def test_bermudan_exercise_comes_after_the_days_fixing(times):
    """Exercise on the first fixing pays nothing, so this is a forward-start put."""
    terms = {"kind": "average_strike", "option_type": "put", "expiry": 1.0, "fixings": (0.5, 1.0)}
    contract = lb.Asian(**terms, exercise=lb.EarlyExercise(times=times))
    model = lb.models.BlackScholes(spot=100.0, rate=0.05, sigma=0.2)
    assert AUTO.calculate(contract, model).value == pytest.approx(2.20985989, abs=1e-4)


@more_rows("am")
def test_reference_prices(row):
    assert_reference(AUTO, row, 1e-6)


def assert_agree(contract, model, *engines):
    first, *others = (
        lb.make_engine(name, tolerance=1e-5).calculate(contract, model, greeks=True)
        for name in engines
    )
    for other in others:
        assert abs(first.value - other.value) <= first.error_estimate + other.error_estimate
        assert first.greeks == pytest.approx(other.greeks, rel=5e-3, abs=2e-3)


NEGATIVE = replace(MODEL, rate=-0.01, dividend=-0.04, sigma=0.1)
QUARTERS = (0.25, 0.5, 0.75, 1.0)


@pytest.mark.parametrize(
    "terms, model",
    [
        ({}, MODEL),
        (
            {"option_type": "call", "extremum": 90.0, "multiplier": 0.95},
            replace(MODEL, dividend=0.05),
        ),
        ({"exercise": lb.EarlyExercise(start=0.4)}, replace(MODEL, dividend=0.09)),
    ],
)
def test_four_methods_agree_on_a_continuous_american(terms, model):
    engines = "exercise_premium", "trinomial", "statistic_pde", "numeraire_pde"
    assert_agree(replace(PUT, **terms), model, *engines)


@pytest.mark.parametrize(
    "terms, model",
    [
        ({"extremum": 105.0}, NEGATIVE),
        ({"fixings": (0.1, 0.13, 0.6, 0.9), "extremum": None}, ON_CURVES),
        (
            {"fixings": QUARTERS, "option_type": "call", "extremum": 103.0},
            replace(MODEL, rate=-0.03),
        ),
        ({"fixings": QUARTERS, "exercise": lb.EarlyExercise(times=(0.3, 0.5))}, MODEL),
    ],
)
def test_any_schedule_and_any_sign_of_the_rates(terms, model):
    assert_agree(replace(PUT, **terms), model, "trinomial", "statistic_pde", "numeraire_pde")


@pytest.mark.parametrize("name", ["floating put", "discrete floating put", "average strike"])
def test_the_two_grids_agree_with_jumps(name):
    contract = replace(CONTRACTS[name], exercise=lb.EarlyExercise())
    engines = ["statistic_pde", "numeraire_pde"]
    assert lb.cross_validate(contract, MODELS[0], tolerance=1e-5, engines=engines).agree


def test_a_final_extremum_is_quantlibs_american_with_dividends():
    put = replace(PUT, fixings=(), extremum=105.0)
    dividends = lb.models.Dividends(times=(0.5,), amounts=(4.0,))
    theirs = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 105.0), ql.AmericanExercise(TODAY, TODAY + 360)
    )
    schedule = ql.DividendVector([TODAY + 180], [4.0])
    theirs.setPricingEngine(ql.FdBlackScholesVanillaEngine(market(), schedule, 2000, 1000))
    ours = AUTO.calculate(put, lb.models.WithDividends(base=MODEL, dividends=dividends))
    assert ours.value == pytest.approx(theirs.NPV(), abs=1e-3)


def test_the_exercise_region(tmp_path):
    region = lb.make_engine("statistic_pde").calculate(PUT, MODEL).details["exercise_region"]
    times, ratios = AUTO.calculate(PUT, MODEL).details["exercise_boundary"].T
    assert region.levels[0] / region.spots[:, 0] == pytest.approx(
        np.interp(region.times, times, ratios), rel=0.015
    )
    region.plot(tmp_path / "boundary.png")
    assert (tmp_path / "boundary.png").stat().st_size > 10_000


def test_a_fixed_strike_that_is_final_is_exercised_at_once():
    contract, model = frozen("amfix-07")
    assert AUTO.calculate(replace(contract, fixings=()), model).value == pytest.approx(20.0)


def test_two_levels_that_agree_by_luck_do_not_stop_refinement():
    errors = [1.0e-3, 1.01e-3, 2e-5, 1e-6, 1e-8, 1e-11]
    refined = refine(lambda level: 1 + errors[level], 1e-4, 5, memory=0.01)
    assert abs(refined.values[0] - 1) <= refined.error <= 1e-4


def test_moves_that_do_not_shrink_are_no_evidence():
    refined = refine(lambda level: 1 + 1e-4 * 0.7**level, 1e-4, 3, least_level=2)
    assert np.abs(refined.values[0] - 1) <= refined.error
