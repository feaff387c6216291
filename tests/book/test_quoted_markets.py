"""Forwards, futures, exchange rates, histories and quantos, against Black and QuantLib."""

import math
import warnings

import pytest
import QuantLib as ql
from chains import date, write
from oracles import black
from scipy.special import ndtr
from support import TODAY

import lbframework as lb

FLAT = "underlying,expiry,volatility\nX,2Y,0.2\n"
PAIR = "underlying,spot,currency,calendar,foreign_currency,settlement_days,delta_type\n"
RATES = "currency,date,rate\nEUR,5Y,0.04\nUSD,5Y,0.15\n"


def vanilla(day, strike=100.0, **terms):
    row = {"underlying": "X", "kind": "fixed", "type": "call", "strike": strike}
    return row | {"expiry": date(day), "fixing_times": [date(day)]} | terms


def priced(folder, trade, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lb.BookNotice)
        book = lb.price_book([trade], market=folder, valuation_date="2027-01-04", **settings)
    return {name: column[0] for name, column in book.items()}


def call(day, forward, strike=100.0, sigma=0.2, rate=0.04):
    years = day / 365
    return math.exp(-rate * years) * float(black(1, forward, strike, sigma * math.sqrt(years)))


def forward_in(folder, day, **terms):
    """From a call that is sure to be exercised."""
    rate = terms.get("rate", 0.04)
    return priced(folder, vanilla(day, 1.0, **terms))["npv"] * math.exp(rate * day / 365) + 1


def test_forwards_set_the_carry_that_dividends_leave(tmp_path):
    forwards = f"underlying,date,forward\nX,{date(100)},101\nX,{date(300)},97\n"
    dividends = f"underlying,date,amount,fraction\nX,{date(150)},4,\nX,{date(200)},,0.01\n"
    write(tmp_path, volatilities=FLAT, forwards=forwards, dividends=dividends)
    assert [forward_in(tmp_path, day) for day in (100, 300)] == pytest.approx([101, 97], abs=2e-4)
    assert forward_in(tmp_path, 149) - forward_in(tmp_path, 150) == pytest.approx(4, abs=0.01)
    assert forward_in(tmp_path, 300, rate=0.1) == pytest.approx(97, abs=2e-4)


FUTURES = {
    "spots": "underlying,spot,currency,calendar\nX,,EUR,TARGET\n",
    "futures": f"underlying,expiry,price\nX,{date(-9)},50\nX,{date(20)},98\nX,{date(50)},104\n",
    "volatilities": FLAT,
}


def test_a_fixing_sees_the_first_future_that_has_not_expired(tmp_path):
    write(tmp_path, **FUTURES)
    for day, future in ((3, 98), (20, 98), (21, 104), (50, 104)):
        assert priced(tmp_path, vanilla(day))["npv"] == pytest.approx(call(day, future), abs=1e-4)
    assert "last future on X expires on 2027-02-23" in priced(tmp_path, vanilla(51))["message"]


def test_payment_may_follow_the_last_future_and_expiry_may_not(tmp_path):
    write(tmp_path, **FUTURES)
    true = call(50, 104) * math.exp(-0.04 * 5 / 365)
    assert priced(tmp_path, vanilla(50, payment_time=date(55)))["npv"] == pytest.approx(true)
    engine = lb.make_engine("auto", lb.read_market(tmp_path, TODAY).process("X"))

    def option(day):
        terms = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + day)
        found = lb.DiscreteFixedLookbackOption(None, [TODAY + day], *terms, paymentDate=TODAY + 55)
        found.setPricingEngine(engine)
        return found

    assert option(50).NPV() == pytest.approx(true)
    with pytest.raises(lb.InputError, match="cannot be read up to"):
        option(51).NPV()


def test_a_future_with_no_price_is_not_passed_over(tmp_path):
    write(tmp_path, **FUTURES | {"futures": FUTURES["futures"] + f"X,{date(35)},\n"})
    assert "has no price" in priced(tmp_path, vanilla(30))["message"]
    assert priced(tmp_path, vanilla(20))["npv"] == pytest.approx(call(20, 98), abs=1e-4)


