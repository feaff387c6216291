"""Inputs just past a method's assumptions, each with its right value."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from judge import Market, Trade, judge
from oracles import black, local_volatility_call
from support import TODAY, european, flat, market, quote

import lbframework as lb
from lbframework import models
from lbframework.contracts.two_windows import window_statistic
from lbframework.models.kinks import kinks_of

PLAIN = models.BlackScholes(spot=100.0, rate=0.03, sigma=0.3)
SKEWED = {"heston_v0": 0.04, "heston_kappa": 1.5, "heston_theta": 0.05, "heston_xi": 0.9}
SKEWED = models.Heston(spot=100.0, rate=0.04, dividend=0.01, **SKEWED, heston_rho=-0.7)


def priced(contract, model, engine="auto", tolerance=1e-6):
    return lb.make_engine(engine, tolerance=tolerance).calculate(contract, model)


def assert_covers(result, true, slack=1e-9):
    assert abs(result.value - true) <= result.error_bound + slack


def assert_agree(one, other):
    assert_covers(one, other.value, other.error_bound)


@pytest.mark.parametrize("first", ["min", "max", "mean"])
def test_windows_that_share_a_date(first):
    def note(early, late, **terms):
        windows = window_statistic(first, early), window_statistic(*late)
        terms = {"option_type": "call", "expiry": 0.5, "relative": True} | terms
        return priced(lb.TwoWindow(in_window=windows[0], out_window=windows[1], **terms), PLAIN)

    forward_start = math.exp(-0.015) * black(1, math.exp(0.003), 1.0, 0.3 * 0.1**0.5)
    assert_covers(note([0.4], ("max", [0.4, 0.5])), forward_start)
    assert_covers(note([0.4], ("mean", [0.4, 0.5])), forward_start / 2)
    assert_covers(note([0.4], ("min", [0.4, 0.45, 0.5])), 0.0)


def test_an_american_lookback_is_never_below_its_european():
    put = lb.Lookback(
        kind="fixed",
        option_type="put",
        strike=105.0,
        extremum=103.0,
        expiry=1.0,
        fixings=(0.5, 1.0),
    )
    for sigma in np.arange(0.15, 0.3, 0.005).tolist():
        model = replace(PLAIN, sigma=sigma)
        american = priced(replace(put, exercise=lb.EarlyExercise()), model, tolerance=1e-3)
        assert american.value + american.error_estimate >= priced(put, model).value


def test_a_capped_american_lookback_on_a_curve():
    terms = {"kind": "fixed", "expiry": 146, "strike": 100.0, "cap": 12.0, "fixings": (73, 146)}
    trade = Trade(**terms, call=True, exercise="american", exercise_days=(0,))
    terms |= {"expiry": 0.4, "fixings": (0.2, 0.4), "exercise": lb.EarlyExercise()}
    model = replace(PLAIN, sigma=lb.Curve(times=(0.2, 1.0), levels=(0.3, 0.25)))
    result = priced(lb.Lookback(**terms, option_type="call"), model, tolerance=1e-3)
    assert_covers(
        result, *judge(trade, Market(spot=100.0, rate=0.03, sigma=((73, 0.3), (365, 0.25))))
    )


@pytest.mark.parametrize("share", [0.003, 0.0863])
def test_exercise_that_starts_just_before_expiry(share):
    model = models.BlackScholes(spot=100.0, rate=-0.0377, dividend=0.0107, sigma=0.4991)
    terms = {"kind": "floating", "option_type": "call", "expiry": 0.53, "multiplier": 0.8376}
    call = lb.Lookback(**terms, extremum=88.0, exercise=lb.EarlyExercise(start=0.53 * (1 - share)))
    assert_agree(
        priced(call, model, "exercise_premium"), priced(call, model, "numeraire_pde", 2e-7)
    )


def test_no_rounding_gives_a_stock_a_negative_yield():
    terms = {"kind": "floating", "option_type": "call", "expiry": 0.7, "multiplier": 0.8}
    call = lb.Lookback(**terms, exercise=lb.EarlyExercise())
    for rate in np.linspace(-0.05, -0.01, 9).tolist():
        model = replace(PLAIN, rate=rate)
        assert_agree(
            priced(call, model, "exercise_premium"), priced(call, model, "trinomial", 1e-4)
        )


def test_exercise_between_a_dividend_and_its_days_fixing():
    terms = {"kind": "average_strike", "option_type": "put", "expiry": 0.5, "fixings": (0.1, 0.3)}
    put = lb.Asian(**terms, exercise=lb.EarlyExercise())
    together, earlier = (
        models.WithDividends(base=PLAIN, dividends=models.Dividends(times=[t], amounts=[4.0]))
        for t in (0.3, 0.3 - 1e-6)
    )
    assert_covers(
        priced(put, together, "auto", 1e-4), priced(put, earlier, "auto", 1e-4).value, 0.01
    )


def test_a_sum_too_sharp_for_the_largest_grid():
    """The true price is Black's, mixed over the gamma clock of the one day."""
    model = models.VarianceGamma(spot=100.0, rate=0.03, sigma=0.2, vg_nu=0.3, vg_theta=-0.2)
    dates = [0.2, 0.2 + 1 / 365]
    first, mean = window_statistic("mean", dates[:1]), window_statistic("mean", dates)
    terms = {"option_type": "call", "expiry": dates[1], "relative": True}
    note = lb.TwoWindow(in_window=first, out_window=mean, **terms)
    assert_covers(lb.make_engine("quadrature", tolerance=1e-5).evaluate(note, model), 0.00050902)


