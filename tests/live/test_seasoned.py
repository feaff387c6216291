"""The past of a trade: its fixings, its barrier and its payment, in rows and in instruments."""

import math

import pytest
import QuantLib as ql
from saved import CALL
from support import TODAY, market

import lbframework as lb
from lbframework.book.schema import read_row

ASIAN = CALL | {"kind": "asian"}
DOWN_OUT = {"barrier_type": "down_out", "barrier": 90}
LISTED = {"fixing_start": None, "fixing_frequency": None}


def index_of(name, closes):
    try:
        index = ql.EquityIndex(name, ql.TARGET(), ql.EURCurrency())
    except TypeError:  # an older QuantLib wants no currency
        index = ql.EquityIndex(name, ql.TARGET())
    index.clearFixings()
    index.addFixings(list(closes), list(closes.values()))
    return index


def test_a_close_between_the_fixings_knocks_out(saved):
    value, message, _ = saved.price(CALL | DOWN_OUT | {"rebate": 2})
    assert value == pytest.approx(2 * math.exp(-0.03 * 149 / 365))
    assert message == "knocked out on 2026-11-16, when the close of 88 reached the barrier of 90"


def test_a_knock_in_leaves_the_plain_option(saved):
    value, message, _ = saved.price(ASIAN | {"barrier_type": "up_in", "barrier": 108})
    assert value == saved.price(ASIAN)[0] and "knocked in on 2026-12-02" in message


def test_only_the_closes_of_the_watch_count(saved):
    alive, message, _ = saved.price(CALL | DOWN_OUT | {"barrier_start": "2026-11-17"})
    assert 5 < alive < saved.price()[0] and not message
    assert saved.price(CALL | DOWN_OUT | {"barrier_start": "2026-11-16"})[0] == 0
    assert saved.price(CALL | DOWN_OUT | {"barrier_end": "2026-11-13"}) == saved.price()
    assert saved.price(CALL | DOWN_OUT | {"barrier_end": "2026-11-16"})[0] == 0
    assert "no close since" in saved.price(CALL | DOWN_OUT | {"barrier_start": "2026-12-20"})[1]
    assert saved.price(CALL | DOWN_OUT | {"barrier_start": "2027-02-01"})[0] is None


def test_an_index_knocks_an_instrument():
    start, exercise = TODAY - 6, ql.EuropeanExercise(TODAY + 90)
    index = index_of("knocking", {start: 101.0, start + 1: 89.0, start + 2: 99.0})
    put = ql.FloatingTypePayoff(ql.Option.Put)
    inner = lb.ContinuousFloatingLookbackOption(
        None, put, exercise, lookbackPeriodStart=start, index=index
    )
    for begun, knocked in ((None, True), (start + 2, False)):
        option = lb.BarrierLookbackOption(ql.Barrier.DownOut, 90.0, inner, barrierStart=begun)
        option.setPricingEngine(lb.make_engine("auto", market(), tolerance=1e-4))
        assert (option.NPV() == 0) == knocked == any("2026-12-30" in n for n in option.result.notes)
    assert inner.snapshot(market())[0].extremum == 101
    assert "knocked" not in "".join(option.result.notes)


def test_a_record_past_the_barrier_is_said_in_the_row():
    row = {"kind": "fixed", "type": "put", "strike": 100, "extremum": 80, "expiry": 1}
    book = lb.price_book([row | DOWN_OUT | {"spot": 100, "rate": 0, "sigma": 0.2}], tolerance=1e-4)
    assert "past the barrier" in book["message"][0] and book["npv"][0] > 0


