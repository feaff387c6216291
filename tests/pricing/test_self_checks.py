"""A price checks itself: by controls, by what its cut-offs leave out, and by bounds."""

import math
from dataclasses import replace

import numpy as np
import pytest
from oracles import heston_geometric_call, heston_put

import lbframework as lb
from lbframework import discovery, models
from lbframework.contracts import Extremum, Fixings
from lbframework.contracts.bounds import bounds
from lbframework.errors import BoundsWarning
from lbframework.numerics import affine
from lbframework.numerics.refinement import ErrorModel, refine
from lbframework.numerics.sums import SumGrid
from lbframework.pricing.columns import ColumnEngine
from lbframework_induction.grids.axes import Axis

PLAIN = models.BlackScholes(spot=100.0, rate=0.04, sigma=0.2)
QUARTERS = (0.25, 0.5, 0.75, 1.0)
CALL = lb.Lookback(kind="fixed", option_type="call", strike=90.0, expiry=1.0, extremum=110.0)


def heston(*parameters):
    names = (f"heston_{name}" for name in ("v0", "kappa", "theta", "xi", "rho"))
    return models.Heston(spot=100.0, rate=0.03, **dict(zip(names, parameters)))


def assert_right_and_then_caught(engine, contract, model, true, slack, put_back):
    """Sound, the price is right with no warning. With the fault put back, it warns or covers."""
    sound = engine.evaluate(contract, model)
    assert abs(sound.value - true) <= sound.error_estimate + slack and not sound.warnings
    put_back()
    faulty = engine.evaluate(contract, model)
    assert abs(faulty.value - true) > 20 * (sound.error_estimate + slack)
    assert faulty.warnings and faulty.error_estimate > abs(faulty.value - true) / 2


@pytest.mark.parametrize("years", [2.0, 10.0])
def test_the_wrong_root_shows_beside_the_mean(years, monkeypatch):
    model, times = heston(0.2, 0.5, 0.25, 1.5, 0.7), years * np.array(QUARTERS)
    terms = {"option_type": "call", "strike": 105.0, "expiry": years, "geometric": True}

    def cancelling(source, half, root, xi):
        return source / (half + root), 2 * (half - root) / xi**2

    assert_right_and_then_caught(
        lb.make_engine("geometric"),
        lb.Asian(kind="asian", fixings=times, **terms),
        model,
        heston_geometric_call(model, 105.0, times),
        1e-6,
        lambda: monkeypatch.setattr(affine, "_fixed_points", cancelling),
    )


def test_a_short_range_shows_in_the_mean(monkeypatch):
    model = heston(0.45, 0.4, 0.45, 1.8, -0.55)
    assert_right_and_then_caught(
        lb.make_engine("chain_transform", tolerance=1e-5),
        lb.Asian(kind="asian", option_type="put", strike=95.0, expiry=9.0, fixings=(9.0,)),
        model,
        heston_put(model, 95.0, 9.0),
        1e-6,
        lambda: monkeypatch.setattr(models.stochastic_volatility, "_FURTHEST", 25.0),
    )


def test_a_misplaced_node_shows_in_the_record(monkeypatch):
    terms = {"option_type": "put", "strike": 108.0, "extremum": 104.0, "fixings": QUARTERS}
    european = lb.Lookback(kind="fixed", expiry=1.0, **terms)
    model, covering = replace(PLAIN, rate=0.0), Axis.covering  # without interest, nobody hurries

    def with_a_node_short_of_the_record(low, *rest):
        return covering(low or -1e-9, *rest)

    assert_right_and_then_caught(
        lb.make_engine("statistic_pde", tolerance=1e-5),
        replace(european, exercise=lb.EarlyExercise()),
        model,
        lb.make_engine("quadrature").evaluate(european, model).value,
        1e-4,
        lambda: monkeypatch.setattr(Axis, "covering", with_a_node_short_of_the_record),
    )


