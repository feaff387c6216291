import pytest
import QuantLib as ql
from support import PUT, TODAY, assert_reference, european, frozen, market, needs, price_index, rows

import lbframework as lb

MEAN, CALL = ql.Average.Arithmetic, ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
PAST, AHEAD = [TODAY - 30 * n for n in range(6, 0, -1)], [TODAY + 30 * n for n in range(1, 7)]
VALUES = [93.0, 95.0, 97.0, 99.0, 101.0, 103.0]
SEASONED = 2.004668724585


def priced(option, process=None):
    option.setPricingEngine(lb.make_engine("auto", process or market(), tolerance=1e-9))
    return option


@rows(lambda row: row["kind"] in ("asian", "average_strike") and "exercise" not in row)
def test_reference_prices(row):
    assert_reference(lb.make_engine("quadrature", tolerance=1e-9), row, 1e-9)


@pytest.mark.parametrize("model", ["vg_fixed_call", "nig_inception_put", "cgmy15_fixed_call"])
@pytest.mark.parametrize("contract", ["an_t1_k100", "irregular_average_strike_call"])
def test_pure_jump_models_agree_with_simulation(contract, model):
    report = lb.cross_validate(frozen(contract)[0], frozen(model)[1])
    assert report.agree and report["quadrature"].error_estimate < 1e-4


def test_every_way_to_state_the_past():
    index = price_index("averaged")
    index.addFixings(PAST, VALUES, True)
    for option in (
        lb.DiscreteAveragingAsianOption(MEAN, 588.0, 6, AHEAD, CALL, european(180)),
        lb.DiscreteAveragingAsianOption(MEAN, 588.0, 6, PAST + AHEAD, CALL, european(180)),
        lb.DiscreteAveragingAsianOption(MEAN, PAST + AHEAD, CALL, european(180), VALUES),
        lb.DiscreteAveragingAsianOption(MEAN, PAST + AHEAD, CALL, european(180), index=index),
    ):
        ql.Settings.instance().evaluationDate = TODAY
        assert priced(option).NPV() == pytest.approx(SEASONED, abs=1e-7)
        ql.Settings.instance().evaluationDate = AHEAD[0] + 1
        with pytest.raises(lb.InputError, match=AHEAD[0].ISO()):
            option.NPV()


def test_a_fixing_today_all_fixings_past_and_late_exercise():
    spot = ql.SimpleQuote(104.0)
    today = priced(
        lb.DiscreteAveragingAsianOption(MEAN, [TODAY, *AHEAD], CALL, european(200)), market(spot)
    )
    fixed = priced(
        lb.DiscreteAveragingAsianOption(MEAN, 104.0, 1, AHEAD, CALL, european(200)), market(spot)
    )
    base, delta = today.NPV(), today.delta()
    assert base == pytest.approx(fixed.NPV(), abs=1e-12)
    spot.setValue(104.0001)
    assert delta == pytest.approx((today.NPV() - base) / 1e-4, abs=1e-5)
    done = lb.DiscreteAveragingAsianOption(
        MEAN, PAST, ql.PlainVanillaPayoff(-1, 100.0), european(360), VALUES
    )
    assert priced(done).NPV() == pytest.approx(2 * market().riskFreeRate().discount(1.0))
    strike = lb.DiscreteAveragingAsianOption(MEAN, PAST, PUT, european(360), VALUES)
    assert (
        priced(strike).NPV()
        == priced(lb.DiscreteFloatingLookbackOption(98.0, PAST, PUT, european(360))).NPV()
    )


