"""Relations that every price must keep, under every model."""

import math
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_cases import MODELS, model_named

import lbframework as lb
from lbframework import models
from lbframework.contracts import Average, Extremum, Fixings

AUTO = lb.make_engine("auto", tolerance=1e-4, effort=0.3)
every_model = pytest.mark.parametrize("name", MODELS)


def seeded(test):
    return settings(max_examples=2)(given(seed=st.integers(1, 10**6))(test))


def drawn(name, seed):
    """A model, an Asian call, and a fixed-strike lookback on the same fixings."""
    random = np.random.default_rng([seed, list(MODELS).index(name)])
    expiry, sigma = random.uniform(0.3, 1.5), random.uniform(0.15, 0.4)
    market = {"spot": 100.0, "rate": random.uniform(0, 0.07), "dividend": random.uniform(0, 0.04)}
    model = model_named(random, name, market, sigma, expiry, False)
    terms = {"option_type": "call", "expiry": expiry, "strike": random.uniform(90, 110)}
    terms["fixings"] = (*np.sort(random.uniform(0.2, 0.9, 2)) * expiry, expiry)
    return model, lb.Asian(kind="asian", **terms), lb.Lookback(kind="fixed", **terms)


def combined(model, *legs):
    """The value of weighted contracts, and its margin."""
    results = [(weight, AUTO.evaluate(contract, model)) for weight, contract in legs]
    value = sum(weight * result.value for weight, result in results)
    return value, sum(abs(weight) * result.error_bound for weight, result in results) + 1e-10


def assert_worth(expected, model, *legs):
    value, margin = combined(model, *legs)
    assert abs(value - expected) <= margin < 0.5 + abs(expected) / 5


def assert_same(model, one, other):
    assert_worth(0.0, model, (1, one), (-1, other))


@every_model
@seeded
def test_in_plus_out_is_the_plain_option(name, seed):
    model, asian, lookback = drawn(name, seed)
    plain = (asian, lookback)[seed % 2]
    out = lb.Barrier(barrier_type="down_out", level=92.0, times=plain.fixings[:2], rebate=20.0)
    both = [(1, replace(plain, barrier=b)) for b in (out, replace(out, barrier_type="down_in"))]
    assert_worth(20.0 * model.discount(plain.expiry), model, *both, (-1, plain))


@every_model
@seeded
def test_call_less_put_is_the_forward(name, seed):
    model, call, _ = drawn(name, seed)
    mean, final = np.mean([model.forward(t) for t in call.fixings]), model.forward(call.expiry)
    floating = replace(call, kind="average_strike", strike=None, multiplier=0.97)
    for option, forward in ((call, mean - call.strike), (floating, 0.97 * final - mean)):
        put = replace(option, option_type="put")
        assert_worth(model.discount(call.expiry) * forward, model, (1, option), (-1, put))


@pytest.mark.parametrize("name", MODELS)
@seeded
def test_more_rights_are_worth_more(name, seed):
    model, asian, lookback = drawn(name, seed)
    european = replace(
        (asian, replace(lookback, extremum=95.0 + seed % 10))[seed % 2], option_type="put"
    )
    bermudan = replace(european, exercise=lb.EarlyExercise(times=european.fixings[:2]))
    american = replace(european, exercise=lb.EarlyExercise())
    for more, fewer in ((american, bermudan), (bermudan, european)):
        premium, margin = combined(model, (1, more), (-1, fewer))
        assert premium >= -margin


@every_model
@seeded
def test_a_huge_cap_is_none(name, seed):
    model, asian, lookback = drawn(name, seed)
    floating = replace(lookback, kind="floating", strike=None, extremum=97.0)
    plain = (asian, lookback, floating)[seed % 3]
    assert_same(model, plain, replace(plain, cap=1e5))


@every_model
@seeded
def test_one_payoff_as_other_kinds_of_contract(name, seed):
    model, asian, lookback = drawn(name, seed)
    last, strike = asian.fixings[-1:], asian.strike
    vanilla = replace(lookback, fixings=last)
    known = Extremum(side=-1, monitoring=Fixings(()), record=strike)
    note = {"option_type": "call", "expiry": asian.expiry, "in_window": known}
    for other in (
        replace(asian, fixings=last),
        replace(asian, fixings=last, geometric=True),
        replace(lookback, kind="floating", strike=None, extremum=strike, fixings=last),
        replace(
            asian,
            kind="average_strike",
            strike=None,
            fixings=last,
            notional=2.0,
            past_sum=strike,
            past_count=1,
        ),
    ):
        assert_same(model, vanilla, other)
    assert_same(
        model, asian, lb.TwoWindow(**note, out_window=Average(monitoring=Fixings(asian.fixings)))
    )


@pytest.mark.parametrize(
    "name, without",
    [
        ("merton", models.BlackScholes),
        ("kou", models.BlackScholes),
        ("hyper_exponential", models.BlackScholes),
        ("bates", models.Heston),
        ("cev_merton", models.CEV),
        ("cev_kou", models.CEV),
    ],
)
@seeded
def test_no_jumps(name, without, seed):
    model, *options = drawn(name, seed)
    plain = without(**{key: getattr(model, key) for key in (f.name for f in fields(without))})
    value, margin = combined(plain, (1, options[seed % 2]))
    still = replace(model, jump_intensity=0.0)
    priced, more = combined(still, (1, options[seed % 2]))
    assert abs(priced - value) <= margin + more


def in_equal_pieces(model):
    def pieces(level):
        return lb.Curve(times=(0.1, 0.25, 9.0), levels=(level,) * 3)

    if model.name == "heston":
        changing = {f"heston_{key}" for key in ("kappa", "theta", "xi", "rho")}
        terms = {key: pieces(getattr(model, key)) for key in changing}
        terms |= {key: getattr(model, key) for key in ("spot", "rate", "dividend", "heston_v0")}
        return models.PiecewiseHeston(**terms)
    return replace(model, dividend=pieces(model.dividend))


@every_model
@seeded
def test_equal_pieces_are_a_constant(name, seed):
    model, asian, lookback = drawn(name, seed)
    option = (asian, lookback)[seed % 2]
    (value, margin), (other, more) = (
        combined(m, (1, option)) for m in (model, in_equal_pieces(model))
    )
    assert abs(value - other) <= margin + more


@every_model
@seeded
def test_later_payment_only_discounts(name, seed):
    model, asian, _ = drawn(name, seed)
    delay = math.log(model.discount(asian.expiry + 0.5) / model.discount(asian.expiry))
    assert_worth(
        0.0, model, (1, replace(asian, payment=asian.expiry + 0.5)), (-math.exp(delay), asian)
    )
