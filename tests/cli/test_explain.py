"""A day's change in parts. It is also a test of the Greeks, against repricing a moving market."""

import json

import numpy as np
import pytest
from rolling import EXAMPLES, TRADED, Rolling

import lbframework as lb
from lbframework.cli.main import main

PARTS = ("time", "spot", "volatility", "rates", "events")
HEADER, *TRADES = (EXAMPLES / "trades.csv").read_text(encoding="utf-8").splitlines()


@pytest.fixture
def market(tmp_path):
    return Rolling(tmp_path)


@pytest.fixture
def day(market, tmp_path, capsys):
    def day(trades=TRADES, status=0, days=1, header=HEADER, **moves):
        """The rows after so many more days."""
        (book := tmp_path / "book.csv").write_text("\n".join([header, *trades]))
        call = ["explain", str(book), f"--previous-market={market.folder}"]
        call += [f"--previous-date={market.day}", "--tolerance=1e-5", "--format=json"]
        for _ in range(days):
            market.step(**moves)
        assert (
            main([*call, f"--market={market.folder}", f"--valuation-date={market.day}"]) == status
        )
        return json.loads(capsys.readouterr().out)

    return day


def unexplained(row):
    return abs(row["unexplained"]) / sum(abs(row[part]) for part in PARTS)


def test_spots_up_and_volatilities_up(day, market):
    rows = day(spots=0.01, volatility=0.005)
    today = {"market": market.folder, "valuation_date": str(market.day), "tolerance": 1e-5}
    for row, npv in zip(rows, lb.price_book(EXAMPLES / "trades.csv", **today)["npv"], strict=True):
        assert unexplained(row) < 0.05 and row["events"] == 0
        assert row["npv"] == pytest.approx(npv) == row["previous"] + row["change"]
        assert row["change"] == pytest.approx(row["unexplained"] + sum(row[p] for p in PARTS))


def test_rates_alone(day):
    for row in day([TRADES[2], TRADES[5]], rate=0.002):
        assert unexplained(row) < 0.02 and abs(row["rates"]) > abs(row["time"]) and not row["spot"]


def test_a_month_of_moving_markets(day, market):
    """Each day has two of the trades in turn. MOTORS goes ex on the 14th, and fixes on the 18th."""
    dividend = {"underlying": "MOTORS", "date": "2027-01-14", "amount": "2", "yield": ""}
    market.tables["dividends"].append(dividend)
    market.folder, random, shares = market.written(), np.random.default_rng(0), []
    for number in range(21):
        moves = {"spots": {name: random.normal(0.002, 0.01) for name in TRADED}}
        moves |= {"volatility": random.normal(0, 0.004), "rate": random.normal(0, 3e-4)}
        motors, other = day([TRADES[5], TRADES[(3, 4, 7, 8, 9)[number % 5]]], **moves)
        assert bool(motors["events"]) == (str(market.day) == dividend["date"])
        shares += [unexplained(motors), unexplained(other)]
    assert np.median(shares) < 0.02 and max(shares) < 0.2


def test_a_fixing_in_between_is_an_event(day, market):
    market.tables["fixings"].append({"underlying": "CRUDE", "date": "2027-01-05", "value": "90"})
    (row,) = day([TRADES[7]], days=2)
    assert row["events"] > 1000 and unexplained(row) < 0.05


def test_a_new_record_is_an_event(day):
    (row,) = day(["X,CRUDE,buy,10,fixed,call,70,2027-02-04,,,,,,"], spots=0.02)
    assert row["events"] < -0.03 * row["spot"] and unexplained(row) < 0.01


def test_a_knock_and_an_expiry_are_events(day):
    near = TRADES[9].replace("down_out,55", "down_out,77").replace(",75,", ",85,")
    last_day = "X,CRUDE,buy,10,fixed,put,85,2027-01-04,,,,,,"
    for row in day([near, last_day], spots=-0.03):
        assert row["npv"] == 0 and row["previous"] > 0 and abs(row["unexplained"]) < 1e-9


def test_dates_that_slide_are_named(day):
    rows = [
        "X,CRUDE,floating,put,2027-06-18,4",
        "Y,CRUDE,floating,put,0.5,",
        "Z,CRUDE,floating,put,2027-06-18,",
    ]
    counted, undated, dated = day(rows, header="id,underlying,kind,type,expiry,fixing_count")
    assert "dates move" in counted["message"] and "no date" in undated["message"]
    assert not dated["message"]


def test_a_bad_row_costs_only_itself(day):
    good, bad = day([TRADES[7], TRADES[7].replace("CRUDE", "TIN")], status=1)
    assert good["time"] and bad["change"] is None and "TIN" in bad["message"]


def test_the_table_has_totals_and_the_days_are_in_order(market, tmp_path, capsys):
    (book := tmp_path / "book.csv").write_text("\n".join([HEADER, *TRADES[7:]]))
    call = ["explain", str(book), f"--previous-market={market.folder}", f"--market={market.folder}"]
    assert main([*call, "--previous-date=2027-01-04", "--valuation-date=2027-01-04"]) == 2
    assert "must be before" in capsys.readouterr().err
    market.step()
    call[-1] = f"--market={market.folder}"
    assert main([*call, "--previous-date=2027-01-04", "--valuation-date=2027-01-05"]) == 0
    assert "All in USD" in capsys.readouterr().out