@pytest.mark.parametrize("level, looks, true", [(99.0, 25, 2.8124393), (98.0, 250, 2.6272541)])
def test_a_barrier_beside_the_strike_of_an_average(level, looks, true):
    """The figures are in Fusai, Abrahams and Sgarra's tables to five decimals."""
    times = 0.2 * np.arange(1, looks + 1) / looks
    barrier = lb.Barrier(barrier_type="down_out", level=level, times=times)
    terms = {"option_type": "call", "strike": 100.0, "expiry": 0.2, "barrier": barrier}
    call = lb.Asian(kind="asian", fixings=(0.2,), **terms)
    assert_covers(priced(call, replace(PLAIN, rate=0.1)), true, 1e-7)


def test_narrow_jumps_on_a_variance_that_rests():
    heston = {"v0": 0.01, "kappa": 0.4, "theta": 0.05, "xi": 0.9, "rho": 0.65}
    jumps = {"jump_intensity": 1.5, "jump_mean": 0.05, "jump_std": 0.02}
    model = models.Bates(
        spot=100.0, rate=0.06, dividend=0.05, **jumps, **{f"heston_{k}": heston[k] for k in heston}
    )
    process = ql.BatesProcess(
        flat(0.06), flat(0.05), quote(100.0), *heston.values(), *jumps.values()
    )
    vanilla = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 74.0), european(720))
    vanilla.setPricingEngine(ql.BatesEngine(ql.BatesModel(process), 1e-10, 100_000))
    call = lb.Asian(kind="asian", option_type="call", strike=74.0, expiry=2.0, fixings=(2.0,))
    assert_covers(priced(call, model, tolerance=1e-5), vanilla.NPV())


def test_ctmc_raises_its_ceiling_under_a_positive_correlation():
    wild = {"heston_v0": 0.16, "heston_kappa": 0.3, "heston_theta": 0.16, "heston_xi": 0.8}
    model = replace(SKEWED, **wild, heston_rho=0.7)
    put = lb.Lookback(kind="floating", option_type="put", expiry=3.0)
    assert_agree(priced(put, model, "ctmc", 3e-4), priced(put, model, "chain_transform", 1e-5))


def test_ctmc_has_hestons_delta():
    put = lb.Lookback(kind="floating", option_type="put", expiry=1.0, extremum=105.0)
    ours, theirs = (
        lb.make_engine(name, tolerance=1e-4).calculate(put, SKEWED, ["delta"]).greeks["delta"]
        for name in ("ctmc", "chain_transform")
    )
    assert ours == pytest.approx(theirs, rel=3e-3)


