"""What `risk` and `report` add up, and what they keep apart."""

import json
import re
import time

import pytest
from rolling import EXAMPLES

import lbframework as lb
from lbframework.cli import progress
from lbframework.cli.main import main

HEADER = "id,desk,underlying,currency,quantity,spot,sigma,model,cev_beta,valuation_date"
TERMS = "kind,type,strike,expiry,rate", "fixed,call,100,2028-01-04,0.03"
MARKET = {"market": EXAMPLES / "market", "valuation_date": "2027-01-04"}
ON_A_SMILE = """id,underlying,quantity,kind,type,strike,expiry,fixing_start,fixing_frequency,sigma
A,EUROINDEX,3,fixed,call,5000,2027-06-18,2027-01-18,monthly,
B,EUROINDEX,-2,asian,put,4700,2027-05-18,2027-01-18,monthly,0.2
"""


@pytest.fixture
def run(tmp_path, capsys):
    def run(rows, *options, command="risk"):
        """Its status, what it wrote, and what it said."""
        lines = [f"{HEADER},{TERMS[0]}"]
        lines += [f"{row}{',' * (HEADER.count(',') - row.count(','))},{TERMS[1]}" for row in rows]
        (book := tmp_path / "book.csv").write_text("\n".join(lines))
        output = tmp_path / ("out.json" if command == "risk" else "out.html")
        call = [command, str(book), "--valuation-date", "2027-01-04", "--output", str(output)]
        status = main([*call, "--spot-shifts", "0", "--volatility-shifts", "0", *options])
        text = output.read_text(encoding="utf-8") if output.exists() else "[]"
        return status, json.loads(text) if command == "risk" else text, capsys.readouterr().err

    return run


def test_the_desks_units(run):
    _, (own, other, total), _ = run(["A,,X,EUR,3,110,0.2", "B,,Y,EUR,-1,90,0.3"])
    assert own["cash_delta"] == pytest.approx(110 * own["delta"])
    assert own["cash_gamma"] == pytest.approx(1.1 * 110 * own["gamma"])
    per_unit = [own[name] for name in ("vega", "theta", "rho", "dividend_rho")]
    scaled = [100 * own["vega_point"], 365 * own["theta_day"], 1e4 * own["rho_bp"]]
    assert [*scaled, 1e4 * own["dividend_rho_bp"]] == pytest.approx(per_unit)
    assert total["delta"] is None
    assert total["cash_delta"] == pytest.approx(own["cash_delta"] + other["cash_delta"])


def test_totals_by_a_column(run):
    rows = ["A,flow,X,EUR,1,100,0.2", "B,Flow,Y,EUR,1,100,0.2", "C,flow,Z,USD,1,100,0.2"]
    _, found, _ = run([*rows, "D,,X,EUR,1,100,0.2"], "--by", "desk")
    keys = [(t["desk"], t["currency"], t["trades"], t["delta"] is None) for t in found[:3]]
    assert keys == [
        ("flow", "EUR", 2, True),
        ("flow", "USD", 1, False),
        ("(blank)", "EUR", 1, False),
    ]
    assert run(rows, "--by", "trader")[0] == 2


@pytest.mark.parametrize(
    ("rows", "counts"),
    [
        (["A,,X,GBP,1,100,0.2", "B,,Y,GBp,1,100,0.2"], [1, 1, 1, 1]),
        (["T,,,EUR,1,100,0.2", "T,,,EUR,1,5000,0.2"], [1, 1, 2]),
        (["A,,abc,EUR,1,100,0.2", "B,,ABC,EUR,1,100,0.2"], [2, 2]),
    ],
    ids=["pence", "one id", "case"],
)
def test_groups(run, rows, counts):
    assert [total["trades"] for total in run(rows)[1]] == counts


def test_what_is_not_priced_is_blank(run):
    status, (total, _), said = run(["A,,X,EUR,1,100,oops"])
    assert status == 1 and total["npv"] is total["vega"] is None and "not priced" in said
    status, (total, lower, *_), said = run(["A,,X,EUR,1,100,0.2"], "--volatility-shifts", "-25%")
    assert status == 1 and total["npv"] and lower["npv"] is None
    assert "failed in some scenarios" in said and "not priced" not in said


