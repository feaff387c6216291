import csv
import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from support import ROOT

import lbframework as lb
from lbframework.cli.main import main

ROW = {"kind": "floating", "type": "put", "spot": 100.0, "rate": 0.05, "sigma": 0.3, "expiry": 0.5}
ROW |= {"extremum": 104.0, "quantity": -2}
ASIAN = {"kind": "asian", "strike": 100.0, "extremum": None, "fixing_count": 6}
TERMS = {
    "continuous": {},
    "fixings": {"fixing_count": 6},
    "asian": ASIAN,
    "american": {"fixing_count": 6, "exercise": "american"},
    "barrier": {"barrier_type": "down_out", "barrier": 80},
    "capped": ASIAN | {"cap": 10},
}
BOOK = """id,underlying,kind,type,expiry,quantity,fixing_start,fixing_frequency
<script>document.title='run'</script>,EUROINDEX,floating,put,2027-02-17,2,2026-11-17,monthly
b,MOTORS,floating,call,2027-02-17,-3,2026-11-17,monthly
c,CRUDE,floating,put,2027-02-17,5,2026-11-17,monthly
d,CRUDE,floating,call,2027-02-17,7,2026-11-17,weekly
<img src=x onerror=alert(1)>,CRUDE,floating,put,2027-02-17,1,2026-10-01,monthly
"""
MARKET = {"market": ROOT / "examples" / "market", "valuation_date": "2027-01-04"}


@pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)
def test_a_scenario_is_the_row_with_its_market_moved(terms):
    spots, sigmas = (-0.1, 0.0, 0.001, 0.07), (0.0, 0.05)
    moved = lb.price_scenarios([ROW | terms], spots, sigmas)
    rows = [ROW | terms | {"spot": 100 * (1 + s), "sigma": 0.3 + v} for s in spots for v in sigmas]
    assert moved["npv"].shape == (1, 4, 2) and moved["message"] == [""]
    np.testing.assert_allclose(moved["npv"].ravel(), lb.price_book(rows)["npv"], atol=4e-4)


@pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)
def test_tiny_shifts_give_the_greeks(terms):
    (values,) = lb.price_scenarios([ROW | terms], (-1e-4, 0, 1e-4), (0, 1e-5))["npv"]
    book = lb.price_book([ROW | terms], greeks=True)
    assert np.diff(values[:, 0], 2) / 1e-4 == pytest.approx(book["gamma"], rel=0.02)
    assert np.diff(values[1]) / 1e-5 == pytest.approx(book["vega"], rel=0.002)


def test_a_scenario_that_cannot_be_costs_only_itself():
    moved = lb.price_scenarios([ROW, ROW | {"spot": -1}], [0], [-0.4, 0.1])
    assert np.isnan(moved["npv"]).ravel().tolist() == [True, False, True, True]
    assert "no volatility" in moved["message"][0] and "spot" in moved["message"][1]
    with pytest.raises(lb.InputError, match="decimals"):
        lb.price_scenarios([ROW], [-5, 5])


def run(command, tmp_path, *more):
    (tmp_path / "book.csv").write_text(BOOK, encoding="utf-8")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in MARKET.items()]
    flags += ["--spot-shifts", "-5%,0", "--volatility-shifts", "0", "--tolerance", "1e-5"]
    return main([command, str(tmp_path / "book.csv"), *flags, *map(str, more)])


def test_risk_adds_nothing_across_currencies(tmp_path, capsys):
    assert run("risk", tmp_path, "--format", "csv") == 1
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    base = {(r["underlying"], r["currency"]): r for r in rows if not float(r["spot_shift"])}
    book = lb.price_book(tmp_path / "book.csv", tolerance=1e-5, greeks=True, **MARKET)
    assert {currency for _, currency in base} == {"EUR", "USD"} and len(rows) == 10
    assert float(base["", "EUR"]["npv"]) == pytest.approx(book["npv"][:2].sum())
    assert float(base["CRUDE", "USD"]["delta"]) == pytest.approx(book["delta"][2:4].sum())
    assert base["", "EUR"]["delta"] == "" and base["CRUDE", "USD"]["unpriced"] == "1"
    assert run("risk", tmp_path) == 1
    out = capsys.readouterr().out
    assert "leaving out 1" in out and max(map(len, out.splitlines())) <= 80


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= dict(attributes).keys()

    def handle_data(self, data):
        self.texts.append(data)


def assert_whole_and_inert(page):
    assert {"Totals", "Trades", "Scenarios", "Smiles", "book.csv"} <= set(page.texts)
    assert {line.split(",")[0] for line in BOOK.splitlines()[1:]} <= set(page.texts)
    assert page.texts.count("yes") == 4 and page.tags.count("svg") == 1
    assert not {"script", "img", "link"} & set(page.tags) and not {"src", "href"} & page.attributes


def test_the_report(tmp_path):
    path = tmp_path / "report.html"
    assert run("report", tmp_path, "--output", path) == 1
    assert_whole_and_inert(Page(path.read_text(encoding="utf-8")))
    names = os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"
    if not (browser := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("there is no Chromium")
    flags = ["--headless", "--no-first-run", "--disable-gpu", "--disable-quic", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # root has none
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    shown = subprocess.run([*command, path.as_uri()], capture_output=True, check=True, timeout=120)
    assert_whole_and_inert(Page(shown.stdout.decode()))