def test_no_level_is_passed_by_a_price_that_was_absorbed():
    model = models.CEV(spot=100.0, rate=0.03, sigma=0.45 * 100**1.8, cev_beta=-1.8)
    put = lb.Lookback(kind="floating", option_type="put", expiry=8.0, fixings=(2.7,))
    assert_agree(priced(put, model, "ctmc", 1e-5), priced(put, model, "spectral_element", 1e-7))


def test_pure_jumps_that_drift_away_from_a_level():
    """The elements are 0 at a watched extremum, but leave a barrier free."""
    model = models.VarianceGamma(spot=100.0, rate=0.02, sigma=0.25, vg_nu=0.15, vg_theta=-0.18)
    barrier = lb.Barrier(barrier_type="down_in", level=95.0, end=0.3)
    call = lb.Lookback(kind="fixed", option_type="call", strike=95.0, expiry=0.3, barrier=barrier)
    elements = lb.make_engine("spectral_element", tolerance=3e-4)
    assert "drifts away" in elements.refusal(replace(call, option_type="put"), model)
    result = elements.evaluate(call, model)
    simulated = lb.make_engine("monte_carlo", paths=2**16).evaluate(call, model)
    assert abs(result.value - simulated.value) < result.error_bound + simulated.error_bound


KNOTS = 100 * np.exp([-0.3, -0.1, 0.06, 0.08, 0.2])
LEVELS = np.array([0.4, 0.3, 0.2, 0.26, 0.17, 0.15])
ROUGH = {
    "kinks": lambda s: np.interp(s, KNOTS, LEVELS[:-1]),
    "steps": lambda s: LEVELS[np.searchsorted(KNOTS, s)],
}


def rough_model(name):
    return models.LocalVolatilityModel(spot=100.0, rate=0.0, function=lambda t, s: ROUGH[name](s))


@pytest.mark.parametrize("name", ROUGH)
def test_a_local_volatility_from_a_table(name):
    model, strike = rough_model(name), 100 * math.exp(0.04)
    positions, complete = kinks_of(model, 1.0)
    assert complete and positions == pytest.approx(np.log(KNOTS / 100), abs=1e-7)
    terms = {"option_type": "call", "strike": strike, "expiry": 1.0, "fixings": (1.0,)}
    true = local_volatility_call(ROUGH[name], strike, 1.0)
    for call in (lb.Lookback(kind="fixed", **terms), lb.Asian(kind="asian", **terms)):
        assert_covers(priced(call, model, tolerance=1e-4), true, 2e-5)


@pytest.mark.parametrize("engine", ["ctmc", "finite_difference", "statistic_pde"])
def test_a_grid_that_misses_the_steps_gets_no_credit(engine):
    put = lb.Lookback(kind="floating", option_type="put", expiry=1.0)
    true = priced(put, rough_model("steps"), "spectral_element", 1e-4)
    if engine == "statistic_pde":  # without interest, nobody hurries
        put = replace(put, exercise=lb.EarlyExercise())
    result = lb.make_engine(engine, tolerance=3e-3).evaluate(put, rough_model("steps"))
    assert_agree(result, true)


def test_kinks_that_move_are_not_taken_as_held():
    moving = replace(rough_model("kinks"), function=lambda t, s: ROUGH["kinks"](s * (1 + t)))
    smooth = replace(moving, function=lambda t, s: 0.2 + 0.1 * np.tanh(np.log(100 / s) / 0.2))
    assert not kinks_of(moving, 1.0).complete and kinks_of(smooth, 1.0) == ((), True)


def table(strikes, levels):
    matrix, dates = ql.Matrix([[level] * 2 for level in levels.tolist()]), [TODAY + 1, TODAY + 900]
    return ql.FixedLocalVolSurface(TODAY, dates, strikes.tolist(), matrix, ql.Actual360())


