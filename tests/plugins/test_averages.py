"""Geometric, weighted and continuous averages, against reference prices and QuantLib's engines."""

from dataclasses import replace

import pytest
import QuantLib as ql
from support import (
    TODAY,
    assert_reference,
    assert_simulated,
    european,
    flat,
    frozen,
    market,
    more_rows,
    needs,
    quote,
)

import lbframework as lb
from lbframework.testing.cases import CONTRACTS, MODELS, ON_CURVES

CALL = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
MONTHS = [TODAY + 30 * n for n in range(1, 13)]
GEOMETRIC, ARITHMETIC = ql.Average.Geometric, ql.Average.Arithmetic


def priced(option, engine):
    option.setPricingEngine(engine)
    return option


@more_rows("geo", "wgt", "cas")
def test_reference_prices(row):
    assert_reference(lb.make_engine("auto"), row, 1e-6)
    assert_simulated(*frozen(row), float(row["value"]))


@pytest.mark.parametrize("past", [(1.0, 0), (103.0 * 98.0, 2)])
def test_a_native_geometric_asian_is_attached(past):
    theirs, attached = (
        ql.DiscreteAveragingAsianOption(GEOMETRIC, *past, MONTHS, CALL, european(360))
        for _ in range(2)
    )
    theirs.setPricingEngine(ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(market()))
    terms = {"fixingDates": MONTHS, "runningAccumulator": past[0], "pastFixings": past[1]}
    twin = lb.attach(attached, lb.make_engine("auto", market()), **terms)
    assert ql.Instrument.NPV(attached) == pytest.approx(theirs.NPV(), rel=1e-10)
    assert attached.delta() == pytest.approx(theirs.delta(), rel=1e-5)
    report = lb.cross_validate(twin, market(), engines=["geometric", "statistic_pde"])
    assert report.agree and report["quantlib"].agrees


def test_a_geometric_average_strike_from_today_is_quantlibs():
    put = ql.FloatingTypePayoff(ql.Option.Put)
    option = lb.DiscreteAveragingAsianOption(GEOMETRIC, [TODAY, *MONTHS], put, european(360))
    assert lb.cross_validate(option, market(), engines=["geometric"])["quantlib"].agrees


def test_a_native_continuous_geometric_asian_is_attached():
    theirs, attached = (
        ql.ContinuousAveragingAsianOption(GEOMETRIC, CALL, european(360)) for _ in range(2)
    )
    theirs.setPricingEngine(ql.AnalyticContinuousGeometricAveragePriceAsianEngine(market()))
    lb.attach(attached, lb.make_engine("auto", market()))
    assert ql.Instrument.NPV(attached) == pytest.approx(theirs.NPV(), rel=1e-10)
    for greek in ("delta", "gamma", "vega", "rho", "dividendRho"):
        assert getattr(attached, greek)() == pytest.approx(getattr(theirs, greek)(), rel=1e-5)


def test_a_native_seasoned_continuous_asian_is_attached():
    needs("ChoiAsianEngine")  # as new as the start date
    option = ql.ContinuousAveragingAsianOption(ARITHMETIC, TODAY - 90, CALL, european(270))
    mean, engine = ql.SimpleQuote(104.0), lb.make_engine("auto", market(dividend=0.05, sigma=0.3))
    with pytest.raises(lb.InputError, match="currentAverage is missing"):
        lb.attach(option, engine).NPV()
    twin = lb.attach(option, engine, currentAverage=mean)
    assert ql.Instrument.NPV(option) == pytest.approx(4.78028904, abs=1e-5)
    mean.setValue(110.0)
    assert ql.Instrument.NPV(option) == pytest.approx(twin.NPV()) and twin.NPV() > 5.3
    levy = lb.cross_validate(twin, market(), engines=["fixing_limit"])["quantlib"]
    assert "approximation" in levy.note and abs(levy.difference) < 0.05


def test_heston_against_quantlibs_geometric_engine():
    process = ql.HestonProcess(flat(0.05), flat(0.02), quote(100.0), 0.04, 2.0, 0.05, 0.4, -0.7)
    option = lb.DiscreteAveragingAsianOption(GEOMETRIC, MONTHS[2::3], CALL, european(360))
    report = lb.cross_validate(option, process, engines=["geometric"])
    assert abs(report["quantlib"].difference) < 1e-4


@pytest.mark.parametrize("model", [ON_CURVES, *MODELS], ids=lambda model: model.name)
@pytest.mark.parametrize("geometric", [True, False])
def test_continuous_averages_against_simulation(model, geometric):
    contract = lb.ContinuousAsian(
        kind="average_strike",
        option_type="call",
        expiry=0.5,
        past_average=97.0,
        past_time=0.2,
        geometric=geometric,
    )
    result = lb.make_engine("auto", tolerance=1e-4).calculate(contract, model)
    assert not result.statistical
    assert_simulated(contract, model, result.value, 4096)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_weighted_geometric_averages_against_simulation(model):
    contract = replace(CONTRACTS["average strike"], geometric=True, weights=(1, 1, 2, 1, 3, 0.5))
    assert_simulated(contract, model, lb.make_engine("auto").calculate(contract, model).value)


def test_the_limit_has_the_greeks_of_the_closed_form():
    contract = lb.ContinuousAsian(
        kind="asian",
        option_type="put",
        expiry=0.5,
        strike=101.0,
        past_average=97.0,
        past_time=0.2,
        geometric=True,
    )
    first, second = (
        lb.make_engine(name).calculate(contract, ON_CURVES, greeks=True).greeks
        for name in ("geometric", "fixing_limit")
    )
    assert first == pytest.approx(second, rel=1e-3)


def test_a_row_must_say_that_its_average_is_continuous():
    row = {"kind": "asian", "type": "call", "strike": 100, "spot": 100, "rate": 0.05, "sigma": 0.2}
    rows = [
        row | {"expiry": 1} | more for more in ({}, {"monitoring": "continuous", "fixing_count": 4})
    ]
    first, second = lb.price_book(rows)["message"]
    assert "monitoring is continuous" in first and "but the row has fixings" in second
