"""Barrier-lookbacks by `ctmc`, against `contour` where that applies and simulation elsewhere."""

from dataclasses import replace

import pytest

import lbframework as lb
from lbframework.testing.cases import BLACK_SCHOLES, CONTRACTS, MODELS


def with_barrier(name, barrier_type, level, end):
    barrier = lb.Barrier(barrier_type=barrier_type, level=level, end=end)
    return replace(CONTRACTS[name], barrier=barrier)


@pytest.mark.parametrize(
    "terms",
    [
        ("floating put", "up_out", 120.0, 0.5),
        ("floating put", "up_in", 120.0, 0.5),
        ("fixed put", "down_in", 85.0, 0.5),
        ("multiplier", "up_out", 115.0, 0.25),
        ("late start", "down_out", 90.0, 0.2),
    ],
    ids=str,
)
def test_against_the_contour(terms):
    report = lb.cross_validate(with_barrier(*terms), BLACK_SCHOLES, engines=["ctmc", "contour"])
    assert report.agree and report.witnesses == 2 and report["ctmc"].error_estimate < 1e-4


@pytest.mark.parametrize("name", ["floating put", "discrete floating put"])
@pytest.mark.parametrize("model", MODELS[2:4], ids=lambda model: model.name)
def test_a_far_barrier_against_simulation(name, model):
    engines = ["ctmc", lb.make_engine("monte_carlo", paths=16384)]
    report = lb.cross_validate(with_barrier(name, "down_out", 88.0, 0.35), model, engines=engines)
    assert report.agree and report["ctmc"].error_estimate < 1e-4


@pytest.mark.parametrize(
    "terms", [("floating put", "up_out", 120.0, 0.5), ("fixed put", "down_in", 96.0, 0.5)], ids=str
)
def test_against_the_matrix_factor(terms):
    contract = with_barrier(*terms)
    report = lb.cross_validate(contract, MODELS[3], engines=["ctmc", "chain_transform"])
    assert report.agree and report.witnesses == 2 and report["ctmc"].error_estimate < 1e-4


def test_heston_three_ways():
    engines = ["ctmc", "chain_transform", lb.make_engine("monte_carlo", paths=16384)]
    contract = with_barrier("floating put", "up_out", 120.0, 0.5)
    report = lb.cross_validate(contract, MODELS[4], tolerance=2e-4, engines=engines)
    assert report.agree and report.witnesses == 3 and report["ctmc"].error_estimate < 0.02