def test_a_leverage_surface_is_read_far_into_the_tails():
    strikes = np.geomspace(2, 3000, 400)
    levels = 3 / (1 + 2 * (strikes / 100) ** 0.6)
    heston = ql.HestonProcess(flat(0.04), flat(0.01), quote(100.0), 0.02, 1.0, 0.03, 0.9, -0.7)
    put = ql.PlainVanillaPayoff(ql.Option.Put, 75.0)
    option, results = lb.DiscreteFixedLookbackOption(None, [TODAY + 360], put, european(360)), []
    for leverage in (table(strikes, levels), lambda t, s: np.interp(s, strikes, levels)):
        process = lb.HestonSLVProcess(heston, leverage)
        option.setPricingEngine(lb.make_engine("auto", process, tolerance=1e-5))
        results.append(option.result)
    assert_agree(*results)


def test_the_sampling_of_a_surface_is_in_the_estimate():
    call = ql.PlainVanillaPayoff(ql.Option.Call, 100 * math.exp(0.04))
    option = lb.DiscreteFixedLookbackOption(None, [TODAY + 360], call, european(360))
    strikes = np.sort(np.outer(KNOTS, [1 - 1e-9, 1 + 1e-9]), None)
    local = ql.LocalVolTermStructureHandle(table(strikes, ROUGH["steps"](strikes)))
    plain = market(rate=0.0, dividend=0.0, sigma=0.0)
    process = ql.GeneralizedBlackScholesProcess(
        quote(100.0), flat(0.0), flat(0.0), plain.blackVolatility(), local
    )
    result = lb.make_engine("spectral_element", tolerance=1e-4).evaluate(*option.snapshot(process))
    assert_covers(result, local_volatility_call(ROUGH["steps"], call.strike(), 1.0))


def test_a_dividend_as_a_yield_beside_a_knot_that_differs_by_rounding():
    base = replace(PLAIN, rate=lb.Curve(times=(0.1 + 0.2, 1.0), levels=(0.02, 0.04)))
    model = models.WithDividends(
        base=base, dividends=models.Dividends(times=[0.2], fractions=[0.1])
    )
    dates = np.array([0.3, 0.7])
    assert model.as_yield(dates).carry(dates) == pytest.approx(model.carry(dates), abs=1e-14)


def test_a_second_asset_that_is_not_used_gets_a_note():
    second = {"second_spot": 300.0, "second_sigma": 0.2, "correlation": 0.5}
    pair = models.LognormalPair(spot=100.0, rate=0.03, sigma=0.3, **second)
    call = lb.Asian(kind="asian", option_type="call", strike=100.0, expiry=1.0, fixings=(0.5, 1.0))
    assert "second asset is not used" in priced(call, pair, tolerance=1e-3).notes[-1]


ALL_FIXED = """
import QuantLib as ql, lbframework as lb
today = ql.Settings.instance().evaluationDate = ql.Date(4, 1, 2027)
rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual360()))
process = lb.CEVProcess(100.0, rates, rates, 2.0, -0.5)
terms = ql.PlainVanillaPayoff(ql.Option.Put, 101.0), ql.EuropeanExercise(today + 5)
summed = {"runningAccumulator": 190.0, "pastFixings": 2, "fixingDates": []}
for hidden in (summed, {"fixingDates": [today - 2, today - 1]}):
    values = {} if "pastFixings" in hidden else {"allPastFixings": [94.0, 96.0]}
    option = ql.DiscreteAveragingAsianOption(0, *hidden.values(), *terms, *values.values())
    lb.attach(option, lb.make_engine("auto", process), **hidden, **values)
    print(option.NPV(), lb.cross_validate(option, process).agree)
    try:
        lb.attach(option, lb.make_engine("auto", process), fixingDates=[today + 2])
    except lb.InputError:
        print("refused")
"""


def test_attaching_to_an_asian_with_no_fixing_left():
    """In a process of its own, since one of QuantLib's engines kills the interpreter on it."""
    run = subprocess.run([sys.executable, "-c", ALL_FIXED], capture_output=True, text=True)
    assert run.stdout.split() == ["6.0", "True", "refused"] * 2, run.stderr
