"""A contract that is restated in other units takes its cap and its rebate along."""

import math

import pytest
import QuantLib as ql
from support import TODAY, assert_simulated, european, market

import lbframework as lb


def test_a_final_extremum_with_a_multiplier_a_cap_and_a_rebate():
    barrier = lb.Barrier(barrier_type="up_out", level=115.0, times=(0.5,), rebate=4.0)
    put = lb.Lookback(
        kind="floating",
        option_type="put",
        expiry=1.0,
        extremum=150.0,
        fixings=(0.0,),
        multiplier=1.4,
        cap=12.0,
        barrier=barrier,
    )
    model = lb.models.BlackScholes(spot=100.0, rate=0.0, sigma=0.25)
    deviation, points = 0.25 * 0.5**0.5, 2000
    total = 0.0
    for i in range(points):  # over the price at the look; after it, a spread of two puts
        price = 100 * math.exp(
            deviation * ql.InverseCumulativeNormal()((i + 0.5) / points) - deviation**2 / 2
        )
        near, far = (ql.blackFormula(ql.Option.Put, k, 1.4 * price, deviation) for k in (150, 138))
        total += (near - far if price < 115 else 4.0) / points
    assert lb.make_engine("auto").calculate(put, model).value == pytest.approx(total, abs=2e-3)


def test_past_fixings_of_zero_dilute_the_average_and_not_the_cap():
    dates, call = [TODAY + 90, TODAY + 180], ql.PlainVanillaPayoff(ql.Option.Call, 50.0)
    prices = []
    for past in (0.0, 1e-9):
        option = lb.DiscreteAveragingAsianOption(
            ql.Average.Arithmetic, past, 2, dates, call, european(180), cap=3.0
        )
        option.setPricingEngine(lb.make_engine("auto", market()))
        prices.append(option.NPV())
    assert prices[0] == pytest.approx(prices[1], abs=2e-4)
    assert_simulated(*option.snapshot(market()), prices[0])