def test_credit_is_earned():
    errors = ErrorModel(min_error_ratio=0.1, least_refinement=3)
    steady, lucky = ([0.0, 1.0, 1.0 + move, 1.001 + move] for move in (0.1, 0.9))
    assert refine(steady.__getitem__, 0.0, 3, errors=errors).error == pytest.approx(0.01)
    assert refine(lucky.__getitem__, 0.0, 3, errors=errors).error > 0.7


def test_what_is_left_out_keeps_a_refinement_going():
    refined = refine(lambda level: 1.0, 1e-3, 9, left_out=lambda level: 0.1**level / 2)
    assert (refined.level, refined.error) == (3, pytest.approx(5e-4))


def stranger(value):
    class Stranger(ColumnEngine):
        name = "stranger"
        coverage = (lb.Coverage(models.Lognormal, "floating fixed continuous"),)

        def cost(self, contract, model):
            return 0.0

        def solve(self, contract, model, request):
            return lb.Result(value=value, error_estimate=1e-9)

        def solve_columns(self, columns, greeks):
            return {"npv": value + 0 * columns.spot, "error_estimate": 1e-9 + 0 * columns.spot}

    return Stranger


@pytest.mark.parametrize(
    "contract, value",
    [(CALL, 19.0), (CALL, -1.0), (replace(CALL, option_type="put", extremum=95.0), 87.0)],
)
def test_a_price_that_no_model_allows_is_a_warning(contract, value):
    with pytest.warns(lb.AccuracyWarning) as caught:
        stranger(value)().calculate(contract, PLAIN)
    assert "that any model allows" in str(caught[0].message)
    assert not lb.cross_validate(contract, PLAIN, engines=[stranger(value)] * 2).agree


def test_legs_that_are_sound_may_add_up_to_too_much():
    class Steep(stranger(0.0)):
        def solve(self, contract, model, request):
            return lb.Result(value=2 * (200 - contract.strike), error_estimate=1e-9)

    with pytest.warns(lb.AccuracyWarning, match="more than the most"):
        Steep().calculate(replace(CALL, cap=30.0), PLAIN)


def test_a_tick_is_never_worth_less_than_nothing():
    class Quick(stranger(25.0)):
        def in_spot(self, contract, model):
            return lambda spot: (-5.0, 0.0)

    engine = Quick()
    at = engine.following_the_spot(CALL, PLAIN, engine.calculate(CALL, PLAIN))
    assert at(100.1).value == 25.0


def test_a_slip_within_the_tolerance_only_widens_the_estimate():
    result = stranger(20 * PLAIN.discount(1.0) - 1e-5)().calculate(CALL, PLAIN)
    assert result.error_estimate == pytest.approx(1e-5)


def test_a_books_columns_are_held_to_the_bounds():
    row = {"kind": "fixed", "type": "call", "strike": 90, "extremum": [100, 100, 130], "expiry": 1}
    with pytest.warns(lb.AccuracyWarning):
        book = lb.price_book(row | {"spot": 100, "rate": 0.04, "sigma": 0.2}, stranger(25.0)())
    assert [bool(message) for message in book["message"]] == [False, False, True]


def test_columns_of_puts_are_held_below_their_strikes():
    row = {"kind": "fixed", "type": "put", "strike": [90, 20], "expiry": 1, "spot": 100}
    with pytest.warns(lb.AccuracyWarning):
        book = lb.price_book(row | {"rate": 0.04, "sigma": 0.2}, stranger(25.0)())
    assert [bool(message) for message in book["message"]] == [False, True]


def test_columns_of_fixings_are_held_to_the_bounds(monkeypatch):
    engine = lb.make_engine("quadrature")
    row = {"kind": "asian", "type": "put", "strike": [90, 100], "expiry": 1, "fixing_count": 4}
    row |= {"spot": 100, "rate": 0.04, "sigma": 0.2}
    true = lb.price_book(row, engine)["npv"]
    wrong = {"npv": np.array([-1.0, 101.0]), "error_estimate": np.zeros(2)}
    monkeypatch.setattr(type(engine), "solve_fixing_columns", lambda *_: wrong)
    assert lb.price_book(row, engine)["npv"] == pytest.approx(true, abs=2e-4)


