import tracemalloc

import pytest
from support import PUT, REFERENCE, curved_market, european, frozen

import lbframework as lb

SEASONED_PUT = {
    "kind": "floating",
    "type": "put",
    "spot": 100,
    "extremum": 110,
    "rate": 0.1,
    "sigma": 0.3,
    "expiry": 0.5,
}


@pytest.mark.parametrize(
    "row, exact", [(SEASONED_PUT, 16.84677268), (REFERENCE["al_t1_call_105"], 6.976565211112)]
)
def test_the_interval_covers_as_often_as_it_says(row, exact):
    results = [
        lb.make_engine("monte_carlo", seed=seed).calculate(*frozen(row)) for seed in range(200)
    ]
    covered = sum(abs(r.value - exact) < 1.96 * r.error_estimate for r in results)
    assert 0.91 * 200 <= covered <= 0.99 * 200


def test_ten_million_paths_in_bounded_memory():
    tracemalloc.start()
    result = lb.make_engine("monte_carlo", paths=10**7).calculate(*frozen(SEASONED_PUT))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.details["paths"] == 10**7 and peak < 100e6
    assert result.value == pytest.approx(16.84677268, abs=4 * result.error_estimate)


def test_continuous_monitoring_on_curves_has_no_bias():
    option = lb.ContinuousFloatingLookbackOption(100.0, PUT, european(360))
    option.setPricingEngine(lb.make_engine("monte_carlo", curved_market(), tolerance=2e-5))
    assert option.NPV() == pytest.approx(21.43531977, abs=4 * option.errorEstimate())


def test_the_spot_counts_only_on_a_fixing_date():
    row = SEASONED_PUT | {"extremum": 80}
    for times in ("0.25 0.5", "0 0.25 0.5"):
        assert lb.cross_validate(*frozen(row | {"fixing_times": times}))["monte_carlo"].agrees


def test_a_hopeless_tolerance_ends_early_with_a_warning():
    with pytest.warns(lb.AccuracyWarning):
        result = lb.make_engine("monte_carlo", tolerance=1e-10).calculate(*frozen(SEASONED_PUT))
    assert result.details["paths"] < 10**5
