"""Two-window notes, caps, later payment and payoffs on fixings."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from desk_markets import grid_surface, index_quotes, process_on
from random_terms import Ladder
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
from lbframework.contracts.two_windows import STATISTIC_NAMES, window_statistic
from lbframework.testing.cases import BLACK_SCHOLES, CONTRACTS, MODELS, ON_CURVES

AUTO = lb.make_engine("auto")
KOU, NIG, CEV, REGIMES, HESTON = MODELS
CALL = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)


@more_rows("two", "cap")
def test_reference_prices(row):
    assert_reference(AUTO, row, 1e-6)
    assert_simulated(*frozen(row), float(row["value"]))


def note(first, second, past=(), **terms):
    return lb.TwoWindow(
        expiry=0.5,
        in_window=window_statistic(first, (0.05, 0.1), past),
        out_window=window_statistic(second, (0.3, 0.35, 0.45)),
        **{"option_type": "call"} | terms,
    )


@pytest.mark.parametrize("first, second", list(itertools.product(STATISTIC_NAMES, repeat=2)))
@pytest.mark.parametrize(
    "terms", [{"past": (97.0, 104.0), "multiplier": 1.02}, {"option_type": "put", "relative": True}]
)
def test_two_methods_agree_on_every_pair_of_statistics(first, second, terms):
    contract, engines = note(first, second, **terms), ["quadrature", "statistic_pde"]
    assert lb.cross_validate(contract, ON_CURVES, tolerance=1e-5, engines=engines).agree


@pytest.mark.parametrize("model", [KOU, NIG, CEV, REGIMES], ids=lambda model: model.name)
def test_two_windows_against_simulation(model):
    contract = note("min", "mean", (99.0,), relative=True, cap=0.2, payment=0.52)
    result = lb.make_engine("auto", tolerance=1e-5).calculate(contract, model)
    assert not result.statistical
    assert_simulated(contract, model, result.value)


def test_the_greeks_of_two_windows_agree():
    first, second = (
        lb.make_engine(name).calculate(note("min", "mean", (97.0,)), BLACK_SCHOLES, True).greeks
        for name in ("quadrature", "statistic_pde")
    )
    assert first == pytest.approx(second, rel=1e-3)


@pytest.mark.parametrize("kind, second", list(itertools.product(["call", "put"], STATISTIC_NAMES)))
@pytest.mark.parametrize("cap", [None, 0.05])
def test_after_the_in_window_the_strike_is_fixed(kind, second, cap):
    contract = note("min", second, option_type=kind, relative=True, cap=cap)
    contract = replace(contract, in_window=window_statistic("min", (), [98.0]))
    assert_simulated(contract, BLACK_SCHOLES, AUTO.calculate(contract, BLACK_SCHOLES).value)


def test_a_note_on_a_smile_agrees_with_simulation():
    process = process_on(ql.BlackVolTermStructureHandle(grid_surface(index_quotes())))
    early, late = [TODAY + n for n in range(1, 22)], [TODAY + n for n in (270, 300, 330, 360)]
    option = lb.TwoWindowOption(early, "min", late, "mean", ql.Option.Call, european(360))
    option.setPricingEngine(lb.make_engine("auto", process, tolerance=1e-4))
    assert_simulated(*option.snapshot(process), option.NPV(), 8192)


def closes(day):
    return 100 + 9 * math.sin(0.9 * day) + day / 2


EARLY, LATE = [TODAY + n for n in (0, 2, 4)], [TODAY + n for n in (8, 10, 12)]
LOW, MEAN = min(map(closes, (0, 2, 4))), np.mean([closes(n) for n in (8, 10, 12)])
HIGH = max(map(closes, (0, 2, 4, 8, 10, 12)))
LIVES = {
    "note": (
        lambda **terms: lb.TwoWindowOption(
            EARLY, "min", LATE, "mean", ql.Option.Call, european(12), **terms
        ),
        MEAN - LOW,
    ),
    "capped ratio": (
        lambda **terms: lb.TwoWindowOption(
            EARLY, "mean", LATE, "max", ql.Option.Put, european(12), 1.3, True, cap=0.15, **terms
        ),
        0.15,
    ),
    "floating": (
        lambda **terms: lb.DiscreteFloatingLookbackOption(
            None, EARLY + LATE, PUT, european(12), cap=30.0, **terms
        ),
        HIGH - closes(12),
    ),
    "weighted geometric": (
        lambda **terms: lb.DiscreteAveragingAsianOption(
            ql.Average.Geometric, LATE, CALL, european(12), weights=[0.5, 0.3, 0.2], **terms
        ),
        closes(8) ** 0.5 * closes(10) ** 0.3 * closes(12) ** 0.2 - 100,
    ),
}


@pytest.mark.parametrize("build, payoff", LIVES.values(), ids=LIVES)
def test_rolling_through_every_day_ends_at_the_payoff(build, payoff):
    index, spot = price_index("rolling"), ql.SimpleQuote(100.0)
    option = build(index=index, paymentDate=TODAY + 15)
    option.setPricingEngine(lb.make_engine("auto", market(spot), tolerance=1e-4))
    try:
        for day in range(15):
            ql.Settings.instance().evaluationDate = TODAY + day
            spot.setValue(closes(day))
            before = option.NPV()
            assert all(map(math.isfinite, option.greeks().values()))
            index.addFixing(TODAY + day, closes(day))
            assert option.NPV() == pytest.approx(before, abs=1e-2)
            if day >= 12:
                assert option.NPV() == pytest.approx(payoff * math.exp(-0.05 * (15 - day) / 360))
        ql.Settings.instance().evaluationDate = TODAY + 16
        assert option.isExpired() and option.NPV() == 0
    finally:
        index.clearFixings()


def test_later_payment_only_discounts():
    prompt, later = (
        lb.ContinuousFloatingLookbackOption(105.0, PUT, european(180), paymentDate=date)
        for date in (None, TODAY + 216)
    )
    for option in (prompt, later):
        option.setPricingEngine(lb.make_engine("auto", market()))
    factor = math.exp(-0.005)
    assert later.NPV() == pytest.approx(factor * prompt.NPV(), rel=1e-12)
    assert later.rho() == pytest.approx(factor * (prompt.rho() - 0.1 * prompt.NPV()), rel=1e-9)
    assert later.theta() == pytest.approx(factor * prompt.theta(), rel=1e-9)
    ql.Settings.instance().evaluationDate = TODAY + 200
    with pytest.raises(lb.InputError, match="sets the floating strike"):
        later.NPV()


@pytest.mark.parametrize(
    "name", ["floating call", "discrete multiplier", "asian", "average strike"]
)
@pytest.mark.parametrize("model", [CEV, KOU], ids=lambda model: model.name)
def test_caps_against_simulation(name, model):
    contract = replace(CONTRACTS[name], cap=7.0)
    result = lb.make_engine("auto", tolerance=1e-4).calculate(contract, model)
    assert not result.statistical
    assert_simulated(contract, model, result.value)


def drawdown(spot, maximum):
    return np.maximum(maximum - 1.05 * spot, 0.0)


@pytest.mark.parametrize("model", [BLACK_SCHOLES, KOU, NIG], ids=lambda model: model.name)
@pytest.mark.parametrize("fixings", [None, (0.1, 0.2, 0.3, 0.4, 0.5), (0.07, 0.1, 0.4), ()])
def test_any_payoff_matches_the_call_or_put_that_it_spells(model, fixings):
    plain = replace(CONTRACTS["multiplier"], fixings=fixings)
    spelt = lb.PayoffLookback(function=drawdown, expiry=0.5, extremum=108.0, fixings=fixings)
    result = lb.make_engine("contour" if fixings is None else "quadrature").calculate(spelt, model)
    exact = lb.make_engine("auto", tolerance=1e-8).calculate(plain, model).value
    assert abs(result.value - exact) <= result.error_estimate


@pytest.mark.parametrize("rungs", [(100.0, 110.0, 120.0), (100.0, 92.0, 85.0)])
def test_a_ladder_on_closing_prices(rungs):
    model = replace(KOU, rate=ON_CURVES.rate, sigma=ON_CURVES.sigma)
    side, fixings = 1 if rungs[1] > rungs[0] else -1, tuple(np.arange(1, 27) / 52)
    ladder = lb.PayoffLookback(
        function=Ladder(rungs), side=side, expiry=0.5, fixings=fixings, breakpoints=rungs
    )
    assert_simulated(ladder, model, AUTO.calculate(ladder, model).value, 32768)


def test_a_payoff_reads_its_past_from_the_index():
    index = price_index("ladder")
    option = lb.PayoffLookbackOption(
        None, drawdown, european(12), fixingDates=EARLY + LATE, index=index
    )
    ql.Settings.instance().evaluationDate = TODAY + 3
    index.addFixings(EARLY[:2], [111.0, 104.0])
    contract = option.snapshot(market())[0]
    index.clearFixings()
    assert (contract.extremum, len(contract.fixings)) == (111.0, 4)


def test_bad_terms():
    with pytest.raises(lb.InputError, match="cap must be positive"):
        lb.ContinuousFixedLookbackOption(100.0, CALL, european(30), cap=-1.0)
    with pytest.raises(lb.InputError, match=r"paymentDate .* is before exercise"):
        lb.ContinuousFixedLookbackOption(100.0, CALL, european(30), paymentDate=TODAY + 29)
    with pytest.raises(lb.InputError, match="pays at once"):
        replace(CONTRACTS["american"], payment=0.6)
    with pytest.raises(lb.InputError, match="inStatistic must be one of"):
        lb.TwoWindowOption(EARLY, "lowest", LATE, "mean", ql.Option.Call, european(12))
