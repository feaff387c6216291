"""What QuantLib's users expect of any instrument: its observers, its clocks and its arguments."""

import copy
import itertools
import math

import pytest
import QuantLib as ql
from support import (
    CALL,
    DAYS,
    PUT,
    TODAY,
    european,
    flat,
    flat_volatility,
    frozen,
    market,
    price_index,
    quote,
)

import lbframework as lb

MEAN, AT_THE_MONEY = ql.Average.Arithmetic, ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
MONTHLY = [TODAY + 30 * n for n in range(1, 7)]
COUNTERS = ql.Actual360(), ql.Actual365Fixed(), ql.Thirty360(ql.Thirty360.BondBasis)


def priced(option, process, engine="auto", **settings):
    option.setPricingEngine(lb.make_engine(engine, process, **settings))
    return option


def put(module=lb):
    return module.ContinuousFloatingLookbackOption(105.0, PUT, european(360))


def asian(*arguments, payoff=AT_THE_MONEY, module=lb, **named):
    return module.DiscreteAveragingAsianOption(MEAN, *arguments, payoff, european(180), **named)


@pytest.mark.parametrize("moved", range(4), ids=["spot", "rate", "dividend", "volatility"])
@pytest.mark.parametrize("attached", [False, True])
def test_an_observer_that_reprices_at_once_leaves_nothing_stale(moved, attached):
    """QuantLib notifies in the order of addresses, hence the many markets."""
    alive = []
    for _ in range(12):
        quotes = [ql.SimpleQuote(level) for level in (100.0, 0.05, 0.02, 0.25)]
        process, option, book = (
            market(*quotes),
            put(ql if attached else lb),
            ql.CompositeInstrument(),
        )
        lb.attach(option, lb.make_engine("auto", process))
        book.add(option)
        book.NPV()
        screens = [ql.Observer(book.NPV) for _ in range(2)]
        screens[0].registerWith(book)
        screens[1].registerWith(quotes[moved])
        quotes[moved].setValue(quotes[moved].value() * 1.03)
        fresh = put(ql)
        fresh.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(process))
        assert (option.NPV(), book.NPV()) == pytest.approx((fresh.NPV(),) * 2, abs=1e-8)
        alive.append((option, book, screens))


@pytest.mark.parametrize("ask", ["NPV", "delta"])
def test_observers_hear_once_for_each_price_that_goes_stale(ask):
    spot, heard = ql.SimpleQuote(100.0), []
    option, observer = priced(put(), market(spot)), ql.Observer(lambda: heard.append(spot.value()))
    observer.registerWith(option)
    for level in (101.0, 102.0):
        getattr(option, ask)()
        spot.setValue(level)
        spot.setValue(level + 0.5)
    assert heard == [101.0, 102.0]


def curve(level, lag, counter):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY + lag, level, counter))


def vanillas(day=86):
    return (
        lb.DiscreteFixedLookbackOption(None, [TODAY + day], AT_THE_MONEY, european(day)),
        ql.VanillaOption(AT_THE_MONEY, european(day)),
    )


@pytest.mark.parametrize("lags", list(itertools.product((0, 2), repeat=3)), ids=str)
def test_one_fixing_is_the_vanilla_under_every_lag_and_day_counter(lags):
    for counters in itertools.product(COUNTERS, repeat=3):
        volatility = ql.BlackConstantVol(TODAY + lags[2], ql.TARGET(), 0.25, counters[2])
        process = ql.BlackScholesMertonProcess(
            quote(100.0),
            curve(0.04, lags[0], counters[0]),
            curve(0.03, lags[1], counters[1]),
            ql.BlackVolTermStructureHandle(volatility),
        )
        ours, theirs = vanillas()
        theirs.setPricingEngine(ql.AnalyticEuropeanEngine(process))
        priced(ours, process, tolerance=1e-9)
        assert ours.NPV() == pytest.approx(theirs.NPV(), abs=1e-7), counters
    assert ours.rho() == pytest.approx(theirs.rho(), rel=1e-4)


