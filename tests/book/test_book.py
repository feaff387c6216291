import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import frozen

import lbframework as lb

ROW = {"kind": "floating", "type": "put", "spot": 100, "rate": 0.05, "sigma": 0.3, "expiry": 0.5}


def test_columns_agree_with_one_contract_at_a_time():
    random, count = np.random.default_rng(0), 300
    fixed = random.random(count) < 0.5
    columns = {
        "kind": np.where(fixed, "fixed", "floating"),
        "type": random.choice(["call", "put"], count),
        "spot": 100.0,
        "rate": 0.03,
        "dividend": random.choice([0.0, 0.03, 0.030001, 0.08], count),
        "sigma": random.choice([0.002, 0.2, 1.5], count),
        "expiry": random.uniform(0.01, 5, count),
        "extremum": np.where(random.random(count) < 0.3, np.nan, random.uniform(70, 130, count)),
        "strike": np.where(fixed, random.uniform(70, 130, count), np.nan),
        "multiplier": np.where(fixed, np.nan, random.choice([0.9, 1.0, 1.2], count)),
        "quantity": -2,
    }
    book, engine = lb.price_book(columns, greeks=True), lb.make_engine("analytic")
    records = pd.DataFrame(columns).to_dict("records")
    for i, record in enumerate(records):
        result = engine.calculate(*frozen({k: v for k, v in record.items() if v == v}), greeks=True)
        for name, value in {"npv": result.value, **result.greeks}.items():
            assert book[name][i] == pytest.approx(-2 * value, rel=1e-9, abs=1e-9)
    assert (book["error_estimate"] > 0).all()
    for other in (records, pd.DataFrame(columns)):
        np.testing.assert_allclose(lb.price_book(other)["npv"], book["npv"], rtol=1e-13)


@pytest.mark.parametrize(
    "fault, message",
    [
        ({"sigma": -0.3}, "sigma"),
        ({"spot": "abc"}, "spot"),
        ({"dividend": "nan"}, "dividend"),
        ({"rate": None}, "rate is missing"),
        ({"kind": "asain"}, "kind"),
        ({"strike": 100}, "strike"),
        ({"past_sum": 100}, "past_sum"),
        ({"exercise_from": 0.1}, "exercise_from"),
        ({"fixing_times": "0.3 0.2"}, "sorted"),
        ({"fixing_times": [0.2, 0.6]}, "after expiry"),
        ({"fixing_count": 100_001}, "100,000"),
        ({"fixing_count": 4, "window_end": 0.3}, "window"),
        ({"expiry": 101}, "100 years"),
        ({"expiry": "2027-06-01"}, "valuation_date"),
    ],
)
def test_a_faulty_row_costs_only_itself(fault, message):
    book = lb.price_book([ROW | {"id": "a"}, ROW | fault | {"id": "b"}, ROW | {"fixing_count": 4}])
    assert np.isnan(book["npv"]).tolist() == [False, True, False]
    assert message in book["message"][1] and book["message"][0] == book["message"][2] == ""
    assert list(book["id"][:2]) == ["a", "b"]


def test_dates():
    dated = ROW | {
        "valuation_date": datetime.date(2027, 1, 4),
        "expiry": "2027-07-03",
        "day_count": "Act/360",
        "fixing_times": "2026-12-01 2027-04-04 2027-07-03",
    }
    book = lb.price_book(
        [dated | {"extremum": 104}, ROW | {"fixing_count": 2, "extremum": 104}, dated]
    )
    assert book["npv"][0] == pytest.approx(book["npv"][1], rel=1e-12)
    assert "2026-12-01" in book["message"][2]


def test_a_ladder_of_strikes_matches_single_rows():
    rows = [ROW | {"kind": "fixed", "fixing_count": 12, "strike": k} for k in (0, 80, 100, 130)]
    singles = [lb.price_book([row], tolerance=1e-9)["npv"][0] for row in rows]
    np.testing.assert_allclose(lb.price_book(rows, tolerance=1e-9)["npv"], singles, atol=1e-7)


def test_columns_that_look_misspelt_or_uneven():
    with pytest.warns(UserWarning, match="did you mean 'dividend'"):
        lb.price_book([ROW | {"divident": 0.02, "trader": "desk 4"}])
    with pytest.raises(lb.InputError, match="differ in length"):
        lb.price_book(ROW | {"spot": [1, 2], "sigma": [0.1, 0.2, 0.3]})
    assert len(lb.price_book([])["npv"]) == 0


def test_no_fixing_left():
    average = ROW | {"kind": "asian", "strike": 105, "past_sum": 300, "past_count": 3}
    book = lb.price_book([average | {"fixing_count": 0}, average, ROW | {"fixing_count": 0}])
    assert book["npv"][0] == pytest.approx(5 * np.exp(-0.025))
    assert "fixing_count" in book["message"][1] and "extremum" in book["message"][2]


DATED = ROW | {"valuation_date": "2027-01-04", "expiry": "2027-07-05"}


