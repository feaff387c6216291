"""With cash dividends, quoted volatilities mean one thing, whether or not they are flat."""

import math

import pytest
import QuantLib as ql
from oracles import black
from support import DAYS, TODAY, dividend_schedule, european, flat, market, quote

import lbframework as lb

DATES, CASH = [TODAY + 60, TODAY + 200], [2.0, 2.0]
CALL = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
FORWARD = 100 * math.exp(0.05) - 2 * math.exp(0.05 * 300 / 360) - 2 * math.exp(0.05 * 160 / 360)
BLACK = math.exp(-0.05) * black(1, FORWARD, 100.0, 0.25)


def grid(bump=0.0):
    strikes, dates = [20, 60, 80, 90, 100, 120, 160, 400], [TODAY + n for n in (90, 180, 400)]
    quotes = [[0.25 + bump * (strike == 90) for _ in dates] for strike in strikes]
    surface = ql.BlackVarianceSurface(TODAY, ql.TARGET(), dates, strikes, ql.Matrix(quotes), DAYS)
    handle = ql.BlackVolTermStructureHandle(surface)
    return ql.BlackScholesMertonProcess(quote(100.0), flat(0.0), flat(0.05), handle)


def vanilla(process, **reading):
    option = lb.DiscreteFixedLookbackOption(None, [TODAY + 360], CALL, european(360))
    paying = lb.DividendProcess(process, DATES, CASH, **reading)
    option.setPricingEngine(lb.make_engine("auto", paying, tolerance=1e-5))
    return option


def on_quantlibs_grid():
    option = ql.VanillaOption(CALL, european(360))
    schedule = dividend_schedule(DATES, CASH)
    option.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(market(dividend=0.0), schedule, 400, 800)
    )
    return option.NPV()


@pytest.mark.parametrize(
    "process, given, meant",
    [
        (grid, None, "black"),
        (lambda: grid(1e-6), None, "black"),
        (grid, "spot", "spot"),
        (lambda: grid(1e-6), "spot", "spot"),
        (lambda: market(dividend=0.0), None, "spot"),
        (lambda: market(dividend=0.0), "black", "black"),
    ],
)
def test_each_reading(process, given, meant):
    option = vanilla(process(), volatility=given)
    assert option.NPV() == pytest.approx(
        BLACK if meant == "black" else on_quantlibs_grid(), abs=2e-3
    )
    assert any(f"volatility={meant!r}" in note for note in option.result.notes)


def test_flat_sections_are_quotes_by_strike():
    if not hasattr(ql, "PiecewiseBlackVarianceSurface"):
        pytest.skip("this QuantLib has no surface of sections")
    sections = [ql.SabrSmileSection(t, 100.0, [0.25, 1.0, 0.0, 0.0]) for t in (0.5, 2.0)]
    surface = ql.PiecewiseBlackVarianceSurface(TODAY, [TODAY + 180, TODAY + 720], sections, DAYS)
    handle = ql.BlackVolTermStructureHandle(surface)
    process = ql.BlackScholesMertonProcess(quote(100.0), flat(0.0), flat(0.05), handle)
    assert vanilla(process).NPV() == pytest.approx(BLACK, abs=2e-3)


def test_an_implied_volatility_has_the_meaning_of_the_quotes():
    process = lb.DividendProcess(grid(), DATES, CASH)
    implied = vanilla(grid()).impliedVolatility(BLACK, process, minVol=0.2, maxVol=0.3)
    assert implied == pytest.approx(0.25, abs=1e-4)


def test_a_market_folder_reads_flat_quotes_by_strike_as_blacks(tmp_path):
    tables = {
        "spots": "underlying,spot,currency\nX,100,EUR",
        "rates": "currency,date,rate\nEUR,2029-01-04,0",
        "dividends": "underlying,date,amount\nX,2027-04-05,3",
        "volatilities": "underlying,expiry,strike,volatility\nX,2Y,80,0.25\nX,2Y,120,0.25",
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text + "\n", encoding="utf-8")
    row = {"kind": "fixed", "type": "call", "strike": 100, "expiry": 1, "fixing_count": 1}
    book = lb.price_book([row | {"underlying": "X"}], market=tmp_path, valuation_date=TODAY.ISO())
    assert book["npv"][0] == pytest.approx(black(1, 97.0, 100.0, 0.25), abs=2e-3)


def test_readings_that_cannot_hold_are_refused():
    with pytest.raises(lb.InputError, match="volatility must be one of"):
        lb.DividendProcess(market(), DATES, CASH, volatility="escrowed")
    cev = lb.CEVProcess(100.0, flat(0.0), flat(0.05), 2.5, -0.5)
    with pytest.raises(lb.InputError, match="only a Black-Scholes process"):
        lb.DividendProcess(cev, DATES, CASH, volatility="black")
    inner = lb.DividendProcess(market(), DATES, CASH, volatility="black")
    with pytest.raises(lb.InputError, match="in the process within"):
        lb.DividendProcess(inner, [TODAY + 300], [1.0], volatility="spot")


def test_a_fixing_just_after_a_dividend_is_checked_against_the_quotes():
    option = lb.DiscreteFixedLookbackOption(None, [TODAY + 180], CALL, european(360))
    paying = lb.DividendProcess(grid(), [TODAY + 178], [3.0])
    option.setPricingEngine(lb.make_engine("auto", paying, tolerance=1e-4))
    with pytest.warns(lb.SmileFitWarning, match=(TODAY + 180).ISO()):
        option.NPV()


@pytest.mark.parametrize("strikes", [[100], [90, 100, 110]])
def test_a_markets_quotes_by_strike_are_blacks(strikes, tmp_path):
    tables = {
        "spots": "underlying,spot,currency\nA,100,EUR",
        "rates": "currency,date,rate\nEUR,2028-01-04,0",
        "dividends": "underlying,date,amount\nA,2027-04-04,4",
        "volatilities": "underlying,expiry,strike,volatility\n"
        + "\n".join(f"A,2028-01-04,{strike},0.25" for strike in strikes),
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
    row = {"underlying": "A", "kind": "asian", "type": "call", "strike": 100}
    row |= {"expiry": "2028-01-04", "fixing_count": 1}
    book = lb.price_book([row], market=tmp_path, valuation_date="2027-01-04", tolerance=1e-5)
    assert book["npv"][0] == pytest.approx(black(1, 96.0, 100.0, 0.25), abs=5e-3)
