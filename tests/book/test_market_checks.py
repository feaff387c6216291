"""Markets and books that contradict themselves, and options that must touch only one file."""

import io
import re
import zipfile

import pyarrow as pa
import pytest
import xlsxwriter
from saved import CALL, TABLES

import lbframework as lb

BOOK = f"{','.join(CALL)}\n{','.join(map(str, CALL.values()))}\n"
PLAIN = {"kind": "floating", "type": "put", "spot": 100, "rate": 0.05, "sigma": 0.2, "expiry": 1}


def with_cells(**cells):
    row = CALL | cells
    return f"{','.join(row)}\n{','.join(map(str, row.values()))}\n"


@pytest.mark.parametrize(
    "change",
    [
        {"fixings": ["X,2018-03-01,null", "X,2018-03-02,#N/A", "X,2020-04-20,-37", "X,soon,1"]},
        {"fixings": ["X,2026-12-25,", "X,2026-11-03,97", "X,2026-11-03,98"]},
        {"rates": ["EUR,2029-01-04,oops", "EUR,2026-01-04,", "EUR,ON,0.03"]},
        {"rates": ("date", "tenor")},
        {"rates": [",,source: a bank"]},
        {"rates": ("2027-07-05", "20270705")},
        {"volatilities": ["X,2026-12-18,", "X,2029-01-04,-1"]},
        {"volatilities": "underlying,2027-07-05,1Y,2Y\nX,0.2,0.2,-\n"},
        {"dividends": ["X,2026-06-01,,", "X,2027-09-01,900,", "X,2026-03-16,x,"]},
        {"dividends": ("1.5,", "1.5,0")},
        {"dividends": ("1.5,", "1.5,NA")},
    ],
    ids=str,
)
def test_what_no_trade_needs_costs_nothing(saved, change):
    assert saved.price(**change)[:2] == (pytest.approx(saved.price()[0]), "")


@pytest.mark.parametrize(
    "change, words",
    [
        ({"fixings": ("108", "x")}, "fixings, row 4"),
        ({"fixings": ("108", "null")}, "2026-12-02 is missing"),
        (
            {"fixings": ("2026-12-02", "Dec")},
            "2026-12-02 is missing; in the market's fixings, row 4",
        ),
        ({"fixings": ["X,2026-12-02,109"]}, "two values"),
        ({"rates": ("07-05,0.03", "07-05,x")}, "rates, row 2"),
        ({"rates": ("2028-01-04", "365")}, "write 365D"),
        ({"rates": "currency,date,discount\nEUR,1Y,97\n"}, "discount is 97"),
        ({"dividends": ("1.5", "150")}, "not below the spot"),
        ({"dividends": ("1.5", "1.5%")}, "amount is 1.5%"),
        ({"dividends": ("2027-03-15", "")}, "date is missing"),
    ],
    ids=str,
)
def test_a_bad_cell_that_a_trade_needs_is_its_error(saved, change, words):
    value, message, _ = saved.price(**change)
    assert value is None and words in message


@pytest.mark.parametrize(
    "change, words",
    [
        ({"fixings": (",96", ",9600")}, "go from 9600 to 88 on 2026-11-16"),
        ({"spots": ("100", "1.1")}, "far from its spot of 1.1"),
        ({"fixings": ["X,2027-01-04,108"]}, "far from its spot"),
        ({"dividends": ["X,2027-03-15,1.5,"]}, "2027-03-15 is listed twice"),
        ({"dividends": ["X,2027-03-15,0.5,"]}, "which are added"),
        ({"dividends": ("1.5", "40")}, "40% of the spot"),
        ({"dividends": ("2027", "2026")}, "all past"),
        ({"dividends": ("1.5,", ",")}, "no figure for X on 2027-03-15"),
        ({"dividends": "underlying,date,yield\nX,2030-01-04,\n"}, "no figure for X on 2030"),
        ({"rates": ("0.03", "0.25")}, "25% a year"),
        ({"rates": ["USD,1Y,4.5"]}, "the rest is read as decimals"),
        ({"fixings": "underlying,date,value\nX,2026-11-02,204\nX,2026-12-02,101\n"}, "go from 204"),
        ({"dividends": [f"X,2027-04-1{day},20," for day in range(5)]}, "exceed its spot"),
        ({"volatilities": "underlying,expiry,volatility\nX,1,0.2\nX,14,0.2\n"}, "read as years"),
        ({"rates": ("07-05,0.03", "07-05,-")}, "no figure for EUR on 2027-07-05"),
        ({"volatilities": "underlying,expiry,volatility\nX,30,0.2\n"}, "read as years"),
        ({"volatilities": "underlying,expiry,volatility\nX,3W,0.2\n"}, "far beyond"),
        ({"rates": "currency,date,rate\nEUR,ON,0.03\n"}, "far beyond"),
    ],
    ids=str,
)
def test_what_could_be_true_is_priced_and_said(saved, change, words):
    change = {"dividends": ""} | change if "spots" in change else change
    value, message, notice = saved.price(**change)
    assert value is not None and words in message and words in notice