@pytest.mark.parametrize(
    "terms, owed",
    [
        ({}, 8),
        ({"kind": "asian"}, 2),
        ({"cap": 5}, 5),
        ({"kind": "floating", "strike": None}, 12),
        ({"kind": "average_strike", "strike": None}, 6),
        (DOWN_OUT | {"rebate": 1}, 1),
    ],
)
def test_a_trade_that_has_fixed_is_worth_what_it_owes(saved, terms, owed):
    trade = CALL | {"expiry": "2026-12-02", "payment_time": "2027-01-14"} | terms
    value, message, _ = saved.price(trade)
    assert value == pytest.approx(owed * math.exp(-0.03 * 10 / 365)) and "2027-01-14" in message
    assert saved.price(trade | {"payment_time": "2027-01-04"})[0] == pytest.approx(owed)
    assert saved.price(trade | {"payment_time": "2027-01-03"})[:2] == (0, "expired on 2026-12-02")


def test_todays_close_sets_a_floating_strike_that_expires_today(saved):
    put = CALL | {"kind": "floating", "type": "put", "strike": None, "expiry": "2027-01-04"}
    assert saved.price(put)[0] == 8 and saved.price(put, fixings=["X,2027-01-04,99"])[0] == 9


def test_a_stated_record_does_not_hide_a_further_close(saved):
    value, message, _ = saved.price(CALL | {"extremum": 104})
    assert value == saved.price()[0] and "108 on 2026-12-02" in message
    assert saved.price(CALL | {"extremum": 0}) == saved.price()
    assert saved.price(CALL | {"extremum": 108}, fixings="")[:2] == saved.price()[:2]
    today = {"fixings": ["X,2027-01-04,112"], "spots": ("100", "112")}
    assert saved.price(CALL | {"extremum": 108}, **today) == saved.price(**today)


def test_weights_stay_with_their_dates(saved):
    dates, weights = ["2026-11-02", "2026-12-02", "2027-06-02"], [1, 2, 7]
    one, other = (
        saved.price(
            ASIAN | LISTED | {"fixing_times": dates[::way], "fixing_weights": weights[::way]}
        )
        for way in (1, -1)
    )
    stated = {"fixing_times": dates, "fixing_weights": [7], "past_sum": 312, "past_count": 3}
    assert one == other == saved.price(ASIAN | LISTED | stated)
    assert "repeated" in saved.price(ASIAN | LISTED | {"fixing_times": dates + dates[:1]})[1]


def test_a_stated_total_covers_the_earliest_dates_and_is_held_against_them(saved):
    whole = saved.price(ASIAN)
    assert saved.price(ASIAN | {"past_sum": 96, "past_count": 1}) == whole
    value, message, _ = saved.price(ASIAN | {"past_sum": 220, "past_count": 2})
    assert value > whole[0] and "mean of 110" in message and "102" in message
    assert "2026-12-02" in saved.price(ASIAN | {"past_sum": 96, "past_count": 1}, fixings="")[1]
    assert "past_sum" in saved.price(ASIAN | {"past_sum": 0, "past_count": 2})[1]


def test_each_window_of_a_note_takes_a_rule(saved):
    note = {"underlying": "X", "kind": "two_window", "type": "call", "expiry": "2027-06-02"}
    note |= {"in_statistic": "mean", "out_statistic": "max"}
    listed = {"in_times": "2026-11-02 2026-12-02", "out_times": "2027-05-19 2027-05-26 2027-06-02"}
    ruled = {"in_start": "2026-11-02", "in_end": "2026-12-02", "in_frequency": "M"}
    ruled |= {"out_start": "2027-05-19", "fixing_frequency": "weekly"}
    short = {"past_sum": 96, "past_count": 1}
    assert (
        saved.price(note | ruled)
        == saved.price(note | listed)
        == saved.price(note | listed | short)
    )


def schedule(**terms):
    row = {"kind": "asian", "type": "call", "strike": 1, "spot": 1, "rate": 0, "sigma": 0.2}
    contract = read_row(row | {"valuation_date": "2027-01-04", "calendar": "TARGET"} | terms)[0]
    days = [*contract.fixings, contract.expiry]
    return " ".join((TODAY + round(365 * time)).ISO()[5:] for time in days)