@pytest.mark.parametrize("lags", list(itertools.product((0, 2), repeat=2)), ids=str)
@pytest.mark.parametrize("counter", COUNTERS[::2], ids=str)
def test_and_under_heston_whatever_fixings_come_first(lags, counter):
    rates, dividends = curve(0.03, lags[0], counter), curve(0.04, lags[1], COUNTERS[1])
    process = ql.HestonProcess(rates, dividends, quote(100.0), 0.04, 1.5, 0.05, 0.4, -0.7)
    strike = ql.PlainVanillaPayoff(ql.Option.Put, 92.0)
    theirs = ql.VanillaOption(strike, european(30))
    theirs.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    ours = lb.DiscreteFixedLookbackOption(
        None, [TODAY, TODAY + 1, TODAY + 30], strike, european(30)
    )
    assert priced(ours, process, tolerance=1e-5).NPV() == pytest.approx(theirs.NPV(), abs=1e-3)
    assert any("curves start on" in note for note in ours.result.notes) == bool(lags[0])


def test_a_book_row_keeps_the_instruments_time():
    """30/360 gives 30 and 31 March one time, here for a window's end and the expiry."""
    end, expiry, counter = (
        ql.Date(30, 3, 2027),
        ql.Date(31, 3, 2027),
        ql.Thirty360(ql.Thirty360.European),
    )
    option = lb.ContinuousPartialFloatingLookbackOption(
        105.0, 1.0, end, PUT, ql.EuropeanExercise(expiry)
    )
    process = ql.BlackScholesProcess(
        quote(100.0), flat(0.05, counter), flat_volatility(0.25, counter)
    )
    row = {
        "kind": "floating",
        "type": "put",
        "extremum": 105,
        "spot": 100,
        "rate": 0.05,
        "sigma": 0.25,
    }
    row |= {"valuation_date": TODAY, "expiry": expiry, "window_end": end, "day_count": "30E/360"}
    from_row, live = frozen(row)[0], option.snapshot(process)[0]
    assert from_row == live and live.window_end < live.expiry


def test_old_curves_get_a_note():
    process = ql.BlackScholesProcess(quote(100.0), curve(0.05, -200, DAYS), flat_volatility(0.25))
    (note,) = priced(put(), process).result.notes
    assert note.startswith("the risk-free curve is dated 2026-06-18")


def test_dates_in_any_order():
    ordered = priced(asian(0.0, 0, MONTHLY), market()).NPV()
    assert priced(asian(0.0, 0, MONTHLY[::-1]), market()).NPV() == ordered
    lookbacks = [
        priced(lb.DiscreteFloatingLookbackOption(105.0, dates, PUT, european(180)), market()).NPV()
        for dates in (MONTHLY, MONTHLY[::-1] + MONTHLY[:2])
    ]
    assert lookbacks[0] == lookbacks[1]


@pytest.mark.parametrize("payoff", [AT_THE_MONEY, PUT, CALL], ids=["price", "put", "call"])
@pytest.mark.parametrize("past", [(0.0, 0), (310.0, 3)], ids=["new", "seasoned"])
@pytest.mark.parametrize("last", [180, 170])
def test_a_repeated_date_is_a_weight_in_every_engine(payoff, past, last):
    dates = [TODAY + day for day in (0, 0, 20, 20, 20, 75, 130, 130, last, last)]
    option = asian(*past, dates, payoff=payoff)
    report = lb.cross_validate(option, market())
    assert report.agree and report.witnesses >= 4, report
    regimes = lb.RegimeSwitchingProcess(100.0, flat(0.02), flat(0.05), (0.25, 0.25), (-1, 1, 1, -1))
    assert priced(option, regimes).NPV() == pytest.approx(report["quadrature"].value, abs=2e-4)


def test_repeated_dates_are_the_limit_of_close_ones():
    model = lb.models.BlackScholes(spot=100.0, rate=0.05, sigma=0.25)
    terms = {"kind": "asian", "option_type": "call", "strike": 100.0, "expiry": 1.0}
    weighted = lb.Asian(**terms, fixings=(0.5, 1.0), weights=(3, 1))
    close = lb.Asian(**terms, fixings=(0.5 - 1e-7, 0.5, 0.5 + 1e-7, 1.0))
    values = [lb.make_engine("auto").evaluate(c, model).value for c in (weighted, close)]
    assert values[0] == pytest.approx(values[1], abs=1e-4)


def test_repeated_past_dates_count_as_often():
    dates = [TODAY - 5, TODAY - 5, TODAY - 2, *MONTHLY]
    by_values = lb.DiscreteAveragingAsianOption(
        MEAN, dates, AT_THE_MONEY, european(180), [98, 98, 107]
    )
    by_total = asian(303.0, 3, MONTHLY)
    assert priced(by_values, market()).NPV() == priced(by_total, market()).NPV()