def test_a_dividend_that_is_listed_twice_is_paid_once(saved):
    assert saved.price(dividends=["X,2027-03-15,1.5,"])[0] == saved.price()[0]


def test_fixings_that_cannot_be_known_yet(saved):
    value, _, notice = saved.price(fixings=["X,2027-02-02,140"])
    assert value == saved.price()[0] and "after the valuation date" in notice


def test_a_backup_is_not_the_table_and_total_is_a_name(saved):
    (saved.folder / "spots.csv~").write_text("junk")
    named = {name: ("X,", "TOTAL,") for name in TABLES if name != "rates"}
    value, _, notice = saved.price(CALL | {"underlying": "TOTAL"}, **named)
    assert value == saved.price()[0] and "spots.csv~" in notice


@pytest.mark.parametrize(
    "options, book, change",
    [
        ({"percent": ["rate"]}, with_cells(rate=3), {}),
        ({"percent": ["rate"]}, with_cells(rate=0.03), {"rates": ("0.03", "3")}),
        ({"percent": ["rate", "volatility"]}, CALL, {"rates": ("0.03", "3")}),
        ({"percent": "rates:rate"}, with_cells(rate=0.03), {"rates": ("0.03", "3")}),
        ({"decimal": ","}, BOOK.replace(",", ";"), {"fixings": ("108", "108.000")}),
        ({"decimal": "fixings:,"}, BOOK, {"fixings": ("108", '"108,000"')}),
        ({"decimal": {"fixings": ","}}, BOOK, {"fixings": ("108", '"108,000"')}),
        (
            {"date_order": "mdy"},
            with_cells(expiry="06/02/2027"),
            {"fixings": re.sub(r"(2026)-(..)-(..)", r"\3/\2/\1", TABLES["fixings"])},
        ),
        ({"encoding": "cp1251"}, BOOK, {"spots": TABLES["spots"].encode("utf-16")}),
    ],
)
def test_an_option_changes_only_the_file_that_needs_it(saved, options, book, change):
    assert saved.price(book, options, **change)[:2] == (pytest.approx(saved.price()[0]), "")


def test_an_option_that_was_not_applied_says_how_to_insist(saved):
    clean = saved.price()[0]
    value, _, notice = saved.price(with_cells(rate=3), {"percent": ["rate"]})
    assert value == clean and "give --percent rates:rate" in notice
    aimed = saved.price(options={"percent": ["rates:rate"]})[0]
    value, _, notice = saved.price(options={"percent": ["rate"]})
    assert value == aimed != clean and "--percent rate was applied" in notice
    assert (
        "--date-order book:dmy"
        in saved.price(with_cells(expiry="06/14/2027"), {"date_order": "dmy"})[1]
    )
    tabs = with_cells(quantity="5.000").replace(",", "\t")
    assert saved.price(tabs, {"decimal": ","})[0] == pytest.approx(5000 * clean)
    assert saved.price(with_cells(quantity='"1,000"', rate=0.03), {"decimal": ","})[0] is None
    wild = {"volatilities": ("0.2", "4.5")}
    assert saved.price(options={"as_written": ["rates"]}, **wild)[0] is None
    assert saved.price(options={"as_written": ["volatilities"]}, **wild)[0] > 50
    assert "--decimal fixings:," in saved.price(BOOK, {"decimal": ","}, fixings=("96", "96.000"))[2]


