"""Trades by rule on a market from files, against the same trades built in QuantLib."""

import csv
import math
import shutil

import numpy as np
import openpyxl
import pytest
import QuantLib as ql
from support import PUT, ROOT, TODAY, quote

import lbframework as lb
from lbframework.live.markets import smiles

MARKET, DAYS = ROOT / "examples" / "market", ql.Actual365Fixed()
EXPIRY = ql.Date(19, 3, 2027)
TRADE = {"kind": "floating", "type": "put", "expiry": EXPIRY.ISO(), "fixing_start": "2026-11-02"}
TRADE |= {"underlying": "CRUDE", "fixing_frequency": "weekly"}


def priced(*rows, market=MARKET, **more):
    return lb.price_book(list(rows), market=market, valuation_date="2027-01-04", **more)


def table(name, key):
    with open(MARKET / f"{name}.csv", encoding="utf-8") as file:
        return [row[1:] for row in csv.reader(file) if row[0] == key]


def curve(rows):
    dates = [TODAY, *(ql.DateParser.parseISO(row[0]) for row in rows)]
    factors = [math.exp(-float(row[-1]) * (d - TODAY) / 365) for row, d in zip(rows, dates[1:])]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, *factors], DAYS))


def process_of(name):
    ((spot, currency, *_),), quotes = table("spots", name), table("volatilities", name)
    dates = [ql.DateParser.parseISO(date) for date in dict.fromkeys(row[0] for row in quotes)]
    sigmas = np.reshape([float(row[2]) for row in quotes], (len(dates), -1)).T.tolist()
    if len(sigmas) == 1:
        surface = ql.BlackVarianceCurve(TODAY, dates, sigmas[0], DAYS)
    else:
        strikes = sorted({float(row[1]) for row in quotes})
        surface = ql.BlackVarianceSurface(
            TODAY, ql.TARGET(), dates, strikes, ql.Matrix(sigmas), DAYS
        )
    surface.enableExtrapolation()
    curves = curve(table("dividends", name)), curve(table("rates", currency))
    volatility = ql.BlackVolTermStructureHandle(surface)
    return ql.BlackScholesMertonProcess(quote(float(spot)), *curves, volatility)


@pytest.mark.parametrize("kind", ["floating", "asian"])
@pytest.mark.parametrize(
    "name, calendar, frequency",
    [
        ("CRUDE", ql.UnitedStates(ql.UnitedStates.NYSE), "weekly"),
        ("EUROINDEX", ql.TARGET(), "monthly"),
    ],
)
def test_a_trade_by_rule_is_the_trade_built_in_quantlib(kind, name, calendar, frequency):
    period, rules = ql.Period("1" + frequency[0]), (ql.Following,) * 2
    start, exercise = ql.Date(17, 11, 2026), ql.EuropeanExercise(EXPIRY)
    dates = ql.Schedule(start, EXPIRY, period, calendar, *rules, ql.DateGeneration.Forward, False)
    closes, process = dict(table("fixings", name)), process_of(name)
    past = [float(closes[date.ISO()]) for date in dates if date < TODAY]
    ahead, strike = [date for date in dates if date >= TODAY], process.x0()
    row = TRADE | {"underlying": name, "fixing_frequency": frequency, "fixing_start": start.ISO()}
    option = lb.DiscreteFloatingLookbackOption(max(past), ahead, PUT, exercise)
    if kind == "asian":
        row |= {"kind": "asian", "strike": strike}
        terms = sum(past), len(past), ahead, ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise
        option = lb.DiscreteAveragingAsianOption(ql.Average.Arithmetic, *terms)
    option.setPricingEngine(lb.make_engine("auto", process))
    book = priced(row, greeks=True)
    for column, value in {"npv": option.NPV(), **option.greeks()}.items():
        assert book[column][0] == pytest.approx(value, rel=1e-6)


def test_a_fault_costs_its_own_row_and_names_its_cause():
    faults = {
        "2026-10-26 is missing": {"fixing_start": "2026-10-26"},
        "no underlying 'GOLD'": {"underlying": "GOLD"},
        "calendar 'Moon'": {"calendar": "Moon"},
        "CRUDE is in USD": {"currency": "EUR"},
    }
    book = priced(TRADE, *(TRADE | fault for fault in faults.values()))
    assert book["npv"][0] > 0 and np.isnan(book["npv"][1:]).all()
    assert all(cause in message for cause, message in zip(faults, book["message"][1:]))


def test_a_cell_overrides_the_market():
    flat = {"spot": 80.0, "rate": 0.05, "dividend": 0.01, "sigma": 0.3, "extremum": 95.0}
    alone = TRADE | flat | {"underlying": None, "calendar": "NYSE", "valuation_date": "2027-01-04"}
    del alone["underlying"]
    assert priced(TRADE | flat)["npv"] == pytest.approx(lb.price_book([alone])["npv"], rel=1e-9)


def test_a_workbook_with_a_grid_of_volatilities(tmp_path):
    workbook = openpyxl.Workbook()
    for name in ("spots", "rates", "dividends", "fixings"):
        sheet = workbook.create_sheet(name.title())
        for line in (MARKET / f"{name}.csv").read_text(encoding="utf-8").splitlines():
            sheet.append(line.split(","))
    quotes, sheet = (
        np.array(table("volatilities", "EUROINDEX")),
        workbook.create_sheet("volatilities"),
    )
    expiries = list(dict.fromkeys(quotes[:, 0].tolist()))
    sheet.append(["underlying", "strike", *expiries])
    for strike in dict.fromkeys(quotes[:, 1]):
        sheet.append(["EUROINDEX", float(strike), *map(float, quotes[quotes[:, 1] == strike, 2])])
    del workbook["Sheet"]
    workbook.save(tmp_path / "market.xlsx")
    row = TRADE | {"underlying": "EUROINDEX"}
    assert priced(row, market=tmp_path / "market.xlsx")["npv"] == priced(row)["npv"]


def test_a_market_without_its_rates(tmp_path):
    (shutil.copytree(MARKET, tmp_path / "market") / "rates.csv").unlink()
    with pytest.raises(lb.InputError, match="rates"):
        priced(TRADE, market=tmp_path / "market")


def test_each_smile_is_read_once(monkeypatch):
    made, build = [], smiles.SmileReader.__init__
    monkeypatch.setattr(smiles.SmileReader, "__init__", lambda *a: made.append(build(*a)))
    rows = [TRADE | {"underlying": "USINDEX", "expiry": f"2027-02-{day}"} for day in (10, 17, 24)]
    assert np.isfinite(priced(*rows, tolerance=1e-4)["npv"]).all() and len(made) == 1


def test_a_dividend_under_a_misspelt_name_is_noticed(tmp_path):
    with open(
        shutil.copytree(MARKET, tmp_path / "m") / "dividends.csv", "a", encoding="utf-8"
    ) as file:
        file.write("CRUDE.,2027-02-01,1.0,\n")
    with pytest.warns(lb.BookNotice, match="in dividends, not used: rows for 'CRUDE.'"):
        priced(TRADE, market=tmp_path / "m")