@pytest.mark.parametrize(
    "start, expiry, frequency, more, days",
    [
        ("01-29", "2027-10-29", "Quarterly", {}, "01-29 04-29 07-29 10-29 10-29"),
        (
            "01-29",
            "2028-01-31",
            "semi-annual",
            {"fixing_end": "2028-01-29"},
            "01-29 07-29 01-31 01-31",
        ),
        ("05-01", "2027-06-01", "M", {"fixing_roll": "modified preceding"}, "05-03 06-01 06-01"),
        (
            "06-04",
            "2027-08-04",
            "M",
            {"fixing_roll": "modified preceding"},
            "06-04 07-02 08-04 08-04",
        ),
        ("01-29", "2029-01-29", "annual", {}, "01-29 01-31 01-29 01-29"),
        ("01-29", "2027-05-31", "2M", {"fixing_end": "2027-05-29"}, "01-29 03-30 05-31 05-31"),
        ("01-15", "2027-04-15", "month end", {}, "01-29 02-26 03-31 04-15"),
        ("01-29", "2027-02-26", "EOM", {}, "01-29 02-26 02-26"),
        ("04-30", "2027-08-31", "M", {}, "04-30 05-31 06-30 08-02 08-31 08-31"),
        ("06-30", "2027-08-31", "M", {"fixing_roll": "MF"}, "06-30 07-30 08-31 08-31"),
        ("06-04", "2027-08-04", "M", {"fixing_roll": "preceding"}, "06-04 07-02 08-04 08-04"),
        ("04-30", "2027-05-04", "D", {"calendar": "TARGET + UnitedKingdom"}, "04-30 05-04 05-04"),
        ("05-04", "6M", "monthly", {}, "05-04 06-04 07-05 07-05"),
        ("05-04", "6M", "monthly", {"fixing_roll": "preceding"}, "05-04 06-04 07-02 07-02"),
    ],
)
def test_schedules(start, expiry, frequency, more, days):
    rule = {"fixing_start": f"2027-{start}", "fixing_frequency": frequency}
    assert schedule(expiry=expiry, **rule, **more) == days


def test_a_stub_of_a_few_days_is_pointed_out(saved):
    assert "2027-06-02 and 2027-06-04" in saved.price(ASIAN | {"expiry": "2027-06-04"})[1]


def test_a_holiday_that_is_added_counts_from_the_next_book_on(saved):
    before, day = saved.price(ASIAN)[0], ql.Date(2, 2, 2027)
    ql.TARGET().addHoliday(day)
    try:
        assert saved.price(ASIAN)[0] != before
    finally:
        ql.TARGET().removeHoliday(day)


def test_years_and_dates_keep_their_order_under_any_day_count():
    row = {"kind": "asian", "type": "call", "strike": 1, "spot": 1, "rate": 0, "sigma": 0.2}
    row |= {"valuation_date": "2027-01-04", "expiry": "2028-01-04", "day_count": "30/360"}
    assert read_row(row | {"fixing_times": "0.25 2027-07-04 1"})[0].fixings == (0.25, 0.5, 1)
    with pytest.raises(lb.InputError, match=r"fixing_times 1\.001 is after expiry"):
        read_row(row | {"fixing_times": "0.25 1.001"})


def test_only_the_expirys_tenor_rolls():
    assert schedule(expiry="6M", fixing_times="5D 6D 6M") == "01-09 01-10 07-05 07-05"
    with pytest.raises(lb.InputError, match="rolls to 2027-07-05, after expiry"):
        schedule(expiry="2027-07-04", fixing_start="2027-05-04", fixing_frequency="M")


def test_a_watch_of_unknown_age_points_out_a_close_that_would_have_knocked_it(saved):
    for terms in ({"fixing_count": 4, "extremum": 108}, {"fixing_times": "2027-06-02"}):
        value, message, _ = saved.price(CALL | LISTED | DOWN_OUT | terms)
        assert value > 0 and "88 on 2026-11-16" in message and "barrier_start" in message
    assert not saved.price(CALL | LISTED | DOWN_OUT | {"fixing_count": 4})[1]