def test_auto_passes_over_such_a_price(monkeypatch):
    tolerance = 1.2345e-6  # auto remembers its engines by the tolerance
    engines = *discovery.default_engines(tolerance), stranger(5.0)(tolerance=tolerance)
    monkeypatch.setattr(discovery, "default_engines", lambda _=None: engines)
    result = lb.make_engine("auto", tolerance=tolerance).calculate(CALL, PLAIN)
    assert result.engine == "analytic" and "passed over stranger" in result.notes[-1]
    assert not any(isinstance(warning, BoundsWarning) for warning in result.warnings)


def test_the_bounds_are_reached():
    still, discount = replace(PLAIN, sigma=0.0), PLAIN.discount(1.0)
    asian = lb.Asian(kind="asian", option_type="call", strike=0.0, expiry=1.0, fixings=QUARTERS)
    forward = discount * np.mean([still.forward(t) for t in QUARTERS])
    assert bounds(asian, PLAIN) == pytest.approx((forward, forward))
    assert bounds(replace(CALL, cap=15.0), PLAIN) == pytest.approx((15 * discount,) * 2)
    american = replace(CALL, exercise=lb.EarlyExercise())
    assert bounds(american, PLAIN) == (20.0, math.inf)
    highest, lowest = (
        Extremum(side=side, monitoring=Fixings(times))
        for side, times in ((1, QUARTERS[:2]), (-1, QUARTERS[1:]))
    )
    never = lb.TwoWindow(option_type="call", expiry=1.0, in_window=highest, out_window=lowest)
    assert bounds(never, PLAIN) == (0.0, 0.0)
    ratio = replace(never, option_type="put", relative=True)
    assert bounds(ratio, PLAIN) == (0.0, discount)


def test_cash_that_may_go_unpaid_loosens_the_bounds():
    cash = models.Dividends(times=[0.5], amounts=[60.0])
    wild = models.WithDividends(base=replace(PLAIN, sigma=1.0), dividends=cash)
    call = lb.Asian(kind="asian", option_type="call", strike=1.0, expiry=1.0, fixings=(1.0,))
    result = lb.make_engine("auto", tolerance=1e-3).calculate(call, wild)
    assert PLAIN.discount(1.0) * wild.forward(1.0) < result.value < bounds(call, wild)[1]


def test_moments_that_miss_the_forward_are_caught(monkeypatch):
    model, sound = heston(0.04, 1.5, 0.05, 0.5, -0.5), models.Heston.weighted_log_moments
    terms = {"option_type": "call", "strike": 105.0, "expiry": 1.0, "geometric": True}

    def drifting(self, powers, times):
        return sound(self, powers, times) + 0.01 * np.diff(times) @ powers

    assert_right_and_then_caught(
        lb.make_engine("geometric"),
        lb.Asian(kind="asian", fixings=QUARTERS, **terms),
        model,
        heston_geometric_call(model, 105.0, np.array(QUARTERS)),
        1e-6,
        lambda: monkeypatch.setattr(models.Heston, "weighted_log_moments", drifting),
    )


def test_a_spike_at_the_strike_shows_in_the_top_band():
    grid = SumGrid(-2.0, 2.0, 64)
    spike, smooth = (
        grid.point_mass(0.0) * np.exp((width * grid.z) ** 2 / 2) for width in (0.0, 0.2)
    )
    worthless = grid.put(spike, 1.0)  # so all of it is error
    assert worthless > 1e-3 and grid.unresolved(spike, 1.0) == pytest.approx(worthless, rel=0.3)
    assert grid.unresolved(smooth, 1.0) < 1e-6
