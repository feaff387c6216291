from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm, poisson
from support import assert_reference, discrete, frozen, rows

import lbframework as lb
from lbframework.models import BlackScholes, Merton

ENGINE, EXACT = lb.make_engine("numeraire_pde"), lb.make_engine("quadrature", tolerance=1e-9)
MERTON = frozen("merton_fixed_k100")[1]


@rows(
    lambda r: (
        r["id"].startswith(("an_", "american", "irregular", "seasoned"))
        or (r["model"] == "merton" and discrete(r))
    )
)
def test_reference_prices(row):
    assert_reference(ENGINE, row, 1e-6)


@pytest.mark.parametrize("kind", ["floating", "fixed", "asian", "average_strike"])
@pytest.mark.parametrize("option_type", ["call", "put"])
@pytest.mark.parametrize("seasoned", [False, True])
def test_uneven_fixings_on_curves_with_late_payment(kind, option_type, seasoned):
    rate, sigma = (
        lb.Curve(times=(0.27, 1.0), levels=levels) for levels in ((0.01, 0.07), (0.35, 0.2))
    )
    model = BlackScholes(spot=100.0, rate=rate, dividend=0.02, sigma=sigma)
    terms = {"strike": 98.0} if kind in ("fixed", "asian") else {"multiplier": 1.03}
    cls, past = (
        (lb.Lookback, {"extremum": 103.0})
        if kind[0] == "f"
        else (lb.Asian, {"past_sum": 310.0, "past_count": 3})
    )
    contract = cls(
        kind=kind,
        option_type=option_type,
        expiry=1.0,
        fixings=(0.1, 0.15, 0.5, 0.8),
        **terms,
        **past if seasoned else {},
    )
    ours, exact = (
        engine.calculate(contract, model, ("delta", "gamma")) for engine in (ENGINE, EXACT)
    )
    assert abs(ours.value - exact.value) <= ours.error_estimate
    for name in ("delta", "gamma"):
        assert ours.greeks[name] == pytest.approx(exact.greeks[name], abs=2e-5)


def bermudan_put(model, fixings, exercises):
    """A floating put by backward recursion with Merton's density, on a plain grid of ln(M / S)."""
    y, dt, value = np.arange(-1500, 1501) * 0.002, fixings[0], None
    compensator = np.expm1(model.jump_mean + model.jump_std**2 / 2) * model.jump_intensity
    mean = (model.rate - model.dividend - compensator - model.sigma**2 / 2) * dt
    density = sum(
        poisson.pmf(n, model.jump_intensity * dt)
        * norm.pdf(
            y, mean + n * model.jump_mean, np.sqrt(model.sigma**2 * dt + n * model.jump_std**2)
        )
        for n in range(12)
    )
    value = np.expm1(y)
    for t in reversed(fixings):
        value = np.maximum(value, np.expm1(y)) if t in exercises else value
        value = np.where(y < 0, value[1500], value)
        if t == fixings[0]:
            return model.spot * value[1500] * np.exp(-model.dividend * dt)
        value = np.convolve(value, 0.002 * np.exp(y - model.rate * dt) * density, mode="same")


def test_bermudan_with_jumps_against_an_independent_recursion():
    european = frozen("an_t4_a1")[0]
    dates = european.fixings[1:-1]
    bermudan = ENGINE.calculate(replace(european, exercise=lb.EarlyExercise(times=dates)), MERTON)
    assert bermudan.value == pytest.approx(bermudan_put(MERTON, european.fixings, dates), abs=1e-3)
    american = lb.make_engine("numeraire_pde", tolerance=1e-5).calculate(
        frozen("american_floating_a1")[0], MERTON
    )
    assert EXACT.calculate(european, MERTON).value < bermudan.value < american.value


@pytest.mark.parametrize(
    "row", ["american_floating_a1", "american_average_strike_a1", "american_cont_floating_new"]
)
def test_vanishing_intensity_gives_black_scholes(row):
    contract, model = frozen(row)
    faint = Merton(
        spot=100.0, rate=0.05, sigma=0.2, jump_intensity=1e-7, jump_mean=-0.1, jump_std=0.15
    )
    engine = lb.make_engine("numeraire_pde", tolerance=1e-5)
    assert engine.calculate(contract, faint).value == pytest.approx(
        engine.calculate(contract, model).value, abs=1e-3
    )


@pytest.mark.parametrize(
    "option_type, extremum", [("put", 104.0), ("put", 190.0), ("call", 95.0), ("call", 40.0)]
)
@pytest.mark.parametrize("rate, dividend", [(0.06, 0.0), (0.0, 0.08), (-0.01, -0.04), (0.0, 0.0)])
@pytest.mark.parametrize("fixings", [None, (0.2, 0.6, 1.0)])
def test_american_is_at_least_european_and_intrinsic(
    option_type, extremum, rate, dividend, fixings
):
    model = BlackScholes(spot=100.0, rate=rate, dividend=dividend, sigma=0.25)
    european = lb.Lookback(
        kind="floating", option_type=option_type, expiry=1.0, extremum=extremum, fixings=fixings
    )
    american = lb.make_engine("auto", tolerance=1e-5).calculate(
        replace(european, exercise=lb.EarlyExercise()), model
    )
    assert american.value >= abs(extremum - 100)
    assert (
        american.value
        >= lb.make_engine("auto").calculate(european, model).value - american.error_estimate
    )


def test_the_exercise_boundary():
    contract, model = frozen("american_cont_floating_new")
    times, ratios = ENGINE.calculate(contract, model).details["exercise_boundary"].T
    assert (np.diff(times) > 0).all() and (np.diff(ratios) <= 0).all() and ratios[-1] < 1.02
    for factor, exercised in ((1.01, True), (0.97, False)):
        maximum = 100 * ratios[0] * factor
        assert (
            ENGINE.evaluate(replace(contract, extremum=maximum), model).value < maximum - 100 + 1e-6
        ) == exercised


def test_american_fixed_strike_is_refused_with_the_reason():
    contract, model = frozen("an_t3_k100")
    with pytest.raises(
        lb.UnsupportedError, match=r"one state variable.*use fourier_steps, statistic_pde"
    ):
        ENGINE.calculate(replace(contract, exercise=lb.EarlyExercise()), model)


@pytest.mark.parametrize("kind", ["asian", "fixed"])
def test_a_ladder_of_strikes_is_one_solve(kind, monkeypatch):
    calls, solve_many = [], type(ENGINE).solve_many
    monkeypatch.setattr(
        type(ENGINE), "solve_many", lambda *args: calls.append(1) or solve_many(*args)
    )
    book = {
        "kind": kind,
        "type": "call",
        "spot": 100,
        "rate": 0.05,
        "sigma": 0.2,
        "expiry": 1,
        "fixing_count": 10,
        "strike": np.arange(80, 121),
    }
    np.testing.assert_allclose(
        lb.price_book(book, "numeraire_pde")["npv"], lb.price_book(book)["npv"], atol=1e-4
    )
    assert len(calls) == 1
