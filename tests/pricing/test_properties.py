"""A quick, seeded slice of the stress run, and properties that every price must have."""

import itertools
from dataclasses import replace

import directed
import pytest
from case_files import kept
from hypothesis import given
from hypothesis import strategies as st
from random_cases import MODELS, draw
from stress import FAULTS, judged, trials
from support import REFERENCE, ROOT, frozen

import lbframework as lb

QUICK = {name: MODELS[name] for name in ("black_scholes", "curves", "merton", "nig")}
HARD = {c["name"]: (c["contract"], c["model"]) for c in kept(ROOT / "tests" / "hard_cases.jsonl")}
SEEDS = st.integers(0, 10**6)


@given(SEEDS)
def test_a_price_is_within_its_estimate(seed):
    assert not [trial for trial in trials(seed, 1e-4, QUICK) if trial.verdict in FAULTS]


@pytest.mark.parametrize("case", kept(ROOT / "tests" / "past_failures.jsonl"))
def test_inputs_that_once_broke_the_promise(case):
    trial = judged("", case["contract"], case["model"], case["engine"], case["tolerance"])
    assert trial.verdict not in FAULTS, trial.detail


@pytest.mark.parametrize("seed", [4, 9, 10])
def test_steps_across_a_kink(seed):
    assert not [trial.detail for trial in directed.trials(seed) if trial.verdict in FAULTS]


@given(SEEDS, st.floats(1.001, 1.5))
def test_a_further_extremum_is_worth_more(seed, factor):
    contract, model, _ = draw(seed, {"black_scholes": 1.0})
    if (
        isinstance(contract, lb.Lookback)
        and contract.extremum
        and not (contract.exercise or contract.barrier)
    ):
        further = replace(contract, extremum=contract.extremum * factor**contract.side)
        low, high = (lb.make_engine("auto").evaluate(c, model) for c in (contract, further))
        assert high.value + high.error_estimate >= low.value - low.error_estimate


def test_auto_has_an_engine_for_every_row():
    models = {row["model"]: frozen(row)[1] for row in REFERENCE.values()}
    contracts = {frozen(row)[0].features: frozen(row)[0] for row in REFERENCE.values()}
    auto = lb.make_engine("auto")
    for contract, model in itertools.product(contracts.values(), models.values()):
        assert auto.refusal(contract, model) is None


def test_a_minimum_with_nothing_on_record_under_heston():
    contract, model = HARD["nothing on record under heston"]
    report = lb.cross_validate(replace(contract, barrier=None), model, tolerance=1e-3)
    assert report.agree and report["chain_transform"].error_estimate < 1e-3 * report.spot


@pytest.mark.parametrize("name", ["variance of 47", "cells a hair wide"])
def test_chains_that_once_blew_up(name):
    contract, model = HARD[name]
    result = lb.make_engine("ctmc", tolerance=2e-3).evaluate(contract, model)
    assert 0.5 < result.value / model.spot < 1.5 and not result.warnings


def test_wiener_hopf_owns_up_to_a_barrier_within_one_cell():
    assert lb.cross_validate(
        *HARD["barrier within one cell"], tolerance=1e-3, engines=["wiener_hopf", "contour"]
    ).agree


def test_fixings_that_differ_by_rounding_alone_are_refused():
    with pytest.raises(lb.InputError, match="repeated"):
        lb.Lookback(
            kind="floating", option_type="put", expiry=0.3, fixings=(0.1 + 0.2 - 1e-16, 0.3)
        )


def test_an_extremum_a_hair_from_the_spot_adds_no_noise_to_the_chain():
    contract, model = HARD["extremum a hair from the spot"]
    result = lb.make_engine("ctmc").evaluate(contract, model)
    assert not result.warnings and result.value / model.spot == pytest.approx(0.3240775, abs=1e-6)


def test_one_fixing_at_a_tiny_variance():
    call = lb.Lookback(kind="fixed", option_type="call", strike=90.0, expiry=0.01, fixings=(0.005,))
    model = lb.models.BlackScholes(spot=100.0, rate=0.0, sigma=0.01)
    put = replace(call, kind="floating", option_type="put", strike=None, fixings=(0.01,))
    auto = lb.make_engine("auto")
    assert auto.calculate(put, model).value == pytest.approx(0.0, abs=1e-9)
    assert auto.calculate(replace(call, expiry=0.005), model).value == pytest.approx(10.0)


def test_a_volatility_that_vanishes_beyond_the_levels():
    report = lb.cross_validate(
        *HARD["volatility that vanishes"], tolerance=1e-4, engines=["ctmc", "finite_difference"]
    )
    assert report.agree and report.witnesses == 2
