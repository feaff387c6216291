import math
import re
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from support import (
    PUT,
    ROOT,
    TODAY,
    assert_reference,
    assert_simulated,
    discrete,
    european,
    european_lookback,
    flat,
    flat_volatility,
    frozen,
    market,
    quote,
    rows,
)

import lbframework as lb
from lbframework.models import CGMY, BlackScholes, Kou, VarianceGamma

LEVY = ("merton", "kou", "cgmy", "nig", "variance_gamma")
MARKET = {"spot": 100.0, "rate": 0.05, "dividend": 0.02}
CONTOUR = lb.make_engine("contour", tolerance=1e-9)
continuous_rows = rows(lambda row: row["model"] in LEVY and not discrete(row))


def put(**terms):
    return lb.Lookback(
        **{"kind": "floating", "option_type": "put", "expiry": 1.0, "extremum": 104.0} | terms
    )


@continuous_rows
def test_contour_reference_prices(row):
    assert_reference(CONTOUR, row, 1e-9)


@continuous_rows
def test_wiener_hopf_reference_prices(row):
    assert_reference(lb.make_engine("wiener_hopf", tolerance=2e-5), row, 2e-5)


@rows(lambda row: row["model"] in LEVY and discrete(row) and european_lookback(row))
def test_discrete_reference_prices(row):
    assert_reference(lb.make_engine("quadrature", tolerance=1e-8), row, 1e-8)


@pytest.mark.parametrize("option_type", ["call", "put"])
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"multiplier": 1.1},
        {"multiplier": 0.9, "window_end": 0.6},
        {"window_start": 0.3, "window_end": 0.8},
    ],
)
def test_without_jumps_contour_is_the_closed_form(option_type, terms):
    contract, model = put(option_type=option_type, **terms), BlackScholes(**MARKET, sigma=0.3)
    exact = lb.make_engine("analytic").calculate(contract, model).value
    assert CONTOUR.calculate(contract, model).value == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("barrier_type", ["down_out", "up_in", "up_out", "down_in"])
@pytest.mark.parametrize(
    "end, terms", [(1.0, {}), (0.4, {"multiplier": 1.05}), (0.3, {"window_start": 0.5})]
)
def test_barriers_agree_with_simulation(barrier_type, end, terms):
    up = barrier_type.startswith("up")
    barrier = lb.Barrier(barrier_type=barrier_type, level=118.0 if up else 85.0, end=end)
    contract = put(option_type="put" if up else "call", barrier=barrier, **terms)
    report = lb.cross_validate(
        contract, frozen("kou_floating_put")[1], engines=["contour", "monte_carlo"]
    )
    assert report["contour"].agrees and report["monte_carlo"].agrees


def test_barrier_instrument():
    spot = ql.SimpleQuote(100.0)
    plain = lb.ContinuousFloatingLookbackOption(104.0, PUT, european(360))
    out, into = (
        lb.BarrierLookbackOption(t, 120.0, plain, TODAY + 90)
        for t in (ql.Barrier.UpOut, ql.Barrier.UpIn)
    )
    for option in (plain, out, into):
        option.setPricingEngine(lb.make_engine("auto", market(spot)))
    assert 0 < out.NPV() == pytest.approx(plain.NPV() - into.NPV(), abs=2e-4)
    spot.setValue(120.0)
    assert out.NPV() == out.delta() == 0 and into.NPV() == plain.NPV()
    ql.Settings.instance().evaluationDate = TODAY + 91
    assert into.NPV() == 0 and out.NPV() == plain.NPV()


def test_an_opposite_barrier_has_a_deterministic_price():
    contract = put(barrier=lb.Barrier(barrier_type="down_out", level=98.0, end=1.0))
    model = frozen("kou_floating_put")[1]
    result = lb.make_engine("auto").calculate(contract, model)
    assert not result.statistical
    assert_simulated(contract, model, result.value)


HARD = {
    "drift up": VarianceGamma(**MARKET, sigma=0.2, vg_nu=0.2, vg_theta=-0.14),
    "drift down": VarianceGamma(**MARKET, sigma=0.12, vg_nu=0.3, vg_theta=0.25),
    "heavy": CGMY(**MARKET, cgmy_c=0.2, cgmy_g=0.8, cgmy_m=1.6, cgmy_y=0.4),
    "no diffusion": Kou(
        **MARKET, sigma=0.0, jump_intensity=4.0, p_up=0.3, mean_up=0.1, mean_down=0.1
    ),
}


