"""`fourier_steps` and `statistic_pde`, against methods that share no code with them."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from doors import frozen
from judge import Market, Trade, judge
from oracles import black, heston_geometric_call, heston_put
from support import assert_simulated

import lbframework as lb
from lbframework import contracts, exercise_regions, models

either = pytest.mark.parametrize("name", ["fourier_steps", "statistic_pde"])
FLAT = {"spot": 100.0, "rate": 0.04, "dividend": 0.01}
PLAIN = models.BlackScholes(**FLAT, sigma=0.25)
CGMY = models.CGMY(**FLAT, cgmy_c=1.0, cgmy_g=5.0, cgmy_m=10.0, cgmy_y=0.5)
HESTON = models.Heston(
    **FLAT, heston_v0=0.04, heston_kappa=1.5, heston_theta=0.05, heston_xi=0.9, heston_rho=-0.7
)
AMERICAN = lb.EarlyExercise()


def dates(count, expiry=1.0):
    return tuple(expiry * np.arange(1, count + 1) / count)


def put(count, **terms):
    fields = {"kind": "floating", "option_type": "put", "expiry": 1.0, "extremum": 105.0}
    return lb.Lookback(**fields | {"fixings": dates(count)} | terms)


def asian(count, **terms):
    fields = {"kind": "asian", "option_type": "call", "strike": 100.0, "expiry": 1.0}
    return lb.Asian(**fields | {"fixings": dates(count)} | terms)


def note(**terms):
    return lb.TwoWindow(
        option_type="call",
        expiry=1.0,
        in_window=contracts.Extremum(side=-1, monitoring=contracts.Fixings((0.1, 0.2, 0.3))),
        out_window=contracts.Average(monitoring=contracts.Fixings((0.8, 0.9, 1.0))),
        **terms,
    )


def paying(model, time, amount):
    dividends = models.Dividends(times=(time,), amounts=(amount,))
    return models.WithDividends(base=model, dividends=dividends)


def assert_price(name, contract, model, true, uncertainty=0.0, tolerance=1e-4):
    """It meets the tolerance without a warning, and its estimate covers the error."""
    result = lb.make_engine(name, tolerance=tolerance).calculate(contract, model)
    assert abs(result.value - true) <= result.error_estimate + uncertainty
    return result


def sharp(name, contract, model, tolerance=1e-7):
    return lb.make_engine(name, tolerance=tolerance).calculate(contract, model).value


@pytest.mark.parametrize(
    "contract, model, true",
    [
        (put(12, exercise=lb.EarlyExercise(times=dates(12))), HESTON, 9.18875),
        (put(12, exercise=lb.EarlyExercise(times=dates(12))), CGMY, 19.123116),
        (
            put(12, barrier=lb.Barrier(barrier_type="down_out", level=80.0, times=dates(12))),
            CGMY,
            6.811302,
        ),
        (asian(252, exercise=AMERICAN), PLAIN, 7.2340),
    ],
)
def test_converged_prices_of_other_code(contract, model, true):
    assert_price("fourier_steps", contract, model, true, 1.5e-4, tolerance=1e-5)


@either
def test_modes_of_a_variance_against_riccati(name):
    option = asian(4, geometric=True)
    assert_price(name, option, HESTON, heston_geometric_call(HESTON, 100.0, option.fixings))
    assert_price(name, asian(1, option_type="put"), HESTON, heston_put(HESTON, 100.0, 1.0))


def test_close_fixings_under_heston_on_a_stretched_axis():
    """A cap out of reach takes the scaling away, and with it the even grid."""
    weekly = put(52)
    true = sharp("chain_transform", weekly, HESTON)
    result = assert_price("fourier_steps", replace(weekly, cap=1e3), HESTON, true)
    assert type(result.grid.plans.walks[0]).__name__ == "StretchedPlan"


def test_a_barrier_and_a_dividend_on_a_stretched_axis():
    option = put(52, barrier=lb.Barrier(barrier_type="down_out", level=75.0, times=dates(52)))
    model = paying(HESTON, 0.3, 4.0)
    result = lb.make_engine("fourier_steps", tolerance=1e-4).calculate(option, model)
    assert type(result.grid.plans.walks[0]).__name__ == "StretchedPlan"
    assert_simulated(option, model, result.value, paths=1 << 16)


@either
@pytest.mark.parametrize("barrier_type", ["down_out", "up_out", "down_in", "up_in"])
@pytest.mark.parametrize("exercise", ["american", "bermudan"])
def test_a_barrier_with_exercise_against_the_judge(name, barrier_type, exercise):
    trade = Trade(
        kind="floating",
        call=False,
        expiry=120,
        fixings=(40, 80, 120),
        exercise=exercise,
        exercise_days=(40, 80) if exercise == "bermudan" else (0,),
        barrier_type=barrier_type,
        barrier=92.0 if barrier_type.startswith("down") else 108.0,
        barrier_days=(40, 60, 80),
        rebate=1.5,
    )
    market = Market(spot=100.0, rate=0.1, sigma=0.3)
    pair = frozen.contract(trade, market), frozen.model(trade, market)
    assert_price(name, *pair, *judge(trade, market))


@either
def test_exercise_just_before_a_dividend(name):
    """A call with a final minimum is a vanilla, which a huge dividend ends a moment early."""
    call = put(1, option_type="call", extremum=80.0, fixings=(0.0,), exercise=AMERICAN)
    model = paying(replace(PLAIN, dividend=0.0), 0.5, 90.0)
    true = math.exp(-0.02) * black(1, 100 * math.exp(0.02), 80.0, 0.25 * math.sqrt(0.5))
    assert_price(name, call, model, true)


@either
def test_the_cap_of_a_ratio_is_a_ratio(name):
    capped = note(relative=True, cap=0.1)
    assert_price(name, capped, PLAIN, sharp("quadrature", capped, PLAIN))


@either
@pytest.mark.parametrize("terms", [{"cap": 10.0}, {"relative": True, "cap": 0.1}])
def test_notes_under_heston(name, terms):
    price = lb.make_engine(name, tolerance=1e-4).calculate(note(**terms), HESTON).value
    assert_simulated(note(**terms), HESTON, price, paths=1 << 16)


def ladder(spot, maximum):
    return np.maximum(spot - 100, 10 * (maximum >= 110))


@either
def test_a_payoff_function_on_dates(name):
    option = lb.PayoffLookback(
        function=ladder, expiry=1.0, fixings=dates(4), breakpoints=(100, 110)
    )
    assert_price(name, option, PLAIN, sharp("quadrature", option, PLAIN))
    price = lb.make_engine(name, tolerance=3e-4).calculate(option, HESTON).value
    assert_simulated(option, HESTON, price, paths=1 << 16)


def test_an_absorbed_price_that_a_dividend_sends_to_zero():
    call = put(1, option_type="call", extremum=95.0, fixings=None)
    model = paying(models.CEV(**FLAT, sigma=30.0, cev_beta=-0.9), 0.5, 20.0)
    price = lb.make_engine("statistic_pde", tolerance=1e-3).calculate(call, model).value
    assert_simulated(call, model, price, paths=1 << 16)


def test_an_american_asian_on_a_continuous_average():
    """Fixings at the ends of even periods have the same limit, to first order."""
    terms = {"kind": "asian", "option_type": "put", "strike": 100.0, "expiry": 0.25}
    model = models.BlackScholes(spot=100.0, rate=0.05, sigma=0.15)
    auto = lb.make_engine("auto", tolerance=3e-4)
    result = auto.calculate(lb.ContinuousAsian(**terms, exercise=AMERICAN), model)
    coarse, fine = (
        auto.calculate(lb.Asian(**terms, fixings=dates(n, 0.25), exercise=AMERICAN), model).value
        for n in (120, 240)
    )
    assert result.value == pytest.approx(2 * fine - coarse, abs=result.error_estimate)


@pytest.mark.parametrize("name", ["auto", "fourier_steps", "statistic_pde", "numeraire_pde"])
def test_the_exercise_region_has_one_form(name):
    """On the boundary the option is worth what it pays, and further in it is worth more."""
    option, model = put(4, exercise=AMERICAN), replace(PLAIN, rate=0.1)
    region = (
        lb.make_engine(name, tolerance=1e-5).calculate(option, model).details["exercise_region"]
    )
    assert region.spots.shape == (len(region.times), len(region.levels)) and region.side == -1
    late = np.flatnonzero((region.times >= 0.75) & (region.times < 0.97))
    time, level, spot = region.times[late[0]], region.levels[0], region.spots[late[0], 0]
    rest = put(1, extremum=level, expiry=1 - time, fixings=(1 - time,), exercise=AMERICAN)
    inside, beyond = (
        sharp("trinomial", rest, model.with_spot(x)) - (level - x)
        for x in (1.04 * spot, 0.96 * spot)
    )
    assert inside > 1e-3 and abs(beyond) < 1e-4


@pytest.mark.filterwarnings("ignore::lbframework.AccuracyWarning")
def test_effort_is_honoured_both_ways():
    option = asian(12, exercise=AMERICAN)
    hasty, patient = (
        lb.make_engine("auto", tolerance=1e-9, effort=effort).calculate(option, PLAIN)
        for effort in (0.3, 4.0)
    )
    assert abs(hasty.value - patient.value) < hasty.error_estimate
    assert patient.error_estimate < hasty.error_estimate / 5


@either
@pytest.mark.filterwarnings("ignore::lbframework.AccuracyWarning")
def test_memory_is_bounded_whatever_the_effort(name):
    option = asian(2, barrier=lb.Barrier(barrier_type="down_in", level=90.0, times=dates(2)))
    tracemalloc.start()
    lb.make_engine(name, tolerance=1e-10)._with_effort(4.0).calculate(option, HESTON)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 450e6


@pytest.mark.parametrize("model", [CGMY, replace(PLAIN, sigma=0.4)])
def test_a_geometric_average_on_elements(model):
    option = asian(
        6, geometric=True, barrier=lb.Barrier(barrier_type="down_out", level=85.0, times=dates(6))
    )
    assert_price(
        "spectral_element", option, model, sharp("fourier_steps", option, model, 1e-6), 1e-4
    )


def test_the_released_packages_still_import():
    from lbframework_statistic.engine import StatisticPDEEngine

    from lbframework_spectral import SpectralElementEngine
    from lbframework_statistic import ExerciseRegion

    assert type(lb.make_engine("spectral_element")) is SpectralElementEngine
    assert type(lb.make_engine("statistic_pde")) is StatisticPDEEngine
    assert ExerciseRegion is exercise_regions.ExerciseRegion


@pytest.mark.filterwarnings("ignore::lbframework.AccuracyWarning")
def test_modes_are_checked_on_a_fine_grid_where_the_variance_rests_at_zero():
    option = lb.TwoWindow(
        option_type="call",
        expiry=0.43,
        in_window=contracts.Extremum(side=-1, monitoring=contracts.Fixings((0.05,))),
        out_window=contracts.Extremum(
            side=-1, monitoring=contracts.Fixings(tuple(np.linspace(0.29, 0.43, 20)))
        ),
        multiplier=0.95,
        relative=True,
    )
    model = replace(HESTON, heston_v0=0.02, heston_theta=0.02, heston_kappa=0.75, heston_xi=1.3)
    judged = lb.make_engine("statistic_pde", tolerance=3e-5).calculate(option, model)
    assert_price("fourier_steps", option, model, judged.value, judged.error_estimate)


def test_a_daily_mean_under_heston_needs_no_fine_cells():
    option = asian(252)
    assert_price("fourier_steps", option, HESTON, 4.77782, 5e-5)
