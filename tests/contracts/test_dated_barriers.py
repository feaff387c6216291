"""Barriers on dates, rebates, and barriers around an average."""

from dataclasses import replace

import pytest
import QuantLib as ql
from support import (
    PUT,
    TODAY,
    assert_reference,
    assert_simulated,
    european,
    frozen,
    market,
    more_rows,
    price_index,
)

import lbframework as lb
from lbframework.testing.cases import BLACK_SCHOLES, CONTRACTS, MODELS, ON_CURVES

AUTO = lb.make_engine("auto", tolerance=1e-5)
MONTHS = [TODAY + 30 * n for n in range(1, 13)]
DATED = lb.Barrier(barrier_type="down_out", level=90.0, times=(0.1, 0.25, 0.5), rebate=2.0)


@more_rows("bar")
def test_reference_prices(row):
    assert_reference(lb.make_engine("auto"), row, 1e-6)
    assert_simulated(*frozen(row), float(row["value"]))


@pytest.mark.parametrize("kind", ["down_out", "up_in"])
@pytest.mark.parametrize("model", [ON_CURVES, *MODELS[:3]], ids=lambda model: model.name)
@pytest.mark.parametrize("name", ["discrete floating put", "asian", "average strike"])
def test_against_simulation(name, model, kind):
    barrier = replace(DATED, barrier_type=kind, level=90.0 if "down" in kind else 108.0)
    contract = replace(CONTRACTS[name], barrier=barrier)
    result = lb.make_engine("auto", tolerance=1e-4).calculate(contract, model)
    assert not result.statistical
    assert_simulated(contract, model, result.value)


def test_a_continuous_barrier_with_a_rebate_is_quantlibs():
    """Its knock-in rebate is paid at expiry too."""
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), european(360)
    theirs = ql.BarrierOption(ql.Barrier.DownIn, 90.0, 3.0, *terms)
    theirs.setPricingEngine(ql.AnalyticBarrierEngine(market()))
    average = lb.DiscreteAveragingAsianOption(ql.Average.Arithmetic, [TODAY + 360], *terms)
    ours = lb.BarrierLookbackOption(ql.Barrier.DownIn, 90.0, average, rebate=3.0)
    ours.setPricingEngine(lb.make_engine("auto", market()))
    assert ours.NPV() == pytest.approx(theirs.NPV(), abs=1e-4)


def test_with_jumps_a_continuous_barrier_agrees_with_the_contour():
    contract = CONTRACTS["barrier"]
    report = lb.cross_validate(contract, MODELS[0], engines=["contour", "spectral_element"])
    assert report.agree and report.witnesses == 2


def test_greeks_are_those_of_repricing():
    contract = replace(CONTRACTS["discrete floating put"], barrier=DATED)
    greeks = AUTO.calculate(contract, BLACK_SCHOLES, greeks=True).greeks
    fine = lb.make_engine("auto", tolerance=1e-8)
    for name, bump, size in (
        ("delta", lambda h: BLACK_SCHOLES.with_spot(100 + h), 0.05),
        ("rho", BLACK_SCHOLES.with_rate_shift, 1e-3),
    ):
        up, down = (fine.calculate(contract, bump(h)).value for h in (size, -size))
        assert greeks[name] == pytest.approx((up - down) / (2 * size), rel=1e-3)


def test_only_a_barrier_date_sees_the_spot():
    contract = replace(CONTRACTS["discrete floating put"], barrier=replace(DATED, level=101.0))
    assert AUTO.calculate(contract, BLACK_SCHOLES).value > 2.1
    today = replace(contract, barrier=replace(contract.barrier, times=(0.0, 0.5)))
    assert AUTO.calculate(today, BLACK_SCHOLES).value == pytest.approx(
        2 * BLACK_SCHOLES.discount(0.5)
    )


def test_past_barrier_dates_are_read_from_the_index():
    index = price_index("dated barrier")
    put = lb.DiscreteFloatingLookbackOption(None, MONTHS, PUT, european(360), index=index)
    option = lb.BarrierLookbackOption(
        ql.Barrier.DownOut, 90.0, put, barrierDates=MONTHS, rebate=1.0
    )
    option.setPricingEngine(lb.make_engine("auto", market(rate=0.0)))
    ql.Settings.instance().evaluationDate = TODAY + 35
    index.addFixing(MONTHS[0], 95.0)
    assert option.NPV() > 4
    index.addFixing(MONTHS[0], 89.0, True)
    assert option.NPV() == pytest.approx(1.0)
    index.clearFixings()


def test_dates_after_expiry_are_refused():
    put = lb.ContinuousFloatingLookbackOption(100.0, PUT, european(100))
    with pytest.raises(lb.InputError, match=r"barrier date .* is after exercise"):
        lb.BarrierLookbackOption(ql.Barrier.DownOut, 90.0, put, barrierDates=MONTHS)
    with pytest.raises(lb.InputError, match=r"barrier_times includes 0\.7, which is after expiry"):
        replace(CONTRACTS["asian"], barrier=replace(DATED, times=(0.7,)))
    with pytest.raises(lb.InputError, match=r"exercise_times 0\.7 is after expiry"):
        replace(CONTRACTS["asian"], exercise=lb.EarlyExercise(times=(0.7,)))