def test_an_accumulator_without_past_fixings_is_unused_and_noted():
    option = priced(asian(1.0, 0, MONTHLY), market())
    assert option.NPV() == priced(asian(0.0, 0, MONTHLY), market()).NPV()
    assert "runningAccumulator is unused" in option.result.notes[0]


@pytest.mark.parametrize("payoff", [ql.PlainVanillaPayoff(ql.Option.Call, 70.0), CALL])
def test_past_fixings_that_sum_to_nothing(payoff):
    nothing, little = (priced(asian(s, 2, MONTHLY, payoff=payoff), market()) for s in (0.0, 1e-5))
    assert nothing.NPV() == pytest.approx(little.NPV(), abs=2e-4)


def attached(option, process=None, **terms):
    return lb.attach(option, lb.make_engine("auto", process or market()), **terms)


def test_attach_says_how_it_read_an_asian():
    option = asian(0.0, 0, MONTHLY, module=ql)
    assert "read as average-price" in attached(option, fixingDates=MONTHLY).result.notes[0]
    twin = attached(option, fixingDates=MONTHLY, averageStrike=True)
    assert "read as average-strike" in twin.result.notes[0]
    native = asian(0.0, 0, MONTHLY, module=ql)
    native.setPricingEngine(
        ql.MCDiscreteArithmeticASEngine(market(), "lowdiscrepancy", requiredSamples=16383)
    )
    assert option.NPV() == pytest.approx(native.NPV(), abs=0.01)
    book = ql.CompositeInstrument()
    book.add(option, 2.0)
    assert book.NPV() == pytest.approx(2 * twin.NPV(), rel=1e-10)


def test_attach_takes_the_past_from_an_index():
    index = price_index("habits")
    index.clearFixings()
    index.addFixing(TODAY - 10, 104.0)
    dates = [TODAY - 10, *MONTHLY]
    option = ql.DiscreteAveragingAsianOption(MEAN, dates, AT_THE_MONEY, european(180))
    attached(option, fixingDates=dates, index=index)
    assert option.NPV() == pytest.approx(priced(asian(104.0, 1, MONTHLY), market()).NPV())
    assert ql.Settings.instance().evaluationDate == TODAY


def test_no_method_answers_from_the_private_market():
    option = asian(0.0, 0, MONTHLY, module=ql)
    twin = attached(option, fixingDates=MONTHLY)
    for name in dir(ql.OneAssetOption):
        if (
            name[0].islower()
            and "otification" not in name
            and name not in ("thisown", "exercise", "payoff")
        ):
            assert name in vars(option) or name in ("isExpired", "valuationDate", "deepUpdate"), (
                name
            )
    assert option.pricingEngine() is twin.pricingEngine()
    with pytest.raises(lb.UnsupportedError, match="strikeSensitivity not provided"):
        option.strikeSensitivity()


def test_freeze_holds_an_attached_options_greeks():
    spot, option = ql.SimpleQuote(100.0), put(ql)
    attached(option, market(spot))
    before = option.NPV(), option.delta()
    option.freeze()
    spot.setValue(90.0)
    assert (option.NPV(), option.delta()) == before
    option.unfreeze()
    assert option.delta() < before[1] and option.NPV() > before[0]


@pytest.mark.parametrize("pinned", [False, True])
def test_attaching_an_expired_option_leaves_the_evaluation_date_as_it_was(pinned):
    settings, today, changes = ql.Settings.instance(), ql.Date.todaysDate(), []
    settings.evaluationDate = today if pinned else ql.Date()
    attached(ql.ContinuousFloatingLookbackOption(105.0, PUT, ql.EuropeanExercise(today - 5)))
    observer, moving = ql.Observer(lambda: changes.append(True)), flat(0.0)
    observer.registerWith(moving)
    settings.evaluationDate = today  # a change only for a date that still follows the clock
    assert bool(changes) != pinned


def test_a_bad_engine_leaves_the_option_alone():
    option = put(ql)
    option.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(market()))
    before = option.NPV()
    with pytest.raises(lb.InputError, match="without a process"):
        lb.attach(option, lb.make_engine("auto"))
    assert option.NPV() == before


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copied_engine_keeps_its_process(duplicate):
    option = put()
    option.setPricingEngine(duplicate(lb.make_engine("auto", market(), tolerance=1e-7)))
    assert math.isfinite(option.NPV()) and option.pricingEngine().tolerance == 1e-7