@pytest.mark.parametrize(
    "arguments, terms",
    [
        (
            (588.0, 6, AHEAD, CALL, european(180)),
            {"runningAccumulator": 588.0, "pastFixings": 6, "fixingDates": AHEAD},
        ),
        (
            (PAST + AHEAD, CALL, european(180), VALUES),
            {"fixingDates": PAST + AHEAD, "allPastFixings": VALUES},
        ),
    ],
)
def test_attach_and_cross_validate_a_native_asian(arguments, terms):
    needs("ChoiAsianEngine")
    option = ql.DiscreteAveragingAsianOption(MEAN, *arguments)
    engine = lb.make_engine("auto", market())
    with pytest.raises(lb.InputError, match="not this option's"):
        lb.attach(
            option, engine, **terms | {"fixingDates": [*terms["fixingDates"][:-1], TODAY + 179]}
        )
    twin, composite = lb.attach(option, engine, **terms), ql.CompositeInstrument()
    composite.add(option)
    assert option.NPV() == pytest.approx(SEASONED, abs=1e-4)
    report = lb.cross_validate(option, market(), **terms)
    assert report.agree and report["quantlib"].agrees and "Choi" in report["quantlib"].note
    ql.Settings.instance().evaluationDate = TODAY + 10
    assert composite.NPV() == pytest.approx(twin.NPV(), rel=1e-10)


def test_an_attached_asian_outlives_its_fixings():
    terms = {"fixingDates": AHEAD, "allPastFixings": [110.0] * 6}
    option = ql.DiscreteAveragingAsianOption(
        MEAN, AHEAD, CALL, european(200), terms["allPastFixings"]
    )
    twin = lb.attach(option, lb.make_engine("auto", market()), **terms)
    for day in (70, 190):
        ql.Settings.instance().evaluationDate = TODAY + day
        assert option.NPV() == pytest.approx(twin.NPV(), rel=1e-10)


def test_a_frozen_asian_is_checked_against_choi():
    needs("ChoiAsianEngine")
    assert lb.cross_validate(*frozen("an_t1_k100"), engines=["quadrature"])["quantlib"].agrees


def test_a_running_total_does_not_swallow_fixings_that_pass_before_the_first_price():
    index = price_index("unpriced")
    option = lb.DiscreteAveragingAsianOption(
        MEAN, 300.0, 3, AHEAD, CALL, european(180), index=index
    )
    ql.Settings.instance().evaluationDate = AHEAD[1] + 1
    index.addFixings(AHEAD[:2], [130.0, 140.0], True)
    contract = option.snapshot(market())[0]
    assert (contract.past_sum, contract.past_count) == (570.0, 5)


def test_an_attached_asian_has_our_greeks_and_keeps_its_terms():
    option = ql.DiscreteAveragingAsianOption(MEAN, 0.0, 0, AHEAD, CALL, european(180))
    twin = lb.attach(option, lb.make_engine("auto", market()), fixingDates=AHEAD)
    assert (option.delta(), option.rho()) == (twin.delta(), twin.rho())
    assert lb.price_book([(option, market())])["npv"][0] == pytest.approx(twin.NPV())
    other = lb.attach(option, lb.make_engine("numeraire_pde", market()))
    assert (twin.result.engine, other.result.engine) == ("quadrature", "numeraire_pde")
    option.setPricingEngine(ql.TurnbullWakemanAsianEngine(market()))
    assert 0 < abs(option.delta() - twin.delta()) < 0.01


def test_attach_when_every_fixing_is_past():
    option = ql.DiscreteAveragingAsianOption(MEAN, 210.0, 2, [], CALL, european(360))
    terms = {"fixingDates": [], "runningAccumulator": 210.0, "pastFixings": 2}
    lb.attach(option, lb.make_engine("auto", market()), **terms)
    assert option.NPV() == pytest.approx(5 * market().riskFreeRate().discount(1.0))


def test_quantlib_is_no_reference_for_a_value_given_today():
    needs("ChoiAsianEngine")
    option = lb.DiscreteAveragingAsianOption(MEAN, [TODAY, *AHEAD], CALL, european(180), [120.0])
    report = lb.cross_validate(option, market(), engines=["quadrature"])
    assert report.agree and "today's fixing" in report["quantlib"].note