@pytest.mark.parametrize(
    "cells, factor",
    [
        ({"side": "-1"}, -1),
        ({"side": "+1.00"}, 1),
        ({"fixing_frequency": "1 Month", "fixing_count": 0}, 1),
        ({"side": "Seller"}, -1),
        ({"side": "L", "quantity": 2}, 2),
        ({"rate": "-", "dividend": "-", "sigma": "NA", "barrier": "NA", "exercise": "NA"}, 1),
        ({"dividend_times": 0, "dividend_amounts": 0, "dividend": 0}, 1),
    ],
    ids=str,
)
def test_cells_as_people_fill_them(saved, cells, factor):
    assert saved.price(with_cells(**cells))[:2] == (factor * saved.price()[0], "")


@pytest.mark.parametrize(
    "cells, words, priced",
    [
        ({"side": "client"}, "side 'client'", True),
        ({"cap": "none"}, "cap", True),
        ({"kind": "asian", "average": "harmonic"}, "average 'harmonic'", True),
        ({"fixing_frequency": "often"}, "fixing_frequency 'often'", True),
        ({"rate": 0}, "rate is 0, in place of the market's", True),
        ({"fixing_count": 6}, "fixing_start is not used", True),
        ({"extremum": 10800}, "far from the market's spot", True),
        ({"strike": "105%"}, "strike is 105%", False),
        ({"barrier_type": "up_out", "barrier": "120%"}, "barrier is 120%", False),
        ({"quantity": "NA"}, "quantity", False),
        ({"underlying": ""}, "underlying is missing", False),
    ],
    ids=str,
)
def test_a_cell_that_is_not_taken_as_meant_is_in_the_rows_message(saved, cells, words, priced):
    value, message, _ = saved.price(with_cells(**cells))
    assert words in message and (value is not None) == priced


def test_a_blank_side_in_a_file(tmp_path):
    (book := tmp_path / "b.csv").write_text(
        f"side,{','.join(PLAIN)}\n"
        + "".join(f"{s},floating,put,100,0.05,0.2,1\n" for s in ("S", "", "B"))
    )
    priced = lb.price_book(book)
    assert list(priced["message"]) == ["", "side is empty, and taken as buy", ""]
    assert priced["npv"][1] == priced["npv"][2] == -priced["npv"][0]


def test_a_percentage_of_a_spot_of_one(tmp_path):
    rows = "".join(f"fixed,call,95%,{spot},0,0.2,1\n" for spot in ("100%", "1", "100"))
    (book := tmp_path / "b.csv").write_text(f"kind,type,strike,spot,rate,sigma,expiry\n{rows}")
    priced = lb.price_book(book)
    assert priced["npv"][0] == priced["npv"][1] and not priced["message"][0]
    assert "price of 0.95" in priced["message"][1] and "must be a price" in priced["message"][2]


def workbook(path, row, references=True):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, list(row))
        for place, cell in enumerate(row.values()):
            sheet.write(1, place, cell, *((None, "#N/A") if cell == "=NA()" else ()))
    with zipfile.ZipFile(data) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            xml = source.read(name)
            target.writestr(name, xml if references else re.sub(rb'<(c|row) r="\w+"', rb"<\1", xml))
    return lb.price_book(path)


def test_workbooks(tmp_path):
    typed = {"sigma": "20,0%", "valuation_date": 20270104, "expiry": 20280104}
    assert workbook(tmp_path / "a.xlsx", PLAIN | typed)["npv"] == lb.price_book([PLAIN])["npv"]
    unplaced = workbook(tmp_path / "b.xlsx", PLAIN | {"extremum": "=NA()"}, references=False)
    assert "column extremum: it holds the error #N/A" in unplaced["message"][0]


def test_long_ids_beside_a_null_come_back():
    ids = [2**53 + 1, None]
    table = pa.table({"id": ids} | {name: [cell] * 2 for name, cell in PLAIN.items()})
    assert lb.price_book(table)["id"].tolist() == ids


def test_of_past_yields_the_latest_holds(saved):
    past = "underlying,date,yield\nX,2026-01-05,0.09\nX,2026-07-06,0.02\n"
    assert saved.price(dividends=past) == saved.price(dividends="underlying,yield\nX,0.02\n")