def test_a_list_of_dates_is_one_schedule():
    row = DATED | {"kind": "asian", "strike": 100, "fixing_times": ["2027-04-05", "2027-07-05"]}
    ladder = lb.price_book(row | {"strike": [100, 100]})["npv"]
    np.testing.assert_allclose(ladder, [lb.price_book([row])["npv"][0]] * 2)


def test_month_ends_under_30_360():
    row = DATED | {"day_count": "30E/360", "fixing_times": "2027-03-30 2027-03-31 2027-07-05"}
    late = row | {"valuation_date": "2027-03-31"}
    book = lb.price_book([row, row | {"day_count": "Actual/360"}, late])
    assert book["npv"][0] == pytest.approx(book["npv"][1], rel=0.01)
    assert "2027-03-30" in book["message"][2]


def test_an_expired_row_and_a_row_filled_with_zeros():
    book = lb.price_book([DATED | {"expiry": "2026-12-31"}, ROW | {"strike": 0, "barrier": 0}, ROW])
    assert book["npv"][0] == 0 and "expired" in book["message"][0]
    assert book["npv"][1] == pytest.approx(book["npv"][2], rel=1e-12)


def test_another_name_for_an_optional_column():
    with pytest.warns(lb.BookNotice, match="read 'Dividend Yield' as dividend"):
        book = lb.price_book([ROW | {"Dividend Yield": 0.02}])
    assert book["npv"] == lb.price_book([ROW | {"dividend": 0.02}])["npv"]


@pytest.mark.parametrize("form", [list, pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
def test_every_unused_column_is_named_in_one_notice(form):
    rows = form([ROW | {"Desk": "EQ", "Notional": 5.0, "Nominal": 3.0, "trader": "x"}])
    with pytest.warns(lb.BookNotice) as notices:
        book = lb.price_book(rows, columns={"Nominal": "quantity"}, keep=["Desk"])
    (notice,) = (str(each.message) for each in notices)
    assert "'Notional'" in notice and "'trader'" in notice and "Desk" not in notice
    assert book["npv"] == pytest.approx(3 * lb.price_book([ROW])["npv"]) and book["Desk"] == ["EQ"]


def test_a_frame_is_checked_for_percentages_and_its_index_is_read():
    frame = pd.DataFrame([ROW | {"id": "a", "sigma": 30}]).set_index(["id", "kind"])
    book = lb.price_book(frame)
    assert book["id"] == ["a"] and "percent" in book["message"][0]
    assert lb.price_book(frame, percent=["sigma"])["npv"] == lb.price_book([ROW])["npv"]


def test_sides():
    sides = [("Sell", 2), ("short", -2), ("BUY", 2), (None, -2), ("long", -2), ("both", 2)]
    book = lb.price_book([ROW | {"side": side, "quantity": size} for side, size in sides])
    expected = 2 * lb.price_book([ROW])["npv"] * [-1, -1, 1, -1, np.nan, np.nan]
    np.testing.assert_allclose(book["npv"], expected)
    assert "quantity" in book["message"][4] and "buy or sell" in book["message"][5]


@pytest.mark.parametrize("own", [{"side": "client"}, {"underlying": "SPX"}, {"cap": "large"}])
def test_a_new_name_that_a_book_used_for_something_else(own):
    with pytest.warns(lb.BookNotice, match=next(iter(own))):
        assert lb.price_book([ROW | own])["npv"] == lb.price_book([ROW])["npv"]


@pytest.mark.parametrize("day_count", [None, "Actual/360", "30/360", "Actual/Actual"])
def test_columns_of_dates_agree_with_one_row_at_a_time(day_count):
    dates = ["2027-01-31", "2027-08-31", "2028-02-29", "2026-12-31", "2027-02-30"]
    dated = ROW | {"valuation_date": "2027-01-30", "day_count": day_count}
    alone = [lb.price_book([dated | {"expiry": date}])["npv"][0] for date in dates]
    np.testing.assert_allclose(lb.price_book(dated | {"expiry": dates})["npv"], alone, rtol=1e-12)


@pytest.mark.parametrize(
    "fault, message",
    [
        ({"model": "regime_switching", "sigmas": [0.2] * 101, "generator": [0.0] * 101**2}, "100"),
        ({"fixing_times": [[[[[[[[[[0.5]]]]]]]]]]}, "nested"),
        ({"spot": 10**400}, "spot"),
    ],
)
def test_limits(fault, message):
    row = ROW | fault | ({"sigma": None} if "model" in fault else {})
    assert message in lb.price_book([row] * 3)["message"][0]


@pytest.mark.parametrize("kind", [{"kind": "asian", "strike": 100}, {"kind": "average_strike"}])
def test_very_many_fixings_are_grouped(kind):
    row = ROW | kind | {"fixing_times": np.linspace(0.0, 0.5, 4001)[1:] ** 1.5 * 2**0.5}
    grouped, whole = (lb.price_book([row], engine) for engine in ("auto", "quadrature"))
    assert grouped["engine"] == ["fixing_limit"]
    assert abs(grouped["npv"] - whole["npv"]) <= grouped["error_estimate"] + whole["error_estimate"]