def test_only_black_volatilities_are_added(run):
    black, cev = "A,,X,EUR,1,100,0.2", "B,,X,EUR,1,100,2,cev,-0.5"
    shifts = "--volatility-shifts", "2%", "--spot-shifts", "5%"
    (_, (a, a_moved, *_), _), (_, (b, b_moved, *_), _) = run([black], *shifts), run([cev], *shifts)
    _, (_, b_spot, *_), _ = run([cev], "--spot-shifts", "5%")
    _, (both, moved, *_), said = run([black, cev], *shifts)
    assert (b["vega_of"], both["vega_of"], both["vega_leaves_out"]) == ("cev", "black", 1)
    assert both["vega"] == a["vega"] and both["delta"] == pytest.approx(a["delta"] + b["delta"])
    assert moved["change"] == pytest.approx(a_moved["change"] + b_spot["change"])
    assert b_moved["change"] > b_spot["change"] and "under cev" in said


def test_doubtful_shifts(run):
    row = ["A,,X,EUR,1,100,0.2"]
    assert "are read as 0%, 500%" in run(row, "--spot-shifts", "0,5")[2]
    assert "are read" not in run(row, "--spot-shifts", "0,0.05,5%")[2]
    status, _, said = run(row, "--spot-shifts", "2,5%", "--decimal", ",")
    assert status == 2 and "write 2.5%" in said
    assert run(row, "--spot-shifts", "up")[0] == 2


def test_the_report_says_what_needs_attention_once(run):
    rows = [f"{name},,X,EUR,1,100,-0.25" for name in "AB"] + ["C,,X,EUR,-7,100,0.2,,,2026-06-01"]
    _, page, _ = run(rows, command="report")
    assert page.index("Not priced") < page.index("Totals") and "A, B: sigma" in page
    assert "<dd>2026-06-01</dd>" in page and page.count("-0.25") == 2
    assert "fixed lookback call, strike 100, expiry 2028-01-04" in page and ">-7<" in page
    assert not re.search(r">\d\.\de-\d\d<", page)


def test_the_report_has_each_underlyings_vega_whatever_its_groups(run):
    rows = ["A,flow,X,EUR,1,100,0.2", "B,flow,Y,EUR,1,100,0.2"]
    _, page, _ = run(rows, "--by", "desk", command="report")
    assert "<figcaption>X in EUR" in page and "<figcaption>Y in EUR" in page


@pytest.fixture
def book(tmp_path):
    (tmp_path / "book.csv").write_text(ON_A_SMILE)
    return tmp_path / "book.csv"


def on_the_market(command, book, capsys, *options):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in MARKET.items()]
    assert main([command, str(book), *flags, "--tolerance=1e-5", "--format=json", *options]) == 0
    return json.loads(capsys.readouterr().out)


def test_buckets_add_up_to_the_greeks(book, capsys):
    rows = on_the_market("risk", book, capsys, "--buckets")
    greeks = lb.price_book(book, tolerance=1e-5, greeks=True, **MARKET)
    for name in ("vega", "rho", "dividend_rho"):
        assert sum(row[name] or 0 for row in rows) == pytest.approx(greeks[name].sum(), rel=0.01)
    flat = sum(row["vega"] for row in rows if row["strike"] is None)
    assert flat == pytest.approx(greeks["vega"][1], rel=0.01)
    assert (rows[0]["tenor"], rows[0]["expiry"]) == ("1M", "2027-02-03")


def test_books_take_sticky(book, capsys):
    market = lb.read_market(*MARKET.values())
    spot = market.spot("EUROINDEX").value()
    moved = lb.price_scenarios(book, [-0.01, 0.01], sticky="strike", tolerance=1e-5, **MARKET)
    ladder = (moved["npv"][0, 1, 0] - moved["npv"][0, 0, 0]) / (0.02 * spot)
    held, sticky = (
        on_the_market("price", book, capsys, "--greeks", *o)[0] for o in ([], ["--sticky=strike"])
    )
    assert sticky["delta"] == pytest.approx(ladder, rel=0.01) != held["delta"]
    with pytest.raises(lb.InputError, match="sticky"):
        lb.price_book(book, sticky="delta", **MARKET)


def test_progress_shows_in_a_log(capsys, monkeypatch):
    monkeypatch.setitem(progress._PACE, False, (0.0, 60.0))
    said, deadline = "", time.monotonic() + 60
    with progress.progress_bar(1200):
        while not said and time.monotonic() < deadline:
            said = capsys.readouterr().err
    assert re.fullmatch(
        r"lbframework: 0 of 1,200 rows after \d+ s\n", said + capsys.readouterr().err
    )