def test_a_forward_runs_from_the_spot_date_to_the_delivery(tmp_path):
    """Monday's deal settles on Wednesday, and Thursday's on Monday."""
    write(tmp_path, spots=PAIR + "X,100,EUR,TARGET,USD,2,\n", rates=RATES, volatilities=FLAT)
    for day, carried in ((30, 30), (31, 33), (32, 34), (35, 35)):
        assert forward_in(tmp_path, day) == pytest.approx(100 * math.exp(-0.11 * carried / 365))


@pytest.mark.parametrize(
    "delta_type, day, on_the_spot, adjusted",
    [
        ("", 182, True, False),
        ("", 730, False, False),
        ("forward", 182, False, False),
        ("premium adjusted", 182, True, True),
    ],
)
def test_the_smile_has_each_volatility_at_its_delta(
    tmp_path, delta_type, day, on_the_spot, adjusted
):
    from scipy.optimize import brentq

    quotes = f"expiry,ATM,25D RR,25D BF,10D RR,10D BF\n{date(day)},12,-1.6,0.4,-3,1.3\n"
    spots = PAIR + f"X,100,EUR,TARGET,USD,0,{delta_type}\n"
    write(tmp_path, spots=spots, rates=RATES, volatilities__X=quotes)
    surface = lb.read_market(tmp_path, TODAY).process("X").blackVolatility()
    years = day / 365
    forward, kept = 100 * math.exp(-0.11 * years), math.exp(-0.15 * years * on_the_spot)

    def delta(strike, sign, sigma):
        deviation = sigma * math.sqrt(years)
        d = math.log(forward / strike) / deviation + deviation / 2 - adjusted * deviation
        return sign * kept * ndtr(sign * d) * (strike / forward) ** adjusted

    for wanted, sigma in ((0.25, 0.116), (-0.25, 0.132), (0.1, 0.118), (-0.1, 0.148)):
        ends = (forward, 300) if wanted > 0 else (20, forward)
        sign = math.copysign(1, wanted)
        strike = brentq(lambda k, w=wanted, s=sign, v=sigma: delta(k, s, v) - w, *ends)
        assert surface.blackVol(TODAY + day, strike) == pytest.approx(sigma, abs=1e-5)
    neutral = brentq(lambda k: delta(k, 1, 0.12) + delta(k, -1, 0.12), 50, 150)
    assert surface.blackVol(TODAY + day, neutral) == pytest.approx(0.12, abs=1e-5)


def test_decimals_are_not_taken_for_points(tmp_path):
    write(tmp_path, volatilities__X="expiry,ATM,25D RR,25D BF\n1Y,0.12,-0.01,0.003\n")
    assert "in points" in priced(tmp_path, vanilla(100))["message"]


@pytest.mark.parametrize(
    "text",
    [
        "expiry,90%,100%,110%\n1Y,0.25,0.2,0.18\n",
        "expiry,moneyness,volatility\n1Y,0.9,25%\n1Y,100%,20%\n1Y,1.1,18%\n",
        "expiry,45,50,55\n1Y,0.25,0.2,0.18\n",
    ],
)
def test_moneyness_is_of_the_spot(tmp_path, text):
    write(tmp_path, spots="underlying,spot,currency\nX,50,EUR\n", volatilities__X=text)
    surface = lb.read_market(tmp_path, TODAY).process("X").blackVolatility()
    assert [surface.blackVol(TODAY + 365, k) for k in (45, 55)] == pytest.approx([0.25, 0.18])


TREASURY = (
    "Date,1 Mo,1.5 Month,6 Mo,1 Yr,2 Yr,30 Yr\n01/05/2027,9,9,9,9,9,9\n"
    "12/31/2026,4.0,N/A,4.4,4.8,5.0,\n12/30/2026,1,1,1,1,1,1\n"
)


@pytest.mark.filterwarnings("ignore::lbframework.BookNotice")
def test_par_yields_price_their_bonds_at_par(tmp_path):
    write(tmp_path, rates=None, rates__EUR=TREASURY, volatilities=FLAT)
    ql.Settings.instance().evaluationDate = TODAY + 400
    curve = lb.read_market(tmp_path, "2027-01-04").process("X").riskFreeRate()
    assert ql.Settings.instance().evaluationDate == TODAY + 400
    factors = [curve.discount(TODAY + ql.Period(6 * n, ql.Months)) for n in range(1, 5)]
    for halves, coupon in ((1, 0.044), (2, 0.048), (4, 0.05)):
        assert coupon / 2 * sum(factors[:halves]) + factors[halves - 1] == pytest.approx(1)