@pytest.mark.parametrize("expiry", [7 / 365, 10.0])
@pytest.mark.parametrize("model", HARD.values(), ids=HARD)
@pytest.mark.parametrize("barrier", [None, 100.01])
def test_contour_holds_in_hard_cases(model, expiry, barrier):
    watched = barrier and lb.Barrier(barrier_type="up_out", level=barrier, end=expiry)
    contract = put(expiry=expiry, barrier=watched)
    fine = CONTOUR.evaluate(contract, model)
    assert fine.error_estimate <= 1e-7
    if not barrier:
        other = lb.make_engine("wiener_hopf", tolerance=1e-4).evaluate(contract, model)
        assert abs(fine.value - other.value) <= other.error_estimate


@pytest.mark.parametrize("model", HARD.values(), ids=HARD)
def test_daily_steps_with_a_peaked_density(model):
    new = put(extremum=100.0, expiry=0.25, fixings=np.arange(1, 64) / 252)
    exact = lb.make_engine("quadrature", tolerance=1e-7).evaluate(new, model)
    recursion = lb.make_engine("quadrature").calculate(replace(new, extremum=100 + 1e-10), model)
    assert abs(recursion.value - exact.value) <= recursion.error_estimate + exact.error_estimate


@pytest.mark.parametrize("y", [0.0, 0.5, 1.0])
def test_cgmy_is_continuous_in_y(y):
    def price(y):
        return CONTOUR.calculate(
            put(extremum=120.0), CGMY(**MARKET, cgmy_c=0.5, cgmy_g=6.0, cgmy_m=9.0, cgmy_y=y)
        ).value

    assert price(y) == pytest.approx(price(y + 1e-9), abs=2e-7)
    assert price(y) == pytest.approx(price(abs(y - 1e-9)), abs=2e-7)


def test_european_prices_match_quantlib():
    handles = (quote(100.0), flat(0.02), flat(0.05))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 105.0)
    bates = ql.BatesProcess(
        flat(0.05), flat(0.02), quote(100.0), 0.04, 1.0, 0.04, 1e-4, 0.0, 0.8, -0.1, 0.15
    )
    gamma = (*handles, 0.2, 0.2, -0.14)
    for ours, theirs in (
        (
            lb.Merton76Process(
                *handles, flat_volatility(0.2), quote(0.8), quote(-0.1), quote(0.15)
            ),
            ql.BatesEngine(ql.BatesModel(bates)),
        ),
        (lb.VarianceGammaProcess(*gamma), ql.VarianceGammaEngine(ql.VarianceGammaProcess(*gamma))),
    ):
        vanilla = ql.VanillaOption(payoff, european(360))
        vanilla.setPricingEngine(theirs)
        option = lb.DiscreteFixedLookbackOption(None, [TODAY + 360], payoff, european(360))
        option.setPricingEngine(lb.make_engine("auto", ours, tolerance=1e-8))
        assert option.NPV() == pytest.approx(vanilla.NPV(), abs=2e-5)
    with pytest.raises(lb.UnsupportedError, match=r"lb\.VarianceGammaProcess"):
        lb.make_engine("auto", ql.VarianceGammaProcess(*gamma))


def test_a_strangers_model_needs_only_its_exponent_and_strip():
    blocks = re.findall(
        r"```python\n(.*?)```",
        (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8"),
        flags=re.S,
    )
    names = {}
    exec(next(block for block in blocks if "class Meixner" in block), names)
    model = names["Meixner"](spot=100.0, rate=0.05, meixner_a=0.4, meixner_b=-1.5, meixner_d=0.35)
    quadrature = lb.make_engine("quadrature", tolerance=1e-7)
    new = put(extremum=100.0, fixings=np.arange(1, 53) / 52)
    weekly = quadrature.calculate(new, model).value
    assert quadrature.calculate(replace(new, extremum=100 + 1e-10), model).value == pytest.approx(
        weekly, abs=2e-5
    )
    assert 0 < CONTOUR.calculate(put(extremum=100.0), model).value - weekly < 0.6


@pytest.mark.parametrize(
    "row, fault",
    [
        ("zl_kou", {"mean_up": 10.0}),
        ("zl_kou", {"p_up": 1.2}),
        ("zl_cgmy", {"cgmy_m": 1.0}),
        ("zl_cgmy", {"cgmy_y": 2.0}),
        ("nig_inception_put", {"nig_beta": 14.5}),
        ("vg_fixed_call", {"vg_theta": 5.0}),
        ("merton_fixed_k100", {"jump_std": math.nan}),
    ],
)
def test_out_of_domain_parameters_are_refused_by_name(row, fault):
    with pytest.raises(lb.InputError, match=next(iter(fault))):
        replace(frozen(row)[1], **fault)