def test_closes_that_cannot_be_read_and_a_barrier(saved):
    for change in (("2026-11-16", "2026-11-61"), ("88", "null"), ("88", "x")):
        value, message, _ = saved.price(CALL | DOWN_OUT, fixings=change)
        assert value > 0 and "taken as not touched, though" in message
    assert saved.price(CALL | DOWN_OUT, fixings=("11-16,88", "12-25,#N/A"))[1] == ""
    assert saved.price(CALL | DOWN_OUT, fixings=("108", "null"))[0] == 0


def test_todays_close_counts(saved):
    today = {"fixings": ("11-16,88", "11-16,98\nX,2027-01-04,96")}
    assert (
        saved.price(CALL | DOWN_OUT | {"barrier": 96, "barrier_start": "2026-12-03"}, **today)[0]
        == 0
    )
    put = CALL | LISTED | {"type": "put", "expiry": "2027-01-04"}
    assert saved.price(put, **today)[0] == 4


def test_a_knock_in_whose_watch_is_over(saved):
    never = {"barrier_type": "up_in", "barrier": 108, "barrier_end": "2026-12-01"}
    assert saved.price(CALL | never)[0] == 0


def test_a_window_takes_only_its_own_closes(saved):
    closes = {"fixings": ["X,2026-11-03,99", "X,2026-11-04,101.5", "X,2026-11-05,107"]}
    window = CALL | LISTED | {"window_start": "2026-11-02", "strike": 90}
    window |= {"expiry": "2026-11-04", "payment_time": "2027-01-04"}
    assert (
        saved.price(window, **closes)[0]
        == saved.price(window | {"extremum": 97}, **closes)[0]
        == 11.5
    )
    mean = window | {"kind": "asian", "monitoring": "continuous", "average": "geometric"}
    assert saved.price(mean, **closes)[0] == pytest.approx((96 * 99 * 101.5) ** (1 / 3) - 90)


def test_stated_pasts(saved):
    geometric = ASIAN | {"average": "geometric"}
    stated = saved.price(geometric | {"past_product": 96 * 108, "past_count": 2})
    assert stated[:2] == (pytest.approx(saved.price(geometric)[0]), "")
    assert "weight of 5, but" in saved.price(ASIAN | {"past_sum": 510, "past_count": 5})[1]
    ahead = {"fixing_times": "2026-11-02 2027-06-02", "fixing_weights": [2]}
    ahead |= {"past_sum": 96, "past_count": 1}
    assert saved.price(ASIAN | LISTED | ahead | DOWN_OUT)[0] == 0
    note = {"underlying": "X", "kind": "two_window", "type": "call", "expiry": "2027-01-04"}
    note |= {
        "in_statistic": "min",
        "extremum": 91,
        "out_times": "2027-01-04",
        "out_statistic": "max",
    }
    assert saved.price(note)[0] == 9


def test_given_fixings_knock_an_asian_and_a_rebate_is_for_the_whole_option():
    exercise, put = ql.EuropeanExercise(TODAY + 90), ql.PlainVanillaPayoff(ql.Option.Put, 100)
    asian = lb.DiscreteAveragingAsianOption(0, [TODAY - 7, TODAY + 90], put, exercise, [89.0])
    floating = ql.FloatingTypePayoff(ql.Option.Put)
    scaled = lb.ContinuousPartialFloatingLookbackOption(100.0, 0.8, TODAY + 30, floating, exercise)
    values = []
    for inner, level in ((asian, 90.0), (scaled, 101.0)):
        option = lb.BarrierLookbackOption(ql.Barrier.DownOut, level, inner, rebate=2.0)
        option.setPricingEngine(lb.make_engine("auto", market()))
        values.append(option.NPV())
    assert values[0] == pytest.approx(values[1]) and 1.9 < values[0] < 2
