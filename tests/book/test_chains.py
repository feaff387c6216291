"""Option chains, against the smile and the forwards that they were made from."""

import math
import random
import tracemalloc
import warnings
from functools import cache

import chains
import numpy as np
import pytest
import QuantLib as ql
from chains import PUT, as_text, date, quotes, with_chain, write
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import black
from support import TODAY

import lbframework as lb

pytestmark = pytest.mark.filterwarnings("ignore::lbframework.BookNotice")
FEW = (46, 165, 347)
CALL = {"underlying": "X", "kind": "fixed", "type": "call", "strike": 104}
CALL |= {"expiry": date(165), "fixing_times": [date(165)]}
TRUE_CALL = math.exp(-chains.RATE * 165 / 365) * float(
    black(1, chains.forward(165), 104, chains.smile(165, 104) * math.sqrt(165 / 365))
)


def priced(folder, trade=CALL, **options):
    """The price, its message and the notice."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        book = lb.price_book(
            [trade], market=folder, valuation_date="2027-01-04", tolerance=1e-4, **options
        )
    return book["npv"][0], book["message"][0], " ".join(str(each.message) for each in caught)


def on_a_put(folder):
    option = chains.live_put()
    process = lb.read_market(folder, TODAY).process("X")
    option.setPricingEngine(lb.make_engine("auto", process, tolerance=3e-5))
    return option


@cache
def truth():
    option = chains.true_put()
    return option.NPV(), option.gamma()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_noisy_ragged_chain_gives_the_lookback_of_its_smile(tmp_path, seed):
    option = on_a_put(with_chain(tmp_path, quotes(seed)))
    assert option.NPV() == pytest.approx(truth()[0], rel=5e-3)
    assert option.gamma() == pytest.approx(truth()[1], rel=0.1)
    assert option.result.details["smile_fit"]["inside"] > 0.97


def test_a_third_of_the_quotes_less_changes_little(tmp_path):
    rows = quotes(4)
    whole = on_a_put(with_chain(tmp_path / "whole", rows))
    part = on_a_put(
        with_chain(tmp_path / "part", random.Random(0).sample(rows, 2 * len(rows) // 3))
    )
    assert part.NPV() == pytest.approx(whole.NPV(), rel=3e-3)
    assert part.gamma() == pytest.approx(whole.gamma(), rel=0.1)


def test_a_row_and_an_instrument_have_one_market(tmp_path):
    with_chain(tmp_path, quotes(5))
    assert priced(tmp_path, PUT)[0] == pytest.approx(on_a_put(tmp_path).NPV(), abs=0.01)


def forward_of(process, day):
    discounts = process.dividendYield(), process.riskFreeRate()
    kept, discount = (curve.discount(TODAY + day) for curve in discounts)
    return process.x0() * kept / discount


def test_parity_gives_the_forwards_and_a_stated_yield_gives_way(tmp_path):
    with_chain(tmp_path, quotes(6), dividends="underlying,yield\nX,0.08\n")
    process = lb.read_market(tmp_path, TODAY).process("X")
    for day in (46, 200, 529, 700):
        assert forward_of(process, day) == pytest.approx(chains.forward(day), rel=6e-4)
    assert "the yield of X is not used: its options set that" in priced(tmp_path)[2]


def test_parity_leaves_room_for_cash_dividends(tmp_path):
    def forward(day):
        return (100 - (day >= 100) * 3 * math.exp(-0.04 * 100 / 365)) * math.exp(0.04 * day / 365)

    dividends = f"underlying,date,amount\nX,{date(100)},3\n"
    with_chain(tmp_path, quotes(days=FEW, forward=forward), dividends=dividends)
    process = lb.read_market(tmp_path, TODAY).process("X")
    assert process.dividendYield().discount(TODAY + 300) == pytest.approx(1, abs=1e-5)
    true = black(1, forward(165), 104, chains.smile(165, 104) * math.sqrt(165 / 365))
    assert priced(tmp_path)[0] == pytest.approx(math.exp(-0.04 * 165 / 365) * true, abs=0.02)


def test_what_is_left_out_is_counted(tmp_path):
    rows = quotes(days=FEW)
    puts = [i for i, row in enumerate(rows) if row[2] == "put" and 85 < row[1] < 93]
    for place, spoil in zip(puts[::2], [(0.0, 0.0), (9.0, 8.0), (3.0, 3.1), ("x", 1.0)]):
        rows[place] = (*rows[place][:3], *spoil)
    rows.append((date(0), 100.0, "call", 1.0, 1.1))
    value, message, notice = priced(with_chain(tmp_path, rows))
    assert value == pytest.approx(TRUE_CALL, abs=0.015) and not message
    for words in ("1 unreadable", "1 expired", "1 crossed", "1 stale", "'x' is not a number"):
        assert words in notice
    assert "taken as European" in notice


def occ(expiry, strike, side, root="X"):
    return f"{root}{expiry:%y%m%d}{side[0].upper()}{round(1000 * strike):08d}"


def side_by_side(rows):
    return [(*call[:2], *call[3:], *put[3:]) for call, put in zip(rows[::2], rows[1::2])]


def cboe(rows):
    header = "Expiration Date,Calls,Last Sale,Bid,Ask,IV,Strike,Puts,Last Sale,Bid,Ask,IV"
    lines = [
        (
            f"{e:%a %b %d %Y}",
            occ(e, k, "c", root),
            0,
            up * b,
            up * a,
            0,
            k,
            occ(e, k, "p", root),
            0,
            up * c,
            up * d,
            0,
        )
        for e, k, b, a, c, d in side_by_side(rows)
        for root, up in (("XW", 1.0), ("X", 0.9))
        if root == "XW" or e == date(165)
    ]
    return '\nAN INDEX,Last: 100,Change: 1\n"Date: January 4, 2027",Bid: 99,Ask: 101\n' + as_text(
        header, lines
    )


def deribit(rows):
    def line(expiry, strike, side, *prices):
        day = (expiry - chains.TODAY).days
        unit = chains.forward(day) * math.exp(-chains.RATE * day / 365)
        name = f"X-{expiry.day}{expiry:%b%y}-{strike:g}-{side[0]}".upper()
        return name, *(price / unit for price in prices), chains.forward(day), 55.0

    header = "instrument_name,best_bid_price,best_ask_price,underlying_price,mark_iv"
    return as_text(header, [line(*row) for row in rows])


FORMS = {
    "Cboe": cboe,
    "Deribit": deribit,
    "Yahoo": lambda rows: as_text(
        "Contract Name,Strike,Last Price,Bid,Ask,Implied Volatility",
        [(occ(*row[:3]), row[1], 1.0, *row[3:], "0.00%") for row in rows],
    ),
    "yfinance": lambda rows: as_text(
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,currency",
        [
            (0, occ(*r[:3]), "2026-12-31 15:00:00+00:00", r[1], 1.0, *r[3:], 9.0, "USD")
            for r in rows
        ],
    ),
    "Yahoo's fields": lambda rows: as_text(
        "maturityDate,strike,type,bid,ask,impliedVolatility,maturity", [(*r, 0, 9) for r in rows]
    ),
    "named sides": lambda rows: as_text(
        "Expiry,Strike,Call Bid,Call Ask,Put Bid,Put Ask", side_by_side(rows)
    ),
    "calls first": lambda rows: as_text("expiry,strike,bid,ask,bid,ask", side_by_side(rows)),
    "by pandas": lambda rows: as_text("expiry,strike,bid,ask,bid.1,ask.1", side_by_side(rows)),
    "symbols": lambda rows: as_text("symbol,bid,ask", [(occ(*r[:3]), *r[3:]) for r in rows]),
    "prices": lambda rows: as_text(
        "expiry,strike,type,price", [(*r[:3], (r[3] + r[4]) / 2) for r in rows if r[3]]
    ),
    "volatilities": lambda rows: as_text(
        "expiry,strike,volatility,forward",
        [
            (e, k, chains.smile(day := (e - chains.TODAY).days, k), chains.forward(day))
            for e, k, *_ in rows[::2]
        ],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_layout_gives_the_quoted_call(tmp_path, form):
    value, message, _ = priced(write(tmp_path, options__X=FORMS[form](quotes(days=FEW))))
    assert value == pytest.approx(TRUE_CALL, abs=0.012) and not message


def test_an_unknown_layout_shows_both_headers_and_costs_no_other(tmp_path):
    spots = "underlying,spot,currency\nX,100,EUR\nY,100,EUR\n"
    others = {"options__Y": "Verfall,Basis,Geld,Brief\n1,2,3,4\n", "spots": spots}
    with_chain(tmp_path, quotes(days=FEW), **others)
    assert priced(tmp_path)[0] == pytest.approx(TRUE_CALL, abs=0.012)
    message = priced(tmp_path, CALL | {"underlying": "Y"})[1]
    assert "options/Y.csv" in message and "'Geld'" in message and "bid with ask" in message


@pytest.mark.parametrize(
    "spoil, words",
    [
        (lambda i, row: (*row[:3], 0.0, 0.0), "too few for a smile"),
        (lambda i, row: row if i % 11 < 2 else (*row[:3], 0.0, 0.0), "options on X could be used"),
        (lambda i, row: (*row[:3], row[3] / 100, row[4] / 100), "agree on a forward"),
        (
            lambda i, row: (*row[:2], "put" if i % 2 == 0 else "call", *row[3:]),
            "agree on a forward",
        ),
        (lambda i, row: (row[0], 2 * row[1], row[2], 2 * row[3], 2 * row[4]), "far from its spot"),
    ],
)
def test_junk_is_named(tmp_path, spoil, words):
    rows = [spoil(i, row) for i, row in enumerate(quotes(days=FEW))]
    assert words in priced(with_chain(tmp_path, rows))[1]


def test_a_chain_that_no_model_fits_gets_a_warning(tmp_path):
    def falling(day, strike):
        return chains.smile(day, strike) * (1.0 if day < 100 else 0.4)

    message = priced(with_chain(tmp_path, quotes(days=FEW, volatility=falling)))[1]
    assert "calendar arbitrage" in message and "misses the quotes" in message


def test_a_book_named_options_in_the_folder_is_passed_over(tmp_path):
    flat = "underlying,expiry,volatility\nX,1Y,0.2\n"
    book = "underlying,kind,type,strike,expiry,volatility\nX,fixed,call,100,1Y,0.5\n"
    value, _, notice = priced(write(tmp_path, volatilities=flat, options=book))
    assert "it is a book" in notice and value == priced(write(tmp_path / "b", volatilities=flat))[0]


@pytest.mark.parametrize("thin", [(95.0, 100.0, 105.0), (97.0, 101.0), (60.0, 100.0, 150.0)])
@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_a_thin_expiry_takes_its_wings_from_its_neighbours(tmp_path, thin, shift):
    """With a `shift`, no two expiries share a strike."""
    strikes = {day: np.arange(55, 160, 2.5) + shift * i for i, day in enumerate((91, 182, 400))}
    rows = [
        ("X", date(d), k, chains.smile(d, k))
        for d, ks in (strikes | {347: thin}).items()
        for k in ks
    ]
    tables = {"volatilities": as_text("underlying,expiry,strike,volatility", rows)}
    write(tmp_path, **tables, dividends=f"underlying,yield\nX,{chains.YIELD}\n")
    surface = lb.read_market(tmp_path, TODAY).process("X").blackVolatility()
    for strike in (70.0, 85.0, 120.0):
        assert surface.blackVol(TODAY + 347, strike) == pytest.approx(
            chains.smile(347, strike), abs=2.5e-3
        )


def test_memory_grows_in_proportion(tmp_path):
    def peak(step):
        folder = with_chain(tmp_path / str(step), quotes(days=(165, 347), step=step))
        tracemalloc.start()
        lb.read_market(folder, TODAY).process("X")
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(0.1)
    assert peak(0.002) < 11 * peak(0.02)


CELLS = ["", "0", "-1", "1e300", "1e-300", "nan", "x", "50%", "2026-01-01", "9999-01-01", "3M"]
CELLS += ["put", "X279999C00100000", "X-31FOO27-100-C", "1,5", "[1]"]
SOUND = {
    "options__X": as_text("expiry,strike,type,bid,ask", quotes(days=(46, 165), step=0.9)),
    "forwards": "underlying,date,forward\nX,3M,101\nX,1Y,103\n",
    "futures": "underlying,expiry,price\nX,1M,100\nX,1Y,103\n",
    "volatilities__X": "expiry,ATM,25D RR,25D BF\n3M,10,-1,0.3\n1Y,11,-1,0.3\n",
    "rates__EUR": "Date,1 Mo,3 Mo,1 Yr\n01/04/2027,3.1,3.2,3.3\n12/31/2026,3.0,3.1,3.2\n",
    "spots": "underlying,spot,currency,foreign_currency,settlement_days\nX,100,EUR,,2\n",
}


@settings(max_examples=150)
@given(st.sampled_from(sorted(SOUND)), st.randoms(use_true_random=False), st.integers(1, 6))
def test_spoilt_tables_give_a_price_or_a_message(tmp_path_factory, name, draws, count):
    rows = [line.split(",") for line in SOUND[name].splitlines()]
    for row in draws.choices(rows, k=count):
        row[draws.randrange(len(row))] = draws.choice(CELLS)
    tables = {"volatilities": "underlying,expiry,volatility\nX,1Y,0.2\n"}
    tables |= {"volatilities": "underlying,expiry,volatility\n"} if "vol" in name else {}
    tables |= {"rates": None} if "rates" in name else {}
    tables[name] = "".join(",".join(row) + "\n" for row in rows)
    folder = write(tmp_path_factory.mktemp("market"), **tables)
    try:
        process = lb.read_market(folder, TODAY).process("X")
    except lb.InputError as refusal:
        assert str(refusal)
    else:
        assert math.isfinite(process.blackVolatility().blackVol(TODAY + 100, 100.0))


def test_calibration_takes_the_chains_own_quotes(tmp_path):
    curves = (ql.FlatForward(TODAY, r, ql.Actual365Fixed()) for r in (chains.RATE, chains.YIELD))
    market = *map(ql.YieldTermStructureHandle, curves), ql.QuoteHandle(ql.SimpleQuote(100.0))
    heston = ql.HestonModel(ql.HestonProcess(*market, 0.04, 2.0, 0.05, 0.5, -0.6))
    surface = ql.HestonBlackVolSurface(ql.HestonModelHandle(heston))
    rows = quotes(days=FEW, step=0.3, volatility=lambda d, k: surface.blackVol(TODAY + d, k))
    fit = lb.calibrate(
        "heston", lb.read_market(with_chain(tmp_path, rows), TODAY).process("X"), TODAY + 347
    )
    assert fit.max_error < 2e-5  # the smooth surface between the quotes is further off
    assert list(fit.parameters.values()) == pytest.approx([0.04, 2.0, 0.05, 0.5, -0.6], rel=5e-3)


@pytest.mark.parametrize("days, event", [((4, 11, 18, 32, 60), 6), ((18, 46, 74), 20)])
def test_earnings_between_two_expiries_are_kept(tmp_path, days, event):
    def volatility(day, strike):
        return math.sqrt(0.2**2 + (day >= event) * 0.1**2 * 365 / day)

    with_chain(tmp_path, quotes(days=days, step=0.4, volatility=volatility))
    surface = lb.read_market(tmp_path, TODAY).process("X").blackVolatility()
    for day in days:
        assert surface.blackVol(TODAY + day, 100.0) == pytest.approx(volatility(day, 100), rel=3e-3)


def test_an_expiry_that_was_quoted_at_another_spot_is_named(tmp_path):
    rows = quotes(days=(23, 30, 37, 44, 165), forward=lambda d: chains.forward(d) - (d == 37))
    assert "for 2027-02-10 imply a forward of 99.2" in priced(with_chain(tmp_path, rows))[1]


def test_the_name_chooses_among_tickers_and_the_date_among_days(tmp_path):
    ours, theirs = quotes(days=FEW), quotes(days=(*FEW, 500), volatility=lambda day, strike: 0.4)
    lines = [(occ(*row[:3]), *row[3:], date(0)) for row in ours]
    lines += [(occ(*row[:3], "Y"), *row[3:], date(0)) for row in theirs]
    lines += [(occ(*row[:3]), *row[3:], date(-1)) for row in theirs]
    value, message, notice = priced(
        write(tmp_path, options__X=as_text("symbol,bid,ask,as_of", lines))
    )
    assert value == pytest.approx(TRUE_CALL, abs=0.012) and not message and "under Y" in notice


def test_a_download_keeps_the_columns_that_a_user_has_added(tmp_path):
    rows = [("X", occ(*row[:3]), row[1], *row[3:], 103.0) for row in quotes(days=(165,))]
    write(tmp_path, options=as_text("underlying,contractSymbol,strike,bid,ask,forward", rows))
    assert forward_of(lb.read_market(tmp_path, TODAY).process("X"), 165) == pytest.approx(103)


@pytest.mark.filterwarnings("ignore::lbframework.SmileFitWarning")
def test_calibration_to_one_expiry_keeps_todays_variance_sane(tmp_path):
    process = lb.read_market(with_chain(tmp_path, quotes(days=FEW)), TODAY).process("X")
    fit = lb.calibrate("heston", process, TODAY + 20)
    assert math.sqrt(fit.parameters["heston_v0"]) == pytest.approx(chains.smile(46, 100), rel=0.1)


def test_a_daily_asian_on_a_chain_is_within_its_estimate(tmp_path):
    """Its steps differ too much to be blended from a few."""
    process = lb.read_market(with_chain(tmp_path, quotes(1, step=0.05)), TODAY).process("X")
    dates, end = (
        ql.TARGET().businessDayList(TODAY + 1, TODAY + 347),
        ql.EuropeanExercise(TODAY + 347),
    )
    call = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
    pair = lb.DiscreteAveragingAsianOption(ql.Average.Arithmetic, dates, call, end).snapshot(
        process
    )
    sharp, loose = (lb.make_engine("auto", tolerance=t).calculate(*pair) for t in (1e-6, 1e-5))
    assert abs(sharp.value - loose.value) < loose.error_estimate / 10
