"""Dividends on dates, against reference prices, QuantLib and each other's methods."""

import pickle
from dataclasses import replace

import pytest
import QuantLib as ql
from desk_markets import grid_surface, index_quotes, process_on
from support import (
    MORE,
    PUT,
    TODAY,
    assert_reference,
    assert_simulated,
    dividend_schedule,
    european,
    frozen,
    market,
    more_rows,
)

import lbframework as lb
from lbframework.models import Dividends, WithDividends
from lbframework.testing.cases import CONTRACTS, MODELS

AUTO = lb.make_engine("auto")
DATES, AMOUNTS = [TODAY + 90, TODAY + 270], [2.0, 2.5]
CASH = Dividends(times=(0.1, 0.25), amounts=(2.0, 3.0))
SHARES = Dividends(times=(0.1, 0.25), fractions=(0.02, 0.04))
KOU, NIG, CEV, REGIMES, HESTON = MODELS


def priced(option, process, tolerance=1e-6):
    option.setPricingEngine(lb.make_engine("auto", process, tolerance=tolerance))
    return option


def vanillas(strike):
    terms = ql.PlainVanillaPayoff(ql.Option.Call, strike), european(360)
    return lb.DiscreteFixedLookbackOption(None, [TODAY + 360], *terms), ql.VanillaOption(*terms)


@more_rows("div")
def test_reference_prices(row):
    assert_reference(AUTO, row, 1e-6)
    assert_reference(lb.make_engine("statistic_pde", tolerance=1e-5), row, 1e-5)
    assert_simulated(*frozen(row), float(row["value"]))


def test_one_fixing_is_quantlibs_finite_difference_vanilla():
    (ours, theirs), schedule = vanillas(102.0), dividend_schedule(DATES, AMOUNTS)
    theirs.setPricingEngine(ql.FdBlackScholesVanillaEngine(market(), schedule, 1000, 2000))
    priced(ours, lb.DividendProcess(market(), schedule))
    assert ours.NPV() == pytest.approx(theirs.NPV(), abs=1e-4)
    assert (ours.delta(), ours.gamma()) == pytest.approx((theirs.delta(), theirs.gamma()), abs=1e-5)


@pytest.mark.parametrize("strike", [85.0, 100.0, 112.0])
def test_a_smile_is_still_repriced(strike):
    process = process_on(ql.BlackVolTermStructureHandle(grid_surface(index_quotes())))
    ours, theirs = vanillas(strike)
    theirs.setPricingEngine(
        ql.AnalyticDividendEuropeanEngine(process, dividend_schedule(DATES, AMOUNTS))
    )
    priced(ours, lb.DividendProcess(process, DATES, AMOUNTS), 1e-5)
    assert abs(ours.NPV() - theirs.NPV()) < 5e-4 * theirs.vega()
    assert (ours.vega(), ours.rho()) == pytest.approx((theirs.vega(), theirs.rho()), rel=5e-3)


def test_a_dividend_drops_out_on_its_ex_date():
    put = lb.ContinuousFloatingLookbackOption(110.0, PUT, european(360))
    process = lb.DividendProcess(market(), DATES, AMOUNTS)
    counts = []
    for day in (0, 89, 90, 269, 270):
        ql.Settings.instance().evaluationDate = TODAY + day
        counts.append(len(put.snapshot(process)[1].dated_dividends))
    assert counts == [2, 2, 1, 1, 0]
    assert priced(put, process).result.engine == "analytic"


@pytest.mark.parametrize("dividends", [CASH, SHARES], ids=["cash", "shares"])
@pytest.mark.parametrize("base", MODELS, ids=lambda model: model.name)
@pytest.mark.parametrize("name", ["discrete fixed put", "average strike"])
def test_every_model_agrees_with_simulation(name, base, dividends):
    contract, model = CONTRACTS[name], WithDividends(base=base, dividends=dividends)
    result = lb.make_engine("auto", tolerance=2e-4).calculate(contract, model)
    assert not result.statistical
    assert_simulated(contract, pickle.loads(pickle.dumps(model)), result.value, 8192)


@pytest.mark.parametrize("base", [KOU, CEV], ids=lambda model: model.name)
@pytest.mark.parametrize("name", ["floating put", "floating call", "asian"])
def test_two_methods_agree_on_the_greeks(name, base):
    model = WithDividends(base=base, dividends=CASH)
    first, second = (
        lb.make_engine(engine, tolerance=1e-5).calculate(CONTRACTS[name], model, greeks=True)
        for engine in ("spectral_element", "statistic_pde")
    )
    assert abs(first.value - second.value) <= first.error_estimate + second.error_estimate
    assert first.greeks == pytest.approx(second.greeks, rel=2e-3, abs=2e-4)


def test_proportional_dividends_as_a_yield_keep_their_greeks():
    contract, model = frozen("div-19")
    first, second = (
        lb.make_engine(engine).calculate(contract, model, greeks=True)
        for engine in ("quadrature", "spectral_element")
    )
    assert first.greeks == pytest.approx(second.greeks, rel=1e-3)


@pytest.mark.parametrize("engine", ["analytic", "contour", "ctmc", "duality", "numeraire_pde"])
@pytest.mark.parametrize("row", ["div-02", "div-17"])
def test_an_engine_that_cannot_take_them_refuses(engine, row):
    with pytest.raises(lb.UnsupportedError, match="dividends"):
        lb.make_engine(engine).calculate(*frozen(row))


def test_the_floor_at_zero_counts_in_a_sure_average():
    contract, model = frozen("div-16")
    contract = replace(contract, strike=0.0)
    model = replace(model, dividends=Dividends(times=(0.5,), amounts=(90.0,)))
    assert_simulated(contract, model, AUTO.calculate(contract, model).value)


@pytest.mark.parametrize(
    "cells, message",
    [
        ({"dividend_amounts": "2"}, "dividend_amounts has 1 entries for 2"),
        ({"dividend_amounts": "2 -1"}, "must not be negative"),
        ({"dividend_fractions": "0.1 1"}, "must be below 1"),
        ({"dividend_amounts": None}, "needs dividend_amounts or"),
        ({"dividend_times": None}, "has no meaning"),
    ],
)
def test_bad_rows(cells, message):
    row = {k: v for k, v in MORE["div-02"].items() if k not in ("value", "accuracy")}
    assert message in lb.price_book([row | cells])["message"][0]


def test_bad_arguments():
    with pytest.raises(lb.InputError, match="amounts has 1 entries for 2 in dates"):
        lb.DividendProcess(market(), DATES, [1.0])
    with pytest.raises(lb.InputError, match="hides its rate"):
        lb.DividendProcess(market(), [ql.FractionalDividend(0.02, DATES[0])])