def test_a_history_that_is_old_or_too_new_says_so(tmp_path):
    write(tmp_path, rates=None, rates__EUR=TREASURY, volatilities=FLAT)
    later, earlier = (vanilla(200, valuation_date=day) for day in ("2027-02-01", "2026-12-01"))
    assert "are those of 2027-01-05" in priced(tmp_path, later)["message"]
    assert "begin on 2026-12-30" in priced(tmp_path, earlier)["message"]


@pytest.mark.parametrize(
    "text, is_doubted",
    [
        ("Date,Open,High,Low,Close,Adj Close,Volume\n2026-12-01,1,2,3,120,110,5\n", False),
        ("Date,Open,Close,Volume,Stock Splits\n2026-12-01 00:00:00-05:00,1,120,5,0\n", True),
        ("Price,Close,Open,Volume\nTicker,X,X,X\nDate,,,\n2026-12-01,120,1,5\n", True),
    ],
)
def test_a_price_history_gives_the_closes(tmp_path, text, is_doubted):
    write(tmp_path, volatilities=FLAT, fixings__X=text)
    row = priced(tmp_path, vanilla(50, fixing_times=[date(-34)]))
    assert row["npv"] == pytest.approx(20 * math.exp(-0.04 * 50 / 365))
    assert ("adjusted for dividends" in row["message"]) == is_doubted
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lb.BookNotice)
        assert lb.read_market(tmp_path, TODAY).index("X").fixing(TODAY - 34) == 120


def quantlibs_quanto():
    days = ql.Actual365Fixed()
    paid, own, kept = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, days)) for rate in (0.15, 0.04, 0)
    )
    stock, exchange = (
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.TARGET(), sigma, days))
        for sigma in (0.2, 0.1)
    )
    spot, correlation = (ql.QuoteHandle(ql.SimpleQuote(x)) for x in (100.0, -0.5))
    process = ql.BlackScholesMertonProcess(spot, kept, paid, stock)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
    option = ql.QuantoVanillaOption(payoff, ql.EuropeanExercise(TODAY + 300))
    option.setPricingEngine(ql.QuantoEuropeanEngine(process, own, exchange, correlation))
    return option


@pytest.mark.parametrize(
    "pair, terms",
    [
        ("FX,1.1,USD,TARGET,EUR,2,\n", {}),
        ("FX,0.9,EUR,TARGET,USD,2,\n", {}),
        ("", {"quanto_volatility": 0.1}),
        (
            None,
            {
                "quanto_volatility": 0.1,
                "quanto_rate": 0.04,
                "rate": 0.15,
                "spot": 100,
                "sigma": 0.2,
            },
        ),
    ],
)
def test_a_quanto_row_is_quantlibs_quanto(tmp_path, pair, terms):
    spots, volatilities = f"{PAIR}X,100,EUR,TARGET,,,\n{pair or ''}", FLAT + "FX,2Y,0.1\n"
    write(tmp_path, spots=spots, rates=RATES, volatilities=volatilities)
    trade = vanilla(300, currency="USD", quanto_correlation=-0.5, **terms)
    row, true = priced(None if pair is None else tmp_path, trade, greeks=True), quantlibs_quanto()
    expected = [true.NPV(), true.delta(), true.vega(), true.rho()]
    assert [row[k] for k in ("npv", "delta", "vega", "rho")] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "terms, words",
    [
        ({"currency": "USD"}, "a quanto needs quanto_correlation"),
        ({"quanto_correlation": 0.3}, "needs a currency other than EUR"),
        ({"currency": "USD", "quanto_correlation": 0}, "no pair of EUR and USD"),
        ({"quanto_volatility": 0.1}, "has no meaning"),
    ],
)
def test_half_a_quanto_is_refused(tmp_path, terms, words):
    write(tmp_path, rates=RATES, volatilities=FLAT)
    assert words in priced(tmp_path, vanilla(300, **terms))["message"]


def test_a_market_after_the_evaluation_date_is_pointed_out(tmp_path):
    market = lb.read_market(write(tmp_path, volatilities=FLAT), TODAY + 3)
    with pytest.warns(lb.BookNotice, match="after the evaluation date"):
        market.process("X")
