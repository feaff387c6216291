import tracemalloc

import numpy as np
import pytest
from support import PUT, REFERENCE, curved_market, european, frozen, skew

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


MARKET = {"spot": 100.0, "rate": 0.04, "dividend": 0.01}
WEEKLY = {"expiry": 1.0, "fixings": tuple(n / 52 for n in range(1, 53))}
HEDGED = {
    "put": lb.Lookback(kind="floating", option_type="put", extremum=105.0, **WEEKLY),
    "asian": lb.Asian(kind="asian", option_type="call", strike=100.0, **WEEKLY),
}
VARIANCE = {"heston_v0": 0.04, "heston_kappa": 1.5, "heston_theta": 0.05, "heston_xi": 0.9}
STEPPED = {
    "heston": lb.models.Heston(**MARKET, **VARIANCE, heston_rho=-0.7),
    "smile": lb.models.LocalVolatilityModel(**MARKET, function=skew),
    "dividend": lb.models.WithDividends(
        base=lb.models.Merton(**MARKET, sigma=0.2, jump_intensity=1, jump_mean=-0.1, jump_std=0.1),
        dividends=lb.models.Dividends(times=(0.3,), amounts=(5.0,)),
    ),
}


@pytest.mark.parametrize("model", STEPPED.values(), ids=STEPPED)
@pytest.mark.parametrize("contract", HEDGED.values(), ids=HEDGED)
def test_hedges_leave_no_bias_and_an_honest_error(contract, model):
    exact = lb.make_engine("auto", tolerance=1e-5).calculate(contract, model).value
    results = [lb.make_engine("monte_carlo", seed=n).calculate(contract, model) for n in range(16)]
    scores = np.array([(r.value - exact) / r.error_estimate for r in results])
    assert abs(scores.mean()) < 1 and 0.3 < scores.std() < 1.6
